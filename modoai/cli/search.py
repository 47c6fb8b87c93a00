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
from modoai.search import engines, query_tokens, ranking, semantic
from modoai.search.corpus import Corpus
from modoai.search.engine import Engine
from modoai.search.note import Note
from modoai.search.search_result import SearchResult
from modoai.search.text_search import TextSearch, to_result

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
    search = TextSearch(corpus, arguments.model, searcher, feedback=arguments.feedback, copies=arguments.copies)
    if arguments.query:
        _answer(search, " ".join(arguments.query), arguments)
    run_name = f"modoai-{arguments.model}-semantic" if searcher else f"modoai-{arguments.model}"
    for name, text in queries.items():
        hits, snippets = search.best_matches(text, arguments.limit or 1000)
        for rank, hit in enumerate(hits, 1):
            identifier = printable(hit.display["identifier"]).replace(" ", "%20")
            line = f"{name} Q0 {identifier} {rank} {hit.score:.6g} {run_name}"
            print(json.dumps({"query": name, **to_result(hit, snippets)._asdict()}) if arguments.json else line)
    return 0


def _answer(search: TextSearch, text: str, arguments: Namespace) -> None:
    results, notes = search.answer(query_tokens.literal(text) if arguments.literal else text, arguments.limit or 10)
    for note in notes:
        terminal.print_notice(_note_as_text(note))
    for rank, result in enumerate(results, 1):
        print(json.dumps(result._asdict()) if arguments.json else _as_text(rank, result))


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
        searcher = SemanticSearcher(corpus, arguments.store, name, public_only=False)
        if waiting := len(store.change_numbers(searcher.change)):
            records = terminal.counted(waiting, "record")
            terminal.print_notice(
                f"Vectors are missing or out of date for {records}, so some hits by meaning may be missing."
                f" To go on embedding, harvest again or run `modoai reindex --store {store.folder}`."
            )
    return searcher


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


def _as_text(rank: int, result: SearchResult) -> str:
    heading = f"{rank:3}. {result.title or result.identifier.rpartition('/')[2]}  ({result.score:.3g})"
    address = result.section_url or result.url or result.identifier
    width = _LINE_LENGTH - len(_INDENT)
    passage = textwrap.wrap(result.snippet or "", width, break_long_words=False, break_on_hyphens=False)
    return f"\n{_INDENT}".join(map(printable, [heading, address, *passage]))
