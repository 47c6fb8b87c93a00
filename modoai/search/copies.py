"""Finds the records that are the same document, so that they can be shown as one hit.

Records are copies if they have the same address or the same words, or if one is the source text of the other.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

FIELDS = (
    "id",
    "source_mark",
    "address_mark",
    "content_mark",
    "page_mark",
    "sketch",
    "preference",
    "seen",
    "facets_mark",
    "translation_mark",
    "has_language_part",
)
"""The numbers of a document from which a `CopyRow` is made."""

# The bits of a document's `preference`, above its path's length. The copy with the lowest number is shown.
IS_SOURCE_TEXT, HAS_NO_BODY, IS_NOT_A_PAGE, IS_IN_OTHER_LANGUAGES_FOLDER = 1 << 15, 1 << 14, 1 << 13, 1 << 12
MAX_PATH_LENGTH = (1 << 12) - 1
ANY_SKETCH = 0
"""The sketch of a source text whose name alone shows which page was made from it."""

FacetValues = tuple[tuple[str, str], ...]
"""Pairs of a facet's name and a value."""


class CopyRow(NamedTuple):
    id: int
    source: int
    address: int
    content: int
    page: int
    """It is the same for a page and for its source text, and 0 for other records."""
    sketch: int
    """Has one bit for each of the document's most frequent words."""
    preference: int
    seen: int
    facets: int
    """It is the same for records that have the same values of all facets."""
    translation: int
    """It is the same for the records of one source whose addresses differ only in a part that names their language."""
    has_language_part: int
    """It is 1 if the address has such a part, and otherwise 0."""


class Copies:
    """The groups of copies among some documents. A document that has no copy is in no group."""

    def __init__(self, rows: Iterable[CopyRow], facet_values: Callable[[CopyRow], Iterable[tuple[str, str]]]) -> None:
        self._facet_values = facet_values
        listed = [row for row in rows if row.id]
        parents: dict[int, int] = {}

        def root(member: int) -> int:
            while (parent := parents.setdefault(member, member)) != member:
                parents[member] = member = parents[parent]
            return member

        for one, other in _pairs(listed):
            parents[root(one.id)] = root(other.id)
        self.group_of = {member: root(member) for member in list(parents)}
        """Maps the id of each document that has copies to a number for its group."""
        self.members: dict[int, list[CopyRow]] = defaultdict(list)
        """The members of each group, with the one that should be shown first."""
        for row in listed:
            if row.id in self.group_of:
                self.members[self.group_of[row.id]].append(row)
        for members in self.members.values():
            _sort_by_preference(members)
        self.ids = frozenset(self.group_of)
        self._source_texts = [
            row
            for members in self.members.values()
            if any(map(_is_page, members))
            for row in members
            if row.preference & IS_SOURCE_TEXT
        ]
        self.source_texts = frozenset(row.id for row in self._source_texts)
        """The ids of the source texts whose page is known. Such a text is never a hit."""
        shown = ([row for row in members if row.id not in self.source_texts] for members in self.members.values())
        self._repeated = [members for members in shown if len(members) > 1]
        self.repeated = frozenset(row.id for members in self._repeated for row in members)
        """The ids of the documents that have copies, if source texts are left out."""
        self.translations = {row.id: same for same in _sharing(listed, "translation") for row in same}
        """Maps the id of each document that has translations to those and itself."""
        self._first_seen = {group: min(members, key=attrgetter("seen")) for group, members in self.members.items()}

    @cached_property
    def sharing(self) -> dict[tuple[str, str], frozenset[int]]:
        """Maps each facet and value to the `repeated` documents that have it in common with one of their copies."""
        found: dict[tuple[str, str], list[int]] = defaultdict(list)
        for members in self._repeated:
            in_group: dict[tuple[str, str], list[int]] = defaultdict(list)
            for row in members:
                for value in self._facet_values(row):
                    in_group[value].append(row.id)
            for value, ids in in_group.items():
                if len(ids) > 1:
                    found[value] += ids
        # Equal sets become one object, so that a search can tell at once that it has counted them already.
        distinct = {self.repeated: self.repeated}
        return {value: distinct.setdefault(same := frozenset(ids), same) for value, ids in found.items()}

    @cached_property
    def source_texts_by_values(self) -> dict[FacetValues, set[int]]:
        """The ids of `source_texts`, grouped by the values of all their facets."""
        grouped: dict[FacetValues, set[int]] = defaultdict(set)
        for row in self._source_texts:
            grouped[tuple(self._facet_values(row))].add(row.id)
        return grouped

    def of(self, member: int) -> Sequence[CopyRow]:
        """Returns the members of this document's group, or nothing if it has no copy."""
        return self.members[self.group_of[member]] if member in self.group_of else ()

    def translations_of(self, member: int) -> Sequence[CopyRow]:
        """Returns the translations of this document or of one of its copies, together with that document."""
        ids = [member, *(row.id for row in self.of(member))]
        return next((self.translations[each] for each in ids if each in self.translations), ())

    def language_of(self, row: CopyRow) -> str:
        return dict(self._facet_values(row)).get("language", "")

    def first_seen(self, member: int) -> CopyRow | None:
        """Returns the member of this document's group that was seen first, or None if it has no copy."""
        return self._first_seen[self.group_of[member]] if member in self.group_of else None


