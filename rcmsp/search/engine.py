"""What the search for the least period asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from rcmsp.errors import ModelTooLarge
from rcmsp.search.ledger import Ledger


class Phase(Enum):
    """The points at which the search has an engine take steps of its strategy at a period."""

    GUESS = auto()  # for a first schedule
    SCREEN = auto()  # to refute the period without search
    DECIDE = auto()  # to find a schedule or refute the period, with growing effort
    SHORTEN = auto()  # to shorten the period of the best schedule, once in each round in which a period stays open
    SYMMETRY = auto()  # once the period is the last to be looked at; a step may narrow the ledger's problem
    BOUND = auto()  # for a cheap bound. It ignores the clock, so that a time-out still reports a gap.
    OPTIMISE = auto()  # to bring the value and the bound together


class RangeStep(NamedTuple):
    """The step of a strategy that decides a range of periods with some effort."""

    name: str
    run: Callable[[Any, int, int, int], None]


class Engine(ABC):
    """An engine works on one period or one range of periods at a time, and writes what it finds into its own ledger."""

    most_effort = 0  # `decide` is not asked again beyond this
    range_step: RangeStep | None = None
    only_ranges = False  # whether the period is sought by `decide_range` alone

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.problem, self.clock = ledger, ledger.problem, ledger.clock

    def guess(self, period: int) -> None:
        """Offer a schedule if one comes cheaply. The first one ignores the clock, so that a short limit gets one."""
        return

    def screen(self, period: int) -> None:
        """Refute the period if that takes no search."""
        return

    def decide(self, period: int, effort: int) -> None:
        """Offer a schedule or refute the period. An engine may give up, the later the greater the effort."""
        self.optimise(period)

    def decide_range(self, low: int, high: int, effort: int) -> bool:
        """Decide one period, or all from the least open one up to `high`. False if there is no model of them."""
        if self.range_step is None or self.problem.acyclic:
            return False
        try:
            with self.ledger.credits.turn(self.range_step.name):
                self.range_step.run(self, low, high, effort)
        except ModelTooLarge:
            if self.only_ranges:
                raise
            return False
        return True

    def decide_fully(self, period: int) -> None:
        """Decide with growing effort, until the period has a schedule or is refuted."""
        for effort in range(self.most_effort + 1):
            if not self.ledger.refuted(period) and not self.ledger.scheduled(period):
                self.decide(period, effort)

    def take_steps(self, phase: Phase, period: int) -> None:
        """Take those steps of the engine's strategy that belong to this phase."""
        return

    @abstractmethod
    def optimise(self, period: int) -> None:
        """Close the period: refute it, or bring value and bound together. A schedule may not be known yet."""


MakeEngine = Callable[[Ledger], Engine]
