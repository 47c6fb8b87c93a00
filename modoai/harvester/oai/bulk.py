"""Takes the bulk out of a response before it is parsed, and puts it back into the records.

Files in base64 and lists of terms are nearly all of their pages. Either can be seen to be well-formed
in a fraction of the time that it takes to build a tree of it and write that out again.
"""

import re

from pybase64 import b64decode

_MARK = re.compile(r"<\?bulk ([0-9]+)\?>")
_BASE64, _TERM = b' encoding="base64">', b'<term name="'
_TERMS = re.compile(rb'(?:<term name="[^\x00-\x1f"&<>]*+"(?: freq="[0-9]++")?+(?: at="[0-9 ]*+")?+/>)++')
_NOT_CHARACTERS = ("\ufffe", "\uffff")


class Bulk:
    def __init__(self, page: bytes) -> None:
        self._runs: list[str] = []
        self._restored = 0
        self.rest = self._without(page, _BASE64 if _BASE64 in page[:20_000] or _TERM not in page else _TERM)
        # In a comment, CDATA or an instruction, what looks like markup is not.
        if b"<!" in self.rest or self.rest.count(b"<?", 1) > len(self._runs):
            self._runs, self.rest = [], page

    @property
    def is_restored(self) -> bool:
        return self._restored == len(self._runs)

    def restore(self, xml: str | None) -> str | None:
        if not xml or not self._runs:
            return xml
        pieces = _MARK.split(xml)
        pieces[1::2] = [self._runs[int(number)] for number in pieces[1::2]]
        self._restored += len(pieces) // 2
        return "".join(pieces)

    def _without(self, page: bytes, opening: bytes) -> bytes:
        kept, start = [], 0
        while (found := page.find(opening, start)) >= 0:
            first, last = _base64_at(page, found) if opening == _BASE64 else _terms_at(page, found)
            try:
                run = str(memoryview(page)[first:last], "utf-8")
            except UnicodeDecodeError:
                run = ""
            if not run or (not run.isascii() and any(each in run for each in _NOT_CHARACTERS)):
                break
            kept += [page[start:first], b"<?bulk %d?>" % len(self._runs)]
            self._runs.append(run)
            start = last
        return b"".join([*kept, page[start:]])


def _base64_at(page: bytes, found: int) -> tuple[int, int]:
    first = found + len(_BASE64)
    last = max(first, page.find(b"<", first))
    try:
        b64decode(memoryview(page)[first:last], validate=True)  # Nothing else looks at every byte as quickly.
    except ValueError:
        return first, first
    return first, last


def _terms_at(page: bytes, found: int) -> tuple[int, int]:
    match = _TERMS.match(page, found)
    return match.span() if match else (found, found)
