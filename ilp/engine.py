"""The ILP engine, as the period search sees it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ilp import budgets
from ilp.backends.solvers import Outcome, Solver, whole_bound
from ilp.backends.trust import HIGHS
from ilp.formulations import Formulation, add_resources, build, check_size
from ilp.layout import Layout, published
from ilp.pricing.branching import BranchAndPrice
from ilp.pricing.feasible_sets import FeasibleSets, add_feasible_sets
from ilp.shortcuts.counting import counted_end
from ilp.shortcuts.greedy import Lists
from ilp.shortcuts.reduction import Reduction
from rcmsp.search.galloping import galloping
from rcmsp.search.ledger import Ledger
from rcmsp.search.periods import Engine
from rcmsp.search.units import Picks


@dataclass(frozen=True)
class Options:
    """The switches after `solver` let tests force the solver, and force branch and price."""

    formulation: Formulation
    solver: Solver
    heuristics: bool = True
    most_sets: int | None = None


class PlainEngine(Engine):
    """The formulation as published, once for each period."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger)
        self.options = options

    def layout(self, period: int, cutoff: int | None) -> Layout | None:
        return published(self.problem, period, cutoff)

    def optimise(self, period: int) -> None:
        while not self.ledger.closed(period) and self.improve(period):
            pass

    def improve(self, period: int, target: int | None = None) -> bool:
        """Look for the best schedule up to a target, or below the best value so far. False if nothing came of it."""
        ledger = self.ledger
        before = ledger.period, ledger.value, ledger.bound(period)
        cutoff = int(ledger.value) - 1 if target is None and ledger.scheduled(period) else target
        layout = self.layout(period, cutoff)
        outcome = self.solve(layout) if layout else Outcome(math.inf)
        if outcome.bound == math.inf and cutoff is None:
            ledger.refute(period)
            return True
        if outcome.bound > -math.inf:  # it holds for the values up to the cutoff
            ledger.raise_bound(period, int(outcome.bound if cutoff is None else min(outcome.bound, cutoff + 1)))
        if (ledger.period, ledger.value, ledger.bound(period)) != before:
            return True
        self.give_up(outcome)
        return False

    def give_up(self, outcome: Outcome) -> None:
        self.clock.check()
        self.ledger.message = outcome.doubt or "the solver stopped without a proof, at its own limit or tolerance"

    def solve(self, layout: Layout) -> Outcome:
        """Its bound is a whole number, or infinite."""
        ledger, problem, formulation = self.ledger, self.problem, self.options.formulation
        check_size(layout, formulation)
        family = FeasibleSets(layout, self.clock) if formulation.feasible_sets else None
        if family and family.impossible:
            return Outcome(math.inf)
        sets = family.few(self.options.most_sets) if family else None
        pricing = family is not None and sets is None
        variables = build(layout, formulation, self.clock, integral=not pricing)
        program, optimising = variables.program, bool(layout.costs or layout.counts_registers or layout.counts_stages)

        def found(values: Sequence[float]) -> int:
            start, picks = layout.complete(variables.read(values)), variables.read_picks(values)
            if doubted and problem.violations(problem.schedule(layout.period, start, picks)):
                return program.objective_range + 1
            ledger.offer(layout.period, start, picks)
            return problem.value(layout.period, start) - program.constant if optimising else 0

        if family is None:
            add_resources(variables)
        elif sets is not None:
            add_feasible_sets(variables, family, sets)
        doubted = (HIGHS if pricing else self.options.solver.trust).doubt_about_rows(program)
        ledger.count_model(len(program.variables), len(program.constraints))
        if family and pricing:
            outcome = BranchAndPrice(variables, family, found).run(ledger)
        else:
            outcome = self.options.solver.run(program, found, ledger.watched)
            outcome = replace(outcome, bound=whole_bound(outcome.bound))
        return replace(outcome, bound=program.constant + outcome.bound)


class TunedEngine(PlainEngine):
    """The formulation over the reduced loop, with windows from a first schedule."""

    _reduction: Reduction | None = None

    def reduction(self, period: int) -> Reduction:
        if self._reduction is None or self._reduction.period != period:
            self._reduction = Reduction(self.problem, period, self.clock)
        return self._reduction

    def layout(self, period: int, cutoff: int | None) -> Layout | None:
        if self.problem.objective != "registers" or cutoff is None or not self._any_stages(period):
            return self.reduction(period).within(self.ledger.cover, self.ledger.bound(period), cutoff)
        layout = Reduction(self.problem, period, self.clock, self.problem.caps(cutoff)).by_recurrence(self.ledger.cover)
        return None if layout is None else replace(layout, counts_registers=True, cutoff=cutoff)

    def _any_stages(self, period: int) -> bool:
        return self.reduction(period).small and not self.problem.acyclic and self.problem.max_stages is None

    def guess(self, period: int) -> None:
        reduction = self.reduction(period)
        if self.options.heuristics and reduction.small and (found := Lists(reduction).by_longest_tail()):
            self._offer(period, *found)
        if not self.ledger.scheduled(period):
            self._try_frugal_lists(period, budgets.FRUGAL_TRIES, self.ledger.scheduled)

    def _offer(self, period: int, start: list[int], picks: Picks) -> None:
        if self.problem.within_limits(period, start):
            self.ledger.offer(period, start, picks)

    def _try_frugal_lists(self, period: int, tries: int, done: Callable[[int], bool]) -> None:
        reduction = self.reduction(period)
        if self.options.heuristics and reduction.small and self.problem.counts_registers and not done(period):
            for found in Lists(reduction).keeping_near(self.ledger.order, tries, self.options.solver.seed + tries):
                self._offer(period, *found)
                if done(period):
                    return

    def _many_tries(self) -> int:
        size = len(self.problem.names)
        return min(size**2, budgets.FRUGAL_NODE_TRIES // size)

    def count_bound(self, period: int) -> None:
        if self.problem.objective in ("cmax", "stages") and self.options.heuristics:
            self.ledger.raise_bound(period, self.problem.value_at_end(period, counted_end(self.reduction(period))))

    def decide(self, period: int, effort: int) -> None:
        problem, reduction, cover = self.problem, self.reduction(period), self.ledger.cover
        self._try_frugal_lists(period, self._many_tries(), self.ledger.scheduled)
        if self.ledger.scheduled(period):
            return
        if not self._any_stages(period):
            layout = reduction.within(cover, None, None)
        elif problem.register_limits:
            layout = Reduction(problem, period, self.clock, problem.caps()).by_recurrence(cover)
        else:
            layout = reduction.by_recurrence(cover)
        outcome = self.solve(layout) if layout else Outcome(math.inf)
        if outcome.bound == math.inf:
            self.ledger.refute(period)
        elif not outcome.solved:
            self.give_up(outcome)

    def optimise(self, period: int) -> None:
        ledger = self.ledger
        if not ledger.scheduled(period):
            self.decide(period, 0)
        if not ledger.scheduled(period):
            return
        self.count_bound(period)
        self._try_frugal_lists(period, self._many_tries(), ledger.closed)
        if self.problem.objective in ("cmax", "stages"):
            # Narrow windows make a small model with a tight relaxation, so begin at the bound and widen.
            for width in galloping(standing=0):
                target = ledger.bound(period) + width - 1
                if target >= ledger.value - 1 or not self.improve(period, target):
                    break
        super().optimise(period)
