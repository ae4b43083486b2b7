"""List scheduling on the modulo reservation table, by longest tail. The first schedule's value bounds the windows."""

import numpy as np

from ilp import budgets
from ilp.shortcuts.presolve import PresolvedLoop
from rcmsp.search.reservation_tables import fits, fold, holds_of
from rcmsp.search.timetable import Timetable
from rcmsp.search.unit_pools import Picks


class ListScheduler:
    """A list scheduler with retries.

    Each node in turn takes its earliest free time. One that finds no room is moved up the list for the next try.
    """

    def __init__(self, presolved: PresolvedLoop) -> None:
        self._presolved, self._period, self._nodes = presolved, presolved.period, presolved.nodes
        problem = presolved.problem
        folded = [[fold(table, self._period) for table in problem.options(i)] for i in self._nodes]
        self._options = [
            {pick: holds_of(table) for pick, table in enumerate(tables) if fits(table, problem.capacities)}
            for tables in folded
        ]

    def by_longest_tail(self) -> tuple[list[int], Picks] | None:
        """Find the starts and picks of a schedule, or `None` if every try fails."""
        order = sorted(range(len(self._nodes)), key=lambda k: -self._presolved.tails[self._nodes[k]])
        for _ in range(budgets.LIST_RETRIES):
            times, picks = self._place(order)
            if len(times) == len(order):
                starts = {self._nodes[k]: time for k, time in zip(order, times, strict=True)}
                return self._presolved.complete(starts), picks
            stuck = len(times)
            if stuck == 0 or not self._presolved.clock.left():
                break
            order.insert(stuck // 2, order.pop(stuck))
        return None

    def _place(self, order: list[int]) -> tuple[list[int], Picks]:
        """Place the nodes in this order, and return their starts and picks up to the first that finds no room."""
        presolved, period = self._presolved, self._period
        timetable = Timetable(presolved.problem.capacities, period)
        first = np.array([presolved.earliest[i] for i in self._nodes], dtype=np.float64)
        last = np.full(len(first), np.inf)
        times, picks = [], {}
        for k in order:
            window = int(first[k]), int(min(last[k], first[k] + period))
            fitting = ((timetable.first_fit(holds, *window), pick) for pick, holds in self._options[k].items())
            found = min(((time, pick) for time, pick in fitting if time is not None), default=None)
            if found is None:
                break
            time, pick = found
            timetable.add(self._options[k][pick], time)
            times.append(time)
            picks[self._nodes[k]] = pick
            np.maximum(first, time + presolved.paths[k], out=first)
            np.minimum(last, time - presolved.paths[:, k], out=last)
        return times, picks
