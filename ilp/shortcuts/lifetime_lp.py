"""Register bounds and narrower time windows, from the LP that minimises lifetimes under the dependences alone.

A value is live for (death − birth) cycles, and a file of R registers offers R λ of those. That bounds each file's need
from below, and under a limit, how far any two operations can move apart.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from ilp import budgets
from ilp.backends.numerics import HIGHS
from ilp.backends.solvers import integer_bound
from ilp.shortcuts.presolve import PresolvedData, PresolvedLoop
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import in_one_thread, with_free_columns
from rcmsp.search.ledger import Ledger
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import Problem, RegisterCaps


class RegisterLp:
    """The LP that bounds the registers of one period.

    Its columns are the starts of the operations, and then a lifetime for each value.
    """

    def __init__(self, problem: Problem, period: int, clock: Clock) -> None:
        self._problem, self._period, self._clock = problem, period, clock
        operations, values = len(problem.names), len(problem.values)
        self._lp = lp = with_free_columns(operations)
        lp.addVars(values, [0] * values, [math.inf] * values)
        for i, j, latency, distance in problem.arcs:
            if i != j:
                lp.addRow(latency - distance * period, math.inf, 2, [j, i], [1, -1])
        self._sizes = np.zeros((len(problem.files), operations + values))
        for lifetime, (i, file, size, reads) in enumerate(problem.values, operations):
            self._sizes[file, lifetime] = size
            for j, distance in reads:
                terms = {lifetime: 1} if i == j else {lifetime: 1, i: 1, j: -1}
                lp.addRow(distance * period, math.inf, len(terms), list(terms), list(terms.values()))

    @staticmethod
    def is_within_limits(problem: Problem, period: int) -> bool:
        """Whether the LP's numbers stay within those up to which HiGHS's answers count as proofs."""
        longest = max((abs(latency) + distance * period for _, _, latency, distance in problem.arcs), default=0)
        return max((value.size for value in problem.values), default=0) * (longest + period) <= HIGHS.coefficient

    def _least(self, costs: Sequence[np.ndarray]) -> list[float]:
        """An integer lower bound for each objective: +∞ if the LP is infeasible, and −∞ if nothing is known."""

        def minimise(of_columns: np.ndarray) -> float:
            self._clock.check()
            self._lp.changeColsCost(len(of_columns), np.arange(len(of_columns)), of_columns)
            self._lp.run()
            status = self._lp.getModelStatus().name
            if status == "kOptimal":
                return integer_bound(self._lp.getObjectiveValue())
            return math.inf if status == "kInfeasible" else -math.inf

        return in_one_thread(self._lp, lambda: list(map(minimise, costs)))

    def least_needs(self) -> list[int]:
        totals = self._least(list(self._sizes))
        return [-(-int(cycles) // self._period) if math.isfinite(cycles) else 0 for cycles in totals]

    def _arcs(self, pairs: list[tuple[int, int]]) -> list[Lag]:
        unit = np.eye(self._sizes.shape[1])
        lags = self._least([unit[j] - unit[i] for i, j in pairs])
        return [(i, j, int(lag)) for (i, j), lag in zip(pairs, lags, strict=True) if math.isfinite(lag)]

    def presolved(self, caps: RegisterCaps) -> PresolvedLoop | None:
        """Presolve the loop with the arcs that register limits imply, or return `None` if they cannot be kept.

        This adds rows to the LP, so it may be called only once.
        """
        for sizes, limit in zip(self._sizes, caps.by_file, strict=True):
            if limit is not None and (columns := np.flatnonzero(sizes)).size:
                self._lp.addRow(-math.inf, limit * self._period, len(columns), columns, sizes[columns])
        if self._least([np.zeros(self._sizes.shape[1])]) == [math.inf]:
            return None
        reads = {(j, value.producer) for value in self._problem.values for j, _ in value.reads if j != value.producer}
        arcs = self._arcs(sorted(reads))
        loosely = PresolvedLoop(self._problem, self._period, self._clock, caps, arcs)
        if loosely.paths.diagonal().any():
            return None
        pairs = [(anchor, i) for anchor, members in loosely.anchored() for i in members if i != anchor]
        arcs += self._arcs([*pairs, *((i, anchor) for anchor, i in pairs)])
        return PresolvedLoop(self._problem, self._period, self._clock, caps, arcs)


def within_caps(ledger: Ledger, period: int, caps: RegisterCaps) -> PresolvedData | None:
    """The data of a feasibility model under register limits, or `None` if the LP shows that it has no solution."""
    presolved = RegisterLp(ledger.problem, period, ledger.clock).presolved(caps)
    return presolved.by_recurrence(ledger.cover) if presolved else None


def search_register_splits(
    ledger: Ledger, period: int, least: list[int], refutes: Callable[[PresolvedData], bool]
) -> None:
    """Minimise the registers by solving a model for each split of a target among the register files.

    A limit on each file narrows the windows far more than one on their sum.
    """
    files, refuted = len({value.file for value in ledger.problem.values}), set()
    while not ledger.closed(period):
        target = int(ledger.value) - 1
        if (target - sum(least) + 1) ** (files - 1) > budgets.MOST_SPLITS:
            return
        caps = next((caps for caps in _splits(ledger.problem, target, least) if caps not in refuted), None)
        if caps is None:
            ledger.raise_bound(period, target + 1)
        elif not (data := within_caps(ledger, period, caps)) or refutes(data):
            refuted.add(caps)
        elif ledger.value > target:  # the solver has stopped without an answer
            return


def _splits(problem: Problem, total: int, least: list[int]) -> Iterator[RegisterCaps]:
    """Enumerate the splits of a total among the files, from their least needs up. Each is cut to its file's limit."""
    used = sorted({value.file for value in problem.values})
    spare, limits = total - sum(least), problem.caps(total)
    assert limits
    for extras in product(range(spare + 1), repeat=len(used) - 1):
        if sum(extras) <= spare:
            of_file = dict(zip(used, [*extras, spare - sum(extras)], strict=True))
            given = (need + of_file.get(file, 0) for file, need in enumerate(least))
            yield RegisterCaps(tuple(min(need, limit or 0) for need, limit in zip(given, limits.by_file, strict=True)))
