"""Renders the templates. Values are escaped in HTML and XML, and characters that XML forbids are removed.

So are the bidirectional controls, with which a harvested title could reverse the text around it.
"""

import re
from collections.abc import Iterable
from email.utils import formatdate
from functools import cache, lru_cache
from html import escape
from time import gmtime, strftime
from typing import Any
from urllib.parse import unquote

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from markupsafe import Markup

from modoai.exceptions import is_printable_at
from modoai.protocol import datestamps, xmltext
from modoai.search import languages, letters
from modoai.search.engine import Hit
from modoai.search.snippets import Piece

MAX_ADDRESS_LENGTH = 120


def render(template: str, **values: Any) -> str:
    return letters.without_bidi_controls(xmltext.legal(_environment().get_template(template).render(values)))


def heading(hit: Hit) -> str:
    """Returns the record's title, or its file name if it has no title."""
    return str(hit.display["title"] or unquote(hit.display["identifier"].rstrip("/").rpartition("/")[2]))


def url(hit: Hit, home: str) -> str:
    """Returns the document's URL, or that of the record's page if it has none."""
    return str(hit.display["link"] or f"{home}/record/{hit.display['name']}")


def address(hit: Hit) -> str:
    """Returns the document's address as people read it. The middle of a long one is left out."""
    link = hit.display["link"]
    text = hit.display["identifier"]
    if link:
        host, *rest = re.split(r"(?=[/?#\\])", link.partition("://")[2], maxsplit=1)
        text = host.rpartition("@")[2] + unquote("".join(rest))  # A user name could pass for the host.
    text, half = one_line(text), MAX_ADDRESS_LENGTH // 2
    return text if len(text) <= MAX_ADDRESS_LENGTH else f"{text[:half]}…{text[-half:]}"


def one_line(text: str) -> str:
    if not text.isprintable():
        text = "".join(char if is_printable_at(text, at) else " " for at, char in enumerate(text))
    return " ".join(text.split())


@lru_cache(maxsize=500)
def _language_attributes(code: str) -> Markup:
    """Returns `lang` and `dir` for a text in this language. An empty `lang` says that the language is not known."""
    direction = "rtl" if languages.is_right_to_left(code) else "ltr" if code else "auto"
    return Markup('lang="{}" dir="{}"').format(code, direction)


def _marked(pieces: Iterable[Piece]) -> Markup:
    escaped = [f"<mark>{escape(text)}</mark>" if is_match else escape(text) for text, is_match in pieces]
    return Markup("".join(escaped))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("modoai.portal"),
        autoescape=select_autoescape(["html", "xml"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        heading=heading,
        url=url,
        address=address,
        marked=_marked,
        language_attributes=_language_attributes,
        language_name=languages.name_of,
        # RSS does not say whether a title is text or HTML. With no angle brackets, it is the same as either.
        without_angle_brackets=lambda text: text.replace("<", "‹").replace(">", "›"),
        number="{:,}".format,
        datestamp=datestamps.write,
        mail_date=lambda seconds: formatdate(seconds, usegmt=True),
        utc_time=lambda seconds: strftime("%Y-%m-%d %H:%M UTC", gmtime(seconds)),
        one_line=one_line,
    )
    return environment
