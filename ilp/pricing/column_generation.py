"""Column generation for the LP relaxation of the feasible-set formulation `me`.

With δ ≥ 0 the dual value of a part's row 19 and β ≤ 0 that of row 17, a set's reduced cost in a slot is −β − Σ δ.
Pricing is thus one multidimensional knapsack for each slot (equations 21 to 23). A slot runs at most one set, so the
master's value plus each slot's most negative reduced cost is a lower bound at every iteration: the Lagrangian bound.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ilp import budgets
from ilp.backends.compat import linear
from ilp.pricing.feasible_sets import FeasibleSets
from ilp.variables import StartVariables
from rcmsp.runtime.clock import OutOfTime
from rcmsp.runtime.highs import run_highs

SCALE = 2**40  # duals are rounded up to multiples of its inverse, so that pricing is exact
TOLERANCE = 1e-7
CHOOSE_SIMPLEX = 0  # HiGHS's code for choosing the method anew at each solve
CLEAR_SHORTAGE = 100 * TOLERANCE  # an excess that no rounding explains
NEGLIGIBLE_DUAL = 1e-12
LARGEST_COST = 2**16


class RestrictedMaster:
    """The restricted master problem, kept in one HiGHS object so that each solve starts from the last basis.

    Its program must hold the resource rows (equation 12) already. The sets imply them, but they steer the dual values
    while sets are missing.
    """

    def __init__(self, variables: StartVariables, family: FeasibleSets) -> None:
        self.family, self.program, self.clock = family, variables.program, variables.program.clock
        program, slots = self.program, range(variables.data.slots)
        family.forbid_collisions(variables)
        excess = [program.variable(f"excess_{slot}", None, integer=False) for slot in slots]
        self._excess = np.array([program.column[variable.name] for variable in excess], dtype=np.int32)
        self._one_set = [program.add(linear([(variable, -1)]) <= 1) for variable in excess]
        self._links: dict[int, dict[int, int]] = defaultdict(dict)  # the row, by slot and part
        for slot in slots:
            for p in range(len(family.parts)):
                if len(present := family.presence(variables, p, slot)):
                    self._links[slot][p] = program.add(-present >= 0)
        self.highs = program.to_highs()
        self.highs.setOptionValue("simplex_strategy", CHOOSE_SIMPLEX)  # primal after new columns, dual after new bounds
        # HiGHS loses its way among costs near 10^9. A power of two scales them without rounding.
        self.scale = 2.0 ** math.ceil(math.log2(max(1, program.costs().max() / LARGEST_COST)))
        self._costs = program.costs() / self.scale
        self._known: set[tuple[int, frozenset[int]]] = set()
        self.statistics: dict[str, float] = {"iterations": 0, "columns": 0, "master_seconds": 0, "pricing_seconds": 0}
        self.bound = -math.inf
        self.values: Any = None  # a solution of the master, once it has one
        self._add((slot, family.knapsack.fill([p, *links])) for slot, links in self._links.items() for p in links)

    def solve(self, enough: Callable[[float], bool] = math.isinf, iterations: float = math.inf) -> bool:
        """Raise `bound` to the LP's value, or until it is `enough`, as +inf (infeasible) must be.

        Return False if the limit on iterations stopped it before that.
        """
        self.bound, self.values = -math.inf, None
        last = self.statistics["iterations"] + iterations
        # With any number of sets allowed in a slot the master is `fdi`, which gives a first bound.
        self._set_objective(self._costs, math.inf)
        self.bound = self.scale * self._solve_master()
        if enough(self.bound):
            return True
        # Phase 1 minimises the excess. It tells an infeasible period from a lack of columns.
        shortage = np.zeros(len(self._costs))
        shortage[self._excess] = 1
        self._set_objective(shortage, math.inf)
        while (value := self._solve_master()) > TOLERANCE:
            gain, added = self._price()
            if value - gain > CLEAR_SHORTAGE:
                self.bound = math.inf
                return True
            if not added:
                break
            if self.statistics["iterations"] >= last:
                return False
        # Phase 2 keeps what excess is left within the tolerance, which can only lower the bound.
        self._set_objective(self._costs, np.maximum(0, np.array(self.highs.getSolution().col_value)[self._excess]))
        while True:
            value = self.scale * self._solve_master()
            if math.isinf(value):
                raise RuntimeError("the master became infeasible after its first phase")
            self.values = np.array(self.highs.getSolution().col_value)
            if value <= self.bound + self.scale * TOLERANCE:
                return True
            gain, added = self._price()
            self.bound = max(self.bound, value - self.scale * gain)
            if not added or enough(self.bound):
                return True
            if self.statistics["iterations"] >= last:
                return False

    def _set_objective(self, costs: Any, most_excess: Any) -> None:
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        zeros = np.zeros(len(self._excess))
        self.highs.changeColsBounds(len(zeros), self._excess, zeros, zeros + most_excess)

    def _solve_master(self) -> float:
        began = time.monotonic()
        status = run_highs(self.highs, self.clock).name
        self.statistics["master_seconds"] += time.monotonic() - began
        if status == "kTimeLimit":
            raise OutOfTime
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return math.inf
        if status != "kOptimal":
            raise RuntimeError(f"HiGHS stopped on the master with the status {status}")
        return float(self.highs.getInfo().objective_function_value)

    def _price(self) -> tuple[float, int]:
        """Add sets of negative reduced cost. Return the most that any could lower the master's value, and how many."""
        began, knapsack = time.monotonic(), self.family.knapsack
        duals = self.highs.getSolution().row_dual
        gain, fresh = 0.0, []
        for slot, links in self._links.items():
            values = [0] * len(self.family.parts)
            for p, row in links.items():
                values[p] = math.ceil(duals[row] * SCALE) if duals[row] > NEGLIGIBLE_DUAL else 0
            slot_dual = -duals[self._one_set[slot]]
            ranked = sorted(links, key=lambda p: -values[p])
            greedy = (knapsack.fill(ranked[k:] + ranked[:k]) for k in range(min(budgets.GREEDY_PRICINGS, len(ranked))))
            good = [s for s in greedy if sum(values[p] for p in s) / SCALE > slot_dual + TOLERANCE]
            if good := [s for s in good if (slot, frozenset(s)) not in self._known]:
                most = knapsack.ceiling(values)
            else:
                most, best = knapsack.best(values, self.clock)
                good = [knapsack.fill(best + ranked)] if most / SCALE > slot_dual + TOLERANCE else []
            gain += max(0.0, most / SCALE - slot_dual)
            fresh += [(slot, members) for members in good]
        self.statistics["iterations"] += 1
        self.statistics["pricing_seconds"] += time.monotonic() - began
        return gain, self._add(fresh)

    def _add(self, columns: Iterable[tuple[int, list[int]]]) -> int:
        starts: list[int] = []
        rows: list[int] = []
        for slot, members in columns:
            self.clock.check()
            if (slot, frozenset(members)) not in self._known:
                self._known.add((slot, frozenset(members)))
                starts.append(len(rows))
                rows += [self._one_set[slot], *(self._links[slot][p] for p in members)]
        zeros = np.zeros(len(starts))
        self.highs.addCols(len(starts), zeros, zeros, zeros + math.inf, len(rows), starts, rows, np.ones(len(rows)))
        self.statistics["columns"] += len(starts)
        return len(starts)
