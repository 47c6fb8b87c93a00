"""PowerPoint presentations: each slide, then its notes."""

from modoai.extractors import office, pieces, tree
from modoai.extractors.document import Document
from modoai.extractors.package import Package


def extract(content: bytes) -> Document:
    package = Package(content)
    slides = office.listed(package, office.main_part(package), "sldId", "slide")
    parts = (
        part for slide in slides for part in (slide, *office.optional(package, slide, "diagramData", "notesSlide"))
    )
    return office.document(package, pieces.join(_text(package.tree(part)) for part in parts))


def _text(slide: tree.Element) -> str:
    # Fields hold the slide's number and today's date.
    tree.remove(slide, "fld")
    return office.text(slide)
