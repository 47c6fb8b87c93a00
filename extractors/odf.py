"""OpenDocument texts, spreadsheets, presentations and drawings, which all hold their words in the same elements."""

from collections.abc import Iterator
from dataclasses import replace

from modoai.extractors import fields, sections, titles, tree
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.labels import Labels
from modoai.extractors.package import Package

_MANIFEST = "META-INF/manifest.xml"
_NOT_CONTENT = ("tracked-changes", "annotation", "binary-data", "script", "ruby-text")
_GENERATED = ("note-citation", "page-number", "page-count", "number")
_ENDS_A_WORD = ("p", "h", "s", "tab", "line-break", "title", "desc")
_HEADERS_AND_FOOTERS = [f"{edge}{page}" for edge in ("header", "footer") for page in ("", "-left", "-first")]
_HOLD_HEADINGS = ("text", "presentation", "page", "section", "list", "list-item")
_LEVELS = tuple("123456789")
_LONGEST_REPETITION = 10_000


def extract(content: bytes) -> Document:
    package = Package(content)
    encrypted = _encrypted_parts(package)
    has_meta = "meta.xml" in package and "meta.xml" not in encrypted
    metadata = _metadata(package.tree("meta.xml")) if has_meta else Document()
    if encrypted:
        raise Unreadable("encrypted", metadata)
    root = package.tree("content.xml")
    parts = root.findall("{*}body")
    # Headers and footers are read only for text documents. In the other kinds they are mostly placeholders.
    if root.find("{*}body/{*}text") is not None and "styles.xml" in package:
        parts += tree.named(package.tree("styles.xml"), *_HEADERS_AND_FOOTERS)
    document = replace(metadata, text="\n".join(map(_text, parts)))
    if not sections.are_wanted() and not titles.is_placeholder(document.title):
        return document
    blocks = (block for part in parts for block in _blocks(part))
    return titles.with_first_heading(replace(document, sections=sections.from_blocks(blocks)))


def _blocks(parent: tree.Element) -> Iterator[tuple[int, str]]:
    """Yields the headings, the titles of slides and the other text, as `sections.from_blocks` takes them."""
    for child in parent:
        name = tree.name(child)
        if name in _HOLD_HEADINGS:
            yield from _blocks(child)
        elif name == "h":
            level = tree.attribute(child, "outline-level")
            yield int(level) if level in _LEVELS else 1, tree.text(child)
        else:
            is_slide_title = name == "frame" and tree.attribute(child, "class") == "title"
            yield int(is_slide_title), tree.text(child)


def _encrypted_parts(package: Package) -> set[str]:
    entries = package.tree(_MANIFEST) if _MANIFEST in package else ()
    return {tree.attribute(entry, "full-path") for entry in entries if entry.find("{*}encryption-data") is not None}


def _metadata(root: tree.Element) -> Document:
    meta = Labels(pair for parent in root for pair in tree.children(parent))
    return Document(
        title=meta.first("title"),
        # Here dc:creator is whoever saved it last.
        creators=fields.names(*meta.every("initial-creator", "creator")),
        description=meta.first("description"),
        subjects=fields.distinct([meta.first("subject"), *fields.keywords(*meta.every("keyword"))]),
        language=meta.first("language"),
        date=fields.date(meta.first("creation-date", "date")),
    )


def _text(part: tree.Element) -> str:
    tree.remove(part, *_NOT_CONTENT, *_GENERATED)
    tree.add_word_breaks(tree.named(part, *_ENDS_A_WORD))
    for space in tree.named(part, "s", "tab"):
        space.tail = (space.tail or "").removeprefix("\n")
    _expand_repeats(part, "table-cell", "number-columns-repeated")
    _expand_repeats(part, "table-row", "number-rows-repeated")
    return tree.text(part)


def _expand_repeats(part: tree.Element, name: str, counter: str) -> None:
    """Repeats the text of equal cells or rows, up to a limit. ODF stores them once, with a count of up to a million."""
    for element in tree.named(part, name):
        times = element.get(f"{{urn:oasis:names:tc:opendocument:xmlns:table:1.0}}{counter}", "")
        if times.isdecimal() and (text := tree.text(element)).strip():
            element.tail = text * min(int(times) - 1, _LONGEST_REPETITION // len(text))
