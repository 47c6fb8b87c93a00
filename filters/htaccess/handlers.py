"""Directives that make Apache run or transform a file, so that its bytes are a script's source."""

import re
from collections.abc import Mapping

from modoai.filters.hidden import Hidden
from modoai.filters.htaccess.harmless import COMPRESSORS
from modoai.filters.htaccess.syntax import Directive, Invalid

Handlers = Mapping[tuple[str, str], Hidden | None]
"""Says which files are scripts. The key is a kind of setting and an extension, where "" means every file.

The value None cancels an inherited setting.
"""

_SCRIPT_TYPE = re.compile(r"httpd|php|server-parsed|cgi|-script\Z|type-map|\A[^/]*\Z")
# Apache serves the file itself if no module claims the handler's name. Upload folders use a made-up name for that.
_SCRIPT_HANDLER = re.compile(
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
    hidden = Hidden(f"{directive} {value} makes it a script") if makes_script(kind, value) else None
    return {(kind, extension.removeprefix(".")): hidden for extension in extensions or [""]}


def makes_script(kind: str, value: str) -> bool:
    """Whether a handler, type or filter of this name makes Apache run or transform the file."""
    if kind == "filter":
        return not COMPRESSORS.issuperset(value.split(";"))
    pattern = _SCRIPT_HANDLER if kind == "handler" else _SCRIPT_TYPE
    return value not in ("none", "default-handler") and bool(pattern.search(value))


def hide_script(handlers: Handlers, name: str) -> Hidden | None:
    """Returns Hidden if Apache would run a file of this name. Every extension counts, not only the last."""
    extensions = ["", *name.lower().split(".")[1:]]
    return next((hidden for (_, extension), hidden in handlers.items() if hidden and extension in extensions), None)
