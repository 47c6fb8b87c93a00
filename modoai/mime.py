"""Finds a file's MIME type, and the OAI-PMH sets that follow from it."""

import mimetypes
import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import Any, BinaryIO

from modoai.logs import log_once

UNKNOWN = "application/octet-stream"
SNIFF_BYTES = 8192
_PREFIX_BYTES, _CONTAINER_BYTES = 32, 1_000_000
_idle_handles: list[Any] = []
"""The libmagic handles that are not in use. One handle can serve only one thread at a time."""

_OFFICE = "application/vnd.openxmlformats-officedocument"
_OPEN_DOCUMENT = "application/vnd.oasis.opendocument"
# The machine's own table is left out, so that a site has the same sets wherever it is served.
_BY_EXTENSION = {
    **mimetypes.MimeTypes().types_map[True],
    **{f".{kind}": f"font/{kind}" for kind in ("woff", "woff2", "ttf", "otf")},
    **{f".{kind}": f"image/{kind}" for kind in ("webp", "avif", "jxl", "apng")},
    ".7z": "application/x-7z-compressed",
    ".atom": "application/atom+xml",
    ".br": UNKNOWN,
    ".bz2": "application/x-bzip2",
    ".docx": f"{_OFFICE}.wordprocessingml.document",
    ".epub": "application/epub+zip",
    ".flac": "audio/flac",
    ".gz": "application/gzip",
    ".js": "text/javascript",
    ".m4a": "audio/mp4",
    ".map": "application/json",
    ".markdown": "text/markdown",
    ".md": "text/markdown",
    ".mjs": "text/javascript",
    ".mkv": "video/x-matroska",
    ".odp": f"{_OPEN_DOCUMENT}.presentation",
    ".ods": f"{_OPEN_DOCUMENT}.spreadsheet",
    ".odt": f"{_OPEN_DOCUMENT}.text",
    ".ogg": "audio/ogg",
    ".pptx": f"{_OFFICE}.presentationml.presentation",
    ".rss": "application/rss+xml",
    ".rst": "text/x-rst",
    ".rtf": "application/rtf",
    ".tgz": "application/gzip",
    ".xhtml": "application/xhtml+xml",
    ".xlsx": f"{_OFFICE}.spreadsheetml.sheet",
    ".xml": "application/xml",
    ".xz": "application/x-xz",
    ".yaml": "application/yaml",
    ".yml": "application/yaml",
    ".zst": "application/zstd",
}
_AMBIGUOUS = frozenset([".dot", ".pot", ".src", ".obj"])
_TYPE = re.compile(r"[a-z0-9][a-z0-9.+_-]*/[a-z0-9][a-z0-9.+_-]*")


def by_name(name: str) -> str | None:
    extension = "." + name.rpartition(".")[2].lower()
    return _BY_EXTENSION.get(extension) if "." in name and extension not in _AMBIGUOUS else None


def extensions(mime: str) -> list[str]:
    return [extension[1:] for extension, kind in _BY_EXTENSION.items() if kind == mime]


def by_content(start: bytes) -> str:
    if start and (seen := _ask_libmagic(start)):
        return seen
    if start.lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
        return "text/html"
    return "text/plain" if start and b"\0" not in start else UNKNOWN


def detect(stream: BinaryIO, expected: str) -> str:
    """Returns the type that libmagic finds. It is slow on text, so a few bytes will do if they confirm `expected`."""
    start = stream.read(SNIFF_BYTES)
    if b"\0" in start:
        return _ask_libmagic(start + stream.read(_CONTAINER_BYTES))
    return expected if _type_of_prefix(start[:_PREFIX_BYTES]) == expected else _ask_libmagic(start)


@lru_cache(maxsize=2000)
def _type_of_prefix(start: bytes) -> str:
    """This is cached because most of a site's pages begin with the same bytes."""
    return _ask_libmagic(start)


def can_detect() -> bool:
    return _libmagic() is not None


def _ask_libmagic(start: bytes) -> str:
    if (make := _libmagic()) is None:
        return ""
    try:
        handle = _idle_handles.pop()
    except IndexError:
        handle = make()
    try:
        return clean(handle.from_buffer(start))
    except Exception as error:
        log_once(f"libmagic failed: {error}")
        return ""
    finally:
        _idle_handles.append(handle)


@cache
def _libmagic() -> Callable[[], Any] | None:
    try:
        import magic

        _idle_handles.append(magic.Magic(mime=True))
    except Exception:
        log_once("libmagic is not installed: files of no known extension count as HTML, plain text or binary")
        return None
    return partial(magic.Magic, mime=True)


def clean(content_type: str) -> str:
    bare = content_type.partition(";")[0].strip().lower()
    return bare if _TYPE.fullmatch(bare) else UNKNOWN


@cache
def set_spec(mime: str) -> str:
    """Returns the set of a type. For `image/svg+xml` it is `mime:image:svg_xml`, since a setSpec cannot have a plus."""
    return "mime:" + mime.replace("/", ":").replace("+", "_")


def hierarchy(types: Iterable[str]) -> dict[str, str]:
    """Returns the name of each set for these types, by its setSpec.

    The narrowest come first, since the official validator looks for the first set in a record's header.
    """
    leaves = {set_spec(mime): mime for mime in sorted(types)}
    majors = [mime.partition("/")[0] for mime in leaves.values()]
    return {**leaves, **{f"mime:{major}": f"{major}/*" for major in majors}, "mime": "All files, by MIME type"}
