"""Branch and price for the feasible-set formulation `me`.

It branches on start times and choices only, which leaves the pricing problem as it is. Once they are integral, every
set that a slot runs holds all its operations, so the schedule is valid whatever the set variables are.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ilp import budgets
from ilp.backends.numerics import HIGHS
from ilp.backends.solvers import BOUND_ERROR, IlpOutcome, OnSolution, integer_bound
from ilp.model_data import ModelData
from ilp.pricing.column_generation import RestrictedMaster
from ilp.pricing.feasible_sets import FeasibleSets
from ilp.variables import StartVariables
from rcmsp.runtime.clock import OutOfTime
from rcmsp.runtime.highs import has_solution, new_highs, run_highs
from rcmsp.search.ledger import Ledger
from rcmsp.search.reservation_tables import loads_of

Windows = dict[int, tuple[int, int]]  # the first and last binary that a node may still choose
INTEGRALITY = 1e-6


def _priorities(data: ModelData) -> dict[int, float]:
    """The branching priority of each node: its largest share of a resource, weighted by that resource's load."""
    load = loads_of(data.tables.values())
    return {
        i: max((amount * load[r] / data.capacities[r] ** 2 for r, _, amount in table), default=0)
        for i, table in data.tables.items()
    }


class BranchAndPrice:
    """A branch-and-bound search whose LP at each node is solved by column generation."""

    def __init__(self, variables: StartVariables, family: FeasibleSets, found: OnSolution) -> None:
        self._master, self._found = RestrictedMaster(variables, family), found
        column = variables.program.column
        self._columns = {i: [column[binary.name] for binary in each] for i, each in variables.binaries.items() if each}
        # The choice of a node is branched on like a start, under a number below 0.
        self._columns |= {-1 - i: [column[each.name] for each in picked] for i, picked in variables.picked.items()}
        self._binaries = np.array([c for columns in self._columns.values() for c in columns], dtype=np.int32)
        # The cutoff prunes nodes. As a row, with weights near 10^9, it would spoil the scaling of the master.
        self._best = math.inf if variables.program.cutoff is None else variables.program.cutoff + 1
        self._solved = False
        self._priorities = _priorities(variables.data)
        origin = {i: variables.data.windows[i].start for i in self._columns if i >= 0}
        arcs = [(i, j, lag) for i, j, lag in variables.data.arcs if i != j and {i, j} <= origin.keys()]
        self._arcs = [(i, j, origin[i] + lag - origin[j]) for i, j, lag in arcs]  # between positions in the windows

    def run(self, ledger: Ledger) -> IlpOutcome:
        """Search depth first. At the time limit the bound is that of the weakest open node."""
        master = self._master
        stack: list[tuple[float, Windows]] = [(-math.inf, {i: (0, len(c) - 1) for i, c in self._columns.items()})]
        nodes = 0
        with suppress(OutOfTime):
            while stack:
                inherited, windows = stack[-1]
                children = []
                if not self._pruned(inherited) and self._propagate(windows):
                    nodes += 1
                    self._restrict(windows)
                    master.solve(enough=self._pruned)
                    children = [] if self._pruned(master.bound) else self._branch(windows)
                    if children and nodes == 1:
                        self._solve_restricted_master()
                stack[-1:] = [(max(inherited, master.bound), child) for child in children]
        ledger.count(nodes=nodes, **master.statistics)
        if doubt := HIGHS.doubt(master.program):
            return IlpOutcome(-math.inf, self._solved, doubt)
        return IlpOutcome(min([self._best, *(self._rounded(bound) for bound, _ in stack)]), self._solved)

    def _rounded(self, bound: float) -> float:
        return integer_bound(bound, BOUND_ERROR * self._master.scale)

    def _pruned(self, bound: float) -> bool:
        return self._rounded(bound) >= self._best

    def _propagate(self, windows: Windows) -> bool:
        """Propagate the windows in place along the arcs, as aggregated rows would not. Return False if one empties."""
        changed = True
        while changed:
            self._master.clock.check()
            changed = False
            for i, j, lag in self._arcs:
                (first_i, last_i), (first_j, last_j) = windows[i], windows[j]
                if first_i + lag > last_j:
                    return False
                if first_i + lag > first_j or last_i + lag > last_j:
                    windows[j] = max(first_j, first_i + lag), last_j
                    windows[i] = windows[i][0], min(last_i, last_j - lag)
                    changed = True
        return True

    def _restrict(self, windows: Windows) -> None:
        upper = np.ones(len(self._master.program.variables))
        for i, (first, last) in windows.items():
            upper[self._columns[i][:first] + self._columns[i][last + 1 :]] = 0
        count = len(self._binaries)
        self._master.highs.changeColsBounds(count, self._binaries, np.zeros(count), upper[self._binaries])

    def _branch(self, windows: Windows) -> list[Windows]:
        """Branch on a fractional start at its median, the scarcest and earliest first; or record the schedule."""
        values = self._master.values
        undecided = [i for i, columns in self._columns.items() if values[columns].max() < 1 - INTEGRALITY]
        if not undecided:
            self._record(values)
            return [] if self._pruned(self._master.bound) else self._halves(windows)

        def urgency(node: int) -> tuple[float, float]:
            shares = values[self._columns[node]]
            mean_position = len(shares) - shares.cumsum().sum()
            return self._priorities.get(node, 0), -mean_position

        i = max(undecided, key=urgency)
        started = values[self._columns[i]].cumsum()[:-1]
        split = int(abs(started - 0.5).argmin())
        first, last = windows[i]
        split = min(max(split, first), last - 1)
        return [windows | {i: (split + 1, last)}, windows | {i: (first, split)}]

    def _halves(self, windows: Windows) -> list[Windows]:
        """Bisect a window of an integral solution whose bound, less its error, still leaves a gap.

        With all starts fixed the value is exact.
        """
        for i, (first, last) in windows.items():
            if first < last:
                middle = (first + last) // 2
                return [windows | {i: (middle + 1, last)}, windows | {i: (first, middle)}]
        return []

    def _record(self, values: Sequence[float]) -> None:
        self._solved = True
        self._best = min(self._best, self._found(values))

    def _solve_restricted_master(self) -> None:
        """Solve the restricted master as a MIP heuristic. It may give a schedule, but it proves nothing."""
        highs, count = new_highs(), len(self._binaries)
        highs.passModel(self._master.highs.getLp())
        highs.changeColsIntegrality(count, self._binaries, np.ones(count, np.uint8))
        highs.setOptionValue("mip_max_nodes", budgets.RESTRICTED_MASTER_NODES)
        run_highs(highs, self._master.clock)
        if has_solution(highs):
            self._record(highs.getSolution().col_value)
