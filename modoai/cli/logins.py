"""Finds a source's password. It is never given on the command line, where other users could see it."""

import getpass
import netrc
import os
import sys
from argparse import ArgumentParser
from contextlib import suppress
from dataclasses import replace
from functools import cache

from modoai.exceptions import UsageError
from modoai.harvester.http.origins import origin
from modoai.harvester.source import Source


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--user", metavar="NAME", help="log in, with the password from MODOAI_PASSWORD, netrc or a prompt"
    )


def with_login(source: Source, user: str | None) -> Source:
    """Returns the source with its password. If there is none, the result has the reason in `refusal`."""
    if user and user != source.options.user:
        source = replace(source, options=replace(source.options, user=user, password=None), refusal=None)
    options = source.options
    if source.refusal or options.user is None or options.password is not None:
        return source
    host = origin(source.url)[1]
    try:
        return replace(source, options=replace(options, password=_password(options.user, host)))
    except UsageError as error:
        return replace(source, refusal=str(error))


def _password(user: str, host: str) -> str:
    if (password := os.environ.get("MODOAI_PASSWORD")) is not None:
        return password
    with suppress(FileNotFoundError):
        try:
            entry = netrc.netrc(os.environ.get("NETRC")).authenticators(host)
        except netrc.NetrcParseError as error:
            raise UsageError(f"{error.filename} cannot be used: it is malformed, or others may read it") from None
        except (PermissionError, IsADirectoryError) as error:
            raise UsageError(f"{error.filename} cannot be read: {error.strerror}") from None
        if entry and entry[0] == user:
            return entry[2]
    if sys.stdin and sys.stdin.isatty():
        with suppress(EOFError):
            return _prompt(user, host)
    raise UsageError(f"no password for {user} at {host}: set MODOAI_PASSWORD, or add a line to ~/.netrc")


@cache
def _prompt(user: str, host: str) -> str:
    return getpass.getpass(f"Password for {user} at {host}: ")
