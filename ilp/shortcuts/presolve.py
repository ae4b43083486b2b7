"""The ILP engine's presolve at one period: node elimination, transitive reduction and time window tightening.

An operation without resources can start as early as the others let it, which is best for Cmax, a weighted sum and a
stage limit. So it is projected out by Fourier–Motzkin elimination: each path through it becomes an arc. That could
lengthen a lifetime, so with registers none is eliminated. The operations that remain are the *nodes*.
"""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import rustworkx

from ilp import budgets
from ilp.model_data import ModelData
from ilp.shortcuts.energetic import EnergeticPaths, end_bound
from rcmsp.runtime.clock import Clock
from rcmsp.search.horizon import latest_starts
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import Problem, RegisterCaps
from rcmsp.search.reservation_tables import Table
from rcmsp.search.set_covering import FeasibleSetBound

EXACT_IN_FLOATS = 2**52


def _floyd_warshall(paths: Any) -> bool:
    """Close a matrix of longest paths in place. Return False as soon as a cycle is positive."""
    for k in range(len(paths)):
        np.maximum(paths, np.add.outer(paths[:, k], paths[k]), out=paths)
        if paths.diagonal().any():
            return False
    return True


@dataclass
class PresolvedData(ModelData):
    """The data of a model after presolve, with the refinements that the engine has chosen for it."""

    slotless: frozenset[int] = frozenset()  # nodes that need a start but no slot
    by_recurrence: bool = False  # arcs between strongly connected components are left out
    lag: Callable[[int, int], float] = lambda i, j: -np.inf  # a known lower bound on σ_j − σ_i
    disjunctive: Mapping[int, Table] = field(default_factory=dict)  # the holds that get disjunctive constraints
    only_disjunctive: bool = False  # whether choices and register files get them too, so that no node needs a slot
    running_sums: bool = False  # whether the resource rows, and the branching, use running sums of the binaries
    cliques: bool = False  # whether clique inequalities are added
    slot_sets: Sequence[list[list[int]]] = ()  # if given, by slot: all feasible sets of two or more nodes


