"""The arguments that `serve`, `scan` and `audit` share."""

import os
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from modoai.cli import config
from modoai.failure import UsageError
from modoai.provider import roots
from modoai.provider.middleware import settings_for
from modoai.provider.settings import OPTIONS


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", metavar="DIR", help="the site's folder, unless the config has `root`")
    parser.add_argument("--state", metavar="DIR", help="where the catalog lives (default: in your cache folder)")
    parser.add_argument("--config", metavar="FILE", type=Path, help="a TOML file with the middleware's options")


def read(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments for ModOAI."""
    options = _from_file(arguments.config) if arguments.config else {}
    if arguments.folder is not None:
        others = options["root"] if isinstance(options.get("root"), dict) else {}
        options["root"] = {**others, "/": arguments.folder}
    if arguments.state is not None:
        options["state"] = arguments.state
    if "root" not in options:
        raise UsageError("name the site's folder")
    for folder in roots.anchors(settings_for(options).roots).values():
        if not os.path.isdir(folder):
            raise UsageError(f"{folder} is not a folder")
    return options


def _from_file(path: Path) -> dict[str, Any]:
    options = config.read(path)
    config.refuse_unknown(options, OPTIONS, path)
    for name, value in options.items():
        if name == "root" and isinstance(value, dict):
            options[name] = {prefix: config.beside(path, folder) for prefix, folder in value.items()}
        elif name in ("root", "state"):
            options[name] = config.beside(path, value)
        elif name in ("exclude", "include", "index_only"):
            options[name] = [_pattern(each, path) for each in (value if isinstance(value, list) else [value])]
    return options


def _pattern(value: object, path: Path) -> object:
    match value:
        case {"regex": str(expression)}:
            try:
                return re.compile(expression)
            except (re.error, OverflowError) as error:
                raise UsageError(f"{path}: the regular expression {expression} is wrong: {error}") from None
    return value
