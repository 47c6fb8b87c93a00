"""Rich Text Format. striprtf reads the body; the groups that it would drop or misread are taken out first."""

import codecs
import locale
import re

from striprtf.striprtf import rtf_to_text

from modoai.extractors import fields
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable
from modoai.extractors.labels import Labels

_BINARY = re.compile(rb"(?<!\\)\\bin(\d{1,10}) ?")
_BRACE = re.compile(r"[{}]")
_ESCAPE = re.compile(r"\\[\\{}]")
_FIELDS = "title|author|subject|keywords|doccomm"
_FIELD = re.compile(r"\{\s*\\field(?![a-z])")
# The code of such a field ends in `\o\ad(\s\up 10(reading),word)`.
_RUBY = re.compile(r"\\'5cs\\'5c(?:up|do) ?\d+\([^()]*\)[^(),;]*[,;]([^()]*)\)")
_LONGEST_RUBY_FIELD = 10_000
_DELETED = re.compile(r"\\deleted(?![a-z0])1? ?")
_CREATED = re.compile(r"\\creatim\s*\\yr(\d{4})\s*\\mo(\d\d?)\s*\\dy(\d\d?)")
# striprtf asks Python for Macintosh codecs that it lacks. These charsets are the nearest that it has.
_MAC_CHARSETS = {"78": "128", "79": "129", "80": "134", "81": "136", "82": "177", "83": "178", "85": "162", "87": "222"}


def extract(content: bytes) -> Document:
    source = _keep_ruby_bases(_source(content))
    source, _ = _remove_groups(source, "pict|objdata|fldinst|themedata|datastore")
    source, info = _remove_groups(source, "info")
    source, side_texts = _remove_groups(source, "footnote|shptxt|(?:header|footer)[lrf]?")
    codec = _codec(source)
    source = re.sub(r"\\ansicpg\d+", r"\\ansi", source)
    source = re.sub(r"(?<=\\fcharset)(?:7[89]|8\d)(?!\d)", lambda number: _MAC_CHARSETS.get(number[0], "77"), source)
    # Footnotes, text boxes, headers and footers go at the end of the outermost group, where the font table applies.
    whole = source[: source.rfind("}")] + "".join(rf"\par{{{side_text}}}" for _, side_text in side_texts) + "}"
    info_source = "".join(group for _, group in info)
    labels = Labels((name, _text(f"{{{value}}}", codec)) for name, value in _remove_groups(info_source, _FIELDS)[1])
    created = _CREATED.search(info_source)
    language = re.search(r"\\deflang(\d{1,5})", source)
    return Document(
        text=_text(_DELETED.sub(r"\\*", whole[:MAX_TEXT_LENGTH]), codec),
        title=labels.first("title"),
        creators=fields.names(labels.first("author")),
        description=labels.first("doccomm"),
        subjects=fields.distinct([labels.first("subject"), *fields.keywords(labels.first("keywords"))]),
        language=locale.windows_locale.get(int(language[1]), "").replace("_", "-") if language else "",
        date=fields.date("-".join(created.groups())) if created else "",
    )


def _source(content: bytes) -> str:
    """Returns the RTF without binary data.

    Escaped braces and backslashes become hex codes, so that all remaining ones are syntax.
    """
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    if not content.startswith(rb"{\rtf"):
        raise Unreadable("damaged: it does not begin as RTF does")
    kept = []
    position = 0
    while binary := _BINARY.search(content, position):
        kept.append(content[position : binary.start()])
        position = binary.end() + int(binary[1])
    content = b"".join([*kept, content[position:]])
    try:
        source = content.decode()
    except UnicodeDecodeError:
        source = re.sub(rb"[\x80-\xff]", lambda byte: rb"\'%02x" % byte[0][0], content).decode()
    source = _ESCAPE.sub(lambda escape: rf"\'{ord(escape[0][1]):02x}", source)
    return source[: _end_of_group(source, 1)]


def _keep_ruby_bases(source: str) -> str:
    """Replaces each field that puts a reading aid over a word by that word, which is only in the field's code."""
    kept = []
    position = 0
    while field := _FIELD.search(source, position):
        end = _end_of_group(source, field.end())
        ruby = _RUBY.search(source, field.end(), min(end, field.end() + _LONGEST_RUBY_FIELD))
        base = "{" + _BRACE.sub("", ruby[1]) + "}" if ruby else source[field.start() : end]
        kept += [source[position : field.start()], base]
        position = end
    return "".join([*kept, source[position:]])


def _remove_groups(source: str, names: str) -> tuple[str, list[tuple[str, str]]]:
    """Returns the source without the groups of these names, and the name and content of each removed group."""
    opening = re.compile(rf"\{{\s*(?:\\\*\s*)?\\({names})(?![a-z]) ?")
    kept = []
    groups = []
    position = 0
    while match := opening.search(source, position):
        kept.append(source[position : match.start()])
        position = _end_of_group(source, match.end())
        groups.append((match[1], source[match.end() : position - 1]))
    return "{}".join([*kept, source[position:]]), groups


def _end_of_group(source: str, inside: int) -> int:
    depth = 1
    for brace in _BRACE.finditer(source, inside):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    raise Unreadable("damaged: it ends too soon")


def _codec(source: str) -> str:
    page = re.search(r"\\ansicpg(\d+)", source)
    try:
        return codecs.lookup(f"cp{page[1]}").name if page else "cp1252"
    except LookupError:
        return "mac-roman" if page and page[1] == "10000" else "cp1252"


def _text(source: str, codec: str) -> str:
    text: str = rtf_to_text(source, encoding=codec, errors="replace")  # type: ignore[no-untyped-call]
    # A character beyond U+FFFF is written as its two surrogates.
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
