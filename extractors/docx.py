"""Word documents."""

from modoai.extractors import office, pieces, tree
from modoai.extractors.document import Document
from modoai.extractors.package import Package


def extract(content: bytes) -> Document:
    package = Package(content)
    main = office.main_part(package)
    body = package.tree(main)
    others = office.optional(package, main, "footnotes", "endnotes", "diagramData", "header", "footer")
    text = pieces.join([office.text(body), *(office.text(package.tree(part)) for part in others)])
    return office.document(package, text, title=_styled_title(body))


def _styled_title(body: tree.Element) -> str:
    for paragraph in body.findall("{*}body/{*}p")[:20]:
        style = paragraph.find("{*}pPr/{*}pStyle")
        if style is not None and tree.attribute(style, "val") == "Title":
            return office.text(paragraph).strip()
    return ""
