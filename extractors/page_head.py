"""Reads what a web page tells search engines about itself: its canonical link, `noindex`, and a redirect.

Unlike an extractor, this runs in the web worker. So the HTML parser is given only a short, flat list of tags,
which a pattern picks out in linear time.
"""

import codecs
import re
from itertools import islice
from typing import NamedTuple
from urllib.parse import urljoin

from selectolax.lexbor import LexborHTMLParser

from modoai.extractors import encoding
from modoai.extractors.document import Unreadable

HTML_TYPES = ("text/html", "application/xhtml+xml")
MAX_BYTES = 1_000_000
"""Only this much of a page is read."""
LONGEST_REDIRECT_DELAY = 30
"""A page that waits more seconds than this before it moves on is there to be read."""

_MAX_TAGS = 2000
_STUB_BYTES = 2000
_TAG = re.compile(
    rb"""<(?:(?P<wanted>(?:meta|link|base)\s(?:[^>=]++|=\s*+"[^"]*+"?|=\s*+'[^']*+'?|=)*+>?)"""
    rb"|title\b[^>]{0,200}+>(?P<title>[^<]{0,200})|(?P<body>body\b|/head\b)"
    rb"|!--.*?(?:-->|\Z)|(?P<skipped>script|style|noscript|template|textarea)\b[^>]*+(?<!/).*?(?:</(?P=skipped)|\Z))",
    re.IGNORECASE | re.DOTALL,
)
_MATTERS = re.compile(rb"canonical|robots|refresh|charset|^.base", re.IGNORECASE)
_HEADING = re.compile(rb"<h1\b[^>]{0,200}+>([^<]{0,200})")
_NOSCRIPT = re.compile(rb"</?noscript>", re.IGNORECASE)
_SCRIPTED_REDIRECT = re.compile(
    rb"""<script[^>]*+>\s*+(?:window\.|document\.)?location(?:\.replace\(|(?:\.href)?\s*+=)\s*+["']([^"']*+)"""
)
_REFRESH = re.compile(r"""\s*([0-9]{1,9})[0-9.]*[\s;,]+(?:url\s*=\s*)?["']?([^"']*)""", re.IGNORECASE)
_RULE_WITH_VALUE = re.compile(r"(max-[\w-]+|unavailable_after)\s*:[^,]*")


class PageHead(NamedTuple):
    """The links are as the page gives them, so they may be relative."""

    canonical: str = ""
    noindex: bool = False
    redirect: str = ""
    """Where the page sends a browser at once."""
    title: str = ""
    heading: str = ""


def read(content: bytes) -> PageHead:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    scripted = None
    if len(content) < _STUB_BYTES:  # In a longer page, these are not all that the page does.
        content = _NOSCRIPT.sub(b"", content)
        scripted = _SCRIPTED_REDIRECT.search(content)
    tags, title = _pick_tags(content)
    canonical = base = ""
    redirect = _decode(scripted[1]) if scripted else ""
    noindex = False
    for tag in LexborHTMLParser(_decode(b"".join(tags))).css("meta, link, base") if tags else ():
        values = {name: (value or "").strip() for name, value in tag.attributes.items()}
        if tag.tag == "base":
            base = base or values.get("href", "")
        elif "canonical" in values.get("rel", "").lower().split():
            canonical = canonical or values.get("href", "")
        elif values.get("name", "").lower() == "robots":
            noindex |= says_noindex(values.get("content", ""))
        elif values.get("http-equiv", "").lower() == "refresh":
            redirect = redirect or target_of_refresh(values.get("content", ""))
    heading = _HEADING.search(content)
    words = [" ".join(each.decode(errors="replace").split()) for each in (title, heading[1] if heading else b"")]
    return PageHead(_against(base, canonical), noindex, _against(base, redirect), *words)


def _pick_tags(content: bytes) -> tuple[list[bytes], bytes]:
    """Returns the tags that may matter, and the title. In the body, search engines obey only a robots tag."""
    tags = []
    title = b""
    is_in_body = False
    for match in islice(_TAG.finditer(content), _MAX_TAGS):
        if match["body"]:
            is_in_body = True
            if content.find(b"robots", match.end()) < 0:
                break
        elif match["wanted"]:
            tag = match[0]
            if b"robots" in tag if is_in_body else _MATTERS.search(tag):
                tags.append(tag)
        elif not is_in_body:
            title = title or match["title"] or b""
    return tags, title


def _decode(markup: bytes) -> str:
    try:
        return encoding.markup_of(markup)
    except Unreadable:
        return markup.decode(errors="replace")


def _against(base: str, link: str) -> str:
    """Applies the page's `<base>` to a link, if both are absolute enough for that."""
    try:
        return urljoin(base, link) if link and (base.startswith("/") or "://" in base) else link
    except ValueError:
        return ""


def says_noindex(rules: str) -> bool:
    """Whether a robots tag or an `X-Robots-Tag` header forbids all search engines to index the page.

    What follows the name of one crawler, as in `otherbot: noindex`, does not count.
    """
    for_all = _RULE_WITH_VALUE.sub("", re.sub(r"(?<=\w)[\s;]+(?=noindex)", ",", rules.lower())).partition(":")[0]
    return not {"noindex", "none"}.isdisjoint(re.split(r"[\s,;]+", for_all))


def target_of_refresh(value: str) -> str:
    """Returns the link in a `Refresh` header or tag, or "" if it has none or waits long."""
    match = _REFRESH.match(value)
    return match[2].strip() if match and int(match[1]) <= LONGEST_REDIRECT_DELAY else ""
