"""A list that moves its items to disk as it grows. A repository may send all of its records as one page."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Generic, TypeVar

MEMORY_BYTES = 8_000_000

Item = TypeVar("Item")


class SpillList(Generic[Item]):
    def __init__(self) -> None:
        self._items: list[Item] = []
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._batches = 0
        self._on_disk = 0

    def extend(self, items: list[Item], size: int) -> None:
        """Appends the items. `size` is their approximate size in bytes."""
        self._items += items
        self._bytes += size
        if self._bytes > MEMORY_BYTES and self._items:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            pickle.dump(self._items, self._file)
            self._batches += 1
            self._on_disk += len(self._items)
            self._items = []
            self._bytes = 0

    def __len__(self) -> int:
        return self._on_disk + len(self._items)

    def __iter__(self) -> Iterator[Item]:
        offset = 0
        for _ in range(self._batches):
            assert self._file
            self._file.seek(offset)
            batch = pickle.load(self._file)
            offset = self._file.tell()
            yield from batch
        yield from self._items
