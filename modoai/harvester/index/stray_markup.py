"""Removes the HTML, JATS and TeX that repositories leave in the text of their metadata.

Text that only looks like markup stays: `a < b`, `List<String>`, `AT&T`, `The <br> element`, `$5` and URLs.
The result is plain text, and must still be escaped wherever it is shown.
"""

import html
import re
from html.entities import html5

from modoai.extractors import typesetting
from modoai.extractors.document import without_break_hints
from modoai.harvester.index import tex

INLINE_TAGS = frozenset(
    """a abbr b big cite code em font i inf ins mark nobr q rb ruby s small span strike strong sub sup tt u var wbr
    bold email ext-link inline-formula italic monospace named-content overline roman sc scp styled-content subscript
    superscript underline uri xref math mi mn mo mrow msub msubsup msup mtext""".split()  # noqa: SIM905
)
BLOCK_TAGS = frozenset(
    """blockquote body br center dd div dl dt h1 h2 h3 h4 h5 h6 hr html img li ol p pre section table tbody td th thead
    tr ul abstract abstracttext break disp-formula disp-quote label list list-item para sec
    title""".split()  # noqa: SIM905
)
_MARKUP_PREFIXES = ("jats", "mml", "xhtml", "html", "o")
_WITHOUT_END_TAG = ("br", "hr", "wbr", "p", "li")
_ESCAPING_DEPTH = 3

_ATTRIBUTE = r"""\s++[\w:-]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'|[^\s<>"']++)"""
_TAG = re.compile(
    rf"<(?P<end>/)?(?:(?P<prefix>\w++):)?(?P<name>[A-Za-z][\w-]*+)(?P<attributes>(?:{_ATTRIBUTE})*+)\s*+(?P<empty>/)?>"
)
_NOT_TEXT = re.compile(r"<!--[^<>]*?-->|<(rt|rp|style)\b[^<>]*+>[^<]*+</\1>", re.IGNORECASE)
_CDATA = re.compile(r"\A<!\[CDATA\[(.*)\]\]>\Z", re.DOTALL)
_CALLED_A_TAG = re.compile(r"[\s-]*(?:tags?|elements?)\b", re.IGNORECASE)
_EVENT_HANDLER = re.compile(r"\son[a-z]+\s*=", re.IGNORECASE)
"""Nobody formats a text with a script, so a tag that has one is being quoted."""
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|(\w{2,32}));")
# A URL ends where a tag or a quotation mark begins, even an escaped one.
_ADDRESS = re.compile(
    r"""((?:\b(?:https?|ftp)://|\bwww\.|\b[A-Z]:\\(?=\w))(?:(?!&(?:amp;)*(?:lt|gt|quot);)[^\s<>"{}])+)"""
)
_MAY_HAVE_MARKUP = re.compile(r"[<&\\$]")


def remove(text: str) -> str:
    """Returns the text as its author meant it to be read, on one line."""
    if _MAY_HAVE_MARKUP.search(text):
        # `split` puts the addresses at the odd positions.
        parts = _ADDRESS.split(text)
        parts[::2] = map(_unescape, parts[::2])
        parts = _ADDRESS.split(_remove_tags("".join(parts)))
        parts[::2] = map(tex.to_text, parts[::2])
        text = "".join(parts)
    return " ".join(typesetting.plain_letters(without_break_hints(text)).split())


def _unescape(text: str) -> str:
    """Unlike `html.unescape`, it takes only whole entities, so that `x&copy=1` and `&notes;` stay."""

    def character(entity: re.Match[str]) -> str:
        return html5.get(f"{entity[1]};", entity[0]) if entity[1] else html.unescape(entity[0])

    for _ in range(_ESCAPING_DEPTH):
        text = _ENTITY.sub(character, text)
    return text


def _remove_tags(text: str) -> str:
    text = _CDATA.sub(r"\1", text.strip())
    ended = {tag["name"].lower() for tag in _TAG.finditer(text) if tag["end"]}

    def replacement(tag: re.Match[str]) -> str:
        if not _is_markup(tag, ended):
            return tag[0]
        name = tag["name"].lower()
        return "" if name in INLINE_TAGS or (tag["prefix"] == "mml" and name not in BLOCK_TAGS) else " "

    has_markup = any(_is_markup(tag, ended) for tag in _TAG.finditer(text))
    return _TAG.sub(replacement, _NOT_TEXT.sub("", text)) if has_markup else text


def _is_markup(tag: re.Match[str], ended: set[str]) -> bool:
    """Whether a tag formats the text, and is not what the text is about. `ended` has the names of the end tags."""
    name = tag["name"].lower()
    if tag["prefix"] in _MARKUP_PREFIXES:
        return True
    if name not in INLINE_TAGS and name not in BLOCK_TAGS:
        return False
    if name in ended:
        return True
    if _CALLED_A_TAG.match(tag.string, tag.end()) or _EVENT_HANDLER.search(tag["attributes"]):
        return False
    if tag["attributes"] or tag["empty"]:
        return True
    is_type_parameter = tag["name"] == "P" and tag.string[tag.start() - 1 : tag.start()].isalnum()
    return name in _WITHOUT_END_TAG and not is_type_parameter
