"""The signals by which a page ranks above others that have the same words. Both the index and queries use them.

A word in the title, a heading or a defined term counts several times. Beyond that, a page gets a bonus if the
whole query is its name, one of its headings or one of its terms.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from modoai.extractors import words
from modoai.extractors.document import Section
from modoai.search import analysis, letters, names
from modoai.search.fields import digest

TITLE_COUNT, HEADING_COUNT, TERM_COUNT, ADDRESS_COUNT = 2, 2, 2, 1
"""How many times a word counts there, beside its count in the text."""

# The scopes of tokens. Those in the first line match a whole query, and the others one of its terms.
NAME, HEADING, TERM, ANCHOR = "page-name", "heading", "term", "anchor"
IN_TITLE, IN_ADDRESS, IN_HEADING = "in-title", "in-address", "in-heading"
FILE_NAME = "file-name"
"""The scope of a file's whole name. Unlike the others, such a token also makes a record match."""
BONUSES = {NAME: 2.2, HEADING: 0.7, TERM: 0.7, ANCHOR: 1.0, IN_TITLE: 0.1, IN_ADDRESS: 0.05, IN_HEADING: 0.6}
"""Each bonus is a multiple of the idf of the terms that earn it. A word's own score is at most 2.2 times its idf."""
PHRASE_BONUS = 0.15
EXACT_NAME_BONUS = 0.3
FILE_NAME_BONUS = 4.0
"""It puts a file above the pages that mention its name."""
AS_WRITTEN_BONUS = 0.2
"""For a word in the very form that was typed."""
LANGUAGE_BONUS = 1.0
"""For a record in a language that has most of the query's words. Names and numbers are the same in all of them."""
CHARACTER_BONUS = 0.3
"""For each Chinese character or Korean syllable of the query that a record has, in any word."""
MAX_NAME_WORDS = 8
"""A longer query describes a subject, and does not name a page. It gets only the bonus for words in the title."""

LONGER_THAN, LENGTHS, LENGTH_BONUS = "longer-than", (500, 1000, 2000, 4000), 0.1
"""Word counts cannot show whether a page has a name, only that it has the name's words. BM25 would favour short pages,
but a long one is more likely to have any one name. So such a record gets a bonus for each length that it exceeds."""
_STOP_WORDS_PER_COUNT = 20

TITLE_SEPARATOR = re.compile(r"\s+(?:[-–—|·•»«›/]|::|--)\s+|\s*[|｜]\s*")
_NUMBERING = re.compile(r"\A(?:(?:[^\W\d]+ )?(?:\d+|[A-Z]|[IVX]+)(?:\.\d+)*\.|\d+(?:\.\d+)+) +(?=\S)")
_SIGNATURE = re.compile(r"\s*[(\[=]|\s+→|:\s")
_EXTENSION = re.compile(r"(?<=.)(?:\.html?\.[a-z-]+|\.rst\.txt|\.[A-Za-z][A-Za-z0-9]{0,4}(?:\.gz)?)\Z")
_FILE_NAME = re.compile(r"[^/]+\.[A-Za-z0-9-]{1,10}")
_NOT_A_NAME = frozenset(["index", "default", "readme", "main"])
_MAX_LABELS = 5000
_SHORT_HEADING_WORDS = 3
"""A heading such as "The while statement" is about each of its words."""


class Signals(NamedTuple):
    counts: dict[str, int]
    """What is added to the count of each word or name."""
    tags: list[tuple[str, str]]


def of_page(title: str, link: str, sections: Sequence[Section]) -> Signals:
    """`title` is without the site's name."""
    headings = [_without_numbering(section.heading) for section in sections if section.heading][:_MAX_LABELS]
    terms = [label for section in sections for term in section.terms for label in _labels(term)][:_MAX_LABELS]
    title = _without_numbering(title)
    address = _path_of(link)
    in_address = [word for word in _words_and_names("".join(address[-1:])) if len(word) > 1 and not word.isdigit()]
    counts = dict.fromkeys(in_address, ADDRESS_COUNT)
    for labels, times in (([title], TITLE_COUNT), (headings, HEADING_COUNT), (terms, TERM_COUNT)):
        for word in _words_and_names("\n".join(labels)):
            counts[word] = counts.get(word, 0) + times
    tags = {(NAME, exact_key(title)), *((NAME, name) for name in _name_keys(title, address, headings[:1]))}
    tags |= {(HEADING, key(heading)) for heading in headings} | {(TERM, key(term)) for term in terms}
    tags |= {(ANCHOR, anchor_key(section.anchor)) for section in sections[:_MAX_LABELS]}
    short_headings = " ".join(heading for heading in headings if heading.count(" ") < _SHORT_HEADING_WORDS)
    for scope, text in ((IN_TITLE, title), (IN_ADDRESS, " ".join(address)), (IN_HEADING, short_headings)):
        tags |= {(scope, term) for term in analysis.terms(_words_and_names(text))}
    return Signals(counts, [(scope, word) for scope, word in tags if word])


