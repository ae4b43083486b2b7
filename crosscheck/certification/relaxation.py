"""The time-indexed LP relaxation of a node, in step variables. Its dual values are the Farkas multipliers.

Its rows are those that the checker knows. A step variable says that an operation starts at some time or later. One more
variable lets every slot overflow at a penalty, so the LP always has an optimum. For a weighted sum, an operation's
variables end soon after its claimed start: the last one stands for all later times, at the cost of the first of them
and without any resource.
"""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline, GaveUp
from crosscheck.certification.graphs import paths_between
from crosscheck.certification.highs import new_lp, solved
from rcmsp.checking.certificate.facts import slot_visits
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace
from rcmsp.checking.certificate.tables import by_cycle

Terms = Counter[int]  # coefficients by column
ONE, OVERFLOW = 0, 1  # the first two columns
OVERFLOW_PENALTY = 10  # times the cutoff's distance from the earliest starts, so that overflowing never pays much
TOLERANCE = 1e-6


class TimeIndexedLp:
    def __init__(self, space: SearchSpace, node: SearchNode, reach: dict[int, int] | None, deadline: Deadline) -> None:
        """Build the LP. For a weighted sum without registers, `reach` has each operation's last time with a column."""
        self.space, self.facts, self._deadline = space, space.facts, deadline
        self.first = dict(node.first)
        self.last = {
            i: last if reach is None else min(last, max(reach[i], node.first[i])) for i, last in node.last.items()
        }
        self.open_ended = {i for i, last in self.last.items() if last < node.last[i]}
        self.users = [i for i in node.first if any(self.facts.options[i].values())]
        with_values = {i for value in space.values for i in (value.producer, *dict(value.reads)) if i in node.first}
        self.decisive = sorted({*self.users, *with_values})  # the operations on which the search branches
        self.modelled = set(node.first if space.bounds_weighted_sum else self.decisive)
        self._step_columns = sum(self.last[i] - self.first[i] for i in self.modelled)
        if self._step_columns + len(space.values) * self._slot_count() > budgets.MOST_COLUMNS:
            raise GaveUp("its windows are too wide for an LP")
        self._uppers: list[float] = [1, math.inf]
        self.column: dict[int, int] = {}  # the first step variable of each modelled operation
        for i in sorted(self.modelled):
            self.column[i] = len(self._uppers)
            self._uppers += [1] * (self.last[i] - self.first[i])
        self.choice_columns: dict[tuple[int, int], list[int]] = defaultdict(list)  # by operation and choice
        self._rows: list[tuple[Terms, float]] = []  # each at most 0; with its lower bound
        self._names: dict[int, tuple[list[Any], float]] = {}  # the checker's name of a row, and what it was divided by
        self._add_steps(node)
        self._add_slots(node)
        self._add_registers()
        self._pass_to_highs()

    def _slot_count(self) -> int:
        return self.facts.ceiling() if self.facts.acyclic and self.space.values else self.space.period

    def _new_column(self, upper: float) -> int:
        self._uppers.append(upper)
        return len(self._uppers) - 1

    def _add(self, terms: Terms, name: list[Any] | None = None, unit: float = 1, lower: float = -math.inf) -> None:
        if name:
            self._names[len(self._rows)] = name, unit
        self._rows.append((terms, lower))

    def _add_step_term(self, terms: Terms, i: int, time: int, coefficient: Any) -> None:
        """Add "i starts at this time or later" to a row."""
        if time <= self.first[i]:
            terms[ONE] += coefficient
        elif time <= self.last[i]:
            terms[self.column[i] + time - self.first[i] - 1] += coefficient
        elif i in self.open_ended:
            self._add_step_term(terms, i, self.last[i], coefficient)

    def _add_steps(self, node: SearchNode) -> None:
        for i, column in self.column.items():
            for k in range(column + 1, column + self.last[i] - self.first[i]):
                self._add(Counter({k: 1, k - 1: -1}))
        windows = SearchNode(self.first, self.last, {})
        for i, j, lag, path in paths_between(self.space, windows, self.modelled, self._deadline):
            self._deadline.check()
            for time in range(max(self.first[i], self.first[j] - lag) + 1, self.last[i] + 1):
                terms: Terms = Counter()
                self._add_step_term(terms, i, time, 1)
                self._add_step_term(terms, j, time + lag, -1)
                self._add(terms, ["step", path, time])

    def _add_slots(self, node: SearchNode) -> None:
        period, loads = self.space.period, defaultdict[tuple[int, int], Terms](Counter)
        for i in self.users:
            self._deadline.check()
            in_slot = defaultdict[int, Terms](Counter)
            for time in range(self.first[i], self.last[i] + (i not in self.open_ended)):
                self._add_step_term(in_slot[time % period], i, time, 1)
                self._add_step_term(in_slot[time % period], i, time + 1, -1)
            tables = {k: by_cycle(self.facts.options[i][k], self.facts.work) for k in node.choices[i]}
            for slot, starting in in_slot.items():
                self._deadline.check()
                by_choice = dict.fromkeys(node.choices[i], starting)
                if len(by_choice) > 1:
                    for k in by_choice:
                        self.choice_columns[i, k].append(self._new_column(1))
                        by_choice[k] = Counter({self.choice_columns[i, k][-1]: 1})
                    starting.subtract(self.choice_columns[i, k][-1] for k in by_choice)
                    self._add(starting, lower=0)
                for k, terms in by_choice.items():
                    for (resource, offset), amount in tables[k].items():
                        load = loads[resource, (slot + offset) % period]
                        for column, coefficient in terms.items():
                            load[column] += amount * coefficient
        for (resource, slot), load in loads.items():
            unit = max(1, *load.values())
            load[ONE] -= self.facts.capacities[resource]
            most = sum(coefficient for column, coefficient in load.items() if column != ONE and coefficient > 0)
            if load[ONE] + most > 0:  # else the row is redundant
                load[OVERFLOW] = -unit
                self._add(load, ["slot", resource, slot], unit)

    def _add_slot_visits(self, terms: Terms, i: int, slot: int, coefficient: int) -> None:
        period = self.space.period
        terms[ONE] += coefficient * slot_visits(self.first[i], slot, period)
        for time in range(self.first[i] + (slot - self.first[i]) % period + 1, self.last[i] + 1, period):
            self._add_step_term(terms, i, time, coefficient)

    def _add_registers(self) -> None:
        space = self.space
        used = dict.fromkeys(value.file for value in space.values)
        needs = {file: self._new_column(space.limits[file]) for file in used}
        unit = max([1, *(value.size for value in space.values)])
        for slot in range(self._slot_count() if needs else 0):
            self._deadline.check()
            files = {file: Counter({need: -1, OVERFLOW: -unit}) for file, need in needs.items()}
            for number, value in enumerate(space.values):
                live = self._new_column(math.inf)
                files[value.file][live] = value.size
                for read, (consumer, distance) in enumerate(value.reads):
                    if space.same_component(value.producer, consumer):
                        terms = Counter({live: -1, ONE: distance})
                        self._add_slot_visits(terms, consumer, slot, 1)
                        self._add_slot_visits(terms, value.producer, slot, -1)
                        self._add(terms, ["read", number, read, slot])
            for file, terms in files.items():
                self._add(terms, ["file", self.facts.files.index(file), slot], unit)
        if space.cutoff is not None and self.facts.objective == "registers":
            self._add(Counter({**dict.fromkeys(needs.values(), 1), ONE: -space.cutoff}), ["objective"], unit)

    def _pass_to_highs(self) -> None:
        size, weights = len(self._uppers), [operation.weight for operation in self.facts.loop.operations]
        costs, self._weight_unit = np.zeros(size), max(1, *weights)
        self.allowed = 0.0  # the LP's value up to which the node stays open
        if self.space.bounds_weighted_sum:
            for i, column in self.column.items():
                costs[column : column + self.last[i] - self.first[i]] = weights[i] / self._weight_unit
            at_earliest = sum(weights[i] * self.first[i] for i in self.first)
            self.allowed = ((self.space.cutoff or 0) - at_earliest) / self._weight_unit
        costs[OVERFLOW] = 1 + OVERFLOW_PENALTY * max(0, self.allowed)
        self.lp = new_lp()
        self.lp.addCols(size, costs, np.zeros(size), self._uppers, 0, [], [], [])
        columns: list[int] = []
        starts, coefficients, lowers, uppers = [], [], [], []
        for number, (terms, lower) in enumerate(self._rows):
            unit = self._names[number][1] if number in self._names else 1
            starts.append(len(columns))
            lowers.append(lower - terms[ONE] / unit)
            uppers.append(-terms[ONE] / unit)
            for column, coefficient in terms.items():
                if coefficient and column != ONE:
                    columns.append(column)
                    coefficients.append(coefficient / unit)
        self.lp.addRows(len(starts), lowers, uppers, len(columns), starts, columns, coefficients)
        self._bounds = np.array([np.zeros(size), self._uppers])
        self._rows = []

    def is_mostly_fixed(self, node: SearchNode) -> bool:
        """Whether a node fixes so many of the step variables that a new, smaller LP pays off."""
        free = sum(max(0, min(node.last[i], self.last[i]) - node.first[i]) for i in self.column)
        return bool(free < budgets.REBUILT_BELOW * self._step_columns)

    def restrict(self, node: SearchNode) -> None:
        bounds = np.array([np.zeros(len(self._uppers)), self._uppers])
        for i, column in self.column.items():
            width = self.last[i] - self.first[i]
            bounds[0, column : column + min(width, node.first[i] - self.first[i])] = 1
            bounds[1, column + min(width, node.last[i] - self.first[i]) : column + width] = 0
        for (i, k), columns in self.choice_columns.items():
            if k not in node.choices[i]:
                bounds[1, columns] = 0
        changed = np.flatnonzero((bounds != self._bounds).any(axis=0)).astype(np.int32)
        self.lp.changeColsBounds(len(changed), changed, bounds[0, changed], bounds[1, changed])
        self._bounds = bounds

    def solve(self, node: SearchNode, iterations: int | None = None) -> float:
        """Return the LP's optimum over a node, or an estimate of it if the simplex `iterations` are limited."""
        self.restrict(node)
        self.lp.setOptionValue("simplex_iteration_limit", iterations or np.iinfo(np.int32).max)
        if not solved(self.lp, self._deadline) and iterations is None:
            self.lp.clearSolver()
            if not solved(self.lp, self._deadline):
                self._deadline.check()
                raise GaveUp(f"HiGHS stopped with the status {self.lp.getModelStatus().name}")
        return float(self.lp.getObjectiveValue())

    def farkas_rows(self) -> list[list[Any]]:
        """The rows with the last solve's dual values, scaled to integers. Paths are still given by their arcs."""
        duals = -np.array(self.lp.getSolution().row_dual)
        active = [k for k in np.flatnonzero(duals > TOLERANCE**2).tolist() if k in self._names]
        objective_unit = self._weight_unit if self.space.bounds_weighted_sum else 1
        scale = budgets.MULTIPLIER_SCALE * max([objective_unit, *(self._names[k][1] for k in active)])
        multipliers = {k: round(duals[k] / self._names[k][1] * scale) for k in active}
        rows = [[*self._names[k][0], multiplier] for k, multiplier in multipliers.items() if multiplier]
        if self.space.bounds_weighted_sum:
            rows.append(["objective", round(scale / self._weight_unit)])
        divisor = math.gcd(*(row[-1] for row in rows))
        return [[*row[:-1], row[-1] // divisor] for row in rows]

    def steps_of(self, values: Any, i: int) -> Any:
        """The values of an operation's step variables in a solution, for each time after its first."""
        return values[self.column[i] : self.column[i] + self.last[i] - self.first[i]]

    def integer_solution(self, node: SearchNode, deadline: Deadline) -> Any:
        """Any integer solution within the cutoff that HiGHS's MIP solver finds, or `None`."""
        self.restrict(node)
        mip = new_lp()
        mip.passModel(self.lp.getLp())
        mip.changeColBounds(OVERFLOW, 0, 0)
        columns = [column + k for i, column in self.column.items() for k in range(self.last[i] - self.first[i])]
        columns += [column for each in self.choice_columns.values() for column in each]
        mip.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        for i in self.open_ended.intersection(self.users):
            if self.last[i] > self.first[i]:
                mip.changeColBounds(self.column[i] + self.last[i] - self.first[i] - 1, 0, 0)
        mip.setOptionValue("objective_bound", self.allowed + TOLERANCE)
        mip.setOptionValue("mip_max_improving_sols", 1)
        solved(mip, deadline)
        solution = mip.getSolution()
        return np.array(solution.col_value) if solution.value_valid else None
