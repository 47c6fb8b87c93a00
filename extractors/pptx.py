"""PowerPoint presentations: each slide, then its notes."""

from dataclasses import replace

from modoai.extractors import office, pieces, sections, titles, tree
from modoai.extractors.document import Document, Section, one_line
from modoai.extractors.package import Package


def extract(content: bytes) -> Document:
    package = Package(content)
    slides = office.listed(package, office.main_part(package), "sldId", "slide")
    made = []

    def read(slide: str) -> str:
        root = package.tree(slide)
        others = office.optional(package, slide, "diagramData", "notesSlide")
        text = "\n".join([_text(root), *(_text(package.tree(part)) for part in others)])
        title = _title(root)
        heading = one_line(title)
        made.append(Section(sections.lines(text.replace(title, "\n", 1)), heading, 1 if heading else 0))
        return text

    document = office.document(package, pieces.join(map(read, slides)))
    return titles.with_first_heading(replace(document, sections=tuple(made)))


def _title(slide: tree.Element) -> str:
    for shape in tree.named(slide, "sp"):
        if any(each.get("type") in ("title", "ctrTitle") for each in tree.named(shape, "ph")):
            return office.text(shape)
    return ""


def _text(slide: tree.Element) -> str:
    # Fields hold the slide's number and today's date.
    tree.remove(slide, "fld")
    return office.text(slide)
