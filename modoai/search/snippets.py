"""Chooses the passage of a hit that best shows why it matches a query, and marks the matches in it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import quote

from modoai.extractors import words
from modoai.search import letters, signals, simple_text
from modoai.search.engine import FIELD_END, SECTION_START, Hit
from modoai.search.languages import ENGLISH
from modoai.search.query import Query, Token, bonuses
from modoai.search.simple_text import SimpleText
from modoai.search.targets import QueryTargets, Span, Target, Targets
from modoai.search.written_forms import WrittenForms

LENGTH = 240
"""About how many characters a passage has."""
_CONTEXT = 60
_MAX_PLACES = 300
"""The most places in one document that are compared."""
_MAX_HEADING_LENGTH = 120
_MAX_MARKS = 8
_MAX_TERM_OFFSET = 200
"""A defined term starts at most this far into its section."""
_SECTION_HEAD = re.compile(f"{SECTION_START}[^{FIELD_END}]*{FIELD_END}?([^{FIELD_END}]*){FIELD_END}?")
_SENTENCE_END = re.compile(r"[.!?:؟।։።] |[。！？។။\n]")
_STRAY_PAIR = re.compile(r"(?:[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff](?<=\w)\W*){2}")
"""Two letters of Thai, Lao, Khmer or Burmese, with their marks."""
_PAGE = re.compile("page=[0-9]+")


class Piece(NamedTuple):
    text: str
    is_match: bool = False


class Snippet(NamedTuple):
    """Everything in it is plain text from a source, and must be escaped before it goes into markup."""

    pieces: Sequence[Piece] = ()
    heading: str = ""
    """The heading under which the passage stands, or "Page 3" in a PDF. It is empty at the start of a document."""
    link: str | None = None
    """The address of the passage's section, if that has one of its own."""

    @property
    def text(self) -> str:
        return "".join(piece.text for piece in self.pieces)


class _SectionBounds(NamedTuple):
    """The positions of a section's parts in `Hit.sections`."""

    start: int
    heading: int
    text: int
    end: int


class Snippets:
    """Makes the snippets for the hits of one query."""

    def __init__(self, query: Query) -> None:
        self._targets = QueryTargets(query)
        tokens = (bonus.query for bonus in bonuses(query) if isinstance(bonus.query, Token))
        self._key = next((token.word for token in tokens if token.scope == signals.HEADING), "")

    def of(self, hit: Hit) -> Snippet:
        """Returns a passage of the hit's text, or else of its description. It is empty if the hit has neither."""
        found = _Passages(self._targets.of(WrittenForms(hit.language, lambda: hit.words)), self._key).best(hit)
        return found._replace(heading=letters.without_bidi_controls(found.heading))

    def mark(self, text: str, language: str) -> list[Piece]:
        """Cuts a short text, such as a title, into the query's matches and what is between them."""
        return _marked(text, self._targets.of(WrittenForms(language, lambda: words.split(text))))


