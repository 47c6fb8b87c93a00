"""EPUB books, in reading order."""

from dataclasses import replace

from modoai.extractors import encoding, fields, html, pieces, sections, tree
from modoai.extractors.document import Document, Section, Unreadable
from modoai.extractors.labels import Labels
from modoai.extractors.package import Package, resolve

_ENCRYPTION = "META-INF/encryption.xml"


def extract(content: bytes) -> Document:
    package = Package(content)
    rootfile = package.tree("META-INF/container.xml").find(".//{*}rootfile")
    if rootfile is None:
        raise Unreadable("damaged: its container names no book")
    path = resolve("", rootfile.get("full-path", ""))
    book = package.tree(path)
    metadata = _metadata(book)
    chapters = [resolve(path, link) for link in _spine(book)]
    # Only encrypted chapters mean DRM. Books without DRM list their obfuscated fonts as encrypted too.
    if _encrypted_parts(package).intersection(chapters):
        raise Unreadable("encrypted (DRM)", metadata)
    chapters = [chapter for chapter in chapters if chapter in package]
    if not chapters:
        raise Unreadable("damaged: it has no chapters", metadata)
    parts: list[Section] = []

    def read(chapter: str) -> str:
        page = html.from_xhtml(encoding.markup_of(package.read(chapter)))
        parts.extend(page.sections)
        return page.text

    text = pieces.join(map(read, chapters))
    return replace(metadata, text=text, sections=sections.without_anchors(parts))


def _spine(book: tree.Element) -> list[str]:
    """Returns the links to the chapters in reading order, which EPUB calls the spine."""
    links = {
        item.get("id"): item.get("href", "")
        for item in tree.named(book, "item")
        if "nav" not in item.get("properties", "").split() and item.get("media-type", "xml").endswith(("xml", "html"))
    }
    return [links[key] for entry in tree.named(book, "itemref") if (key := entry.get("idref")) in links]


def _encrypted_parts(package: Package) -> set[str]:
    references = tree.named(package.tree(_ENCRYPTION), "CipherReference") if _ENCRYPTION in package else ()
    return {resolve("", reference.get("URI", "")) for reference in references}


def _metadata(book: tree.Element) -> Document:
    elements = book.iterfind(".//{http://purl.org/dc/elements/1.1/}*")
    meta = Labels((tree.name(each), each.text) for each in elements if tree.attribute(each, "event") != "modification")
    return replace(
        meta.document(),
        # Publishers write the blurb in HTML.
        description=html.text_of(meta.first("description")).strip(),
        subjects=fields.distinct(meta.every("subject")),
    )
