"""One period of a loop that is too large to reduce: local search and the plain model, in turns."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import count

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop
from cpmod.heuristics.whole import WholeSearch
from cpmod.lanes import Round, side_by_side
from cpmod.model.plain import solve_whole
from cpmod.model.solver import BARE, NO_LP
from cpmod.options import Options
from rcmsp.search.ledger import Ledger


class UnreducedSolver:
    def __init__(self, folded: FoldedLoop, ledger: Ledger, options: Options) -> None:
        self.period, self._folded, self._ledger, self._options = folded.period, folded, ledger, options
        self._searches = options.heuristics and bool(folded.problem.users)
        self._huge = len(folded.tables) // budgets.UNREDUCED_OPERATIONS

    @property
    def _delay(self) -> int:
        """The rounds before CP-SAT begins, since local search does far better here."""
        if not self._searches:
            return 0
        return 1 + self._huge + (budgets.SPRAWLING_EFFORT if self._finders[0].packer else 0)

    @cached_property
    def _finders(self) -> list[WholeSearch]:
        seeds = range(self._options.seed, self._options.seed + self._options.workers)
        return [WholeSearch(self._folded, self._ledger, seed) for seed in seeds]

    def decide(self, effort: int) -> None:
        def done() -> bool:
            return self._ledger.scheduled(self.period) or self._ledger.refuted(self.period)

        self._round(WholeSearch.find, effort, done, first_only=True)

    def optimise(self) -> None:
        done = partial(self._ledger.closed, self.period)
        for effort in count():
            if done():
                return
            self._round(WholeSearch.squeeze, effort, done, first_only=False)

    def _round(
        self, search: Callable[[WholeSearch, int], object], effort: int, done: Callable[[], bool], first_only: bool
    ) -> None:
        if self._searches and effort < budgets.UNREDUCED_ANNEALING_ROUNDS:
            lanes: list[Round] = [partial(search, finder) for finder in self._finders]
            if len(lanes) > 1:
                side_by_side(lanes, self._ledger.clock, done, effort, once=True)
            else:
                lanes[0](effort)
        if effort >= self._delay and not done():
            work = budgets.UNREDUCED_WORK * budgets.GROWTH ** min(effort - self._delay, budgets.MOST_EFFORT)
            work = min(work, budgets.MOST_UNREDUCED_WORK) if self._huge and self._searches else work
            parameters = {"num_workers": self._options.workers, "random_seed": self._options.seed + effort}
            solve_whole(
                self._folded,
                self._ledger,
                work=work,
                stop_after_first_solution=first_only,
                **parameters,
                **BARE,
                **NO_LP,
            )
