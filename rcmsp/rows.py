"""The rows of reservation tables, in run-length encoding.

A row is a sequence of amounts by offset, for one resource. Code whose cost must not depend on the unit of time reads
its `blocks`, and never iterates over it: a row may be 10^9 cycles long.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby, pairwise, repeat
from typing import Any, NamedTuple, Self, TypeAlias

from rcmsp import limits

INTERNED_ROWS = 128  # equal rows are one object, as long as they are among so many that were last built


class Block(NamedTuple):
    """A run of consecutive cycles in which an operation holds the same amount of a resource."""

    offset: int
    cycles: int
    amount: int

    @property
    def end(self) -> int:
        return self.offset + self.cycles


Blocks = tuple[Block, ...]  # in the order of their offsets, disjoint, maximal, and with positive amounts


class ListedRow(tuple[int, ...]):
    """A row of up to `limits.LISTED_CYCLES` cycles. Users get it as the tuple of its amounts."""

    blocks: Blocks

    def __new__(cls, amounts: Iterable[int] = (), blocks: Blocks | None = None) -> Self:
        row = super().__new__(cls, amounts)
        row.blocks = run_length_encoded(row) if blocks is None else blocks
        return row

    def __reduce__(self) -> tuple[Any, ...]:
        return row_of, (self.blocks,)


@dataclass(frozen=True)
class LongRow(Sequence[int]):
    """A row that is too long to be listed. It computes the amount at an offset from its blocks."""

    blocks: Blocks

    def __len__(self) -> int:
        return self.blocks[-1].end

    def __iter__(self) -> Iterator[int]:
        return _amounts(self.blocks)

    def __getitem__(self, index: Any) -> Any:
        offset = range(len(self))[index]
        if isinstance(offset, range):
            return tuple(map(self.__getitem__, offset))
        return next((block.amount for block in self.blocks if block.offset <= offset < block.end), 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return row_of, (self.blocks,)


Row: TypeAlias = ListedRow | LongRow


@lru_cache(maxsize=INTERNED_ROWS)
def row_of(blocks: Blocks) -> Row:
    if blocks and blocks[-1].end > limits.LISTED_CYCLES:
        return LongRow(blocks)
    return ListedRow(_amounts(blocks), blocks)


def _amounts(blocks: Blocks) -> Iterator[int]:
    ends = [0, *(block.end for block in blocks)]
    runs = (chain(repeat(0, b.offset - end), repeat(b.amount, b.cycles)) for b, end in zip(blocks, ends, strict=False))
    return chain.from_iterable(runs)


def run_length_encoded(amounts: Iterable[int]) -> Blocks:
    blocks, offset = [], 0
    for amount, run in groupby(amounts):
        cycles = len(list(run))
        if amount:
            blocks.append(Block(offset, cycles, amount))
        offset += cycles
    return tuple(blocks)


def sum_of_blocks(blocks: Iterable[Block]) -> Blocks:
    """The blocks of the row that holds all of these at once. They may overlap, touch or be empty."""
    changes: Counter[int] = Counter()
    for offset, cycles, amount in blocks:
        changes[offset] += amount
        changes[offset + cycles] -= amount
    total, held = [], 0
    for offset, end in pairwise(sorted(time for time, change in changes.items() if change)):
        held += changes[offset]
        if held:
            total.append(Block(offset, end - offset, held))
    return tuple(total)


def peak_of(row: Row) -> int:
    return max((block.amount for block in row.blocks), default=0)


def work_of(row: Row) -> int:
    """The unit-cycles that a row holds."""
    return sum(block.cycles * block.amount for block in row.blocks)


def stored_entries(row: Row) -> int:
    """The size of a row in memory: its cycles if they are listed, and otherwise its blocks."""
    return len(row.blocks) if isinstance(row, LongRow) else len(row)
