"""Where a password comes from. It is never given on the command line, where others could see it."""

import getpass
import netrc
import os
import sys
from argparse import ArgumentParser
from contextlib import suppress
from dataclasses import replace
from functools import cache

from modoai.failure import UsageError
from modoai.harvester.connection import Options, origin


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--user", metavar="NAME", help="log in, with the password from MODOAI_PASSWORD, netrc or a prompt"
    )


def with_login(url: str, options: Options, user: str | None) -> Options:
    if user and user != options.user:
        options = replace(options, user=user, password=None)
    if options.user is None or options.password is not None:
        return options
    return replace(options, password=_password(options.user, origin(url)[1]))


def _password(user: str, host: str) -> str:
    if (password := os.environ.get("MODOAI_PASSWORD")) is not None:
        return password
    with suppress(FileNotFoundError):
        try:
            entry = netrc.netrc(os.environ.get("NETRC")).authenticators(host)
        except netrc.NetrcParseError as error:
            raise UsageError(f"{error.filename} cannot be used: it is malformed, or others may read it") from None
        if entry and entry[0] == user:
            return entry[2]
    if not sys.stdin.isatty():
        raise UsageError(f"no password for {user} at {host}: set MODOAI_PASSWORD, or add a line to ~/.netrc")
    return _prompt(user, host)


@cache
def _prompt(user: str, host: str) -> str:
    return getpass.getpass(f"Password for {user} at {host}: ")
