"""The exit codes that all commands share."""

from collections.abc import Iterable

PROVED, CONTRADICTION, BAD_INPUT, UNPROVED, INTERRUPTED = 0, 1, 2, 3, 130


def first_exit(codes: Iterable[int]) -> int:
    """Where several exit codes apply, the lowest non-zero one wins."""
    return min(filter(None, codes), default=PROVED)
