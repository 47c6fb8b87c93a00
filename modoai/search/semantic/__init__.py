"""Search by meaning. This module needs nothing from the `semantic` extra, but the others in the package do."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modoai.exceptions import ModoaiError

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"


@contextmanager
def importing_extra() -> Iterator[None]:
    """Turns a failed import into a message that says what to install."""
    try:
        yield
    except ImportError as error:
        advice = "run `pip install 'modoai[semantic]'`"
        raise ModoaiError(f"search by meaning needs {error.name or 'its extra'}: {advice}") from None


def folder_in(store_folder: Path) -> Path:
    return store_folder / "semantic"


def version_file(store_folder: Path) -> Path:
    """Returns the file that is written after each update of the vectors, so that a portal reads them again."""
    return folder_in(store_folder) / "version"


def version(store_folder: Path) -> int | None:
    try:
        return version_file(store_folder).stat().st_mtime_ns
    except OSError:
        return None
