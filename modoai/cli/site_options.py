"""The arguments that the commands for a site share."""

import os
import pkgutil
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from modoai.cli import config
from modoai.exceptions import UsageError
from modoai.plugins import Extractor, MetadataFormat, Program
from modoai.provider.files import roots
from modoai.provider.files.remote import address
from modoai.provider.options import OPTIONS
from modoai.provider.web.middleware import settings_for

_PLUGINS: dict[str, tuple[Callable[..., object], tuple[str, ...]]] = {
    "extractors": (Extractor, ()),
    "formats": (MetadataFormat, ("prefix", "namespace", "schema")),
}
"""For each option that lists plug-ins: their class, and the keys that a table needs besides `command`."""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", metavar="DIR", help="the site's folder, unless the config has `root`")
    parser.add_argument(
        "--state",
        metavar="DIR|URL",
        help="the catalog's folder or postgresql:// URL (default: MODOAI_STATE, or your cache)",
    )
    parser.add_argument("--site", metavar="NAME", help="the catalog's name in that database (default: `base_url`)")
    parser.add_argument("--config", metavar="FILE", type=Path, help="a TOML file with the middleware's options")


def read(arguments: Namespace) -> dict[str, Any]:
    """Returns the keyword arguments for ModOAI. The command line overrides the config file."""
    options = _from_file(arguments.config) if arguments.config else {}
    if arguments.folder is not None:
        configured_roots = options["root"] if isinstance(options.get("root"), dict) else {}
        options["root"] = {**configured_roots, "/": arguments.folder}
    if arguments.state is not None:
        options["state"] = arguments.state
    if arguments.site is not None:
        options["site"] = arguments.site
    if "root" not in options:
        raise UsageError("name the site's folder")
    for prefix, folder in roots.top_folders(settings_for(options).local_roots).items():
        # A root in the config file may be made later, as a folder for uploads is.
        must_exist = (prefix == "/" and arguments.folder is not None) or os.path.exists(folder)
        if must_exist and not os.path.isdir(folder):
            raise UsageError(f"{folder} is not a folder")
        roots.log_if_missing(folder)
    return options


def _from_file(path: Path) -> dict[str, Any]:
    options = config.read(path)
    config.refuse_unknown(options, OPTIONS, path)
    for name, value in options.items():
        if name == "root" and isinstance(value, dict):
            options[name] = {prefix: _resolve_location(folder, path) for prefix, folder in value.items()}
        elif name in ("root", "state"):
            options[name] = _resolve_location(value, path)
        elif name in ("exclude", "include", "index_only"):
            options[name] = [_parse_pattern(each, path) for each in _as_list(value)]
        elif name in _PLUGINS:
            options[name] = [_load_plugin(name, each, path) for each in _as_list(value)]
    return options


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _resolve_location(value: object, path: Path) -> object:
    """Returns a URL unchanged, and resolves a relative path against the folder of the config file."""
    return value if address.is_url(value) else config.beside(path, value)


def _load_plugin(kind: str, table: object, path: Path) -> object:
    """Returns the plug-in for a config entry: a table with a `command`, or a name such as `module:attribute`."""
    plugin_class, required = _PLUGINS[kind]
    try:
        if not isinstance(table, dict):
            return pkgutil.resolve_name(str(table))
        config.refuse_unknown(table, [*required, "command", "timeout", "types", "urls", "version"], kind)
        if missing := [name for name in (*required, "command") if name not in table]:
            raise UsageError(f"{kind}: {missing[0]} is missing")
        command = table.pop("command")
        if isinstance(command, list) and command and "/" in command[0]:
            command[0] = config.beside(path, command[0])
        if isinstance(urls := table.get("urls"), list):
            table["urls"] = [_parse_pattern(each, path) for each in urls]
        program = Program(command, timeout=table.pop("timeout", None))
        return plugin_class(*(table.pop(name) for name in required), program, **table)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise UsageError(f"{path}: {error}") from None


def _parse_pattern(value: object, path: Path) -> object:
    """Compiles a table such as `{regex = "…"}`, and returns any other value unchanged."""
    match value:
        case {"regex": str(expression)}:
            try:
                return re.compile(expression)
            except (re.error, OverflowError) as error:
                raise UsageError(f"{path}: the regular expression {expression} is wrong: {error}") from None
    return value
