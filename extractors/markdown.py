"""Markdown. It is rendered to HTML first, so that link targets and comments do not count as words."""

from dataclasses import replace

from markdown_it import MarkdownIt

from modoai.extractors import encoding, front_matter, html, sections
from modoai.extractors.document import Document, Section

MAX_PARSED = 1_000_000
"""The parser is too slow for more characters than this. The rest is taken as plain text."""

_PARSER = MarkdownIt("commonmark").enable(["table", "strikethrough"])


def extract(content: bytes) -> Document:
    labels, source = front_matter.split(encoding.text_of(content).replace("\r\n", "\n").replace("\r", "\n"))
    cut = len(source) if len(source) <= MAX_PARSED else source.rfind("\n", 0, MAX_PARSED) + 1
    page = html.from_text(_PARSER.render(source[:cut]))
    rest = [Section(sections.paragraphs(source[cut:]))] if cut < len(source) else []
    parts = sections.without_anchors([*page.sections, *rest])
    return replace(labels.document(f"{page.text}\n{source[cut:]}", page.title), noindex=page.noindex, sections=parts)
