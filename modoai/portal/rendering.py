"""Renders the templates. Values are escaped in HTML and XML, and characters that XML forbids are removed."""

from email.utils import formatdate
from functools import cache
from time import gmtime, strftime
from typing import Any
from urllib.parse import unquote

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from modoai.portal import highlight
from modoai.protocol import datestamps, xmltext
from modoai.search.engine import Hit


def render(template: str, **values: Any) -> str:
    return xmltext.legal(_environment().get_template(template).render(values))


def heading(hit: Hit) -> str:
    """Returns the record's title, or its file name if it has no title."""
    return str(hit.display["title"] or unquote(hit.display["identifier"].rstrip("/").rpartition("/")[2]))


def summary(hit: Hit) -> str:
    return " ".join(hit.display["fields"].get("description", [])[:3])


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
        summary=summary,
        pieces=highlight.pieces,
        # RSS does not say whether a title is text or HTML. With no angle brackets, it is the same as either.
        without_angle_brackets=lambda text: text.replace("<", "‹").replace(">", "›"),
        number="{:,}".format,
        datestamp=datestamps.write,
        mail_date=lambda seconds: formatdate(seconds, usegmt=True),
        utc_time=lambda seconds: strftime("%Y-%m-%d %H:%M UTC", gmtime(seconds)),
        one_line=lambda text: " ".join("".join(each if each.isprintable() else " " for each in text).split()),
    )
    return environment
