"""Simulated annealing with adaptive penalties, which keeps every dependence and minimises the overloads.

A move gives one node a new time or choice, and pushes other nodes as far as the lags demand. The temperature is fixed.
Overloaded resources and register files cost a penalty, which rises where an overload stays, as in the breakout method.
The work of a move does not grow with the loop, so it serves loops of any size.
"""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from itertools import chain
from typing import Any

import numpy as np

from metaheuristics import ANNEALER, budgets
from rcmsp.runtime import jit
from rcmsp.runtime.clock import Clock
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import LiveRange, Problem, RegisterCaps
from rcmsp.search.reservation_tables import Table, contested
from rcmsp.search.unit_pools import Picks

UNBOUNDED = 2**51  # beyond every time


def _compressed_rows(lists: Sequence[Sequence[Any]], width: int = 0) -> tuple[Any, Any]:
    """Store lists as compressed sparse rows: where each list begins, and all their entries."""
    entries = np.array([entry for each in lists for entry in each], dtype=np.int64)
    return np.cumsum([0, *map(len, lists)], dtype=np.int64), entries.reshape(-1, width) if width else entries


class Annealer:
    """An annealer whose nodes are positions among some operations of a loop. With registers those must be all."""

    def __init__(
        self, problem: Problem, period: int, operations: Sequence[int], arcs: Iterable[Lag], seed: int, clock: Clock
    ) -> None:
        self._problem, self._period, self._clock = problem, period, clock
        self._random = np.random.default_rng(seed)
        self._options = [problem.options(i) for i in operations]
        self._picks = np.array([pick for options in self._options for pick in range(len(options))])
        self._resources = contested(chain(*self._options), problem.capacities)
        self._arcs = list(arcs)

    def is_ready(self) -> bool:
        """Whether the cells fit in memory and the JIT code is loaded. It may wait for the compiler."""
        cells = (len(self._resources) + len(self._problem.files)) * self._period
        return cells <= budgets.ANNEALED_CELLS and jit.is_ready(ANNEALER, self._clock)

    def start(
        self, first: Any, last: Any, times: Any, picks: Picks, caps: RegisterCaps | None, weights: Sequence[int] = ()
    ) -> Any:
        """Build a state to `run`, at these times. They and the windows must obey the arcs."""
        from metaheuristics import annealer_jit

        size, period = len(self._options), self._period
        limits = {file: limit for file, limit in enumerate(caps.by_file if caps else ()) if limit is not None}
        values = [value for value in self._problem.values if value.file in limits]
        capacities = [*(self._problem.capacities[resource] for resource in self._resources), *limits.values()]
        first_cell = {file: k * period for k, file in enumerate(limits, len(self._resources))}
        penalties = [
            *(1 / self._typical_demand(resource) for resource in self._resources),
            *(budgets.REGISTER_PENALTY / _typical_size(values, file) for file in limits),
        ]
        first_option = np.cumsum([0, *map(len, self._options)], dtype=np.int64)
        positions = [picks.get(node, 0) for node in range(size)]
        touched: list[list[int]] = [[] for _ in range(size)]
        for number, value in enumerate(values):
            for node in {value.producer, *(consumer for consumer, _ in value.reads)}:
                touched[node].append(number)
        reads_by_value = [[(j, distance * period) for j, distance in value.reads] for value in values]
        first_read, reads = _compressed_rows(reads_by_value, 2)
        first_touched, all_touched = _compressed_rows(touched)
        scratch = ("old_time", "old_option", "moved", "has_moved", "conflicted")
        base_penalty = np.repeat(np.array(penalties, dtype=np.float64), period)
        state = annealer_jit.AnnealerState(
            period=period,
            random=self._random.integers(UNBOUNDED, size=1),
            counters=np.zeros(annealer_jit.CONFLICTED + 1, dtype=np.int64),
            time=np.array(times, dtype=np.int64),
            option=first_option[:-1] + np.array(positions, dtype=np.int64),
            earliest=np.array(first, dtype=np.int64),
            latest=np.array(last, dtype=np.int64),
            weight=np.array(weights or [0] * size, dtype=np.int64),
            **{name: np.zeros(size, dtype=np.int64) for name in scratch},
            pending=np.zeros(int(annealer_jit.AnnealerSettings().most_pushed), dtype=np.int64),
            first_option=first_option,
            **self._fixed_arrays,
            values=np.array([(v.producer, first_cell[v.file], v.size) for v in values], dtype=np.int64).reshape(-1, 3),
            lifetime=np.zeros((len(values), 2), dtype=np.int64),
            first_read=first_read,
            reads=reads,
            first_touched=first_touched,
            touched=all_touched,
            excess=-np.repeat(np.array(capacities, dtype=np.int64), period),
            penalty=base_penalty.copy(),
            base_penalty=base_penalty,
            occupant=np.full(len(base_penalty), -1, dtype=np.int64),
        )
        annealer_jit.fill(state)
        return state

    @cached_property
    def _fixed_arrays(self) -> dict[str, Any]:
        first_cell = {resource: k * self._period for k, resource in enumerate(self._resources)}

        @cache
        def uses(table: Table) -> list[tuple[int, int, int]]:
            on_contested = (use for use in table if use[0] in first_cell)
            return sorted((first_cell[r], offset % self._period, amount) for r, offset, amount in on_contested)

        sides: list[list[tuple[int, int]]] = [[] for _ in range(2 * len(self._options))]
        for i, j, lag in self._arcs:
            sides[2 * i].append((j, lag))
            sides[2 * j + 1].append((i, lag))
        first_use, all_uses = _compressed_rows([uses(table) for options in self._options for table in options], 3)
        first_arc, arcs = _compressed_rows(sides, 2)
        return {"first_use": first_use, "uses": all_uses, "first_arc": first_arc, "arcs": arcs}

    def _typical_demand(self, resource: int) -> float:
        uses = self._fixed_arrays["uses"]
        return float(uses[uses[:, 0] == self._resources.index(resource) * self._period, 2].mean())

    def repair(self, state: Any, objective_penalty: float) -> tuple[int, list[int]]:
        """Run some batches of moves, and return the least overload after any of them, with its times."""
        from metaheuristics.annealer_jit import OVERLOAD

        batch = budgets.REPAIR_MOVES * len(self._options)
        best = int(state.counters[OVERLOAD]), state.time.tolist()
        for _ in range(budgets.REPAIR_BATCHES):
            if not best[0]:
                break
            self.run(state, batch, UNBOUNDED, objective_penalty=objective_penalty, **budgets.REPAIR)
            if state.counters[OVERLOAD] <= best[0]:
                best = int(state.counters[OVERLOAD]), state.time.tolist()
        return best

    def run(self, state: Any, count: int, wanted: int = 1, **changes: float) -> tuple[list[int], Picks] | None:
        """Make up to `count` moves, until nothing is overloaded and the weighted times are below `wanted`."""
        from metaheuristics import annealer_jit

        settings = annealer_jit.AnnealerSettings(**changes)
        for left in range(count, 0, -budgets.MOVES_BETWEEN_CLOCKS):
            self._clock.check()
            batch = min(left, budgets.MOVES_BETWEEN_CLOCKS)
            if annealer_jit.anneal(state, settings, len(self._resources) * self._period, batch, wanted) >= 0:
                return state.time.tolist(), dict(enumerate(self._picks[state.option].tolist()))
        return None


def _typical_size(values: list[LiveRange], file: int) -> float:
    sizes = [value.size for value in values if value.file == file]
    return sum(sizes) / len(sizes) if sizes else 1
