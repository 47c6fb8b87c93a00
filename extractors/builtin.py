"""The extractors that come with modoai. Each module is loaded only by a process that reads such a file."""

import shutil
from importlib import import_module
from importlib.util import find_spec
from typing import Literal

from modoai.extractors.document import Document, Unreadable
from modoai.extractors.extractor import Extractor

_OFFICE = "application/vnd.openxmlformats-officedocument"
_OPEN_DOCUMENT = "application/vnd.oasis.opendocument"
_OPEN_DOCUMENT_KINDS = ("text", "spreadsheet", "presentation", "graphics")
_PICTURES = ("jpeg", "png", "apng", "gif", "webp", "tiff", "avif", "jp2", "bmp", "x-ms-bmp", "x-portable-*map")
# A file in these formats is reported in the log if it has no text. For a web page or a drawing, that is normal.
_ALWAYS_TEXT = ("plain", "csv", "docx", "pptx", "xlsx", "odf", "epub", "rtf")


def _in_module(name: str, *types: str, version: str = "1") -> Extractor:
    """Returns an extractor that calls `extract` in the module `name`, which it imports on first use."""

    def read(content: bytes) -> Document:
        document: Document = import_module(f"modoai.extractors.{name}").extract(content)
        if name in _ALWAYS_TEXT and not document.text.strip():
            raise Unreadable("scanned or blank: it holds no text", document)
        return document

    return Extractor(read, types=types, version=f"{name} {version}")


def _gzipped(name: str | None, *extensions: str, version: str = "1") -> Extractor:
    """Returns an extractor for gzipped files such as `*.md.gz`, whose format can be told only from the name.

    `name` is the module that reads the content, or None for formats whose words are not wanted.
    """

    def read(content: bytes) -> Document:
        from modoai.extractors import gzipped

        return gzipped.extract_as(name, content)

    return Extractor(read, urls=[f"*.{each}.gz" for each in extensions], version=f"gzipped {name} {version}")


def _old_office(kind: Literal["doc", "xls", "ppt"], *types: str) -> Extractor:
    """Returns an extractor for a binary Office format. Without its libraries, it only says what to install."""
    is_installed = bool(find_spec("office_oxide") and find_spec("olefile"))

    def read(content: bytes) -> Document:
        if not is_installed:
            raise Unreadable("old Office files need an extra: run `pip install 'modoai[office]'`")
        from modoai.extractors import old_office

        return old_office.extract(content, kind)

    version = f"{kind} 1 with antiword" if kind == "doc" and shutil.which("antiword") else f"{kind} 1"
    return Extractor(read, types=types, version=version if is_installed else NOT_INSTALLED)


def _version_with(library: str) -> str:
    """Returns a version that changes when an optional library is installed, so that the files are read again."""
    return f"1 with {library}" if find_spec(library) else "1"


CACHE_REVISION = "3"
"""A new revision has all files read again, but gives no record a new datestamp."""
NOT_INSTALLED = "not installed"
"""The version of an extractor that can read nothing. Its records are the same as those of files with no extractor."""
PDF = _in_module("pdf", "application/pdf", "application/x-pdf")

# The first match wins. Style sheets and scripts are text/* too, but nobody searches a site for their words.
EXTRACTORS = (
    _in_module("html", "text/html", "application/xhtml+xml"),
    _in_module("plain", "text/plain"),
    _in_module("markdown", "text/markdown", "text/x-markdown"),
    _in_module("rst", "text/x-rst", "text/prs.fallenstein.rst", version=_version_with("docutils")),
    _in_module("csv", "text/csv", "application/csv", "text/tab-separated-values"),
    PDF,
    # The wildcards also match templates and slide shows. The types that end in .12 are those with macros.
    _in_module("docx", f"{_OFFICE}.wordprocessingml.*", "application/vnd.ms-word.*.12"),
    _in_module(
        "pptx",
        f"{_OFFICE}.presentationml.*",
        *(f"application/vnd.ms-powerpoint.{kind}.*.12" for kind in ("presentation", "slideshow", "template")),
    ),
    _in_module(
        "xlsx",
        f"{_OFFICE}.spreadsheetml.*",
        *(f"application/vnd.ms-excel.{kind}.macroenabled.12" for kind in ("sheet", "template")),
    ),
    _old_office("doc", "application/msword", "application/vnd.ms-word"),
    _old_office("xls", "application/vnd.ms-excel"),
    _old_office("ppt", "application/vnd.ms-powerpoint"),
    _in_module("odf", *(f"{_OPEN_DOCUMENT}.{kind}{end}" for kind in _OPEN_DOCUMENT_KINDS for end in ("", "-template"))),
    _in_module("epub", "application/epub+zip"),
    _in_module("rtf", "application/rtf", "text/rtf"),
    _in_module("mail", "message/rfc822", "message/news"),
    _in_module("xml", "application/xml", "text/xml", "*+xml"),
    _in_module("trec", "text/sgml", "text/x-sgml", "application/sgml"),
    _gzipped("html", "html", "htm"),
    _gzipped("markdown", "md", "markdown"),
    _gzipped("rst", "rst", version=_version_with("docutils")),
    _gzipped("csv", "csv", "tsv"),
    _gzipped("mail", "eml"),
    _gzipped("xml", "xml"),
    _gzipped(None, "js", "mjs", "css", "map", "json", "yaml", "yml"),
    _in_module("gzipped", "application/gzip", "application/x-gzip"),
    _in_module(
        "image",
        *(f"image/{kind}" for kind in (*_PICTURES, "vnd.microsoft.icon", "x-icon")),
        version=_version_with("PIL"),
    ),
)
