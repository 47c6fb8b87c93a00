"""`modoai audit`: prints which of a site's files a caller can harvest, and why the others are hidden."""

import json
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from ipaddress import ip_address
from urllib.parse import urlsplit

from modoai.cli import site_options, terminal
from modoai.exceptions import UsageError, printable
from modoai.filters.caller import NOWHERE, Caller, from_headers
from modoai.filters.htaccess.syntax import as_bytes
from modoai.provider import urls
from modoai.provider.access.rules import Access
from modoai.provider.commands import undecided_folders
from modoai.provider.commands.audit import Audit, AuditLine
from modoai.provider.settings import Settings
from modoai.provider.web import loaded_app
from modoai.provider.web.middleware import settings_for

_STATUS = {Access.FULL: "listed", Access.INDEX: "index-only", Access.NONE: "hidden"}


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    parser.add_argument("--app", metavar="MODULE[:NAME]", help="load this WSGI or ASGI app, and ask it about each file")
    parser.add_argument("--user", metavar="NAME", help="as this user of .htaccess, logged in (default: anonymous)")
    parser.add_argument(
        "--address", metavar="IP", type=ip_address, default=NOWHERE, help="from this address (default: a public one)"
    )
    parser.add_argument(
        "--header", metavar="'NAME: VALUE'", type=_header, action="append", default=[], help="with this request header"
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each file")


def _header(text: str) -> tuple[str, str]:
    name, colon, value = text.partition(":")
    if not colon or not name.strip() or not name.isascii() or not text.isprintable():
        raise ArgumentTypeError("write a header as 'Name: value'")
    return name.strip().lower(), value.strip()


def run(arguments: Namespace) -> int:
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))  # What the app prints must not end up among the results.
        app = stack.enter_context(loaded_app.load(arguments.app)) if arguments.app else None
        settings = _settings(arguments, app.settings if app else None)
        headers = {"user-agent": "modoai", **dict(arguments.header)}
        caller = _caller(arguments, settings, headers)
        site_url = settings.base_url or f"http://{headers.get('host', 'localhost')}"
        audit = Audit(settings, caller, app.client(site_url, str(arguments.address), headers) if app else None)
        lines = sorted(audit.lines())
    for line in lines:
        print(_as_json(line) if arguments.json else _as_text(line))
    warnings = [*undecided_folders.warnings(settings, caller), *audit.site_warnings()]
    if app and app.fault:
        warnings.insert(0, f"the endpoint would answer 503: {app.fault}")
    for warning in warnings:
        terminal.print_notice(f"WARNING: {warning}")
    warning_count = len(warnings) + sum(1 for line in lines if line.warning)
    counts = Counter(line.access for line in lines)
    summary = [f"{counts[access]:,} {status}" for access, status in _STATUS.items()]
    terminal.print_notice(", ".join([*summary, terminal.counted(warning_count, "warning")]))
    return 0


def _settings(arguments: Namespace, of_the_app: Settings | None) -> Settings:
    names_a_site = arguments.folder is not None or arguments.config
    if of_the_app is None:
        if arguments.app and not names_a_site:
            raise UsageError(f"{arguments.app} has no ModOAI in it, so name the site's folder too")
        return settings_for(site_options.read(arguments))
    if names_a_site:
        terminal.print_notice(f"{arguments.app} has a ModOAI, so its roots and options are used")
    return of_the_app


def _caller(arguments: Namespace, settings: Settings, headers: dict[str, str]) -> Caller:
    caller = from_headers(headers, str(arguments.address), urlsplit(settings.base_url or "http:").scheme, 0)
    return caller if arguments.user is None else replace(caller, user=as_bytes(arguments.user), password=None)


def _as_json(line: AuditLine) -> str:
    return json.dumps(
        {
            "path": line.path,
            "status": _STATUS[line.access],
            "reason": line.reason or None,
            "warning": line.warning or None,
            "address": line.address or None,
            "in_sitemap": line.access is Access.FULL and not line.sitemap_reason,
            "sitemap_reason": line.sitemap_reason or None,
        }
    )


def _as_text(line: AuditLine) -> str:
    address = urls.to_path(line.address)
    notes = [
        line.reason,
        f"known as {address}" if address not in ("", line.path) else "",
        line.sitemap_reason and f"not in the sitemap: {line.sitemap_reason}",
        line.warning and f"WARNING: {line.warning}",
    ]
    return printable(f"{_STATUS[line.access]:10}  {line.path}" + "".join(f"  ({note})" for note in notes if note))
