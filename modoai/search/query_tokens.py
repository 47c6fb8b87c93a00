"""Splits a query into terms, operators and brackets. What cannot be used is left out, with a note that says why."""

import re
from collections.abc import Callable
from difflib import get_close_matches
from typing import NamedTuple

import regex

from modoai.extractors import words
from modoai.search.note import Note, repair
from modoai.search.query_tree import FILTER_FIELDS, TEXT_FIELDS, Term

MAX_WORDS = 1000
MAX_OPERATORS = 100
"""The most operators, brackets, phrases and fields in one query."""
MAX_PREFIXES = 8
MAX_DEPTH = 8
QUOTES = '"“”„«»'

_FIELDS = {"author": "creator", **{name: name for name in (*TEXT_FIELDS, *FILTER_FIELDS)}}
_FIELDS_OF_OTHER_ENGINES = {"site": "source", "host": "source", "filetype": "type", "ext": "type", "date": "written"}
_TOKEN = re.compile(
    rf"(?P<operator>AND|OR|NOT)(?![^\s(){QUOTES}])"
    r"|(?:(?<![^\s(])(?P<sign>-(?!-)|\+(?!\+)))?"
    rf"(?:(?P<field>(?ai:{'|'.join(_FIELDS)})):(?![:/])\s*(?=[^\s)]))?"
    rf"(?:(?P<open>\()|[{QUOTES}](?P<quoted>[^{QUOTES}]*)[{QUOTES}]|(?P<stray>[{QUOTES}])|(?P<close>\))"
    rf"|(?P<bare>[^\s){QUOTES}]+))"
)
_REST_OF_CALL = re.compile(rf"\)[^\s){QUOTES}]*")
_LIKE_A_FIELD = re.compile(r"(?!(?:mailto|urn|doi|oai|localhost):)([A-Za-z]{2,20}):(?![:/\\])(?=\S)")
_PREFIX = regex.compile(r"[^*]*[\w.]\*")  # Here, \w also matches the marks on letters.
_STAR_BEFORE_LETTERS = re.compile(r"(?<!\*)\*[^\W\d_]")
_SYNTAX = re.compile(
    rf"(?<!\S)(?:(?P<operator>AND|OR|NOT)(?!\S)|(?=-(?!-)\S|\+(?!\+)\S|(?ai:{'|'.join(_FIELDS)}):(?![:/])))"
)


class TypedToken(NamedTuple):
    symbol: str
    """One of `AND`, `OR`, `NOT`, `-`, `+`, `(` and `)`. It is empty for a term."""
    term: Term
    """For an operator, this is the word that it is if it has nothing to work on."""


def literal(text: str) -> str:
    """Returns a query that has the same words as `text`, and no operator."""
    bare = " ".join(re.sub(rf"[(){QUOTES}*]", " ", text).split())
    return _SYNTAX.sub(lambda match: match[0].lower() if match["operator"] else "\\", bare)