class _Passages:
    """Chooses among the passages of one hit. `key` is the query as the key of a heading."""

    def __init__(self, targets: Targets, key: str) -> None:
        self._targets = targets
        self._wanted = [targets.in_a_row, *targets.main] if targets.in_a_row else targets.main
        self._key = key

    def best(self, hit: Hit) -> Snippet:
        description = " ".join(hit.display["fields"].get("description", [])[:3])
        if not (sections := hit.sections):
            return self._of_description(description)
        if self._is_page_name(hit, sections):
            return Snippet(self._opening(sections) or self._of_description(description).pieces)
        text, firsts = self._scan(sections, hit.language)
        span = self._named_section(text, firsts) or self._best_span(text, firsts)
        if span is None:
            described = self._of_description(description)
            has_match = any(piece.is_match for piece in described.pieces)
            return described if has_match else Snippet(self._opening(sections) or described.pieces)
        section = _section_at(text.shown, span[0])
        pieces = self._mark(_passage(text.shown, section, span))
        section = _with_anchor(text.shown, section)
        fragment = text.shown[section.start + 1 : section.heading - 1]
        heading = _heading_above(text.shown, section)
        if _PAGE.fullmatch(fragment):
            heading = heading or f"Page {fragment.removeprefix('page=')}"
        elif section.start == 1:
            return Snippet(pieces)
        return Snippet(pieces, heading, _link(hit.display["link"], fragment))

    def _mark(self, text: str) -> list[Piece]:
        return _marked(text, self._targets)

    def _scan(self, sections: str, language: str) -> tuple[SimpleText, dict[Target, Span]]:
        """Finds each target's first occurrence. In English, letters beyond ASCII are read only if one is missing."""
        if language == ENGLISH:
            text = simple_text.of_ascii(sections)
            firsts = _first_spans(text, self._wanted)
            if all(target in firsts for target in self._targets.main) or simple_text.has_only_ascii_letters(sections):
                return text, firsts
        text = simple_text.of(sections)
        return text, _first_spans(text, self._wanted)

    def _of_description(self, description: str) -> Snippet:
        description = " ".join(description.split())
        if len(description) <= LENGTH:
            return Snippet(self._mark(description))
        text = simple_text.of(f"{SECTION_START}{FIELD_END}{FIELD_END}{description}")
        section = _section_at(text.shown, 1)
        span = self._best_span(text, _first_spans(text, self._wanted))
        return Snippet(self._mark(_passage(text.shown, section, span or (1, 1))))

    def _opening(self, sections: str) -> list[Piece]:
        start = f" {sections[: 20 * LENGTH]} "
        return self._mark(_passage(start, _section_at(start, 1), (1, 1)))

    def _is_page_name(self, hit: Hit, sections: str) -> bool:
        if not self._key:
            return False
        first = _SECTION_HEAD.match(sections)
        link = hit.display["link"] or hit.display["identifier"]
        return self._key in signals.name_keys(hit.display["title"], link, first[1] if first else "")

    def _named_section(self, text: SimpleText, firsts: Mapping[Target, Span]) -> Span | None:
        """Returns the start of the first section whose heading or defined term is the query.

        If there is none, a section whose heading has the query among other words will do.
        """
        if not self._key or not firsts or (target := self._wanted[0]) not in firsts:
            return None
        shown = text.shown
        span: Span | None = firsts[target]
        in_heading = None
        for _ in range(_MAX_PLACES):
            if span is None:
                break
            section = _section_at(shown, span[0])
            if span[0] < section.heading:
                span = target.find(text, section.heading, len(shown))
                continue
            if span[0] < section.text:
                if self._key == signals.heading_key(shown[section.heading : section.text - 1]):
                    return section.heading, section.heading
                if section.start > 1 and section.text < section.end:
                    in_heading = in_heading or (section.text, section.text)
            elif span[0] < section.text + _MAX_TERM_OFFSET and section.text == section.heading + 1:
                line_start = max(section.text, shown.rfind("\n", section.text, span[0]) + 1)
                line = shown[line_start : min(section.end, line_start + _MAX_TERM_OFFSET)].partition("\n")[0]
                if self._is_defined_by(line):
                    return section.text, span[1]
            span = target.find(text, section.end, len(shown))
        return in_heading

    def _is_defined_by(self, line: str) -> bool:
        """The index does not keep which lines are terms. A line that ends like a sentence is taken to be none."""
        return not line.endswith((".", ":")) and len(line) < _MAX_TERM_OFFSET and self._key in signals.term_keys(line)

    def _best_span(self, text: SimpleText, firsts: Mapping[Target, Span]) -> Span | None:
        return _densest_span(text, firsts) or _densest_span(text, _first_spans(text, self._targets.parts))


def _marked(text: str, targets: Targets) -> list[Piece]:
    both = simple_text.of(letters.without_bidi_controls(text))
    spans = _all_spans(both, targets.main) or _all_spans(both, targets.parts)
    if not text.isascii():  # One pair of a longer Thai word occurs in many other words too.
        spans = [span for span in spans if not _STRAY_PAIR.fullmatch(both.shown, *span)] or spans
    pieces, done = [], 1
    for start, end in spans:
        pieces += [Piece(both.shown[done:start]), Piece(both.shown[start:end], is_match=True)]
        done = end
    return [piece for piece in (*pieces, Piece(both.shown[done:-1])) if piece.text]


def _first_spans(text: SimpleText, wanted: Sequence[Target]) -> dict[Target, Span]:
    return {target: span for target in wanted if (span := target.find(text, 1, len(text.shown)))}


