"""A portfolio of methods that proves that a period has no schedule, or none up to a cutoff.

LP-based branch and bound and a SAT solver take turns of growing length. Where holds are long, a disjunctive search
takes turns too.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline, GaveUp
from crosscheck.certification.graphs import recurrences
from crosscheck.certification.resource_bounds import ResourceMultipliers
from rcmsp.checking.certificate.claims import DIFFERENCES
from rcmsp.checking.certificate.clauses import time_indexed_size
from rcmsp.checking.certificate.data import MOST_ENTRIES, Refusal
from rcmsp.checking.certificate.difference_logic import negation
from rcmsp.checking.certificate.facts import Arc, Facts
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace

if TYPE_CHECKING:
    from crosscheck.certification.sat import SatSearch

Components = list[list[int]] | None
Proof = dict[str, Any]
Method = Callable[[Deadline], Proof | SearchNode]


class Goal(NamedTuple):
    """What a proof must rule out: all schedules of a period, or those whose value is at most a cutoff."""

    period: int | None
    cutoff: int | None = None
    file_limits: list[int] | None = None  # a limit on each register file, in place of the cutoff on their sum
    for_range: bool = False  # longer periods must be refuted too, so a proof that also holds for those is preferred


class Placement(NamedTuple):
    """The start and the choice of each operation, in a schedule that the proof was to rule out."""

    start: list[int]
    choice: list[int]


def register_partitions(facts: Facts, cutoff: int) -> list[list[int]]:
    """Each partition of `cutoff` registers among the files; none if there is one file, or if there are too many."""
    used = [file for file in facts.files if any(value.file == file for value in facts.values)]
    if len(used) < 2 or (cutoff + 1) ** (len(used) - 1) > budgets.MOST_PARTITIONS:
        return []
    firsts = (needs for needs in product(range(cutoff + 1), repeat=len(used) - 1) if sum(needs) <= cutoff)
    by_file = (dict(zip(used, [*needs, cutoff - sum(needs)], strict=True)) for needs in firsts)
    return [[file_limits.get(file, 0) for file in facts.files] for file_limits in by_file]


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


def _round_robin(methods: dict[Method, float], deadline: Deadline) -> Proof | SearchNode:
    """Run the methods in turns of growing length until one answers. One that gives up early gets no further turn."""
    seconds = budgets.FIRST_TURN_SECONDS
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
        seconds *= budgets.TURN_GROWTH
    raise GaveUp("its times are too long for a time-indexed model")


class Portfolio:
    """The search for one proof.

    `claimed` has the starts of the claimed schedule. `stretching` is one more method for long holds.
    """

    def __init__(
        self, multipliers: ResourceMultipliers, claimed: list[int] | None, goal: Goal, stretching: Method | None = None
    ) -> None:
        self._multipliers, self._facts, self._deadline = multipliers, multipliers.facts, multipliers.deadline
        self._claimed, self._stretching = claimed, stretching
        self._period, self._cutoff, self._file_limits, self._for_range = goal
        self._lags: list[Any] = []
        minimises_time = goal.cutoff is not None and self._facts.objective != "registers"
        self._is_shiftable = not (self._facts.acyclic or self._facts.max_stages or minimises_time)

    def _space(self, components: Components) -> SearchSpace:
        return SearchSpace(self._facts, self._period, self._cutoff, components, self._file_limits, self._lags)

    def outcome(self) -> Proof | Placement:
        """Find the proof, first on the largest recurrence alone, or else a schedule that shows that there is none."""
        if self._facts.values and len(self._facts.operations) <= budgets.LIFETIME_OPERATIONS:
            self._limit_lifetimes()
        components = self._components() if self._is_shiftable else None
        outcome = None
        if components and len(components) > 1 and len(components[0]) > 1:
            limit = self._deadline.share(budgets.LARGEST_COMPONENT_SHARE, budgets.NO_LIMIT_SECONDS)
            with suppress(GaveUp):
                outcome = self._search(components[:1], limit)
        if not isinstance(outcome, dict):
            outcome = self._search(components, self._deadline)
        return self._placement(self._space(components), outcome) if isinstance(outcome, SearchNode) else outcome

    def _limit_lifetimes(self) -> None:
        """Derive arcs from each reader back to its producer, and then between each operation and its anchor."""
        from crosscheck.certification.lifetimes import LifetimeLp

        space = self._space([] if self._is_shiftable else None)
        if space.root.empty:
            return
        lp = LifetimeLp(space, self._deadline)
        if contradiction := lp.contradiction():
            self._lags = [contradiction]
            return
        self._lags = lp.lags(sorted({(j, value.producer) for value in space.values for j, _ in value.reads}))
        for anchor, *others in self._components() if self._is_shiftable else ():
            self._lags += lp.lags(pair for i in others for pair in ((anchor, i), (i, anchor)))

    def _components(self) -> list[list[int]]:
        """The recurrences that use resources or registers, each with its anchor first."""
        space = self._space([])
        if space.root.empty:
            return []
        users = {i for i, options in enumerate(self._facts.options) if any(options.values())}
        components = recurrences(space, users | {value.producer for value in space.values})
        for component in components:  # the anchor that leaves the narrowest windows goes first
            candidates = [i for i in component if i in users] or component
            if len(candidates) > 1:
                sample = candidates[:: 1 + len(candidates) // budgets.TRIED_ANCHORS]
                anchor = min(sample, key=partial(self._width_around, component, candidates))
                component.insert(0, component.pop(component.index(anchor)))
        return components

    def _width_around(self, component: list[int], operations: list[int], anchor: int) -> int:
        self._deadline.check()
        root = self._space([[anchor, *(i for i in component if i != anchor)]]).root
        return 0 if root.empty else sum(root.last[i] - root.first[i] for i in operations)

    def _search(self, components: Components, deadline: Deadline) -> Proof | SearchNode:
        """Try the bounds at the root, and then give turns to the methods that suit the search space."""
        space = self._space(components)
        is_long = self._has_long_holds(space)
        if space.root.empty and not (is_long and self._for_range and space.component):
            return self._with_lags({"parts": components, "paths": [], "steps": []})
        from crosscheck.certification.branch_and_bound import BranchAndBound

        search = BranchAndBound(space, self._claimed, deadline)
        if not is_long and search.prunes_root(self._multipliers.vectors):
            return self._with_lags(search.proof(components))
        if self._multipliers.add_redundant_resource():
            return self._search(components, deadline)

        def by_resource_bounds(limit: Deadline) -> Proof:
            search = BranchAndBound(space, self._claimed, limit)
            if not search.prunes_root(self._multipliers.vectors):
                raise GaveUp("its times are too long for a time-indexed model")
            return self._with_lags(search.proof(components))

        def by_lp(limit: Deadline) -> Proof | SearchNode:
            search = BranchAndBound(space, self._claimed, limit)
            return (None if search.prunes_root([]) else search.run()) or self._with_lags(search.proof(components))

        with ExitStack() as stack:
            methods: dict[Method, float] = {}  # with the seconds of the shortest turn that each takes
            terms = self._time_indexed_terms(space) if is_long else 0
            if is_long and not self._sums_files(space):
                methods[self._disjunctive_method(space, components)] = 0
            if is_long and self._stretching:
                methods[self._stretching] = 0
            if is_long and (cycles := sum(self._hold_cycles())) <= budgets.MOST_COLUMNS:
                methods[by_resource_bounds] = cycles / budgets.TERMS_PER_SECOND
            if terms <= MOST_ENTRIES:
                building = terms / budgets.TERMS_PER_SECOND
                if self._suits_sat(space):  # the SAT solver leaves the first turn to the LP
                    methods[self._sat_method(space, components, stack)] = max(building, 2 * budgets.FIRST_TURN_SECONDS)
                methods[by_lp] = building
            return _round_robin(methods, deadline)

    def _hold_cycles(self) -> list[int]:
        return [hold.cycles for table in self._facts.tables() for hold in table]

    def _time_indexed_terms(self, space: SearchSpace) -> int:
        """The size of a time-indexed model. The LP of a weighted sum looks only a little past the claimed starts."""
        node = space.root.copy()
        if space.bounds_weighted_sum and self._claimed and not space.values:
            node.last = {i: max(first, self._claimed[i]) + budgets.FIRST_MARGIN for i, first in node.first.items()}
        return 0 if node.empty else time_indexed_size(space, node)

    def _with_lags(self, proof: Proof) -> Proof:
        return proof | {"lags": self._lags} if self._lags else proof

    def _has_long_holds(self, space: SearchSpace) -> bool:
        """Whether a time-indexed model would be large for its number of holds, by their length or by wide windows."""
        cycles, root = self._hold_cycles(), space.root
        if sum(cycles) > budgets.LONG_HOLD * len(cycles):
            return True
        return not root.empty and sum(root.last[i] - root.first[i] for i in root.first) > budgets.MOST_COLUMNS

    def _sums_files(self, space: SearchSpace) -> bool:
        """Whether the cutoff is on the needs of several files together, which only the LP can state."""
        is_on_registers = self._cutoff is not None and self._facts.objective == "registers"
        return is_on_registers and not self._file_limits and len({value.file for value in space.values}) > 1

    def _suits_sat(self, space: SearchSpace) -> bool:
        """Whether the CNF encoding is small and exact. It cannot state a sum over operations or files."""
        root = space.root
        if root.empty or self._sums_files(space) or space.bounds_weighted_sum:
            return False
        return bool(sum(root.last[i] - root.first[i] for i in root.first) <= budgets.LEARNED_STARTS)

    def _sat_method(self, space: SearchSpace, components: Components, stack: ExitStack) -> Method:
        @cache
        def solver() -> SatSearch:
            from crosscheck.certification.sat import SatSearch

            return stack.enter_context(closing(SatSearch(space)))

        def run(limit: Deadline) -> Proof | SearchNode:
            found = solver().run(limit)
            if isinstance(found, SearchNode):
                return found
            return self._with_lags({"parts": components, "paths": [], "steps": [["clauses", *found]]})

        return run

    def _disjunctive_method(self, space: SearchSpace, components: Components) -> Method:
        from crosscheck.certification.disjunctive import DisjunctiveSearch

        lags = [] if self._for_range else self._lags
        if lags != self._lags:
            space = SearchSpace(self._facts, self._period, self._cutoff, components, self._file_limits)
        search = cache(partial(DisjunctiveSearch, space, self._for_range))

        def run(limit: Deadline) -> Proof | SearchNode:
            found = search().run(limit)
            if isinstance(found, SearchNode):
                return found
            return {"parts": components, **found} | ({"lags": lags} if lags else {})

        return run

    def _placement(self, space: SearchSpace, node: SearchNode) -> Placement:
        """Complete a schedule: delay components by whole periods, and the rest by cycles, until all arcs hold."""
        facts = self._facts
        start = [node.first.get(i, 0) for i in facts.operations]
        while late := [
            (arc.target, gap)
            for arc in space.arcs
            if (gap := start[arc.source] + space.lag(arc) - start[arc.target]) > 0
        ]:
            self._deadline.check()
            j, gap = late[0]
            for i in [i for i in space.component if space.same_component(i, j)] or [j]:
                start[i] += -(-gap // space.period) * space.period if i in space.component else gap
        start = [time - min(0, *start) for time in start]
        return Placement(start, [min(node.choices.get(i, facts.options[i])) for i in facts.operations])
