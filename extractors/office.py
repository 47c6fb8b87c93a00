"""What DOCX, PPTX and XLSX share (ECMA-376): relationships between parts, runs of text, and core properties."""

import posixpath

from lxml import etree

from modoai.extractors import fields, tree
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.labels import Labels
from modoai.extractors.package import Package, resolve

# These hold tracked deletions, the second copy of a text box, and reading aids over Japanese words.
_NOT_CONTENT = ("del", "moveFrom", "Fallback", "rt")
_CHARACTERS = {"p": "\n", "br": "\n", "cr": "\n", "tab": "\t", "ptab": "\t", "noBreakHyphen": "-", "sym": " "}
_TEXT_TAGS = [f"{{*}}{name}" for name in ("t", *_CHARACTERS)]


def related(package: Package, source: str, *kinds: str) -> dict[str, str]:
    """Returns the parts of these kinds that `source` refers to, each under the id of its relationship."""
    folder, name = posixpath.split(source)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    if listing not in package:
        return {}
    links = [link for link in package.tree(listing) if link.get("TargetMode") != "External"]
    return {
        link.get("Id", ""): resolve(source, link.get("Target", ""))
        for kind in kinds
        for link in links
        if link.get("Type", "").rpartition("/")[2] == kind
    }


def optional(package: Package, source: str, *kinds: str) -> list[str]:
    """Returns the related parts of these kinds, and skips those that are missing from the package."""
    return [part for part in dict.fromkeys(related(package, source, *kinds).values()) if part in package]


def listed(package: Package, source: str, entry: str, kind: str) -> list[str]:
    """Returns the slides or sheets in the order in which `source` lists them. Their names may be in another order."""
    parts = related(package, source, kind)
    entries = tree.named(package.tree(source), entry)
    return [parts[value] for each in entries for key, value in each.items() if key.endswith("}id") and value in parts]


def main_part(package: Package) -> str:
    for part in related(package, "", "officeDocument").values():
        return part
    raise Unreadable("damaged: it is a ZIP file with no Office document in it")


def text(root: tree.Element) -> str:
    """Returns the visible text, which is in the `t` elements. Field codes are in other elements and are left out."""
    tree.remove(root, *_NOT_CONTENT)
    pieces = []
    for event, element in etree.iterwalk(root, events=("start", "end"), tag=_TEXT_TAGS):
        name = tree.name(element)
        if name != "t":
            pieces.append(_CHARACTERS[name] if event == "end" or name == "p" else "")
        elif event == "start":
            pieces.append(element.text or "")
    return "".join(pieces)


def document(package: Package, content: str, title: str = "") -> Document:
    parts = optional(package, "", "core-properties")
    core = Labels(pair for part in parts for pair in tree.children(package.tree(part)))
    return Document(
        text=content,
        title=core.first("title") or title,
        creators=fields.names(*core.every("creator")),
        description=core.first("description"),
        subjects=fields.distinct([core.first("subject"), *fields.keywords(*core.every("keywords"))]),
        language=core.first("language"),
        date=fields.date(core.first("created", "modified")),
    )
