"""Writes the `terms` element of the index formats.

A word holds only letters, digits and marks, so it needs no escaping.
"""

from modoai.protocol.namespaces import TERMS


def write(lines: str, length: int, analysis: str, endpoint: str, *, noindex: bool) -> str:
    """Each line has the text between the first and the last quotation mark of one term, such as `tide" freq="2`."""
    terms = '<term name="{}"/>'.format(lines.replace("\n", '"/><term name="')) if lines else ""
    attributes = f'length="{length}" analysis="{analysis}"' + (' noindex="true"' if noindex else "")
    return f"<terms {TERMS.declare(endpoint)} {attributes}>{terms}</terms>"


def lines_of(counts: str) -> str:
    """Returns the lines for `write`. `counts` has one line for each word, with a space and its count."""
    return counts.replace(" ", '" freq="')
