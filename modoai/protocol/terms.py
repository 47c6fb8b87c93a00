"""Writes the `terms` element of the index formats, and converts between its two forms.

The usual form has a `term` element for each word. A harvester may ask for the counts *as lines* instead, each with a
word, a space and its count. Before compression they take a quarter of the space, and they need no XML parser.

A word holds only letters, digits and marks, so it needs no escaping.
"""

import re

from modoai.protocol.namespaces import TERMS

AS_LINES = "text/xml; counts=lines"
"""A harvester asks for lines by naming this in `Accept`."""

_LINE = r'[^ \n<>&"]++ [0-9]{1,9}+'
_WITH_LINES = re.compile(rf"(<terms [^<>]*+>)\s*+({_LINE}(?:\n{_LINE})*+)\s*+</terms>")


def write(content: str, length: int, analysis: str, endpoint: str, *, noindex: bool) -> str:
    """`content` is either lines of counts, or the result of `elements` or `elements_of_counts`."""
    attributes = f'length="{length}" analysis="{analysis}"' + (' noindex="true"' if noindex else "")
    return f"<terms {TERMS.declare(endpoint)} {attributes}>{content}</terms>"


def elements(attributes: str) -> str:
    """`attributes` has one line for each term, with the text between its outer quotation marks: `tide" freq="2`."""
    return '<term name="{}"/>'.format(attributes.replace("\n", '"/><term name="')) if attributes else ""


def elements_of_counts(counts: str) -> str:
    """`counts` has one line for each word, with a space and its count."""
    return elements(counts.replace(" ", '" freq="'))


def split_off_lines(xml: str) -> tuple[str, str] | None:
    """Returns the start tag and the lines of a `terms` element that has its counts as lines, or else None."""
    found = _WITH_LINES.fullmatch(xml)
    return (found[1], found[2]) if found else None


def in_usual_form(xml: str) -> str:
    """Turns lines of counts into elements. Any other XML is returned as it is."""
    parts = split_off_lines(xml)
    return f"{parts[0]}{elements_of_counts(parts[1])}</terms>" if parts else xml
