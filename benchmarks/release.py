"""Runs the code of an earlier release, as a peer."""

import os
import subprocess
from pathlib import Path

from benchmarks import sites

COMMIT = "ab9fd70"
PROJECT = Path(__file__).parents[1]


def unpack(folder: Path) -> Path:
    folder.mkdir()
    archive = ["git", "-C", PROJECT, "archive", COMMIT, "modoai", "filters", "extractors"]
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(archive), check=True)
    return folder


def running_code_in(folder: Path) -> dict[str, object]:
    """Returns the options of a subprocess that imports modoai from this folder."""
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}


def run(folder: Path, *arguments: object) -> None:
    subprocess.check_call([*sites.MODOAI, *map(str, arguments)], stdout=subprocess.DEVNULL, **running_code_in(folder))
