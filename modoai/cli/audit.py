"""`modoai audit`: prints which of a site's files a caller can harvest, and why the others are hidden."""

import json
from argparse import ArgumentParser, Namespace
from collections import Counter
from ipaddress import ip_address

from modoai.cli import site_options, terminal
from modoai.exceptions import printable
from modoai.filters.caller import NOWHERE, Caller, parse_address
from modoai.filters.htaccess.syntax import as_bytes
from modoai.provider.access.rules import Access
from modoai.provider.commands import undecided_folders
from modoai.provider.commands.audit import audit
from modoai.provider.web.middleware import settings_for

_STATUS = {Access.FULL: "listed", Access.INDEX: "index-only", Access.NONE: "hidden"}


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    parser.add_argument("--user", metavar="NAME", help="as this user, logged in (default: anonymous)")
    parser.add_argument(
        "--address", metavar="IP", type=ip_address, default=NOWHERE, help="from this address (default: a public one)"
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each file")


def run(arguments: Namespace) -> int:
    settings = settings_for(site_options.read(arguments))
    user = None if arguments.user is None else as_bytes(arguments.user)
    caller = Caller((parse_address(str(arguments.address)),), user)
    findings = sorted(audit(settings, caller))
    for path, access, reason, warning in findings:
        if arguments.json:
            line = {"path": path, "status": _STATUS[access], "reason": reason or None, "warning": warning or None}
            print(json.dumps(line))
        else:
            notes = f"  ({reason})" if reason else ""
            if warning:
                notes += f"  (WARNING: {warning})"
            print(printable(f"{_STATUS[access]:10}  {path}{notes}"))
    folder_warnings = list(undecided_folders.warnings(settings, caller))
    for warning in folder_warnings:
        terminal.print_notice(f"WARNING: {warning}")
    warning_count = len(folder_warnings) + sum(1 for finding in findings if finding.warning)
    counts = Counter(finding.access for finding in findings)
    summary = [f"{counts[access]:,} {status}" for access, status in _STATUS.items()]
    terminal.print_notice(", ".join([*summary, terminal.counted(warning_count, "warning")]))
    return 0
