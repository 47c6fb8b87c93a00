"""Things from outside the project. A test that lacks one is skipped, except in CI, where it fails."""

import os
import shutil
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
SHARED = PROJECT.parent / "shared"


def absent(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def shared(path):
    if not (SHARED / path).exists():
        absent(f"../shared/{path}")
    return SHARED / path


def program(name, package):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or absent(f"{name}, from Debian's {package}")


def installed(path, package):
    if not Path(path).exists():
        absent(f"Debian's {package}")
    return Path(path)
