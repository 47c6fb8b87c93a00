"""Translates a CQL tree into a query. Anything that cannot be answered exactly raises a Diagnostic."""

import re
from collections.abc import Iterator

from modoai.extractors import words
from modoai.portal.sru import indexes
from modoai.portal.sru.cql import Clause, Node, Prefixes, Triple, without_own_prefix
from modoai.portal.sru.diagnostics import Code, Diagnostic
from modoai.search import analysis, dates, fields, letters
from modoai.search.query import ANYWHERE, EVERYTHING, MAX_GAP, NOTHING, Boolean, Mask, Query, Range, all_of, any_of
from modoai.search.query_builder import QueryBuilder

MAX_MASKS = 4
"""The most `*` characters in one word. Twice as many `?` are allowed."""
MAX_MASKED_WORDS = 16
"""The most masked words in one query. Each one makes the engine read a whole vocabulary."""
MAX_PROXIMITIES = 8
"""The most `prox` operators in one query. Each one becomes up to 200 phrase queries."""
_RELATION_ALIASES = {"scr": "=", "exact": "=="}
_WORD_RELATIONS = ("=", "adj", "any", "all")
_WORD_MODIFIERS = ("stem", "relevant", "word", "masked", "ignorecase", "ignoreaccents")
"""The relation modifiers that are accepted because they describe what a word search does anyway."""
_MASK_PLACEHOLDERS = {"*": "\u02ad", "?": "\u02ac"}
"""Letters that no language uses. They replace the masks while a word is split and case-folded."""
_NEEDLESS_MASK = re.compile(
    "(?<=[{0}]){1}+(?!\\S)|(?<!\\S){1}+(?=[{0}])".format(letters.UNSPACED, _MASK_PLACEHOLDERS["*"])
)
"""A `*` at either end of a word in a script without spaces. Such a word matches inside longer ones anyway."""


def translate(tree: Node, query_builder: QueryBuilder) -> Query:
    if _count_proximities(tree) > MAX_PROXIMITIES:
        raise Diagnostic(Code.TOO_MANY_BOOLEAN_OPERATORS_IN_QUERY, f"{MAX_PROXIMITIES} of prox")
    if _count_masks(query := _translate(tree, query_builder, ())) > MAX_MASKED_WORDS:
        raise Diagnostic(Code.TOO_MANY_MASKING_CHARACTERS_IN_TERM, f"{MAX_MASKED_WORDS} masked words")
    return query


def _count_proximities(node: Node) -> int:
    if isinstance(node, Clause):
        return 0
    own = 1 if node.operator == "prox" else 0
    return own + _count_proximities(node.left) + _count_proximities(node.right)


def _count_masks(query: Query) -> int:
    """One Chinese character in a field gives the same masks for each language of the index. Those count once."""
    masks = list(_masks(query))
    of_characters = [mask for mask in masks if len(mask.pattern) == 2 and analysis.is_cjk(mask.pattern.strip("?"))]
    return len(masks) - len(of_characters) + len(set(of_characters))


def _masks(query: Query) -> Iterator[Mask]:
    if isinstance(query, Mask):
        yield query
    elif isinstance(query, Boolean):
        for part in query.must + query.should + query.must_not:
            yield from _masks(part)


def _translate(node: Node, query_builder: QueryBuilder, prefixes: Prefixes) -> Query:
    prefixes += node.prefixes
    if isinstance(node, Clause):
        return _clause(node, indexes.resolve(node.index, prefixes), query_builder)
    if node.operator == "prox":
        return _proximity(node, query_builder, prefixes)
    if node.modifiers:
        raise Diagnostic(Code.UNSUPPORTED_BOOLEAN_MODIFIER, node.modifiers[0].name)
    left, right = (_translate(each, query_builder, prefixes) for each in (node.left, node.right))
    if node.operator == "not":
        return Boolean((left,), (), (right,))
    return all_of(left, right) if node.operator == "and" else any_of(left, right)


def typed_words(node: Node) -> Iterator[str]:
    if isinstance(node, Triple):
        yield from typed_words(node.left)
        if node.operator != "not":
            yield from typed_words(node.right)
    elif relation_of(node) in _WORD_RELATIONS and not re.search(r"[*?]", node.term):
        yield from filter(analysis.is_content_word, words.split(node.term))