class Tokenizer:
    """Reads the text at once. Each `(` in `tokens` has its `)`.

    `fits` takes a filter's name and a value, and says whether the filter can have that value.
    """

    def __init__(self, text: str, fits: Callable[[str, str], bool]) -> None:
        self._fits = fits
        self.tokens: list[TypedToken] = []
        self.notes: list[Note] = []
        self._text = text
        self._group_fields: list[str | None] = []
        """For each open bracket, the field of the terms in it, as in `title:(a OR b)`."""
        self._open_calls = 0
        """The open brackets that belong to a word, as in `join(a, b)`."""
        self._words = self._operators = self._prefixes = 0
        position = 0
        while match := _TOKEN.search(text, position):
            count = len(self.tokens)
            position = self._read(match)
            if self._words > MAX_WORDS or self._operators > MAX_OPERATORS:
                del self.tokens[count:]
                self.notes.append(repair(f"The query is too long, so it ends before “{text[match.start() :][:30]}”."))
                break
        else:
            if self._group_fields:
                closed = text + ")" * len(self._group_fields)
                self.notes.append(repair("A bracket is not closed, so it was closed at the end.", closed))
        symbols = [token.symbol for token in self.tokens]
        self.tokens += [TypedToken(")", Term("", len(text)))] * (symbols.count("(") - symbols.count(")"))

    def _read(self, match: re.Match[str]) -> int:
        """Adds the tokens for one match, and returns the position after them."""
        own_field = _FIELDS[match["field"].lower()] if match["field"] else None
        outer_field = self._group_fields[-1] if self._group_fields else None
        if own_field in FILTER_FIELDS and self._is_prose(match, own_field):
            self._add(match, Term(match["field"], match.start("field"), outer_field))
            return match.end("field") + 1
        field = own_field or outer_field
        self._operators += bool(field or match["sign"] or not match["bare"])
        if match["operator"]:
            self.tokens.append(TypedToken(match[0], Term(match[0], match.start())))
        elif match["open"]:
            self._open(match, field)
        elif match["close"]:
            self._close(match.start("close"))
        elif match["stray"]:
            closed = self._text + '"' if self._text[match.end() :].strip() else self._text[: match.start()].strip()
            self.notes.append(repair("A quotation mark is not closed, so it was ignored.", closed or None))
        elif match["bare"]:
            end = self._end_of_word(match)
            self._add(match, self._bare_term(match.start("bare"), end, field))
            return end
        else:
            self._add(match, Term(match["quoted"], match.start("quoted"), field, "phrase"))
        return match.end()

    def _is_prose(self, match: re.Match[str], field: str) -> bool:
        """Whether a filter's name and its colon are part of a sentence, as in `unhashable type: 'list'`."""
        has_space = self._text[match.end("field") + 1].isspace()
        return has_space and not match["open"] and not self._fits(field, match["bare"] or match["quoted"] or "")

    def _open(self, match: re.Match[str], field: str | None) -> None:
        self._group_fields.append(field)
        if len(self._group_fields) <= MAX_DEPTH:
            self.tokens += (TypedToken(symbol, Term("", match.start())) for symbol in (match["sign"], "(") if symbol)
        else:
            self.notes.append(repair(f"Brackets may be {MAX_DEPTH} deep. The deeper ones were ignored."))

    def _close(self, position: int) -> None:
        if self._open_calls:
            self._open_calls -= 1
        elif self._group_fields:
            if len(self._group_fields) <= MAX_DEPTH:
                self.tokens.append(TypedToken(")", Term("", position)))
            self._group_fields.pop()
        else:
            self.notes.append(repair("A “)” has no “(” before it, so it was ignored. Remove it, or add the “(”."))

    def _end_of_word(self, match: re.Match[str]) -> int:
        end = match.end()
        self._open_calls += match["bare"].count("(")
        while self._open_calls and (rest := _REST_OF_CALL.match(self._text, end)):
            self._open_calls += rest[0].count("(") - 1
            end = rest.end()
        return end

    def _bare_term(self, start: int, end: int, field: str | None) -> Term:
        typed = self._text[start:end]
        if not field and (unknown := _LIKE_A_FIELD.match(self._text, start)):
            self._note_unknown_field(unknown)
        if field not in FILTER_FIELDS and _PREFIX.fullmatch(typed):
            self._prefixes += 1
            if self._prefixes <= MAX_PREFIXES:
                return Term(typed[:-1], start, field, "prefix")
            self.notes.append(repair(f"A query may have {MAX_PREFIXES} prefixes. The others were read as words."))
        elif _STAR_BEFORE_LETTERS.search(typed):
            problem = f"A “*” works only at the end of a prefix, as in vacu*. So “{typed[:50]}” was read without it."
            self.notes.append(repair(problem))
        # A backslash only keeps a sign or a field's name from being read as one.
        return Term(typed[1:], start + 1, field) if typed.startswith("\\") else Term(typed, start, field)

    def _note_unknown_field(self, match: re.Match[str]) -> None:
        name = match[1].lower()
        if name in _FIELDS:
            return
        problem = f"“{match[0]}” is not a field, so it was read as a word. The fields are {', '.join(_FIELDS)}."
        meant = _FIELDS_OF_OTHER_ENGINES.get(name) or next(iter(get_close_matches(name, _FIELDS, 1, 0.7)), None)
        self.notes.append(repair(problem, meant and self._text[: match.start()] + meant + self._text[match.end(1) :]))

    def _add(self, match: re.Match[str], term: Term) -> None:
        count = len(words.split(term.text))
        self._words += count
        if count or (term.field in FILTER_FIELDS and term.text.strip()):
            self.tokens += [TypedToken(match["sign"], Term("", match.start()))] if match["sign"] else []
            self.tokens.append(TypedToken("", term))