@lru_cache(maxsize=5000)
def name_keys(title: str, link: str, first_heading: str) -> set[str]:
    """Returns the `key` of each query that is the page's name."""
    return _name_keys(_without_numbering(title), _path_of(link), [_without_numbering(first_heading)])


@lru_cache(maxsize=5000)
def heading_key(heading: str) -> str:
    return key(_without_numbering(heading))


@lru_cache(maxsize=5000)
def term_keys(term: str) -> set[str]:
    return set(map(key, _labels(term)))


def _name_keys(title: str, address: Sequence[str], headings: Sequence[str]) -> set[str]:
    in_address = [name for name in address[-1:] if name.lower() not in _NOT_A_NAME]
    return set(map(key, [title, TITLE_SEPARATOR.split(title)[0], *headings, *in_address]))


def words_of_file_name(link: str) -> dict[str, int]:
    """Returns all words of the address's last part, for a record that has no others."""
    return words.count("".join(_path_of(link)[-1:]))


def file_name_tags(*addresses: str) -> list[tuple[str, str]]:
    keys = (_file_name_key(unquote(re.split("[?#]", address[:2000])[0])) for address in addresses)
    return [(FILE_NAME, each) for each in dict.fromkeys(keys) if each]


def file_names_in(text: str) -> dict[str, str]:
    """Returns the token for each part of a query that could be a file's name. The whole query is such a part too."""
    keys = {part.rpartition("/")[2]: _file_name_key(part) for part in (text.strip(), *text.split())}
    return {name: found for name, found in keys.items() if found}


def is_index_page(file_name: str) -> bool:
    """Whether every folder may have a file of this name."""
    return file_name.lower().startswith(("index.", "default."))


def _file_name_key(path: str) -> str:
    name = path.rpartition("/")[2]
    return exact_key(letters.fold(unicodedata.normalize("NFKC", name).casefold())) if _FILE_NAME.fullmatch(name) else ""


def damped(count: int) -> int:
    """Returns the count that is indexed for an English stop word. Its full count would distort lengths."""
    return 1 + count // _STOP_WORDS_PER_COUNT


def length_tags(length: int) -> list[tuple[str, str]]:
    return [(LONGER_THAN, str(each)) for each in LENGTHS if length > each]


def key(text: str) -> str:
    """Returns a token for a whole title or query, whatever its case, punctuation and word endings."""
    found = analysis.terms(words.split(text[:300].replace("++", " plusplus ").replace("#", " sharp ")))
    return "_".join(found) if 0 < len(found) <= MAX_NAME_WORDS else ""


def anchor_key(text: str) -> str:
    """Returns a token for an anchor, or for the query that a site would make that anchor from."""
    return "-".join(text[:100].casefold().removesuffix("()").split())


def exact_key(text: str) -> str:
    """Returns a token for a whole title or query as it is written, apart from its case."""
    return digest(" ".join(text.casefold().split()))


def _words_and_names(text: str) -> Iterable[str]:
    return dict.fromkeys([*words.count(text), *names.count(text)])


def _without_numbering(heading: str) -> str:
    return _NUMBERING.sub("", heading)


def _labels(term: str) -> Iterator[str]:
    """Yields what a defined term is called. `class os.DirEntry(path)` is called `os.DirEntry`, and `DirEntry`."""
    called = _SIGNATURE.split(term[:200], 1)[0] or term[:200]
    yield called
    for match in names.matches(called):
        yield match[0]
        if "." in match[0] and not match[0][0].isdigit():
            yield match[0].rpartition(".")[2]


def _path_of(link: str) -> list[str]:
    """Returns the folders and the name in an address, without extensions or a final `index`."""
    try:
        parts = [part for part in unquote(urlsplit(link[:2000]).path).split("/") if part]
    except ValueError:
        return []
    if parts and not link.endswith("/"):
        parts[-1] = _EXTENSION.sub("", parts[-1])
    return parts[:-1] if parts[-1:] == ["index"] else parts
