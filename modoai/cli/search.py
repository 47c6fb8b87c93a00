import json
import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from modoai.cli import semantic_options, store_options, terminal
from modoai.cli.values import whole_number
from modoai.exceptions import UsageError, printable
from modoai.extractors import encoding
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.search import engines, keywords, letters, query_notes, query_parser, query_tokens, ranking, semantic
from modoai.search.corpus import Corpus
from modoai.search.engine import Engine, Hit
from modoai.search.folding import FoldedSearch, Ranker
from modoai.search.note import Note
from modoai.search.query import NOTHING, Query
from modoai.search.query_builder import QueryBuilder
from modoai.search.snippets import Snippet, Snippets
from modoai.search.spelling import Speller

if TYPE_CHECKING:
    from modoai.search.semantic.searcher import SemanticSearcher

_INDENT = " " * 5
_LINE_LENGTH = 80


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("query", nargs="*", metavar="QUERY", help='words, "phrases", prefix*, type:pdf, AND, OR, -word')
    store_options.configure(parser, engine=True, required=False)
    parser.add_argument("--queries", metavar="FILE", type=Path, help="lines of id, tab and words; prints a TREC run")
    parser.add_argument("--model", choices=ranking.MODELS, default="bm25", help="how to rank (default: %(default)s)")
    parser.add_argument("--semantic", action="store_true", help="search by meaning as well as by words")
    parser.add_argument("--literal", action="store_true", help="read the query as plain words, without operators")
    parser.add_argument("--copies", action="store_true", help="list each copy of a document as a hit of its own")
    parser.add_argument("--feedback", action="store_true", help="add the best hits' best words to the query")
    parser.add_argument(
        "--limit", type=whole_number(1, 1_000_000), metavar="N", help="default: 10, or 1000 with --queries"
    )
    parser.add_argument("--json", action="store_true", help="print JSON Lines")


def run(arguments: Namespace) -> int:
    if bool(arguments.query) == bool(arguments.queries):
        raise UsageError("give either a query or --queries FILE")
    queries = _read_queries(arguments.queries) if arguments.queries else {}
    corpus = Corpus(_open(arguments))
    searcher = _semantic_searcher(corpus, arguments) if arguments.semantic else None
    if arguments.query:
        _answer(corpus, searcher, " ".join(arguments.query), arguments)
    run_name = f"modoai-{arguments.model}-semantic" if searcher else f"modoai-{arguments.model}"
    for name, text in queries.items():
        query = QueryBuilder(corpus).best_match(text)
        searched = _with_feedback(corpus, query, arguments)
        ranker = searcher.for_text(text, searched) if searcher and searched else None
        hits = _search(corpus, searched, ranker, arguments, arguments.limit or 1000)
        snippets = Snippets(query or NOTHING)
        for rank, hit in enumerate(hits, 1):
            identifier = printable(hit.display["identifier"]).replace(" ", "%20")
            line = f"{name} Q0 {identifier} {rank} {hit.score:.6g} {run_name}"
            print(_as_json(hit, snippets.of(hit), query=name) if arguments.json else line)
    return 0


def _answer(corpus: Corpus, searcher: "SemanticSearcher | None", text: str, arguments: Namespace) -> None:
    builder = QueryBuilder(corpus)
    parsed = query_parser.interpret(query_tokens.literal(text) if arguments.literal else text, builder)
    query = _with_feedback(corpus, parsed.query, arguments)
    ranker = searcher.for_tree(parsed.syntax.tree, query, builder) if searcher and query else None
    hits = _search(corpus, query, ranker, arguments, arguments.limit or 10)
    for note in query_notes.collect(parsed, len(hits), builder, Speller(builder)):
        terminal.print_notice(_note_as_text(note))
    snippets = Snippets(parsed.query or NOTHING)
    for rank, hit in enumerate(hits, 1):
        snippet = snippets.of(hit)
        print(_as_json(hit, snippet) if arguments.json else _as_text(rank, hit, snippet))


def _note_as_text(note: Note) -> str:
    if note.kind == "literal":
        return "To search for plain words instead, add --literal."
    return note.as_text()


def _open(arguments: Namespace) -> Engine:
    store_options.check_without_store(arguments)
    if not arguments.store:
        return engines.open_shared(arguments.engine)
    with Store(arguments.store, reading=True) as store:
        return sync.open_index(store, arguments.engine or store.engine)


def _semantic_searcher(corpus: Corpus, arguments: Namespace) -> "SemanticSearcher":
    if arguments.engine:
        semantic_options.check_engine(arguments.engine, "leave out --semantic")
    with Store(arguments.store, reading=True) as store:
        if not (name := store.semantic_model):
            raise UsageError(f"{store.folder} has no vectors: run `modoai reindex --semantic --store {store.folder}`")
    with semantic.importing_extra():
        from modoai.search.semantic.searcher import SemanticSearcher
    return SemanticSearcher(corpus, arguments.store, name, public_only=False)


def _with_feedback(corpus: Corpus, query: Query | None, arguments: Namespace) -> Query | None:
    return keywords.with_feedback(corpus, query, arguments.model) if query and arguments.feedback else query


def _search(corpus: Corpus, query: Query | None, ranker: Ranker | None, arguments: Namespace, limit: int) -> list[Hit]:
    if query is None:
        return []
    if not arguments.queries and not arguments.copies:
        return FoldedSearch(corpus, query, ranker=ranker, least_rescored=limit).hits(limit, arguments.model)
    matches = ranker.rank(arguments.model, limit) if ranker else ranking.rank(corpus, query, arguments.model, limit)
    if not arguments.queries:
        return matches.hits[:limit]
    by_identifier: dict[str, Hit] = {}
    for hit in matches.hits[:limit]:
        by_identifier.setdefault(hit.display["identifier"], hit)  # A TREC run lists a document only once.
    return list(by_identifier.values())


def _read_queries(path: Path) -> dict[str, str]:
    try:
        lines = encoding.decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None
    queries: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        name, tab, text = line.partition("\t")
        name = name.strip().strip('"')  # A spreadsheet may have quoted it.
        if line.strip():
            if not tab or len(name.split()) != 1 or name in queries:
                raise UsageError(f"{path}, line {number}: each line needs an id of its own, then a tab, then the words")
            queries[printable(name)] = text
    if not queries:
        raise UsageError(f"{path} has no queries")
    return queries


def _as_json(hit: Hit, snippet: Snippet, **more: str) -> str:
    shown = {name: hit.display[name] for name in ("identifier", "title", "source")}
    shown |= {"title": letters.without_bidi_controls(shown["title"]), "language": hit.display["language"] or None}
    passage = {"snippet": snippet.text or None, "section_url": snippet.link}
    return json.dumps({**more, **shown, "url": hit.display["link"], "score": hit.score, **passage})


def _as_text(rank: int, hit: Hit, snippet: Snippet) -> str:
    identifier, title = hit.display["identifier"], hit.display["title"]
    heading = f"{rank:3}. {title or identifier.rpartition('/')[2]}  ({hit.score:.3g})"
    address = snippet.link or hit.display["link"] or identifier
    passage = textwrap.wrap(snippet.text, _LINE_LENGTH - len(_INDENT), break_long_words=False, break_on_hyphens=False)
    return f"\n{_INDENT}".join(map(printable, [heading, address, *passage]))
