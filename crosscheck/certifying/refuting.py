"""One proof: that a period has no schedule, or none up to a cutoff. An LP search and clause learning take turns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import count, product
from typing import Any

from crosscheck.certifying import effort
from crosscheck.certifying.counts import Prices
from crosscheck.certifying.effort import Deadline, GaveUp
from crosscheck.certifying.graphs import recurrences
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.data import Refusal
from rcmsp.checking.certificate.facts import Facts

Parts = list[list[int]] | None
Proof = dict[str, Any]


class Beaten(Exception):
    """There is a schedule."""

    def __init__(self, schedule: dict[str, Any]) -> None:
        self.schedule = schedule


def shares(facts: Facts, cutoff: int) -> list[list[int]]:
    """Each way to hand out a number of registers to the files; none if there is one file, or too many ways."""
    used = [file for file in facts.files if any(value.file == file for value in facts.values)]
    if len(used) < 2 or (cutoff + 1) ** (len(used) - 1) > effort.MOST_SHARES:
        return []
    firsts = (needs for needs in product(range(cutoff + 1), repeat=len(used) - 1) if sum(needs) <= cutoff)
    by_file = (dict(zip(used, [*needs, cutoff - sum(needs)], strict=True)) for needs in firsts)
    return [[share.get(file, 0) for file in facts.files] for share in by_file]


class Refuter:
    """`claimed` has the starts of the claimed schedule. A `share` limits each file, in place of their sum."""

    def __init__(
        self,
        prices: Prices,
        claimed: list[int] | None,
        period: int | None,
        cutoff: int | None,
        share: list[int] | None = None,
    ) -> None:
        self._facts, self._prices, self._claimed, self._deadline = prices.facts, prices, claimed, prices.deadline
        self._period, self._cutoff, self._share = period, cutoff, share
        self._lags: list[Any] = []
        facts = self._facts
        self._may_move = (
            not facts.acyclic and not facts.max_stages and (cutoff is None or facts.objective == "registers")
        )

    def _space(self, parts: Parts) -> Space:
        return Space(self._facts, self._period, self._cutoff, parts, self._share, self._lags)

    def proof(self) -> Proof:
        """Raises `Beaten` if there is a schedule."""
        if self._facts.values and len(self._facts.operations) <= effort.LIFETIME_OPERATIONS:
            self._limit_lifetimes()
        parts = self._parts() if self._may_move else None
        outcome = None
        if parts and len(parts) > 1 and len(parts[0]) > 1:
            with suppress(GaveUp):
                outcome = self._search(
                    parts[:1], self._deadline.share(effort.LARGEST_PART_SHARE, effort.NO_LIMIT_SECONDS)
                )
        if not isinstance(outcome, dict):
            outcome = self._search(parts, self._deadline)
        if isinstance(outcome, Case):
            raise Beaten(self._schedule(self._space(parts), outcome))
        return outcome | {"lags": self._lags} if self._lags else outcome

    def _limit_lifetimes(self) -> None:
        """Tie each reader back to its producer, and then each operation to the anchor of its part."""
        from crosscheck.certifying.lifetimes import Lifetimes

        space = self._space([] if self._may_move else None)
        if space.root.empty:
            return
        program = Lifetimes(space, self._deadline)
        if contradiction := program.contradiction():
            self._lags = [contradiction]
            return
        self._lags = program.lags(sorted({(j, value.producer) for value in space.values for j, _ in value.reads}))
        for anchor, *others in self._parts() if self._may_move else ():
            self._lags += program.lags(pair for i in others for pair in ((anchor, i), (i, anchor)))

    def _parts(self) -> list[list[int]]:
        space = self._space([])
        if space.root.empty:
            return []
        wanted = {i for i, options in enumerate(self._facts.options) if any(options.values())}
        parts = recurrences(space, wanted | {value.producer for value in space.values})
        for part in parts:  # the anchor that leaves the narrowest windows goes first
            candidates = [i for i in part if i in wanted] or part
            if len(candidates) > 1:
                sample = candidates[:: 1 + len(candidates) // effort.TRIED_ANCHORS]
                anchor = min(sample, key=partial(self._width_around, part, candidates))
                part.insert(0, part.pop(part.index(anchor)))
        return parts

    def _width_around(self, part: list[int], counted: list[int], anchor: int) -> int:
        self._deadline.check()
        root = self._space([[anchor, *(i for i in part if i != anchor)]]).root
        return 0 if root.empty else sum(root.last[i] - root.first[i] for i in counted)

    def _search(self, parts: Parts, deadline: Deadline) -> Proof | Case:
        space = self._space(parts)
        if space.root.empty:
            return {"parts": parts, "paths": [], "steps": []}
        from crosscheck.certifying.search import Search

        search = Search(space, self._claimed, deadline)
        if search.by_counting(self._prices.lists):
            return search.proof(parts)
        if self._prices.add_points():
            return self._search(parts, deadline)

        def by_lp(limit: Deadline) -> Proof | Case:
            search = Search(space, self._claimed, limit)
            search.by_counting([])
            return search.run() or search.proof(parts)

        if not self._has_clauses(space):
            return by_lp(deadline)
        with ExitStack() as stack:
            for attempt, seconds in self._turns(by_lp, space, parts, stack):
                with suppress(GaveUp):
                    return attempt(deadline.share(1, seconds))
                deadline.check()
        return by_lp(deadline)

    def _has_clauses(self, space: Space) -> bool:
        """They say nothing of a sum over operations or files."""
        facts, root = self._facts, space.root
        sums_files = (
            facts.objective == "registers" and not self._share and len({value.file for value in space.values}) > 1
        )
        if self._cutoff is not None and (facts.objective == "weighted-sum" or sums_files):
            return False
        return bool(sum(root.last[i] - root.first[i] for i in root.first) <= effort.LEARNED_STARTS)

    @staticmethod
    def _turns(
        by_lp: Callable[[Deadline], Proof | Case], space: Space, parts: Parts, stack: ExitStack
    ) -> Iterator[tuple[Callable[[Deadline], Proof | Case], float]]:
        """With the seconds for each. They end if the clauses are too many."""
        from crosscheck.certifying.learning import Learner

        yield by_lp, effort.FIRST_TURN_SECONDS
        try:
            learner = stack.enter_context(closing(Learner(space)))
        except Refusal:
            return

        def by_learning(limit: Deadline) -> Proof | Case:
            found = learner.run(limit)
            return found if isinstance(found, Case) else {"parts": parts, "paths": [], "steps": [["clauses", *found]]}

        for turn in count(1):
            seconds = effort.FIRST_TURN_SECONDS * effort.TURN_GROWTH**turn
            yield by_learning, seconds
            yield by_lp, seconds

    def _schedule(self, space: Space, case: Case) -> dict[str, Any]:
        """Parts move later by whole periods, and other operations by cycles, until all arcs hold."""
        facts, period, cutoff = self._facts, self._period, self._cutoff
        start = [case.first.get(i, 0) for i in facts.operations]
        while late := [
            (arc.target, gap)
            for arc in space.arcs
            if (gap := start[arc.source] + space.lag(arc) - start[arc.target]) > 0
        ]:
            self._deadline.check()
            j, gap = late[0]
            for i in [i for i in space.part if space.together(i, j)] or [j]:
                start[i] += -(-gap // space.period) * space.period if i in space.part else gap
        start = [time - min(0, *start) for time in start]
        choice = [min(case.choices.get(i, facts.options[i])) for i in facts.operations]
        value = facts.value_of(period, start, choice)
        if cutoff is not None and value > cutoff:
            raise GaveUp("the LP lost its precision")
        operations = facts.loop.operations
        return {
            "period": period,
            "start": {operation.name: time for operation, time in zip(operations, start, strict=True)},
            "choice": {operation.name: k for operation, k in zip(operations, choice, strict=True) if operation.choices},
            "value": value,
        }
