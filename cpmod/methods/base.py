"""The interface between the portfolio's scheduler and its methods, like CP-SAT's `SubSolver`."""

from abc import ABC, abstractmethod

from cpmod.period import PeriodState
from cpmod.query import Query


class Method(ABC):
    """A method looks for schedules or proofs in turns of growing effort.

    It works on one period, keeps its state from turn to turn, and calls no other method.
    """

    loading = 0.0  # the work that is counted against the method before its first turn
    repeats = True  # whether a second turn can find what the first did not

    def __init__(self, state: PeriodState, seed: int) -> None:
        self.state, self.seed = state, seed
        self.ledger, self.problem, self.clock = state.ledger, state.problem, state.clock
        self.used = 0.0  # work so far, if the method counts it; see `Scheduler._take_turn`

    @property
    def objective(self) -> str | None:
        """The objective to minimise; `None` while the period has no schedule, so that any would do."""
        return self.problem.objective if self.ledger.scheduled(self.state.period) else None

    def applies(self) -> bool:
        return self.state.is_reduced

    def is_outdone(self, query: Query) -> bool:
        """Whether another method suits such a query better. `Subsolver.waits` says how long this one then waits."""
        return False

    def take_long_turn(self, workers: int) -> None:
        """Search until the clock runs out. Only a method with a `LongTurn` in the strategy needs this."""
        raise NotImplementedError

    @abstractmethod
    def first_work(self, query: Query) -> float:
        """Estimate the work of a step at effort 0; see `work.py`. It is infinite if the query is too large."""

    @abstractmethod
    def step(self, query: Query, effort: int) -> bool:
        """Work on a query within `first_work` × `GROWTH` ** effort, and offer any schedule that is found.

        Returns whether the answer is proved to be no.
        """
