"""What the scheduler asks of a method."""

from abc import ABC, abstractmethod

from cpmod.period import Period
from cpmod.query import Query


class Method(ABC):
    """A method looks for schedules or proofs in turns of growing effort.

    It works on one period, keeps its state from turn to turn, and calls no other method.
    """

    loading = 0.0  # the work that is counted against the method before its first turn
    repeats = True  # whether a second turn can find what the first did not

    def __init__(self, state: Period, seed: int) -> None:
        self.state, self.seed = state, seed
        self.ledger, self.problem, self.clock = state.ledger, state.problem, state.clock
        self.used = 0.0  # work so far, if the method counts it; see `Scheduler._take_turn`

    @property
    def objective(self) -> str | None:
        """`None` while any schedule would do."""
        return self.problem.objective if self.ledger.scheduled(self.state.period) else None

    def applies(self) -> bool:
        return self.state.is_reduced

    def is_outdone(self, query: Query) -> bool:
        """Whether another method suits such a query better. Its row says how long it then waits."""
        return False

    def take_long_turn(self, workers: int) -> None:
        """For a method whose row has a long turn. The clock ends it."""
        raise NotImplementedError

    @abstractmethod
    def first_work(self, query: Query) -> float:
        """About what a step at effort 0 takes on such a query; see `work.py`. It is infinite for one too large."""

    @abstractmethod
    def step(self, query: Query, effort: int) -> bool:
        """Offer any schedule that it finds, within `first_work` × `GROWTH` ** effort.

        Returns whether it has proved that the answer is no.
        """
