"""Writes the format `text`: a document's main text, in sections."""

from modoai.extractors.document import Section
from modoai.extractors.sections import RecordText
from modoai.protocol.namespaces import TEXT
from modoai.protocol.xmltext import escape, escape_lines

_MANY_EQUALS_SIGNS = 500_000


def write(text: RecordText, endpoint: str, *, noindex: bool = False, stemmer: str | None = None) -> str:
    """`endpoint` is the base URL that serves the schema, or "" if there is none."""
    flags = {"noindex": noindex, "truncated": text.is_truncated}
    attributes = "".join(f' {name}="true"' for name, is_set in flags.items() if is_set)
    if stemmer:
        attributes += f' stemmer="{stemmer}"'
    # A harvester that limits the attributes of a record counts its equals signs.
    hides_signs = sum(section.text.count("=") for section in text.sections) > _MANY_EQUALS_SIGNS
    sections = "".join(_section(section, hides_signs) for section in text.sections)
    return f"<text {TEXT.declare(endpoint)}{attributes}>{sections}</text>"


def _section(section: Section, hides_equals_signs: bool) -> str:
    anchor = f' anchor="{escape(section.anchor)}"' if section.anchor else ""
    page = f' page="{section.page}"' if section.page else ""
    heading = f'<heading level="{section.level}">{escape(section.heading)}</heading>' if section.heading else ""
    defined = "".join(f"<defines>{escape(term)}</defines>" for term in section.terms)
    text = escape_lines(section.text)
    if hides_equals_signs:
        text = text.replace("=", "&#61;")
    body = f"<body>{text}</body>" if text else ""
    return f"<section{anchor}{page}>{heading}{defined}{body}</section>"
