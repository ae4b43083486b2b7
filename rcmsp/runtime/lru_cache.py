"""A least-recently-used (LRU) cache for searches that may be resumed."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")
CACHE_SIZE = 8  # periods, or questions at one period, whose unfinished searches a later turn takes up again


class LruCache(Generic[T]):
    """A thread-safe LRU cache that makes each missing value on demand."""

    def __init__(self) -> None:
        self._values: dict[Hashable, T] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            value = self._values[key] = self._values.pop(key) if key in self._values else make()
            for oldest in list(self._values)[:-CACHE_SIZE]:
                del self._values[oldest]
            return value

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._values.pop(key, None)
