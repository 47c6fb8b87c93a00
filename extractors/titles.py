"""Recognises the titles that a program has filled in where the author gave none."""

import re
from dataclasses import replace

from modoai.extractors.document import Document, one_line, without_break_hints

_EXTENSIONS = "pdf|dvi|e?ps|tex|docx?|rtf|od[tpsg]|pptx?|xlsx?|indd|qx[dp]|fm|pages|cdr|ai|psd|wpd|vsdx?|pub|tmp|tiff?"
_PLACEHOLDER = re.compile(
    "|".join(
        [
            r"[(\[<]?(?:untitled|unknown|anonymous|unspecified|no title|unbenannt|ohne titel|sans titre|sin título"
            r"|senza titolo|无标题|無題)(?: (?:document|presentation|spreadsheet|design))?[ _-]?\d*[)\]>]?",
            r"(?:document|dokument|documento|presentation|präsentation|présentation|book|mappe|sheet|layout)\d+",
            r"(?:slide|folie|diapositive|diapositiva|dia) 1",
            r"(?:document|title|document title|presentation title|no slide title|new document|print|full page photo"
            r"|scanned (?:document|image)|word document|pdf document)",
            r"microsoft (?:office )?(?:word|powerpoint|excel|visio|publisher)(?: - .*| document)?",
            r"powerpoint[ -](?:presentation|präsentation|presentatie|演示文稿|プレゼンテーション)",
            r"(?:présentation|presentación de|presentazione standard di|apresentação do|презентация) powerpoint",
            r"r graphics output|gnuplot plot|matplotlib figure|matlab handle graphics",
            rf"(?:[a-z]:\\.*|\S+)\.(?:{_EXTENSIONS})",
            r"[\W_]+",
        ]
    ),
    re.IGNORECASE,
)


def is_placeholder(title: str) -> bool:
    """Whether a title says nothing of its document, such as `Slide 1`, `paper.dvi` or `Microsoft Word - a.doc`.

    It is meant for PDF and Office files. A web page may well be called `Title`.
    """
    return _PLACEHOLDER.fullmatch(one_line(title)) is not None


def replace_title(document: Document, heading: str) -> Document:
    """Makes a heading from the document's text its title, and leaves its word counts as they are.

    A title is counted unless the text has it. So the old title goes into `text`, though into none of the sections.
    Otherwise the counts would differ from those that harvesters hold under the same datestamp.
    """
    old, new, text = one_line(document.title), one_line(heading), without_break_hints(document.text)
    if old not in text and text.strip():
        text = f"{old} {text}"
    if new not in text:
        text = " ".join(text.split())
    return replace(document, text=text, title=new if new in text and not is_placeholder(new) else "")


def with_first_heading(document: Document) -> Document:
    """Replaces a placeholder title by the heading of the first section that has one."""
    if not is_placeholder(document.title):
        return document
    return replace_title(document, next((each.heading for each in document.sections if each.heading), ""))
