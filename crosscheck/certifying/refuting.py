"""One proof: that a period has no schedule, or none up to a cutoff.

An LP search and clause learning over start times take turns, and where holds are long a disjunctive search too.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from crosscheck.certifying import effort
from crosscheck.certifying.counts import Prices
from crosscheck.certifying.effort import Deadline, GaveUp
from crosscheck.certifying.graphs import recurrences
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.claims import DIFFERENCES
from rcmsp.checking.certificate.clauses import time_indexed_size
from rcmsp.checking.certificate.data import MOST_ENTRIES, Refusal
from rcmsp.checking.certificate.differences import negation
from rcmsp.checking.certificate.facts import Arc, Facts

if TYPE_CHECKING:
    from crosscheck.certifying.learning import Learner

Parts = list[list[int]] | None
Proof = dict[str, Any]
Method = Callable[[Deadline], Proof | Case]


class Placement(NamedTuple):
    """The start and the choice of each operation, in a schedule that the proof was to rule out."""

    start: list[int]
    choice: list[int]


def shares(facts: Facts, cutoff: int) -> list[list[int]]:
    """Each way to hand out a number of registers to the files; none if there is one file, or too many ways."""
    used = [file for file in facts.files if any(value.file == file for value in facts.values)]
    if len(used) < 2 or (cutoff + 1) ** (len(used) - 1) > effort.MOST_SHARES:
        return []
    firsts = (needs for needs in product(range(cutoff + 1), repeat=len(used) - 1) if sum(needs) <= cutoff)
    by_file = (dict(zip(used, [*needs, cutoff - sum(needs)], strict=True)) for needs in firsts)
    return [[share.get(file, 0) for file in facts.files] for share in by_file]


def last_period_refuted(proof: Proof, period: int, most: int) -> int:
    """The longest period up to `most` for which a refutation of `period` holds too: its cycles must stay positive."""
    if proof.keys() != {"parts", *DIFFERENCES}:
        return period
    for kind, *literals in proof["axioms"]:
        if kind == "cycle":
            atoms = ((k, Arc(*proof["atoms"][abs(k) - 1])) for k in literals)
            arcs = [atom if k > 0 else negation(atom) for k, atom in atoms]
            if (distance := sum(arc.distance for arc in arcs)) > 0:
                most = min(most, (sum(arc.latency for arc in arcs) - 1) // distance)
        elif kind != "overlap":
            return period
    return most


def _in_turns(methods: dict[Method, float], deadline: Deadline) -> Proof | Case:
    """The first outcome, in turns that grow. A method that gives up before its turn has ended gets no further one."""
    seconds = effort.FIRST_TURN_SECONDS
    while methods:
        for method, shortest in list(methods.items()):
            if len(methods) == 1:
                return method(deadline)
            if seconds >= shortest:
                limit = deadline.share(1, seconds)
                try:
                    return method(limit)
                except (GaveUp, Refusal):
                    if limit.left():
                        del methods[method]
                deadline.check()
        seconds *= effort.TURN_GROWTH
    raise GaveUp("its times are too long for a time-indexed model")


class Refuter:
    """`claimed` has the starts of the claimed schedule. A `share` limits each file, in place of their sum.

    With `for_range`, longer periods must be refuted too, so a proof that also holds for those is preferred.
    `stretching` is one more method for long holds.
    """

    def __init__(
        self,
        prices: Prices,
        claimed: list[int] | None,
        period: int | None,
        cutoff: int | None,
        share: list[int] | None = None,
        for_range: bool = False,
        stretching: Method | None = None,
    ) -> None:
        self._facts, self._prices, self._claimed, self._deadline = prices.facts, prices, claimed, prices.deadline
        self._period, self._cutoff, self._share = period, cutoff, share
        self._for_range, self._stretching = for_range, stretching
        self._lags: list[Any] = []
        minimises_time = cutoff is not None and self._facts.objective != "registers"
        self._may_move = not (self._facts.acyclic or self._facts.max_stages or minimises_time)

    def _space(self, parts: Parts) -> Space:
        return Space(self._facts, self._period, self._cutoff, parts, self._share, self._lags)

    def outcome(self) -> Proof | Placement:
        if self._facts.values and len(self._facts.operations) <= effort.LIFETIME_OPERATIONS:
            self._limit_lifetimes()
        parts = self._parts() if self._may_move else None
        outcome = None
        if parts and len(parts) > 1 and len(parts[0]) > 1:
            limit = self._deadline.share(effort.LARGEST_PART_SHARE, effort.NO_LIMIT_SECONDS)
            with suppress(GaveUp):
                outcome = self._search(parts[:1], limit)
        if not isinstance(outcome, dict):
            outcome = self._search(parts, self._deadline)
        return self._placement(self._space(parts), outcome) if isinstance(outcome, Case) else outcome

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
        is_long = self._has_long_holds(space)
        if space.root.empty and not (is_long and self._for_range and space.part):
            return self._with_lags({"parts": parts, "paths": [], "steps": []})
        from crosscheck.certifying.search import Search

        search = Search(space, self._claimed, deadline)
        if not is_long and search.by_counting(self._prices.lists):
            return self._with_lags(search.proof(parts))
        if self._prices.add_points():
            return self._search(parts, deadline)

        def by_counting(limit: Deadline) -> Proof:
            search = Search(space, self._claimed, limit)
            if not search.by_counting(self._prices.lists):
                raise GaveUp("its times are too long for a time-indexed model")
            return self._with_lags(search.proof(parts))

        def by_lp(limit: Deadline) -> Proof | Case:
            search = Search(space, self._claimed, limit)
            return (None if search.by_counting([]) else search.run()) or self._with_lags(search.proof(parts))

        with ExitStack() as stack:
            methods: dict[Method, float] = {}  # with the seconds of the shortest turn that each takes
            terms = self._time_indexed_terms(space) if is_long else 0
            if is_long and not self._sums_files(space):
                methods[self._by_differences(space, parts)] = 0
            if is_long and self._stretching:
                methods[self._stretching] = 0
            if is_long and (cycles := sum(self._hold_cycles())) <= effort.MOST_COLUMNS:
                methods[by_counting] = cycles / effort.TERMS_PER_SECOND
            if terms <= MOST_ENTRIES:
                building = terms / effort.TERMS_PER_SECOND
                if self._has_clauses(space):  # they leave the first turn to the LP
                    methods[self._by_clauses(space, parts, stack)] = max(building, 2 * effort.FIRST_TURN_SECONDS)
                methods[by_lp] = building
            return _in_turns(methods, deadline)

    def _hold_cycles(self) -> list[int]:
        return [hold.cycles for table in self._facts.tables() for hold in table]

    def _time_indexed_terms(self, space: Space) -> int:
        """The LP of a weighted sum looks only a little past the claimed starts."""
        case = space.root.copy()
        if space.bounds_weighted_sum and self._claimed and not space.values:
            case.last = {i: max(first, self._claimed[i]) + effort.FIRST_MARGIN for i, first in case.first.items()}
        return 0 if case.empty else time_indexed_size(space, case)

    def _with_lags(self, proof: Proof) -> Proof:
        return proof | {"lags": self._lags} if self._lags else proof

    def _has_long_holds(self, space: Space) -> bool:
        """Whether a time-indexed model would be large for its number of holds, by their length or by wide windows."""
        cycles, root = self._hold_cycles(), space.root
        if sum(cycles) > effort.LONG_HOLD * len(cycles):
            return True
        return not root.empty and sum(root.last[i] - root.first[i] for i in root.first) > effort.MOST_COLUMNS

    def _sums_files(self, space: Space) -> bool:
        """Whether the cutoff is on the needs of several files together, which only the LP can state."""
        is_on_registers = self._cutoff is not None and self._facts.objective == "registers"
        return is_on_registers and not self._share and len({value.file for value in space.values}) > 1

    def _has_clauses(self, space: Space) -> bool:
        """They say nothing of a sum over operations or files."""
        root = space.root
        if root.empty or self._sums_files(space) or space.bounds_weighted_sum:
            return False
        return bool(sum(root.last[i] - root.first[i] for i in root.first) <= effort.LEARNED_STARTS)

    def _by_clauses(self, space: Space, parts: Parts, stack: ExitStack) -> Method:
        @cache
        def learner() -> Learner:
            from crosscheck.certifying.learning import Learner

            return stack.enter_context(closing(Learner(space)))

        def run(limit: Deadline) -> Proof | Case:
            found = learner().run(limit)
            if isinstance(found, Case):
                return found
            return self._with_lags({"parts": parts, "paths": [], "steps": [["clauses", *found]]})

        return run

    def _by_differences(self, space: Space, parts: Parts) -> Method:
        from crosscheck.certifying.disjunctive import Disjunctive

        lags = [] if self._for_range else self._lags
        if lags != self._lags:
            space = Space(self._facts, self._period, self._cutoff, parts, self._share)
        search = cache(partial(Disjunctive, space, self._for_range))

        def run(limit: Deadline) -> Proof | Case:
            found = search().run(limit)
            return found if isinstance(found, Case) else {"parts": parts, **found} | ({"lags": lags} if lags else {})

        return run

    def _placement(self, space: Space, case: Case) -> Placement:
        """Parts move later by whole periods, and other operations by cycles, until all arcs hold."""
        facts = self._facts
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
        return Placement(start, [min(case.choices.get(i, facts.options[i])) for i in facts.operations])
