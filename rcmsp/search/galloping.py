"""Exponential search, also called galloping (Bentley and Yao)."""

from collections.abc import Iterator


def galloping(standing: int = 1) -> Iterator[int]:
    """Yield distances from a bound: 0 for the first `standing` tries, then 1, 2, 4 and so on."""
    yield from [0] * standing
    distance = 1
    while True:
        yield distance
        distance *= 2
