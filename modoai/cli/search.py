import json
from argparse import ArgumentParser, Namespace

from modoai.cli import store_options, terminal
from modoai.cli.values import whole_number
from modoai.failure import printable
from modoai.harvester import indexing
from modoai.harvester.store import Store
from modoai.search import box, ranking
from modoai.search.wording import Wording


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("query", nargs="+", metavar="QUERY", help='words, "phrases", title:word, OR and -word')
    store_options.configure(parser, engine=True)
    parser.add_argument("--model", choices=ranking.MODELS, default="bm25", help="how to rank (default: %(default)s)")
    parser.add_argument(
        "--limit", type=whole_number(1, 1_000_000), default=10, metavar="N", help="default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print JSON Lines")


def run(arguments: Namespace) -> int:
    with Store(arguments.store) as store:
        engine = indexing.open_index(store, arguments.engine or store.engine)
    wanted = box.parse(" ".join(arguments.query), Wording(engine))
    hits = ranking.rank(engine, wanted, arguments.model, arguments.limit).hits if wanted else []
    for place, hit in enumerate(hits, 1):
        identifier, title = hit.display["identifier"], hit.display["title"]
        if arguments.json:
            print(
                json.dumps(
                    {"identifier": identifier, "title": title, "score": hit.score, "source": hit.display["source"]}
                )
            )
        else:
            print(f"{place:3}. {printable(title or identifier.rpartition('/')[2])}  ({hit.score:.3g})")
            print(f"     {printable(identifier)}")
    if not hits:
        terminal.say("No record matches." if wanted else "The query has no words, or only very common ones.")
    return 0