def _densest_span(text: SimpleText, firsts: Mapping[Target, Span]) -> Span | None:
    """Returns the first stretch of one section that has the most of these targets, by their weights."""
    # A target that first occurs late is probably rare, and leads to the best place in fewer steps.
    remaining = sorted(firsts, key=lambda target: (not target.is_several_words, -firsts[target][0]))
    best, best_weight = None, 0.0
    while remaining:
        possible = sum(target.weight for target in remaining)
        anchor = remaining.pop(0)
        if best_weight >= possible:
            break
        for section, span in _places(text, anchor, firsts[anchor], _MAX_PLACES // len(firsts)):
            weight, (start, end) = anchor.weight, span
            for other in remaining:
                reach = LENGTH - _CONTEXT // 2
                if near := other.find(text, max(section.heading, end - reach), min(section.end, start + reach)):
                    weight, start, end = weight + other.weight, min(start, near[0]), max(end, near[1])
            if weight > best_weight:
                best, best_weight = (start, end), weight
            if best_weight >= possible:
                break
    return best


def _places(text: SimpleText, target: Target, first: Span, limit: int) -> Iterator[tuple[_SectionBounds, Span]]:
    """Yields the target's occurrences in headings and texts, but not those in the sections' anchors."""
    span: Span | None = first
    section = _section_at(text.shown, first[0])
    for _ in range(limit):
        if span is None:
            return
        if span[0] >= section.end:
            section = _section_at(text.shown, span[0])
        if section.heading <= span[0] and span[1] <= section.end:
            yield section, span
        span = target.find(text, max(span[1], section.heading), len(text.shown))


def _all_spans(text: SimpleText, wanted: Sequence[Target]) -> list[Span]:
    """Returns the occurrences in their order. Those that overlap are joined."""
    spans = []
    for target in wanted:
        position = 1
        while span := target.find(text, position, len(text.shown)):
            spans.append(span)
            position = span[1]
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def _section_at(shown: str, position: int) -> _SectionBounds:
    start = shown.rfind(SECTION_START, 0, position + 1)
    if (end := shown.find(SECTION_START, start + 1)) < 0:
        end = len(shown) - 1
    # The stored text has a limit, which may cut off the last section's separators.
    heading = shown.find(FIELD_END, start, end) + 1 or end
    return _SectionBounds(start, heading, shown.find(FIELD_END, heading, end) + 1 or end, end)


def _passage(shown: str, section: _SectionBounds, span: Span) -> str:
    """Returns about LENGTH characters of one section that include the span.

    They start with a sentence if one begins nearby. A heading without a text of its own gets the first text below it.
    """
    while section.text == section.end < len(shown) - 1:
        section = _section_at(shown, section.end)
    first = max(span[0], section.text)
    earliest = max(section.text, min(first, max(span[1] + _CONTEXT // 2 - LENGTH, first - 2 * _CONTEXT)))
    start, before = earliest, ""
    if earliest > section.text:
        if ends := [match.end() for match in _SENTENCE_END.finditer(shown, earliest - 2, first)]:
            start = ends[-1]
        else:
            earliest = max(earliest, first - _CONTEXT)
            start, before = shown.find(" ", earliest - 1, first) + 1 or _start_of_letter(shown, earliest), "… "
    passage = shown[start : min(section.end, start + LENGTH + 1)]
    if len(passage) > LENGTH:
        cut = passage.rfind(" ", LENGTH - _CONTEXT // 2, LENGTH)
        passage = passage[: _start_of_letter(passage, LENGTH) if cut < 0 else cut] + " …"
    return before + " ".join(passage.split())


def _start_of_letter(text: str, position: int) -> int:
    """Returns the position, or that of the letter to which the mark there belongs."""
    earlier = range(position, max(0, position - _MAX_MARKS), -1)
    return next((at for at in earlier if not letters.is_mark(text[at])), position)


def _with_anchor(shown: str, section: _SectionBounds) -> _SectionBounds:
    """Returns the section, or the nearest one above that has an anchor. The document's first section does not count."""
    above = section
    for _ in range(_MAX_PLACES):
        if above.start <= 1:
            break
        if above.heading > above.start + 2:
            return above
        above = _section_at(shown, above.start - 1)
    return section


def _heading_above(shown: str, section: _SectionBounds) -> str:
    """A section that starts at a defined term has no heading, and stands under that of an earlier one."""
    while section.text <= section.heading + 1 and section.start > 1:
        if _PAGE.fullmatch(shown, section.start + 1, section.heading - 1):
            return ""
        section = _section_at(shown, section.start - 1)
    heading = shown[section.heading : section.text - 1]
    return heading if len(heading) <= _MAX_HEADING_LENGTH else heading[:_MAX_HEADING_LENGTH] + "…"


def _link(address: str | None, fragment: str) -> str | None:
    if not address or not fragment:
        return None
    safe = "=" if _PAGE.fullmatch(fragment) else ""
    return f"{address.partition('#')[0]}#{quote(fragment, safe=safe, errors='replace')}"
