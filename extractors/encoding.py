"""Decodes bytes to text. The encoding comes from the byte order mark, else the declared charset, else detection."""

import codecs
import re
from contextlib import suppress

from modoai.extractors.document import MAX_TEXT_LENGTH, Unreadable

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Labels that browsers know and Python does not.
_LABELS = {
    "gb_2312": "gbk",
    "gb_2312-80": "gbk",
    "iso-8859-8-i": "iso8859-8",
    "windows-31j": "cp932",
    "windows-874": "cp874",
    "windows-949": "cp949",
}
# Browsers read each of these as its superset, and authors rely on it.
_SUPERSETS = {
    "ascii": "cp1252",
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "iso8859-11": "cp874",
    "tis-620": "cp874",
    "shift_jis": "cp932",
    "euc_jp": "euc_jis_2004",
    "euc_kr": "cp949",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "big5": "big5hkscs",
    "iso2022_jp": "iso2022_jp_ext",
}
# Detection chooses only among these, because rarer encodings match too many short texts by chance.
_DETECTED = (
    *(f"cp{page}" for page in (*range(1250, 1259), 850, 866, 874, 932, 949)),
    *(f"iso8859-{part}" for part in (2, 5, 6, 7)),
    *("koi8-r", "koi8-u", "mac-roman", "euc_jis_2004", "gb18030", "big5hkscs"),
)
_SAMPLE_BYTES = 100_000
_ASCII = bytes(range(128))
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]")
_RUN_OF_ACCENTS = re.compile(rb"[\xc0-\xff]{4}")
# In Windows-1252: three such bytes in a row, a letter that is rare in the West, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x83\x86-\x90\x98\x9a\x9d-\x9f\xd0\xdd\xde\xf0\xfd\xfe]"
    rb"|[a-z][\x82\x84\x94\xa1-\xac\xaf-\xb3\xb5\xb6\xb8-\xbf][a-z]"
)
_SHIFT_JIS_KANA = re.compile(rb"\x82[\x9f-\xf1]|\x83[\x40-\x96]")
_CONTROL = re.compile(r"[\x00-\x06\x0e-\x19]")
# Pasted terminal output has colour codes in the middle of its words.
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_DECLARATION = re.compile(rb"""<(?:\?xml\s[^<>]*?encoding|meta\s[^<>]*?charset)\s*=\s*["']?\s*([\w.:-]+)""", re.I)
_TEXT_WITH_CHARSET = re.compile(r"""\s*text/.*?;\s*charset\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)


def decode(content: bytes, label: str | None = None) -> str:
    """Decodes the first `MAX_TEXT_LENGTH` bytes. `label` is the charset that the file declares, if any."""
    text = _decode(content[:MAX_TEXT_LENGTH], label)
    return _COLOUR.sub("", text) if "\x1b" in text else text


def text_of(content: bytes, label: str | None = None) -> str:
    """Like `decode`, but raises Unreadable for binary data."""
    text = decode(content, label)
    if is_binary(text):
        raise Unreadable("damaged: it holds binary data, not text")
    return text


def markup_of(content: bytes) -> str:
    """Decodes HTML or XML, using the charset that it declares near its start, if any."""
    start = content[:4096]
    declared = _DECLARATION.search(_COMMENT.sub(b"", start) if b"<!--" in start else start)
    return text_of(content, declared[1].decode() if declared else None)


def is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text, 0, 512)) > 8


def _decode(content: bytes, label: str | None) -> str:
    if unicode := _codec_from_bom(content) or _utf16_without_bom(content):
        return _decode_truncated(content, unicode, "replace")
    if content.isascii():
        return content.decode(_seven_bit_codec(content), "replace")
    declared = _codec(label) if label else None
    try:
        text = _decode_truncated(content, "utf-8", "strict")
    except UnicodeDecodeError:
        return _decode_non_utf8(content, declared)
    # A word or two in another encoding can be valid UTF-8 by chance. More cannot, whatever the label says.
    if not text.isascii() and (declared in (None, "utf-8", "cp1252") or len(content) - len(text) > 16):
        return text
    return text if len(content) == MAX_TEXT_LENGTH else _decode_non_utf8(content, declared)


def _codec_from_bom(content: bytes) -> str | None:
    return next((codec for mark, codec in _BYTE_ORDER_MARKS if content.startswith(mark)), None)


def _utf16_without_bom(content: bytes) -> str | None:
    """Returns the codec if this looks like UTF-16: spaces and Latin letters put a zero in every second byte."""
    even, odd = content[:512:2].count(0), content[1:512:2].count(0)
    if max(even, odd) < max(2, min(len(content), 512) // 20, 10 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _seven_bit_codec(content: bytes) -> str:
    """Returns the codec for bytes below 128. That is ASCII, unless they hold the escape sequences of ISO 2022."""
    if b"\x1b" in content:
        if b"\x1b$B" in content or b"\x1b$@" in content:
            return "iso2022_jp_ext"
        if b"\x1b$)C" in content:
            return "iso2022_kr"
    return "ascii"


def _codec(label: str) -> str | None:
    """Returns Python's codec for a charset label, or None if it is unknown or not compatible with ASCII.

    The label itself was read as ASCII, so one that names an encoding such as UTF-16 must be wrong.
    """
    label = label.strip().lower().removeprefix("x-")
    try:
        name = codecs.lookup(_LABELS.get(label, label)).name
        keeps_ascii = b"<a \\u0041+>".decode(name, "replace") == "<a \\u0041+>"
    except (LookupError, ValueError):
        return None
    return _SUPERSETS.get(name, name) if keeps_ascii else None


def _decode_truncated(content: bytes, codec: str, errors: str) -> str:
    """Decodes bytes that may end inside a character, and drops that character."""
    return codecs.getincrementaldecoder(codec)(errors).decode(content)


def _decode_non_utf8(content: bytes, declared: str | None) -> str:
    """Decodes with the declared codec if it fits, else as slightly damaged UTF-8, else with a detected codec."""
    if declared and declared != "utf-8":
        text = content.decode(declared, "replace")
        # Some editors declare ISO-8859-1 whatever the page's real encoding is.
        other_alphabet = declared == "cp1252" and len(_RUN_OF_ACCENTS.findall(content, 0, _SAMPLE_BYTES)) > 3
        if not other_alphabet and _is_mostly_decoded(text, 0.05):
            return text
    text = content.decode("utf-8", "replace")
    return text if _is_mostly_decoded(text, 0.25) else content.decode(_detect(content), "replace")


def _is_mostly_decoded(text: str, share: float) -> bool:
    """Whether no more than this share of the characters beyond ASCII failed to decode."""
    return text.count("\ufffd") <= share * (len(text) - len(text.encode("ascii", "ignore")))


def _detect(content: bytes) -> str:
    first = next((match.start() for match in _BEYOND_ASCII.finditer(content)), 0)
    window = content[max(0, first - 200) : first + _SAMPLE_BYTES]
    if len(content) > first + _SAMPLE_BYTES:
        # If the sample ended inside a character, chardet would rule out the right encoding.
        whole = window.rstrip(bytes(range(128, 256)))
        window = window if whole.isascii() else whole
    # Only non-ASCII pieces are sampled. Markup and English would outweigh them, and chardet trusts declarations.
    pieces = re.split(rb"[<>\r\n]", window)
    sample = b"\n".join(piece for piece in pieces if not piece.isascii())
    non_ascii_bytes = len(sample.translate(None, _ASCII))
    # chardet overlooks Shift_JIS in some short texts that are full of kana.
    if len(_SHIFT_JIS_KANA.findall(sample)) > max(2, non_ascii_bytes // 5):
        return "cp932"
    if non_ascii_bytes < 16 and not _NOT_WESTERN.search(sample):
        return "cp1252"
    import chardet

    found = chardet.detect(sample + b"\n", include_encodings=_DETECTED, prefer_superset=False, compat_names=False)
    return found["encoding"] or "cp1252"


def with_declared_charset(body: bytes, content_type: str) -> bytes:
    """Prepares a response's body for an extractor, which sees no headers.

    Text whose `Content-Type` names a charset becomes UTF-8 with a BOM.
    """
    if found := _TEXT_WITH_CHARSET.match(content_type):
        with suppress(LookupError, UnicodeError):
            return body.decode(found[1]).removeprefix("\ufeff").encode("utf-8-sig")
    return body