def relation_of(clause: Clause) -> str:
    relation = without_own_prefix(clause.relation.lower())
    return _RELATION_ALIASES.get(relation, relation)


def _clause(clause: Clause, field: str, query_builder: QueryBuilder) -> Query:
    relation = relation_of(clause)
    if field == indexes.ALL_RECORDS:
        return EVERYTHING
    if relation not in (*_WORD_RELATIONS, "==", "<>", "<", ">", "<=", ">=", "within"):
        raise Diagnostic(Code.UNSUPPORTED_RELATION, clause.relation)
    allowed = (
        ("isodate",)
        if field == "date"
        else _WORD_MODIFIERS
        if relation in _WORD_RELATIONS
        else ("string", "ignorecase")
    )
    text = _text(clause, allowed)
    if field == "date":
        return _dates(relation, text)
    if relation == "==" and field != ANYWHERE:
        if _is_masked(text):
            raise Diagnostic(Code.MASKING_CHARACTER_NOT_SUPPORTED, "with ==")
        return fields.exactly(field, text)
    if relation not in _WORD_RELATIONS:
        raise Diagnostic(Code.UNSUPPORTED_COMBINATION_OF_RELATION_AND_INDEX, f"{clause.index} {clause.relation}")
    text = _NEEDLESS_MASK.sub("", text)
    typed = words.split(text)
    named_field = None if field == ANYWHERE else field
    if len(typed) > 1 and (relation == "adj" or (relation == "=" and clause.is_quoted)):
        return query_builder.phrase(_unmasked(text), named_field, whole=True) or NOTHING
    # One typed word can give several terms, as "e-mail" or a Chinese word does. All must match, even with `any`.
    units = [each for each in map(words.split, text.split()) if each]
    units = [each for each in units if any(map(analysis.is_content_word, each))] or units
    parts = [all_of(*(_word(word, field, query_builder) for word in unit)) for unit in units]
    if not parts:
        return NOTHING
    return any_of(*parts) if relation == "any" else all_of(*parts)


def _text(clause: Clause, allowed: tuple[str, ...]) -> str:
    """Returns the clause's term with its escapes resolved, and with placeholders for its masks."""
    names = [without_own_prefix(each.name) for each in clause.modifiers]
    for name, modifier in zip(names, clause.modifiers, strict=True):
        if name not in (*allowed, "unmasked") or modifier.comparison:
            raise Diagnostic(Code.UNSUPPORTED_RELATION_MODIFIER, modifier.name)
    if not clause.term.strip():
        raise Diagnostic(Code.EMPTY_TERM_UNSUPPORTED)

    def read(match: re.Match[str]) -> str:
        if match[0] == "^":
            raise Diagnostic(Code.ANCHORING_CHARACTER_NOT_SUPPORTED, "^")
        if match[0] not in _MASK_PLACEHOLDERS and match[0][1:] not in tuple('*?^"\\'):
            raise Diagnostic(Code.NON_SPECIAL_CHARACTER_ESCAPED_IN_TERM, match[0])
        return _MASK_PLACEHOLDERS.get(match[0], match[0][1:])

    text = clause.term if "unmasked" in names else re.sub(r"\\.?|[*?^]", read, clause.term, flags=re.DOTALL)
    if _is_masked(text) and (unmet := [name for name in names if name in ("stem", "ignoreaccents")]):
        raise Diagnostic(Code.UNSUPPORTED_RELATION_MODIFIER, f"{unmet[0]} with a mask")
    return text


def _is_masked(text: str) -> bool:
    return any(each in text for each in _MASK_PLACEHOLDERS.values())


def _unmasked(text: str) -> str:
    if _is_masked(text):
        raise Diagnostic(Code.COMBINATION_OF_PROXIMITY_AND_MASKING_NOT_SUPPORTED)
    return text


