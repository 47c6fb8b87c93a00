"""Excel workbooks: the values of the cells, sheet by sheet and row by row."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

from modoai.extractors import office, pieces, titles, tree
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.package import Package

_BUILT_IN_DATE_FORMATS = ("14", "15", "16", "17", "22")
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\[[^]]*\]|\\.')
# How a cell writes a character that XML forbids, such as _x000D_.
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


def extract(content: bytes) -> Document:
    package = Package(content)
    return titles.with_first_heading(office.document(package, pieces.join(_Workbook(package).rows())))


class _Workbook:
    def __init__(self, package: Package) -> None:
        self._package = package
        self._main = main = office.main_part(package)
        tables = office.optional(package, main, "sharedStrings")
        self._strings = [_string(item) for part in tables for item in tree.stream(package.read(part), "si")]
        styles = office.optional(package, main, "styles")
        self._date_styles = _date_styles(package.tree(styles[0])) if styles else set()
        settings = tree.named(package.tree(main), "workbookPr")
        from_1904 = any(each.get("date1904") in ("1", "true") for each in settings)
        self._day_zero = date(1904, 1, 1) if from_1904 else date(1899, 12, 30)

    def rows(self) -> Iterator[str]:
        for sheet in office.listed(self._package, self._main, "sheet", "worksheet"):
            for row in tree.stream(self._package.read(sheet), "row"):
                yield "\t".join(filter(None, map(self._value, row)))

    def _value(self, cell: tree.Element) -> str:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            return _string(cell)
        value = next(cell.iterchildren("{*}v"), None)
        if value is None or not value.text or kind in ("b", "e"):
            return ""
        if kind == "n":
            return self._number(value.text, cell.get("s", "0"))
        try:
            return self._strings[int(value.text)] if kind == "s" else value.text
        except (IndexError, ValueError) as error:
            raise Unreadable("damaged: a cell refers to text that is missing") from error

    def _number(self, written: str, style: str) -> str:
        try:
            if style in self._date_styles:
                return (self._day_zero + timedelta(days=float(written))).isoformat()
            # Excel shows 15 digits, and writes 0.1 as 0.10000000000000001.
            return written if len(written) < 16 else f"{float(written):.15g}"
        except (ValueError, OverflowError):
            return written


def _string(item: tree.Element) -> str:
    """Returns the text of a string item, without the pronunciation guides in `rPh`."""
    tree.remove(item, "rPh")
    text = "".join(run.text or "" for run in item.iter("{*}t"))
    return _ESCAPE.sub(lambda escape: chr(code) if 32 <= (code := int(escape[1], 16)) < 0xD800 else " ", text)


def _date_styles(styles: tree.Element) -> set[str]:
    """Returns the indexes of the styles that show dates. Only its style tells a date from a number of days."""
    formats = set(_BUILT_IN_DATE_FORMATS)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        if re.search("[dy]", _LITERAL_IN_FORMAT.sub("", custom.get("formatCode", "")), re.IGNORECASE):
            formats.add(custom.get("numFmtId", ""))
    cell_styles = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(index) for index, style in enumerate(cell_styles) if style.get("numFmtId") in formats}
