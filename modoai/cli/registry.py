import re
from argparse import SUPPRESS, ArgumentParser, Namespace

from modoai.cli import hosting, terminal, values
from modoai.exceptions import UsageError
from modoai.registry import key
from modoai.registry.app import Registry

DIFFICULTY = 20


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    init = actions.add_parser("init", help="write a new network's key file", allow_abbrev=False)
    init.add_argument("key", metavar="KEY", type=values.path, help="such as network.torrent")
    init.add_argument("--tracker", metavar="URL", required=True, help="a BitTorrent tracker's announce URL")
    init.add_argument(
        "--difficulty",
        metavar="BITS",
        type=values.whole_number(0, key.MAX_DIFFICULTY),
        default=DIFFICULTY,
        help="each one more doubles the work for a block (default: %(default)s)",
    )
    init.set_defaults(act=_init)

    node = actions.add_parser("run", help="run a node", allow_abbrev=False)
    node.add_argument("keys", nargs="+", metavar="KEY", type=values.path, help="the key file of each network to join")
    node.add_argument("--state", metavar="DIR", type=values.path, required=True, help="the folder for the chains")
    hosting.configure(node, port=8090, workers=1)
    node.add_argument(
        "--peer", metavar="URL", action="append", default=[], help="a node to start from; may be repeated"
    )
    node.add_argument("--base-url", metavar="URL", help="this node's public URL, if it is behind a proxy")
    node.add_argument("--allow-private", action="store_true", help="also call loopback and private addresses")
    node.add_argument("--verbose", action="store_true", default=SUPPRESS, help="say more on standard error")
    node.set_defaults(act=_run)


def run(arguments: Namespace) -> int:
    arguments.act(arguments)
    return 0


def _init(arguments: Namespace) -> None:
    if not re.fullmatch(r"(?:https?|udp)://[^\s/?#]+\S*", arguments.tracker):
        raise UsageError("--tracker takes a URL such as http://tracker.example.org:6969/announce")
    if arguments.key.exists():
        raise UsageError(f"{arguments.key} exists, and may be a network's only key: name another file")
    content = key.make(arguments.key.stem, arguments.tracker, arguments.difficulty)
    with arguments.key.open("xb") as file:
        file.write(content)
    print(f"Wrote {arguments.key}, for the network with the info hash {key.read(content).network}")


def _run(arguments: Namespace) -> None:
    listener, url = hosting.listen(arguments)
    with listener:
        options = {"base_url": arguments.base_url, "peers": arguments.peer, "allow_private": arguments.allow_private}
        node = Registry(arguments.keys, arguments.state, port=listener.getsockname()[1], **options)
        terminal.print_notice(f"The node is at {url}/")
        hosting.serve(node, listener, arguments, started=node.start)
