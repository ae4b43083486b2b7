"""The annealer at one period: where it starts from, and when it goes on where it left off."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop, Lag
from cpmod.heuristics import compiling
from cpmod.heuristics.annealing import Annealer
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks

Push = Callable[[Any], Any]  # from times to the least later ones that obey the arcs


class LocalSearch:
    def __init__(
        self, folded: FoldedLoop, operations: Sequence[int], arcs: Iterable[Lag], push: Push, ledger: Ledger, seed: int
    ) -> None:
        self._folded, self._operations, self._push, self._ledger = folded, operations, push, ledger
        self._annealer = Annealer(folded, operations, arcs, seed, ledger.clock)
        self._unfinished: dict[Hashable, Any] = {}

    def find(self, first: Any, last: Any, caps: Caps | None, effort: int) -> tuple[list[int], Picks] | None:
        """Times and picks of the operations within these windows, which must obey the arcs."""
        if not self._annealer.usable or not compiling.is_ready(self._ledger.clock):
            return None
        task = np.asarray(first).tobytes(), np.asarray(last).tobytes(), caps
        state = self._unfinished.pop(task, None)
        if state is None:
            times, picks = self._guide(last)
            state = self._annealer.start(first, last, self._push(np.clip(times, first, last)), picks, caps)
        found = self._annealer.run(state, budgets.annealing_moves(len(self._operations), effort))
        if found is None:
            self._unfinished[task] = state
            if len(self._unfinished) > budgets.REMEMBERED_ANNEALINGS:
                del self._unfinished[next(iter(self._unfinished))]
        return found

    def _guide(self, last: Any) -> tuple[list[int], Picks]:
        """The best schedule if it nearly fits. Else the frugal one, or the earliest starts."""
        ledger, period = self._ledger, self._folded.period
        known: tuple[int, Sequence[int], Picks] = (period, self._folded.heads, {})
        if ledger.problem.values and ledger.serial:
            known = ledger.serial
        if ledger.start is not None:
            best = (int(ledger.period), ledger.start, ledger.picks)
            overhang = (self._scaled(*best) - last).max()
            if overhang <= 1 + budgets.SMALL_SQUEEZE * period or not ledger.problem.values:
                known = best
        picks = known[2]
        times = self._scaled(*known)
        return times.tolist(), {node: picks[i] for node, i in enumerate(self._operations) if i in picks}

    def _scaled(self, their_period: int, start: Sequence[int], picks: Picks) -> Any:
        factor = 1 if self._ledger.problem.acyclic else self._folded.period / their_period
        return np.floor(np.array([start[i] for i in self._operations]) * factor)
