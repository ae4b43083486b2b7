"""The passes' intermediate form: straight-line, guarded instructions on physical and virtual registers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from pipeliner.aarch64.instructions import Instruction
from pipeliner.aarch64.registers import FIRST_VIRTUAL
from pipeliner.affine import Affine

NEW = -1  # the position of an instruction that the original loop does not have


class Issue(NamedTuple):
    """The place of an instruction in a modulo schedule: its cycle within the kernel, and its stage. Both are from 0."""

    cycle: int
    stage: int


@dataclass(frozen=True, eq=False)
class BodyItem:
    """One instruction of a loop body, with what the passes know of it."""

    instruction: Instruction
    position: int = NEW  # of the original instruction that it stands for
    guard: Instruction | None = None  # a branch that skips it
    address: Affine | None = None  # of an access, in its own iteration
    piece: int = 0  # of a split access: its byte offset within the original
    copy: int = 0  # its iteration within an unrolled body
    live_out: frozenset[int] = frozenset()  # of an exit: the registers that are live at its target
    issue: Issue | None = None  # once it is scheduled

    @cached_property
    def read(self) -> tuple[int, ...]:
        """A guarded instruction also reads its results, whose old values stay if it is skipped.

        A guarded load does not: a later selection discards its result in that case.
        """
        kept = self.instruction.written if self.guard and not self.instruction.loads else ()
        return (*self.instruction.read, *(self.guard.read if self.guard else ()), *kept, *self.live_out)

    @property
    def written(self) -> tuple[int, ...]:
        return self.instruction.written

    @property
    def is_exit(self) -> bool:
        return self.instruction.is_branch

    @property
    def is_access(self) -> bool:
        return self.instruction.loads or self.instruction.stores

    def renamed(self, new: Callable[[int], int]) -> "BodyItem":
        return replace(self, instruction=self.instruction.renamed(new), guard=self.guard and self.guard.renamed(new))


class VirtualRegisters:
    """A supply of fresh virtual registers."""

    def __init__(self) -> None:
        self._next = FIRST_VIRTUAL

    def new(self, consecutive: int = 1) -> int:
        """Reserve so many consecutive numbers, and return the first."""
        first = self._next
        self._next += consecutive
        return first


def live_before(items: Iterable[BodyItem], live_after: Iterable[int]) -> set[int]:
    """The transfer function of backward liveness analysis."""
    live = set(live_after)
    for item in reversed(list(items)):
        live = live.difference(item.written).union(item.read)
    return live
