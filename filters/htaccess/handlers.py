"""Directives that make Apache run or transform a file, so that its bytes are a script's source."""

import re
from collections.abc import Mapping

from modoai.filters.hidden import Hidden
from modoai.filters.htaccess.harmless import COMPRESSORS
from modoai.filters.htaccess.syntax import Directive, Invalid

Handlers = Mapping[tuple[str, str], Hidden | None]
"""By kind of setting and extension, "" for every file. None undoes an inherited setting."""

_ACTIVE_TYPE = re.compile(r"httpd|php|server-parsed|cgi|-script\Z|type-map|\A[^/]*\Z")
# Apache serves the file itself if no module claims the handler's name. Upload folders use a made-up name for that.
_ACTIVE_HANDLER = re.compile(
    r"[/:]|php|cgi|httpd|hhvm|lsapi|wsgi|python|mod_?perl|-(script|handler|status|info|manager|program|server)\Z|"
    r"\A(server-parsed|type-map|imap-file|send-as-is|isapi-isa|jakarta-servlet|mono|perl|ruby|lua|cfm|dav|ssi|asp)\b"
)
_KINDS = {
    **dict.fromkeys(["addhandler", "removehandler", "sethandler"], "handler"),
    **dict.fromkeys(["addtype", "removetype", "forcetype"], "type"),
    **dict.fromkeys(["addoutputfilter", "removeoutputfilter", "setoutputfilter"], "filter"),
}
NAMES = frozenset(_KINDS)


def read(directive: Directive) -> Handlers:
    kind, words = _KINDS[directive.name], [word.lower() for word in directive.words]
    if directive.name.startswith("remove") and words:
        return {(kind, extension.removeprefix(".")): None for extension in words}
    if not words or directive.name.startswith("add") != (len(words) > 1):
        raise Invalid(f"{directive} has the wrong number of arguments")
    value, *extensions = words
    verdict = Hidden(f"{directive} {value} makes it a script") if is_active(kind, value) else None
    return {(kind, extension.removeprefix(".")): verdict for extension in extensions or [""]}


def is_active(kind: str, value: str) -> bool:
    if kind == "filter":
        return not COMPRESSORS.issuperset(value.split(";"))
    active = _ACTIVE_HANDLER if kind == "handler" else _ACTIVE_TYPE
    return value not in ("none", "default-handler") and bool(active.search(value))


def runs(handlers: Handlers, name: str) -> Hidden | None:
    """Every extension of a name counts, not just the last."""
    extensions = ["", *name.lower().split(".")[1:]]
    return next((verdict for (_, extension), verdict in handlers.items() if verdict and extension in extensions), None)
