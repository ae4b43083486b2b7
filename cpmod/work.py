"""Deterministic time: the estimates of work by which the scheduler shares out its turns.

Work is counted in nominal seconds, and never measured. So one worker and a seed always take the same path. No value
here can change a proved answer.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

from rcmsp.runtime.clock import OutOfTime
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import holds_of

JIT_LOADING = 0.06  # counted against JIT code before its first turn, so that CP-SAT is first on a small loop
PER_CYCLE = 2e-5  # to place an operation, for each cycle of its table
PER_MOVED_CYCLE = 1.5e-7  # to move one in the annealer, for each cycle of its table
# To build and start a CP-SAT model: for itself, for each interval, and for each pair of operations
MODEL = (2e-3, 1e-4, 3e-6)
PER_DETERMINISTIC_SECOND = 2  # of CP-SAT


@dataclass
class WorkLimit:
    """The work that is left for the turns of a whole solve. It ends a solve as a time limit does, but reproducibly."""

    left: float = math.inf

    def spend(self, work: float) -> None:
        """Take work for a turn that is about to begin, or raise `OutOfTime` if so much is not left."""
        if work > self.left:
            raise OutOfTime
        self.left -= work


@dataclass
class History:
    """What the schedulers of all periods share: a limit, each method's work at its last refutation, the long turns."""

    limit: WorkLimit = field(default_factory=WorkLimit)
    refuters: dict[str, float] = field(default_factory=dict)
    long_turns: set[str] = field(default_factory=set)


class LoopSize:
    """The size of a loop, from which the work of a step is estimated.

    Methods that go cycle by cycle pay for the length of each table. CP-SAT pays only for its intervals, and so does
    list scheduling where holds are long.
    """

    def __init__(self, problem: Problem) -> None:
        tables = Counter(table for i in problem.users for table in (problem.tables[i], *problem.choices.get(i, ())))
        self.cycles = sum(count * len(table) for table, count in tables.items())
        self.intervals = sum(count * len(holds_of(table)) for table, count in tables.items())
        self._by_blocks = problem.has_long_holds
        self.operations = len(problem.names) if problem.counts_registers else len(problem.users)

    @property
    def of_pass(self) -> float:
        """The work of placing every operation once."""
        return PER_CYCLE * (self.operations + (self.intervals if self._by_blocks else self.cycles))

    @property
    def of_move(self) -> float:
        """The work of one move of the annealer."""
        return PER_MOVED_CYCLE * (1 + self.cycles / max(1, self.operations))

    def of_model(self, operations: int | None = None) -> float:
        """The work of building and starting a CP-SAT model."""
        fixed, per_interval, per_pair = MODEL
        return fixed + per_interval * self.intervals + per_pair * (operations or self.operations) ** 2

    @property
    def cycles_are_cheap(self) -> bool:
        """Whether a step that goes cycle by cycle is worth taking before CP-SAT has been tried."""
        return PER_CYCLE * (self.operations + self.cycles) <= self.of_model()
