"""Tells a format from the start of a file, where its name does not."""

import re

from modoai.extractors import encoding

START_BYTES = 4096

_HTML = re.compile(r"(?:<!--.*?-->\s*)*+<(?:!doctype\s+html|html|head|body|title|meta|h1|div|p)[\s>]", re.I | re.S)
_XML = re.compile(r"<\?xml|<(?:svg|rss|feed)[\s>]|<[\w:-]+\s[^<>]*xmlns")


def module_for(start: str) -> str | None:
    """Returns the name of the module that reads a file which begins so, or None if its words are not wanted."""
    if start.startswith("%PDF-"):
        return "pdf"
    # These begin a script, PostScript and RTF. Their source is not the text that a reader sees.
    if start.startswith(("#!", "%!", "{\\rtf")) or encoding.is_binary(start):
        return None
    if _HTML.match(start) or (start.startswith("<?xml") and "<html" in start[:500]):
        return "html"
    return "xml" if _XML.match(start) else "plain"
