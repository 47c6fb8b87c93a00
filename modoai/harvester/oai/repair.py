"""Mends the faults that keep real repositories' XML from being well-formed.

Only characters and declarations are touched, never tags. So a response that was cut short stays broken.
"""

import codecs
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from html.entities import html5

from modoai.protocol import namespaces

Chunks = Callable[[], Iterable[bytes]]
"""Gives the response from its start, as often as it is called."""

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


def is_suspect(start: bytes) -> bool:
    """Whether a parser might accept the response and still misread it."""
    return _encoding(start) != "utf-8" or b"<!DOCTYPE" in start


def mend(chunks: Chunks, repairs: Counter[str], *, prefixes: bool) -> Iterator[bytes]:
    """The response as UTF-8, from its root's start to its root's end. With `prefixes`, all are declared."""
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
                yield _mend_markup(piece[: opening.start()] if opening else piece, repairs).encode()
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
    """In pieces that end just before a `<`, so that nothing that we look for is split."""
    encoding = _encoding(next(iter(chunks()), b""))
    if encoding == "mislabelled" or (encoding not in ("utf-8", "utf-16") and _is_really_utf8(chunks)):
        repairs["mislabelled encoding"] += 1
        encoding = "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)("replace" if encoding == "utf-16" else "surrogateescape")
    held: list[str] = []
    length = 0
    for chunk in chunks():
        text = decoder.decode(chunk)
        if undecoded := len(_UNDECODED.findall(text)):
            repairs["mislabelled encoding"] += undecoded
            text = text.translate(_WINDOWS_1252)
        before, angle, after = text.rpartition("<")
        if angle:
            yield "".join([*held, before])
            held, length = [], 0
        held.append(angle + after)
        length += len(after)
        if length > _LONGEST_PIECE:  # One giant text must not be held whole.
            text = "".join(held)
            unfinished = _UNFINISHED.search(text, len(text) - 40)
            cut = unfinished.start() if unfinished else len(text)
            yield text[:cut]
            held, length = [text[cut:]], 0
    yield "".join(held)


def _is_really_utf8(chunks: Chunks) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        return sum(not decoder.decode(chunk).isascii() for chunk in chunks()) > 0
    except UnicodeDecodeError:
        return False


def _trimmed(pieces: Iterator[str], declarations: dict[str, str], repairs: Counter[str]) -> Iterator[str]:
    before = ""
    for piece in pieces:
        if root := ROOT.search(piece):
            if not _USUAL_START.fullmatch(before + piece[: root.start()]):
                repairs["text before the XML"] += 1
            own = piece[root.end() : piece.find(">", root.end())]
            added = "".join(
                f' {name}="{uri}"' for name, uri in declarations.items() if not re.search(rf"{name}\s*=", own)
            )
            yield from _up_to_the_end(root[0] + added + piece[root.end() :], pieces, repairs)
            return
        before = (before + piece)[:100_000]


def _up_to_the_end(first: str, pieces: Iterator[str], repairs: Counter[str]) -> Iterator[str]:
    """Only the last piece is cut, so that a root quoted inside a record ends nothing."""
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
    """One for every prefix in use. Where the response has its own, further in, that one wins."""
    used = {tag or attribute for piece in _decoded(chunks, Counter()) for tag, attribute in _PREFIX.findall(piece)}
    return {
        f"xmlns:{prefix}": _WELL_KNOWN.get(prefix, f"urn:modoai:undeclared:{prefix}")
        for prefix in sorted(used - {"xml", "xmlns"})
        if prefix.isascii()
    }


def _mend_markup(text: str, repairs: Counter[str]) -> str:
    def mend_reference(match: re.Match[str]) -> str:
        decimal, hexadecimal, name = match.groups()
        if decimal or hexadecimal:
            code = int(decimal) if decimal else int(hexadecimal, 16)
            if code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF and not _CONTROL.match(chr(code)):
                return f"&#{code};"
            repairs["control characters"] += 1
            return ""
        repairs["bad entities"] += 1
        return "".join(f"&#{ord(char)};" for char in html5[name]) if name in html5 else f"&amp;{name or ''}"

    text = _REFERENCE.sub(mend_reference, text)
    escaped = _STRAY_ANGLE.subn(lambda match: "&lt;" if match[0] == "<" else "&gt;", text)
    return _counted(escaped, "unescaped angle brackets", repairs)


def _counted(substitution: tuple[str, int], kind: str, repairs: Counter[str]) -> str:
    text, count = substitution
    if count:
        repairs[kind] += count
    return text
