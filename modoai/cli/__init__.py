"""The `modoai` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import gc
import io
import logging
import sqlite3
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from modoai import __version__
from modoai.cli import terminal
from modoai.exceptions import ModoaiError, UsageError

COMMANDS = {
    "demo": "serve, harvest and search a small example site",
    "serve": "serve a folder as a site with an OAI-PMH endpoint",
    "scan": "fill a site's catalog ahead of time",
    "restamp": "give every record a new datestamp, after a restore",
    "move-catalog": "copy a site's catalog from SQLite into PostgreSQL",
    "audit": "show what a caller would be given, and why the rest is hidden",
    "notify": "tell search engines by IndexNow which URLs of a site have changed",
    "harvest": "bring what changed at repositories into a store, and index it",
    "changes": "print the changes that the harvests have found, in order",
    "inspect": "show what a repository offers",
    "sources": "list or check a store's sources, or remove one",
    "verify": "check an archive, a mirror, a bag or a WARC file against its digests",
    "history": "list an archive's captures, or the versions of a URL",
    "restore": "write an archive's sites as they were at some time",
    "wacz": "pack an archive into one file that a browser can replay",
    "reindex": "build the index of a store or an archive afresh",
    "export": "print a store's records as JSON Lines",
    "search": "search a store",
    "portal": "serve a store's search pages, feeds, SRU and OAI-PMH",
    "alerts": "mail each subscription what is new",
    "registry": "found a network of registry nodes, or run one",
}


class _UsageErrorParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    terminal.replace_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A title may have characters that the locale lacks.
    try:
        with terminal.flushing_stdout():
            arguments = _parse(sys.argv[1:] if argv is None else argv)
            with terminal.logging_to_stderr(logging.INFO if arguments.verbose else logging.WARNING):
                status: int = arguments.run(arguments)
    except BrokenPipeError:
        # A reader such as `head` leaves on purpose, so that needs no message.
        if sys.__stdout__ is None:
            terminal.print_error("standard output is closed, so the results are lost: to discard them, use >/dev/null")
        return 1
    except KeyboardInterrupt:
        terminal.print_error("interrupted")
        return 130
    except (ModoaiError, OSError) as error:
        terminal.print_error(str(error))
        return 2 if isinstance(error, UsageError) else 1
    except UnicodeEncodeError as error:
        terminal.print_error(f"{error.object!r:.100} is not valid text here ({error.reason})")
        return 2
    except sqlite3.Error as error:
        terminal.print_error(f"the database cannot be used: {error}")
        return 1
    return status


def program() -> int:
    """Runs `main` as the program's entry point, with settings that affect the whole process.

    A command makes millions of objects but few reference cycles, so the garbage collector runs rarely, and not at exit.
    """
    gc.set_threshold(50_000)
    # glibc keeps free memory up to twice the largest block that it has seen freed. Otherwise it gives
    # each page's or file's memory back to the kernel, and faults it in again for the next.
    bytes(16_000_000)
    logging.raiseExceptions = False  # Otherwise each line of an access log that nobody reads prints a traceback.
    status = main()
    gc.freeze()
    return status


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _UsageErrorParser(prog="modoai", description="Offer sites over OAI-PMH, harvest them and search them.")
    parser.add_argument("--version", action="version", version=f"modoai {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if argv and argv[0] == name:  # Only the chosen command is imported, for a quick start.
            module = import_module(f"modoai.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.add_argument("--verbose", action="store_true", help="say more on standard error")
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)
