"""TREC's `<DOC>` files and other SGML, which is seldom well-formed enough for a parser."""

import re
from html import unescape
from html.entities import html5

from modoai.extractors import encoding, fields
from modoai.extractors.document import Document
from modoai.extractors.labels import Labels

# A lower-case <doc> is the root of much other XML.
_START = re.compile(r"\s*(?:<\?xml[^<>]*>\s*)?(?:<DOC[\s>]|(?i:<doc>\s*<docno>))")
_DOC = re.compile(r"<doc[\s>]", re.IGNORECASE)
# An element that is never closed ends with its <DOC>, and is kept.
_BODY = r"(?:\s[^<>]*)?>((?:[^<]++|<(?!/?\1[\s>]|/doc>))*+)</\1\s*>"
_NOT_CONTENT = re.compile(rf"<(docno|docid|docoldno|dochdr|fileid|script|style){_BODY}", re.IGNORECASE)
_FIELD = re.compile(rf"<(title|headline|hl|ti|head|author|byline|abstract|subject|date|dd){_BODY}", re.IGNORECASE)
_TAG = re.compile(r"<!--(?:[^<-]++|-(?!->))*+-->|<[/!?]?[A-Za-z][^<>]*>")
_ENTITY = re.compile(r"&#?\w{1,30};")
_DOCTYPE = re.compile(r"<!doctype\s[^<>[]*\[(?:[^\]]++|\](?!\s*>))*+(?:\]\s*>)?", re.IGNORECASE)
_CHARACTERS = {**html5, "hyph;": "-", "blank;": " "}


def extract(content: bytes) -> Document:
    return from_text(encoding.markup_of(content))


def is_trec(text: str) -> bool:
    return bool(_START.match(text))


def from_text(markup: str) -> Document:
    markup = _NOT_CONTENT.sub(" ", _DOCTYPE.sub(" ", markup))
    text = _strip_tags(markup)
    if len(_DOC.findall(markup)) > 1:
        return Document(text=text)
    # A web page's <head> holds its title. In a news story, <HEAD> is the headline.
    labels = Labels((name, _strip_tags(value)) for name, value in _FIELD.findall(re.sub("</?head>", "", markup)))
    return Document(
        text=text,
        title=labels.first("title", "headline", "hl", "ti", "head"),
        creators=fields.names(*labels.every("author", "byline")),
        description=labels.first("abstract"),
        subjects=fields.keywords(*labels.every("subject")),
        date=fields.date(labels.first("date", "dd")),
    )


def _strip_tags(markup: str) -> str:
    return _ENTITY.sub(_character, _TAG.sub(" ", markup))


def _character(entity: re.Match[str]) -> str:
    """Returns the character for an entity. An unknown entity becomes a space, so that its name is not a word."""
    return unescape(entity[0]) if entity[0].startswith("&#") else _CHARACTERS.get(entity[0][1:], " ")
