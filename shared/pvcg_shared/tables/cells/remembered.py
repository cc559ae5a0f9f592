"""A function's answers as a dict, which a loop over cells looks up faster than an lru_cache."""

from collections.abc import Callable
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")

_MOST = 1 << 15


class Remembered(dict[K, V]):
    def __init__(self, function: Callable[[K], V]) -> None:
        self._function = function

    def __missing__(self, key: K) -> V:
        if len(self) == _MOST:
            self.clear()
        self[key] = value = self._function(key)
        return value