class PresolvedLoop:
    """The loop at one period as nodes with the longest paths between them, from which the data of models are made."""

    def __init__(
        self, problem: Problem, period: int, clock: Clock, caps: RegisterCaps | None = None, implied: Sequence[Lag] = ()
    ) -> None:
        """Prepare the presolve. `implied` holds further arcs, which follow from the register limits `caps`."""
        self.problem, self.period, self.clock = problem, period, clock
        self.nodes = list(range(len(problem.names))) if problem.counts_registers else problem.users or [0]
        self.earliest = problem.graph.earliest(period)
        self.tails = problem.graph.backward(period, problem.durations)
        self.small = len(self.nodes) <= budgets.REDUCED_NODES
        self._arcs = [(i, j, latency - distance * period) for i, j, latency, distance in problem.arcs if i != j]
        self._arcs += implied
        self._recurrence_fits: bool | None = None
        self._pairs_fit: bool | None = None
        self.caps = caps or problem.caps()
        for i, file, size, reads in problem.values if caps else ():
            if caps and (limit := caps.by_file[file]) is not None:  # no value lives longer than its file holds copies
                self._arcs += [(j, i, (distance - limit // size) * period) for j, distance in reads if i != j]

    @cached_property
    def paths(self) -> Any:
        """The matrix of longest paths between the nodes, by their positions in `nodes`, with −inf for no path."""
        position = {i: k for k, i in enumerate(self.nodes)}
        paths = np.full((len(position), len(position)), -np.inf)
        for i, successors in self._eliminate().items():
            paths[position[i], [position[j] for j in successors]] = list(successors.values())
        np.fill_diagonal(paths, 0)
        _floyd_warshall(paths)  # only a register limit can close a positive cycle
        return paths

    def _eliminate(self) -> dict[int, dict[int, int]]:
        """Eliminate the other operations, always one that makes the fewest new arcs. Return the lags that remain.

        No cycle is positive, so self-loops can be dropped.
        """
        after: dict[int, dict[int, int]] = {i: {} for i in range(len(self.earliest))}
        before: dict[int, set[int]] = {i: set() for i in after}

        def join(i: int, j: int, lag: int) -> None:
            if i != j and lag >= after[i].get(j, lag):
                after[i][j] = lag
                before[j].add(i)

        for arc in self._arcs:
            join(*arc)
        queue = sorted((len(before[k]) * len(after[k]), k) for k in after.keys() - self.nodes)
        while queue:
            promised, k = heapq.heappop(queue)
            if (cost := len(before[k]) * len(after[k])) > promised:
                heapq.heappush(queue, (cost, k))
                continue
            successors = after.pop(k)
            for j in successors:
                before[j].remove(k)
            for i in before.pop(k):
                lag = after[i].pop(k)
                for j, further in successors.items():
                    join(i, j, lag + further)
        return after

    @cached_property
    def arcs(self) -> list[Lag]:
        """The transitive reduction of `paths`. An arc is dropped only while the two that imply it remain implied."""
        paths = self.paths.copy()
        np.fill_diagonal(paths, -np.inf)
        # Going through a node that is rigidly tied to one end does not count: the two arcs would drop each other.
        flexible = np.where(paths + paths.T == 0, -np.inf, paths)
        needed = np.isfinite(paths)
        for k in range(len(paths)):
            self.clock.check()
            needed &= np.add.outer(flexible[:, k], flexible[k]) < paths
        return [(self.nodes[a], self.nodes[b], int(paths[a, b])) for a, b in zip(*np.nonzero(needed), strict=True)]

    def _energetic(self, cover: FeasibleSetBound | None) -> EnergeticPaths:
        return EnergeticPaths(self.nodes, *self.resources(cover), self.clock)

    def least_end(self, cover: FeasibleSetBound | None = None) -> int:
        return end_bound(*self.resources(cover), self.earliest, self.tails)

    def tighten_recurrence(self) -> bool:
        """Lengthen `paths` by energetic reasoning around the largest recurrence. Return False if it cannot fit."""
        if self._recurrence_fits is None:
            members = self._components()[0]  # this fixes `arcs` first, which tightened paths would make many
            anchor, energy = self._anchor(members), self._energetic(None)
            self._recurrence_fits = len(members) < budgets.ENERGETIC_FROM or energy.around(self.paths, anchor)
        return self._recurrence_fits

    def tighten_windows(self, cover: FeasibleSetBound | None) -> None:
        """Raise the earliest starts and the tails by the energy that must come before and after each node."""
        energy = self._energetic(cover)
        heads = energy.after(self.paths, np.array(self.earliest, dtype=np.float64)[self.nodes])
        tails = energy.before(self.paths, np.array(self.tails, dtype=np.float64)[self.nodes])
        self.earliest = list(self.earliest)
        for i, head, tail in zip(self.nodes, heads, tails, strict=True):
            self.earliest[i], self.tails[i] = int(head), int(tail)
        self.earliest = self.problem.graph.forward(self.period, self.earliest)
        self.tails = self.problem.graph.backward(self.period, self.tails)

    def tighten_all_pairs(self, cover: FeasibleSetBound | None) -> bool:
        """Lengthen `paths` by energetic reasoning between all nodes. Return False if that refutes the period."""
        if self._pairs_fit is None:
            self._pairs_fit = self.tighten_recurrence() and self._energetic(cover).between_all(self.paths)
        return self._pairs_fit

    def may_end_by(self, end: int, cover: FeasibleSetBound | None) -> bool:
        """Test a deadline by all-pairs energetic reasoning, with time 0 and the deadline as two more nodes."""
        size = len(self.nodes)
        first = np.append(np.array(self.earliest, dtype=np.float64)[self.nodes], [0, end])
        last = np.append(np.array(self.latest(end), dtype=np.float64)[self.nodes], [0, end])
        paths = first - last[:, None]
        np.maximum(paths[:size, :size], self.paths, out=paths[:size, :size])
        paths[:size, -1] = np.array(self.tails)[self.nodes]
        return _floyd_warshall(paths) and self._energetic(cover).between_all(paths)

    def _components(self) -> list[list[int]]:
        """The strongly connected components, by positions in `nodes`, the largest first."""
        graph: Any = rustworkx.PyDiGraph()
        graph.add_nodes_from(self.nodes)
        position = {i: k for k, i in enumerate(self.nodes)}
        graph.add_edges_from_no_data([(position[i], position[j]) for i, j, _ in self.arcs])
        return sorted(rustworkx.strongly_connected_components(graph), key=len, reverse=True)

    def _anchor(self, members: list[int]) -> int:
        """The member of a component which, once fixed, leaves the others the narrowest windows."""
        return max(sorted(members), key=lambda k: (self.paths[k, members] + self.paths[members, k]).sum())

    def anchored(self) -> list[tuple[int, list[int]]]:
        """Each strongly connected component with its anchor, the largest first."""
        return [(self._anchor(members), sorted(members)) for members in self._components()]

    def graph(self) -> tuple[list[int], list[Lag]]:
        """The nodes and their arcs, or the whole loop where it is too large to presolve."""
        return (self.nodes, self.arcs) if self.small else (list(range(len(self.earliest))), self._arcs)

    def latest(self, end: int | None = None, limits: Sequence[int] | None = None) -> list[int]:
        """The last start of each operation within the horizon, these limits, and this end of the iteration."""
        latest = self._horizon if limits is None else list(map(min, self._horizon, limits))
        if end is not None:
            latest = [min(time, end - tail) for time, tail in zip(latest, self.tails, strict=True)]
        return [-time for time in self.problem.graph.backward(self.period, [-time for time in latest])]

    @cached_property
    def _horizon(self) -> list[int]:
        return latest_starts(self.problem, self.period)

    def complete(self, starts: dict[int, int]) -> list[int]:
        """Extend the nodes' starts to a schedule, with all other operations as early as they can be.

        An operation without a slot that was left late could push a node off its own.
        """
        times = [0] * len(self.earliest)
        for i in self.nodes:
            times[i] = starts[i]
        return self.problem.graph.forward(self.period, times)

    def complete_slots(self, starts: dict[int, int]) -> list[int]:
        """The earliest schedule with the nodes in these slots, which must suit every recurrence."""
        times = {i: starts[i] % self.period for i in self.nodes}
        while True:
            self.clock.check()
            start = self.complete(times)
            if all(start[i] == time for i, time in times.items()):
                return start
            times = {i: start[i] + (time - start[i]) % self.period for i, time in times.items()}

    def resources(self, cover: FeasibleSetBound | None) -> tuple[dict[int, Table], list[int]]:
        """The reservation tables and capacities, with the feasible-set certificate as one more resource."""
        problem, extra = self.problem, len(self.problem.capacities)
        tables = {i: problem.tables[i] for i in problem.users}
        if cover:
            tables = {i: cover.widened(table, extra) for i, table in tables.items()}
        return tables, problem.capacities + ([cover.capacity] if cover else [])

    def _data(self, windows: dict[int, range], arcs: list[Lag], cover: FeasibleSetBound | None) -> PresolvedData:
        problem, (tables, capacities) = self.problem, self.resources(cover)
        binding = [(i, j, lag) for i, j, lag in arcs if windows[i][-1] + lag > windows[j][0]]
        return PresolvedData(problem, self.period, windows, binding, tables, capacities, self.complete, caps=self.caps)

    def lag(self, i: int, j: int) -> float:
        """The longest path between two nodes."""
        return float(self.paths[bisect_left(self.nodes, i), bisect_left(self.nodes, j)])

    def complete_components(self, component: dict[int, int], starts: dict[int, int]) -> list[int]:
        """Delay whole components by whole periods until every arc holds. Limited lifetimes lie within them."""
        while True:
            needed = np.maximum(0, self.paths.T + [starts[i] for i in self.nodes]).max(axis=1)
            late: dict[int, int] = {}
            for i, time in zip(self.nodes, needed, strict=True):
                late[component[i]] = max(late.get(component[i], 0), int(time) - starts[i])
            if not any(late.values()):
                first = min(starts.values())
                return [starts[i] - first for i in self.nodes]
            starts = {i: time - (-late[component[i]] // self.period) * self.period for i, time in starts.items()}

    def by_recurrence(self, cover: FeasibleSetBound | None) -> PresolvedData | None:
        """The data for questions that do not care about stages, or `None` if a register limit breaks a recurrence.

        Whole periods can be added to a strongly connected component, so arcs between components are left out, and one
        node of each stays in the first stage. Rotating the kernel puts one of them into slot 0.
        """
        if self.paths.diagonal().any():
            return None
        windows, component = {}, {}
        for rank, (anchor, members) in enumerate(self.anchored()):
            for k in members:
                stop = int(-self.paths[k, anchor]) + (self.period if rank else 1)
                windows[self.nodes[k]], component[self.nodes[k]] = range(int(self.paths[anchor, k]), stop), rank
        data = self._data(windows, [arc for arc in self.arcs if component[arc[0]] == component[arc[1]]], cover)
        data.by_recurrence, registers = True, self.problem.counts_registers
        data.complete = partial(self.complete_components, component) if registers else self.complete_slots
        return data

    def within(self, cover: FeasibleSetBound | None, least: int | None, cutoff: int | None) -> PresolvedData | None:
        """The data for the objective values from `least` to `cutoff`, or for feasibility if `least` is `None`.

        The result is `None` if some window is empty.
        """
        problem, size = self.problem, len(self.earliest)
        if cutoff is None or problem.objective == "registers":
            latest = self.latest()
        elif problem.objective == "weighted-sum":  # one delay may use up the whole slack
            slack = cutoff - problem.value(self.period, self.earliest)
            latest = self.latest(limits=self._affordable(slack))
        else:
            latest = self.latest(problem.latest_end(self.period, cutoff))
        windows = {i: range(self.earliest[i], latest[i] + 1) for i in range(size)}
        if not all(windows.values()):
            return None
        nodes, arcs = self.graph()
        objective = None if least is None else problem.objective
        slotless = frozenset(windows.keys() - nodes if objective == "weighted-sum" else ())
        arcs = arcs + [arc for arc in self._arcs if arc[1] in slotless]
        windows = {i: windows[i] for i in [*nodes, *sorted(slotless)]}
        if least is not None and objective in ("cmax", "stages"):
            first = problem.latest_end(self.period, least - 1) + 1
            last = max(time + duration for time, duration in zip(latest, problem.durations, strict=True))
            windows[size] = range(first, max(first, last) + 1)
            arcs += [(i, size, self.tails[i]) for i in self._last_nodes(nodes, arcs)]
        data = self._data(windows, arcs, cover)
        data.slotless, data.counts_registers = slotless, objective == "registers"
        data.counts_stages = objective == "stages"
        if self.small:
            data.lag = self.lag
        if objective == "cmax":
            data.costs = {size: 1}
        elif objective:
            data.cutoff = cutoff
            data.costs = dict(enumerate(problem.weights)) if objective == "weighted-sum" else {}
        return data

    def _affordable(self, slack: int) -> list[int]:
        """The last starts whose delay, with that of the nodes which it pushes, costs no more than the slack."""
        weights = self.problem.weights
        triples = zip(self.earliest, weights, self._horizon, strict=True)
        limits = [first + slack // weight if weight else last for first, weight, last in triples]
        if not self.small or not 0 <= slack < EXACT_IN_FLOATS:
            return limits
        first, of_nodes = (np.array(values, dtype=np.float64)[self.nodes] for values in (self.earliest, weights))

        def too_costly(paths: Any, time: int) -> bool:
            return bool(np.maximum(0, time + paths - first) @ of_nodes > slack)

        for i, paths in zip(self.nodes, self.paths, strict=True):
            times = range(self.earliest[i], limits[i] + 1)
            limits[i] = times.start + bisect_left(times, True, key=partial(too_costly, paths)) - 1
        return limits

    def _last_nodes(self, nodes: list[int], arcs: list[Lag]) -> list[int]:
        """The nodes whose tail does not run through another node. A positive lag keeps that from being mutual."""
        covered = {i for i, j, lag in arcs if lag > 0 and lag + self.tails[j] >= self.tails[i]}
        return [i for i in nodes if i not in covered]
