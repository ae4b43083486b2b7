"""Exponential search, also called galloping (Bentley and Yao)."""

from collections.abc import Iterator
from itertools import count


def galloping(standing: int = 1) -> Iterator[int]:
    """Yield distances from a bound: 0 for the first `standing` tries, then 1, 2, 4 and so on."""
    yield from [0] * standing
    yield from (2**k for k in count())