def _is_page(row: CopyRow) -> bool:
    return not row.preference & IS_NOT_A_PAGE


def _sort_by_preference(members: list[CopyRow]) -> None:
    """Among equally good kinds of copy, the source that had the document first wins, and then the shorter path."""
    first_seen: dict[int, int] = {}
    for row in members:
        first_seen[row.source] = min(row.seen, first_seen.get(row.source, row.seen))
    members.sort(key=lambda row: (row.preference // IS_NOT_A_PAGE, first_seen[row.source], row.preference, row.id))


def _pairs(rows: Sequence[CopyRow]) -> Iterable[tuple[CopyRow, CopyRow]]:
    for same in _sharing(rows, "address"):
        yield from _across_sources(same)
    for same in _sharing(rows, "content"):
        with_body = [row for row in same if not row.preference & HAS_NO_BODY]
        yield from ((with_body[0], row) for row in with_body[1:])
        if len(with_body) < len(same):
            yield from _across_sources(same)
    for same in _sharing(rows, "page"):
        pages = sorted((row for row in same if not row.preference & IS_SOURCE_TEXT), key=lambda row: row.preference)
        for row in same:
            if row.preference & IS_SOURCE_TEXT:
                yield from [(page, row) for page in pages if _is_made_from(page, row)][:1]


def _sharing(rows: Sequence[CopyRow], field: str) -> Iterable[list[CopyRow]]:
    position = CopyRow._fields.index(field)
    first: dict[int, CopyRow] = {}
    shared: dict[int, list[CopyRow]] = {}
    for row in rows:
        if (value := row[position]) and (earlier := first.setdefault(value, row)) is not row:
            shared.setdefault(value, [earlier]).append(row)
    return shared.values()


def _across_sources(same: Sequence[CopyRow]) -> Iterable[tuple[CopyRow, CopyRow]]:
    """A source that has several such records describes different things by them, as with letters of one title."""
    by_source: dict[int, list[CopyRow]] = defaultdict(list)
    for row in same:
        by_source[row.source].append(row)
    single = [rows[0] for rows in by_source.values() if len(rows) == 1]
    return [(single[0], row) for row in single[1:]]


def _is_made_from(page: CopyRow, text: CopyRow) -> bool:
    shared = (page.sketch & text.sketch).bit_count()
    return text.sketch == ANY_SKETCH or 2 * shared >= max(1, min(page.sketch.bit_count(), text.sketch.bit_count()))