def _word(word: str, field: str, query_builder: QueryBuilder) -> Query:
    if not _is_masked(word):
        return query_builder.phrase(word, None if field == ANYWHERE else field) or NOTHING
    pattern = re.sub(
        r"\*+", "*", word.translate({ord(placeholder): mask for mask, placeholder in _MASK_PLACEHOLDERS.items()})
    )
    if len(pattern.strip("*?")) == 0:
        raise Diagnostic(Code.MASKED_WORDS_TOO_SHORT, 1)
    if pattern.count("*") > MAX_MASKS or pattern.count("?") > MAX_MASKS * 2 or re.search(r"\*.*(\?.*){5}", pattern):
        raise Diagnostic(Code.TOO_MANY_MASKING_CHARACTERS_IN_TERM, MAX_MASKS)
    return Mask(field, pattern)


def _dates(relation: str, text: str) -> Query:
    typed = text.split()
    try:
        spans = list(map(dates.span, typed))
        start = dates.start(typed[0])
    except ValueError:
        raise Diagnostic(
            Code.TERM_IN_INVALID_FORMAT_FOR_INDEX_OR_RELATION, "write YYYY, YYYY-MM or YYYY-MM-DD"
        ) from None
    if relation != "any" and len(spans) != (2 if relation == "within" else 1):
        raise Diagnostic(Code.TERM_IN_INVALID_FORMAT_FOR_INDEX_OR_RELATION, "the number of dates")
    first, last = spans[0][0], spans[-1][1]
    compared: dict[str, Query] = {
        "<": Range("date", most=start - 1),
        "<=": Range("date", most=last),
        ">": Range("date", last + 1),
        ">=": Range("date", start),
        "<>": Boolean((Range("date"),), (), (Range("date", first, last),)),
        "within": Range("date", start, last) if start <= last else NOTHING,
    }
    return compared.get(relation) or any_of(*(Range("date", *span) for span in spans))


def _proximity(node: Triple, query_builder: QueryBuilder, prefixes: Prefixes) -> Query:
    comparison, distance = "<=", "1"
    is_ordered = False
    for name, sign, value in node.modifiers:
        match without_own_prefix(name).removeprefix("prox."):
            case "distance":
                comparison, distance = sign, value
            case "unit" if value.lower() != "word":
                raise Diagnostic(Code.UNSUPPORTED_PROXIMITY_UNIT, value)
            case "ordered" | "unordered" as order:
                is_ordered = order == "ordered"
            case other if other != "unit":
                raise Diagnostic(Code.UNSUPPORTED_BOOLEAN_MODIFIER, name)
    if comparison not in ("<", "<=", "=", "=="):
        raise Diagnostic(Code.UNSUPPORTED_PROXIMITY_RELATION, comparison)
    most = int(distance) if re.fullmatch("[0-9]{1,4}", distance) else 0
    if comparison == "<":
        most -= 1
    if not 1 <= most <= MAX_GAP:
        raise Diagnostic(Code.UNSUPPORTED_PROXIMITY_DISTANCE, distance)
    gaps = range(0 if "<" in comparison else most - 1, most)

    (field, first), (other_field, second) = (_operand(each, prefixes) for each in (node.left, node.right))
    if ANYWHERE not in (field, other_field) and field != other_field:
        raise Diagnostic(Code.UNSUPPORTED_COMBINATION_OF_INDEXES, f"{field} prox {other_field}")
    named_field = next((each for each in (field, other_field) if each != ANYWHERE), None)
    orders = [(first, second)] if is_ordered else [(first, second), (second, first)]
    return any_of(*(query_builder.near(*pair, gaps, named_field) or NOTHING for pair in orders))


def _operand(node: Node, prefixes: Prefixes) -> tuple[str, str]:
    if isinstance(node, Clause):
        field = indexes.resolve(node.index, prefixes + node.prefixes)
        text = _unmasked(_text(node, _WORD_MODIFIERS))
        is_one_run = relation_of(node) in ("=", "adj") or (relation_of(node) in _WORD_RELATIONS and " " not in text)
        if is_one_run and field not in ("date", indexes.ALL_RECORDS):
            return field, text
    raise Diagnostic(Code.QUERY_FEATURE_UNSUPPORTED, "prox takes a word or a phrase on each side")
