"""The TOML file that `--config` names."""

import difflib
import os
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from modoai.extractors import encoding
from modoai.failure import UsageError


def read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(encoding.decode(path.read_bytes()))
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None


def refuse_unknown(table: Mapping[str, Any], known: Collection[str], where: object) -> None:
    """A mistyped name must not pass in silence: it might have been the rule that hides something."""
    for name in table:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"the names are {', '.join(known)}"
            raise UsageError(f"{where}: {name} is not a setting; {hint}")


def beside(config: Path, name: object) -> object:
    """A path in a config file is relative to that file."""
    return str(config.parent / os.path.expanduser(name)) if isinstance(name, str) and name else name
