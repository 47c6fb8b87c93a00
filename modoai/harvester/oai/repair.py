"""Repairs the common errors that keep the responses of real repositories from being well-formed XML.

This works on text, with regular expressions, because its input is not XML yet. lxml's recovering parser cannot do the
job: it silently drops text, and it closes the open tags of a truncated response, which then looks complete. Here only
characters and declarations are changed, never tags, so a truncated response stays an error.
"""

import codecs
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from html.entities import html5

from modoai.protocol import namespaces

Chunks = Callable[[], Iterable[bytes]]
"""Returns the response's bytes from the start, each time that it is called."""

ROOT = re.compile(r"<(?:[\w.-]+:)?OAI-PMH(?=[\s>])")
_END = re.compile(r"</(?:[\w.-]+:)?OAI-PMH\s*>")
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")
_USUAL_START = re.compile(r"\ufeff?(?:<\?xml\s[^>]*>)?(?:\s|<\?xml-[^>]*>|<!--(?:(?!-->).)*+-->)*+", re.DOTALL)
_VERBATIM = {"<![CDATA[": "]]>", "<!--": "-->"}
_OPENS_VERBATIM = re.compile(r"<!\[CDATA\[|<!--")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_REFERENCE = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)(?:#(\d{1,10});|#[xX]([0-9a-fA-F]{1,8});|(\w{1,32};))?")
_STRAY_ANGLE = re.compile(r"<(?=[\s\d=<])|(?<=\]\])>")
_PREFIX = re.compile(r"<([A-Za-z_][\w.-]*):|\s([A-Za-z_][\w.-]*):[\w.-]+\s*=\s*[\"']")
_WELL_KNOWN = {
    "oai": namespaces.OAI.namespace,
    "oai_dc": namespaces.OAI_DC.namespace,
    "dc": namespaces.DC,
    "xsi": namespaces.XSI,
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_LONGEST_PIECE = 1_000_000
_UNFINISHED = re.compile(r"(?:&#?\w*|\]\]?|--?|<[!\[A-Z-]*)\Z")
"""The start of a reference or a delimiter that the next chunk may complete."""
_UNDECODED = re.compile("[\udc80-\udcff]")


def needs_decoding(start: bytes) -> bool:
    """Whether a parser might accept the response but misread it, because of its encoding or its DOCTYPE."""
    return _encoding(start) != "utf-8" or b"<!DOCTYPE" in start


def repaired(chunks: Chunks, repairs: Counter[str], *, prefixes: bool) -> Iterator[bytes]:
    """Yields the repaired root element as UTF-8, and counts each repair.

    With `prefixes`, it also declares every prefix.
    """
    declarations = _declarations(chunks) if prefixes else {}
    closer = None
    for piece in _trimmed(_decoded(chunks, repairs), declarations, repairs):
        piece = _counted(_CONTROL.subn("", piece), "control characters", repairs)
        while piece:
            if closer:
                verbatim, found, piece = piece.partition(closer)
                closer = None if found else closer
                yield (verbatim + found).encode()
            else:
                opening = _OPENS_VERBATIM.search(piece)
                yield _repair_markup(piece[: opening.start()] if opening else piece, repairs).encode()
                closer, piece = (_VERBATIM[opening[0]], piece[opening.start() :]) if opening else (None, "")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    declared = _DECLARED.search(start, 0, 4096)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        # We have just read the declaration as ASCII, so an encoding that cannot do so is not the real one.
        return name if b"<?xml".decode(name) == "<?xml" else "mislabelled"
    except (LookupError, UnicodeError):
        return "mislabelled"


def _decoded(chunks: Chunks, repairs: Counter[str]) -> Iterator[str]:
    """Yields the decoded text in pieces that end just before a `<`, so that no tag or reference is split."""
    encoding = _encoding(next(iter(chunks()), b""))
    if encoding == "mislabelled" or (encoding not in ("utf-8", "utf-16") and _is_really_utf8(chunks)):
        repairs["mislabelled encoding"] += 1
        encoding = "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)("replace" if encoding == "utf-16" else "surrogateescape")
    buffered: list[str] = []
    length = 0
    for chunk in chunks():
        text = decoder.decode(chunk)
        if undecoded := len(_UNDECODED.findall(text)):
            repairs["mislabelled encoding"] += undecoded
            text = text.translate(_WINDOWS_1252)
        before, angle, after = text.rpartition("<")
        if angle:
            yield "".join([*buffered, before])
            buffered, length = [], 0
        buffered.append(angle + after)
        length += len(after)
        if length > _LONGEST_PIECE:  # A very long text must not stay in memory as a whole.
            text = "".join(buffered)
            unfinished = _UNFINISHED.search(text, len(text) - 40)
            cut = unfinished.start() if unfinished else len(text)
            yield text[:cut]
            buffered, length = [text[cut:]], 0
    yield "".join(buffered)


def _is_really_utf8(chunks: Chunks) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        return sum(not decoder.decode(chunk).isascii() for chunk in chunks()) > 0
    except UnicodeDecodeError:
        return False


def _trimmed(pieces: Iterator[str], declarations: dict[str, str], repairs: Counter[str]) -> Iterator[str]:
    """Yields the text without what comes before and after the root element, and adds `declarations` to the root."""
    before = ""
    for piece in pieces:
        if root := ROOT.search(piece):
            if not _USUAL_START.fullmatch(before + piece[: root.start()]):
                repairs["text before the XML"] += 1
            own = piece[root.end() : piece.find(">", root.end())]
            added = "".join(
                f' {name}="{uri}"' for name, uri in declarations.items() if not re.search(rf"{name}\s*=", own)
            )
            yield from _until_root_ends(root[0] + added + piece[root.end() :], pieces, repairs)
            return
        before = (before + piece)[:100_000]


def _until_root_ends(first: str, pieces: Iterator[str], repairs: Counter[str]) -> Iterator[str]:
    """Drops the text after the root's last end tag. An earlier end tag may be quoted inside a record."""
    last = first
    for piece in pieces:
        if _END.search(last) and not _END.search(piece) and len(last) < 1_000_000:
            last += piece
        else:
            yield last
            last = piece
    ends = [end.end() for end in _END.finditer(last)]
    if ends and last[ends[-1] :].strip():
        repairs["text after the XML"] += 1
    yield last[: ends[-1]] if ends else last


def _declarations(chunks: Chunks) -> dict[str, str]:
    """Returns a namespace declaration for each prefix in use. The response's own declarations override these."""
    used = {tag or attribute for piece in _decoded(chunks, Counter()) for tag, attribute in _PREFIX.findall(piece)}
    return {
        f"xmlns:{prefix}": _WELL_KNOWN.get(prefix, f"urn:modoai:undeclared:{prefix}")
        for prefix in sorted(used - {"xml", "xmlns"})
        if prefix.isascii()
    }


def _repair_markup(text: str, repairs: Counter[str]) -> str:
    def repair_reference(match: re.Match[str]) -> str:
        decimal, hexadecimal, name = match.groups()
        if decimal or hexadecimal:
            code = int(decimal) if decimal else int(hexadecimal, 16)
            if code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF and not _CONTROL.match(chr(code)):
                return f"&#{code};"
            repairs["control characters"] += 1
            return ""
        repairs["bad entities"] += 1
        return "".join(f"&#{ord(char)};" for char in html5[name]) if name in html5 else f"&amp;{name or ''}"

    text = _REFERENCE.sub(repair_reference, text)
    escaped = _STRAY_ANGLE.subn(lambda match: "&lt;" if match[0] == "<" else "&gt;", text)
    return _counted(escaped, "unescaped angle brackets", repairs)


def _counted(substitution: tuple[str, int], kind: str, repairs: Counter[str]) -> str:
    text, count = substitution
    if count:
        repairs[kind] += count
    return text
