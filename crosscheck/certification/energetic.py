"""Energetic reasoning for the disjunctive search: it finds a time window whose mandatory work exceeds its capacity."""

from collections import defaultdict
from typing import Any

import numpy as np

from crosscheck.certification import budgets
from crosscheck.certification.cdcl import DifferenceLogicSolver, Nogood

Copies = list[tuple[int, ...]]  # number of the interval, iteration, amount, cycles, earliest and latest begin


class EnergeticReasoning:
    """An overload check. It is cubic in a resource's intervals, so it runs less often while it finds nothing there."""

    def __init__(self, solver: DifferenceLogicSolver) -> None:
        self._solver, self._system = solver, solver.system
        self._numbers = defaultdict(list)
        for number, interval in enumerate(self._system.intervals):
            if isinstance(interval.resource, int):
                self._numbers[interval.resource].append(number)
        self._with_choices = {}  # by resource: each interval's work, number and conditions; light choices last
        for resource, numbers in self._numbers.items():
            intervals = [self._system.intervals[number] for number in numbers]
            entries = [
                (each.amount * (each.end.offset - each.begin.offset), number, [*map(solver.literal, each.conditions)])
                for number, each in zip(numbers, intervals, strict=True)
            ]
            if any(conditions for *_, conditions in entries):
                self._with_choices[resource] = sorted(entries, key=lambda entry: (bool(entry[2]), -entry[0]))
        self._calls = 0
        self._due, self._pause = dict.fromkeys(self._numbers, 0), dict.fromkeys(self._numbers, 0)

    def overload(self) -> Nogood | None:
        if nogood := self._overloaded_period():
            return nogood
        self._calls += 1
        for resource, due in self._due.items():
            if due <= self._calls:
                nogood = self._overload_of(resource)
                self._pause[resource] = 0 if nogood else self._pause[resource] + 1
                self._due[resource] = self._calls + self._pause[resource]
                if nogood:
                    return nogood
        return None

    def _overloaded_period(self) -> Nogood | None:
        """A nogood, if the choices made so far give a resource more work than a whole period has room for."""
        system, solver = self._system, self._solver
        for resource, entries in self._with_choices.items():
            chosen = [(work, number) for work, number, conditions in entries if all(map(solver.holds, conditions))]
            spare = sum(work for work, _ in chosen) - system.capacities[resource] * system.space.period - 1
            if spare >= 0:
                while chosen[-1][0] <= spare:
                    spare -= chosen.pop()[0]
                numbers = [number for _, number in chosen]
                return solver.nogood(system.load(numbers), ["load", *numbers])
        return None

    def _copies(self, resource: int) -> Copies:
        """The copies of a resource's intervals, one for each iteration, that may reach the first two periods."""
        solver, space, copies = self._solver, self._system.space, Copies()
        origin = solver.row[self._system.origin]
        for number in self._numbers[resource]:
            _, amount, (i, offset, _), end, conditions, _ = self._system.intervals[number]
            least = solver.longest.item(origin, solver.row[i]) + offset
            most = offset - solver.longest.item(solver.row[i], origin)
            cycles = end.offset - offset
            if most - least < 2 * space.period and all(solver.holds(solver.literal(arc)) for arc in conditions):
                least, most = int(least), int(most)
                iterations = range(-(least + cycles) // space.period + 1, 2 - most // space.period)
                for m in [0] if space.facts.acyclic else iterations[: budgets.EAGER_ITERATIONS]:
                    copies.append((number, m, amount, cycles, least + m * space.period, most + m * space.period))
        return copies

    def _overload_of(self, resource: int) -> Nogood | None:
        """Compare the mandatory energy of each candidate window with its capacity, and explain the worst excess."""
        period, copies = self._system.space.period, self._copies(resource)
        if not 0 < len(copies) <= budgets.ENERGETIC_INTERVALS:
            return None
        _, _, amounts, cycles, least, most = np.array(copies, float).T
        begins, ends = np.unique(least % period)[:, None], np.unique((most + cycles) % period)
        ends = ends + period * (ends <= begins)
        lengths = ends - begins
        inside = np.minimum(np.minimum(least + cycles - begins, cycles)[:, None], ends[..., None] - most)
        inside = np.clip(inside, 0, lengths[..., None])
        excess = inside @ amounts - self._system.capacities[resource] * lengths
        x, y = np.unravel_index(excess.argmax(), excess.shape)
        if excess[x, y] <= 0:
            return None
        return self._explanation(resource, int(begins[x, 0]), int(ends[x, y]), copies, inside[x, y].tolist())

    def _explanation(self, resource: int, begin: int, end: int, copies: Copies, inside: list[float]) -> Nogood | None:
        """Explain an overload by the widest bounds that keep each contribution, less what its excess can spare."""
        system, entries = self._system, list[Any]()
        overlaps = zip(map(int, inside), copies, strict=True)
        contributions = sorted((cycles * copy[2], cycles, copy) for cycles, copy in overlaps)
        spare = sum(energy for energy, *_ in contributions) - system.capacities[resource] * (end - begin) - 1
        if spare < 0:  # floating point has erred
            return None
        for energy, cycles, (number, iteration, amount, *_) in contributions:
            if energy <= spare:
                spare -= energy
                continue
            cycles, spare = cycles - spare // amount, spare % amount
            interval, shift = system.intervals[number], iteration * system.space.period
            least, most = begin + cycles - interval.end.offset, end - cycles - interval.begin.offset
            entries.append([number, iteration, least - shift, most - shift])
        window = system.origin, begin, end
        return self._solver.nogood(system.energy(*window, entries), ["energy", *window, *entries])
