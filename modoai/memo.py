"""A function's results in a dictionary, for the millions of words that a harvest looks up."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class Memo(dict[Key, Value]):
    """It takes half the time of `lru_cache`, by forgetting everything at once when it is full."""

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
