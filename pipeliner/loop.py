"""`MachineLoop`, the one interface between the inputs and the passes.

A position is a number by which the input knows one of its instructions or labels, such as a line of its file.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pipeliner.aarch64 import INSTRUCTION_BYTES
from pipeliner.aarch64.affine_semantics import AffineState
from pipeliner.aarch64.cores.simulator import Executed
from pipeliner.aarch64.instructions import Instruction
from pipeliner.affine import Affine
from rcmsp.errors import InputError

MOST_INSTRUCTIONS = 400  # in one loop


class Unsupported(InputError):
    """A loop cannot be pipelined, or would not gain by it. The `cause` says why."""


class Line(NamedTuple):
    """An instruction at its position."""

    position: int
    instruction: Instruction


class Exit(NamedTuple):
    """A conditional branch out of the loop, inverted if need be so that it leaves when it is taken."""

    position: int
    branch: Instruction
    target: int  # a position
    live_out: frozenset[int]


class IfThenElse(NamedTuple):
    """A conditional branch within the loop, with the straight-line code of its two arms up to their join."""

    position: int
    branch: Instruction
    if_taken: tuple[Line, ...]
    if_not: tuple[Line, ...]


Part = Line | Exit | IfThenElse


class Detour(NamedTuple):
    """Instructions on the way to a loop, each of which may run any number of times."""

    lines: tuple[Line, ...]


class Overlap(NamedTuple):
    """A memory dependence: the second access may touch the bytes of the first, from this iteration distance on."""

    distance: int
    assumed: str = ""  # what could not be ruled out, in words; empty if the dependence is certain
    may_alias: bool = False  # whether it is assumed between two different pointers


Overlaps = Mapping[tuple[int, int], Overlap]  # by the positions of two accesses, of which one at least is a store


@dataclass(frozen=True)
class MachineLoop:
    """An innermost loop of machine code: its control flow, its liveness and its memory dependences.

    The input vouches that every instruction is known and may be reordered within its dependences, that no literal
    that it loads ever changes, and that two accesses without an entry in `overlaps` never touch the same byte.
    """

    parts: Sequence[Part]  # one iteration, from the header round to it
    code_by_position: Mapping[int, Instruction]  # as written, with its unconditional jumps
    traces: Sequence[Sequence[Executed]]  # one iteration as written: with no `IfThenElse` taken, and with all, if any
    live_in: frozenset[int]  # the registers that are live at the header
    writable: frozenset[int]  # the registers that new code may use wherever they are dead
    overlaps: Overlaps
    preheader: Sequence[Line | Detour] = ()  # the code that runs just before the loop
    is_replaceable: bool = False  # whether the preheader runs before every entry, and the input can delete the loop
    # The rest only weighs costs, and never decides what the code computes.
    unrolled: int = 1  # the iterations of the source in one of this loop
    trip_bound: Callable[[], int | None] = lambda: None  # an upper bound on the trip count; lazy, since it may be dear

    @property
    def exits(self) -> list[Exit]:
        return [part for part in self.parts if isinstance(part, Exit)]

    @property
    def bytes(self) -> int:
        return len(self.code_by_position) * INSTRUCTION_BYTES

    def may_meet(self, first: int, second: int, distance: int) -> bool:
        """Whether the second access may touch the bytes of the first, so many iterations later."""
        overlap = self.overlaps.get((first, second))
        return overlap is not None and distance >= overlap.distance

    @cached_property
    def on_entry(self) -> dict[int, Affine]:
        """The general registers as the loop is entered, by symbolic evaluation of the preheader."""
        state = AffineState()
        for step in self.preheader:
            if isinstance(step, Detour):
                state.forget(register for _, each in step.lines for register in each.written)
            elif not step.instruction.is_branch:
                state.run(*step)
        return {register: state.whole(register) for register in state.values}


def lines_in(parts: Iterable[Part]) -> Iterator[Line]:
    """All instructions but the branches in their order, with both arms of each `IfThenElse`."""
    for part in parts:
        if isinstance(part, IfThenElse):
            yield from (*part.if_not, *part.if_taken)
        elif isinstance(part, Line):
            yield part
