"""PDF, through PDFium."""

import ctypes
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import pypdfium2 as pdfium  # type: ignore[import-untyped]

from modoai.extractors import fields, pdf_accents, pdf_heading, pieces, sections, titles, typesetting
from modoai.extractors.document import Document, Section, Unreadable
from modoai.extractors.labels import Labels

_LINE_END = re.compile(r"(?<=.{40})(?<![.!?:])\n")
"""The end of a long line in the middle of a sentence."""
# Programs that write PDF use these values where the author gave none.
_PLACEHOLDERS = ("untitled", "unknown", "anonymous", "unspecified", "(anonymous)", "(unspecified)")


def extract(content: bytes, scanned_text: Callable[[int], str] | None = None) -> Document:
    """`scanned_text` is asked for the text of each page that shows something but holds no text, by its number."""
    try:
        pdf = pdfium.PdfDocument(content)
    except pdfium.PdfiumError as error:
        is_locked = error.err_code in (pdfium.raw.FPDF_ERR_PASSWORD, pdfium.raw.FPDF_ERR_SECURITY)
        raise Unreadable("encrypted" if is_locked else "damaged: it cannot be opened as a PDF") from error
    with closing(pdf):
        metadata = _metadata(pdf)
        has_title = bool(metadata.title) and not titles.is_placeholder(metadata.title)
        known = metadata if has_title else replace(metadata, title="")
        try:
            pages = pieces.take(_pages(pdf, scanned_text))
            heading = "" if has_title or not pages else _first_heading(pdf)
        except pdfium.PdfiumError as error:
            raise Unreadable("damaged: a page cannot be read", known) from error
    text = "\n".join(pages)
    if not text.strip():
        raise Unreadable("scanned or blank: its pages hold no text", known)
    document = replace(metadata, text=text, sections=_sections(pages) if sections.are_wanted() else ())
    return document if has_title else titles.replace_title(document, heading)


def _sections(pages: list[str]) -> tuple[Section, ...]:
    texts = (_LINE_END.sub(" ", sections.lines(page)) for page in pages)
    return tuple(Section(text, page=number) for number, text in enumerate(texts, 1) if text)


def _first_heading(pdf: pdfium.PdfDocument) -> str:
    with closing(pdf[0]) as page, closing(page.get_textpage()) as text:
        return pdf_heading.find(text)


def _pages(pdf: pdfium.PdfDocument, scanned_text: Callable[[int], str] | None) -> Iterator[str]:
    for index in range(len(pdf)):
        with closing(pdf[index]) as page, closing(page.get_textpage()) as text:
            content = _text(text)
            if scanned_text and not content.strip() and pdfium.raw.FPDFPage_CountObjects(page):
                content = scanned_text(index + 1)
        yield typesetting.whole_words(content)


def _text(page: pdfium.PdfTextPage) -> str:
    text: str = page.get_text_bounded()
    if not pdf_accents.has_accents(text):
        return text
    characters = pdf_accents.characters(page)
    if all(characters):  # No accent has joined a letter.
        return text
    # PDFium gives a character beyond U+FFFF as its two surrogates.
    return "".join(characters).replace("\0", "").encode("utf-16-le", "surrogatepass").decode("utf-16-le", "ignore")


def _metadata(pdf: pdfium.PdfDocument) -> Document:
    entries = ((key, _entry(pdf, key)) for key in ("Title", "Author", "Subject", "Keywords", "CreationDate"))
    info = Labels((key, value) for key, value in entries if value.lower() not in _PLACEHOLDERS)
    return Document(
        title=info.first("title"),
        creators=fields.names(info.first("author")),
        # PDF's Subject is dc:description in XMP.
        description=info.first("subject"),
        subjects=fields.keywords(info.first("keywords")),
        language=_language(pdf),
        date=fields.date(info.first("creationdate")),
    )


def _entry(pdf: pdfium.PdfDocument, key: str) -> str:
    try:
        return str(pdf.get_metadata_value(key)).rstrip("\0")
    except UnicodeDecodeError:
        return ""


def _language(pdf: pdfium.PdfDocument) -> str:
    # Early releases of pypdfium2 5 lack this call.
    if not hasattr(pdfium.raw, "FPDFCatalog_GetLanguage"):
        return ""
    buffer = (ctypes.c_ushort * 64)()
    pdfium.raw.FPDFCatalog_GetLanguage(pdf, buffer, ctypes.sizeof(buffer))
    return bytes(buffer).decode("utf-16-le", "ignore").rstrip("\0")
