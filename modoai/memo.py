"""A function's results in a dictionary, for the millions of words that a harvest looks up."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class Memo(dict[Key, Value]):
    """A hit is one look-up, with none of `lru_cache`'s ordering. When it is full, it forgets everything at once."""

    def __init__(self, function: Callable[[Key], Value], size: int) -> None:
        super().__init__()
        self._function, self._size = function, size

    def __missing__(self, key: Key) -> Value:
        if len(self) >= self._size:
            self.clear()
        value = self[key] = self._function(key)
        return value

    def each(self, keys: Iterable[Key]) -> Iterator[Value]:
        return map(self.__getitem__, keys)
