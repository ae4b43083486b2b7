"""The ILP engine with its shortcuts, as the period search sees it."""

import math
from dataclasses import replace

from ilp import budgets
from ilp.backends.solvers import Outcome
from ilp.formulations import estimated_size
from ilp.layout import Layout, holds_of
from ilp.plain import Options, PlainEngine
from ilp.shortcuts.conflicts import Conflicts, has_weak_rows
from ilp.shortcuts.counting import counted_end
from ilp.shortcuts.greedy import Lists
from ilp.shortcuts.lifetimes import LifetimeProgram, search_shares, within_caps
from ilp.shortcuts.pairs import with_pairs
from ilp.shortcuts.reduction import Reduction
from ilp.shortcuts.sharing import partition, with_sharing
from ilp.shortcuts.warm_start import WarmStart, rounds_before
from rcmsp.search.cover import Cover
from rcmsp.search.credits import method
from rcmsp.search.galloping import galloping
from rcmsp.search.ledger import Ledger
from rcmsp.search.remembering import Recent

# See docs/engines.md.
METHODS = ("lists", "annealing", "counting", "pairs", "sums", "sharing", "cliques", "lifetimes", "rotation")


class TunedEngine(PlainEngine):
    """The formulation over the reduced loop, with windows from a first schedule."""

    most_effort = budgets.MOST_ANNEALING_ROUNDS

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger, options)
        self.breaks_rotation = self._uses("rotation")
        self._reduction: Reduction | None = None
        self._warm_starts = Recent[WarmStart]()
        self._capped = Recent[Layout | None]()
        self._given_up: set[int] = set()
        self._has_pattern: set[int] = set()
        self._paired_counts: set[int] = set()  # the periods that counting between pairs has not refuted
        self._registers_may_be_idle = True  # until the model without them has a schedule

    def _uses(self, name: str) -> bool:
        return name not in self.options.without

    def reduction(self, period: int) -> Reduction:
        if self._reduction is None or self._reduction.period != period:
            self._reduction = Reduction(self.problem, period, self.clock)
        return self._reduction

    def layout(self, period: int, cutoff: int | None) -> Layout | None:
        if self.problem.objective != "registers" or cutoff is None or not self._any_stages(period):
            return self.reduction(period).within(self.ledger.cover, self.ledger.bound(period), cutoff)
        layout = Reduction(self.problem, period, self.clock, self.problem.caps(cutoff)).by_recurrence(self.ledger.cover)
        return None if layout is None else replace(layout, counts_registers=True, cutoff=cutoff)

    def _compact(self, layout: Layout) -> Layout:
        return with_pairs(layout) if self._uses("pairs") and not self.options.formulation.feasible_sets else layout

    def _has_long_holds(self, layout: Layout) -> bool:
        """Such as share a resource, so that rows between pairs cannot say it."""
        if not self._uses("sums") or self.options.formulation.feasible_sets or layout.exclusive or layout.choices:
            return False
        lengths = (length for table in layout.tables.values() for _, _, length, _ in holds_of(table))
        return max(lengths, default=0) >= budgets.PAIRED_FROM_CYCLES

    def solve(self, layout: Layout) -> Outcome:
        layout, reduction = self._compact(layout), self.reduction(layout.period)
        by_slots = not self.options.formulation.feasible_sets and not layout.exclusive
        if self._uses("sharing") and reduction.small and by_slots:
            layout = with_sharing(layout, reduction.nodes, reduction.paths)
        cliques = by_slots and self._uses("cliques") and has_weak_rows(layout)
        return super().solve(replace(layout, cliques=cliques, long_holds=self._has_long_holds(layout)))

    def _any_stages(self, period: int) -> bool:
        return self.reduction(period).small and not self.problem.acyclic and self.problem.max_stages is None

    @method("lists")
    def guess(self, period: int) -> None:
        reduction = self.reduction(period)
        found = Lists(reduction).by_longest_tail() if self._uses("lists") and reduction.small else None
        if found and self.problem.within_limits(period, found[0]):
            self.ledger.offer(period, *found)

    @method("counting")
    def count_bound(self, period: int, cover: Cover | None = None) -> None:
        if self.problem.objective in ("cmax", "stages") and self._uses("counting"):
            self.ledger.raise_bound(
                period, self.problem.value_at_end(period, counted_end(self.reduction(period), cover))
            )

    def _warm_start(self, period: int) -> WarmStart:
        seed = self.options.solver.seed
        return self._warm_starts.get(period, lambda: WarmStart(self.reduction(period), self.ledger, seed))

    def _annealing_rounds(self, layout: Layout | None) -> int:
        if layout is None or not self._uses("annealing"):
            return 0
        _, nonzeros = estimated_size(self._compact(layout), self.options.formulation)
        return rounds_before(nonzeros, self.reduction(layout.period))

    def _counts_pairs(self, layout: Layout | None) -> bool:
        """Whether this model is worth counting the work between all pairs of nodes first."""
        if layout is None or not self._uses("counting") or self.problem.counts_registers:
            return False
        reduction = self.reduction(layout.period)
        if not reduction.small or len(reduction.nodes) > budgets.PAIRWISE_NODES:
            return False
        compact = self._compact(layout)
        return not compact.exclusive and estimated_size(compact, self.options.formulation)[1] >= budgets.PAIRWISE_FROM

    @method("counting")
    def _count_pairs(self, period: int) -> None:
        """Narrow the windows, and raise the bound on Cmax or the stages for as long as counting refutes it."""
        ledger, reduction = self.ledger, self.reduction(period)
        if ledger.closed(period) or not self._counts_pairs(self.layout(period, int(ledger.value) - 1)):
            return
        reduction.count_pairs(ledger.cover)
        reduction.count_ends(ledger.cover)
        self.count_bound(period, ledger.cover)
        while self.problem.objective in ("cmax", "stages") and not ledger.closed(period):
            if self._may_reach(period, ledger.bound(period)):
                return
            ledger.raise_bound(period, ledger.bound(period) + 1)

    def _may_reach(self, period: int, target: int) -> bool:
        reduction, layout = self.reduction(period), self.layout(period, target)
        if layout is None:
            return False
        program = partition(layout, reduction.nodes, reduction.paths, self.clock) if self._uses("sharing") else None
        if program:
            self.ledger.count_model(len(program.variables), len(program.constraints))
            if self.options.solver.run(program, lambda _: 0).bound == math.inf:
                return False
        return reduction.may_end_by(self.problem.latest_end(period, target), self.ledger.cover)

    def _any_schedule(self, period: int) -> Layout | None:
        problem, reduction, cover = self.problem, self.reduction(period), self.ledger.cover
        if not self._any_stages(period):
            return reduction.within(cover, None, None)
        if (caps := problem.caps()) and self._limits_lifetimes(period):
            return self._capped.get(period, lambda: within_caps(self.ledger, period, caps))
        if problem.register_limits:
            return Reduction(problem, period, self.clock, problem.caps()).by_recurrence(cover)
        return reduction.by_recurrence(cover)

    def decide(self, period: int, effort: int) -> None:
        """The first rounds only anneal. A solver then gets all the time that is left, once for each period."""
        if period in self._given_up:
            return
        self.screen(period)
        if self.ledger.refuted(period):
            return
        layout = self._any_schedule(period)
        if effort and period not in self._paired_counts and self._counts_pairs(layout):
            with self.ledger.credits.turn("counting"):
                if not self.reduction(period).count_pairs(self.ledger.cover):
                    self.ledger.refute(period)
                    return
            self._paired_counts.add(period)
        if layout and self._pattern_fails(layout):
            return
        if effort < self._annealing_rounds(layout):
            self._warm_start(period).find(effort)
            return
        if self.ledger.is_above_least(period) and effort < self._last_annealing_round():
            return  # a solver would spend the time here that the least period needs
        self._solve_for_any(period, layout)

    @method("model")
    def _solve_for_any(self, period: int, layout: Layout | None) -> None:
        outcome = self.solve(layout) if layout else Outcome(math.inf)
        if outcome.bound == math.inf:
            self.ledger.refute(period)
        elif not outcome.solved:
            self.give_up(outcome)  # if only time ran out, this raises, and the period may be tried again
            self._given_up.add(period)

    @method("cliques")
    def _pattern_fails(self, layout: Layout) -> bool:
        """Once for each period, and only for the least that is open."""
        period = layout.period
        if (
            not self._uses("cliques")
            or self.problem.acyclic
            or self.ledger.is_above_least(period)
            or period in self._has_pattern
            or not has_weak_rows(layout)
        ):
            return False
        program = Conflicts(layout, self.clock).pattern()
        self.ledger.count_model(len(program.variables), len(program.constraints))
        if self.options.solver.run(program, lambda _: 0).bound == math.inf:
            self.ledger.refute(period)
            return True
        self._has_pattern.add(period)
        return False

    def _last_annealing_round(self) -> int:
        return self._annealing_rounds(self._any_schedule(self.ledger.least))

    @method("counting")
    def screen(self, period: int) -> None:
        reduction = self.reduction(period)
        if self._uses("counting") and reduction.small and not reduction.count():
            self.ledger.refute(period)

    def optimise(self, period: int) -> None:
        ledger = self.ledger
        self.decide_fully(period)
        if not ledger.scheduled(period):
            return
        self.count_bound(period)
        if not ledger.closed(period):
            self._count_along_paths(period)
        if self.problem.objective in ("cmax", "stages") and not ledger.closed(period):
            self._lower_end(period)
        if self.problem.objective == "weighted-sum" and not ledger.closed(period):
            rounds = self._annealing_rounds(self.layout(period, int(ledger.value) - 1))
            if rounds:
                self._warm_start(period).shorten()
            for effort in range(min(rounds, budgets.SUM_ANNEALING_ROUNDS)):
                self._warm_start(period).lower_sum(effort)
            self._climb_sum(period)
        if self.problem.objective == "registers" and not ledger.closed(period) and self._limits_lifetimes(period):
            self._lower_registers(period)
        super().optimise(period)

    def _limits_lifetimes(self, period: int) -> bool:
        usable = self._uses("lifetimes") and self._any_stages(period) and bool(self.problem.values)
        return usable and LifetimeProgram.is_trusted(self.problem, period)

    @method("lifetimes")
    def _lower_registers(self, period: int) -> None:
        ledger = self.ledger
        least = LifetimeProgram(self.problem, period, self.clock).least_needs()
        ledger.raise_bound(period, sum(least))
        rounds = self._annealing_rounds(self.layout(period, int(ledger.value) - 1))
        for effort in range(min(rounds, budgets.REGISTER_ANNEALING_ROUNDS)):
            self._warm_start(period).take_registers(effort)
        search_shares(ledger, period, least, refutes=lambda layout: self.solve(layout).bound == math.inf)

    @method("counting")
    def _count_along_paths(self, period: int) -> None:
        reduction = self.reduction(period)
        if self._uses("counting") and reduction.small and len(reduction.nodes) >= budgets.COUNTED_FROM:
            reduction.count()
            reduction.count_ends(self.ledger.cover)
            self.count_bound(period, self.ledger.cover)
            self._count_pairs(period)

    def _is_paired(self, period: int) -> bool:
        """Whether the model of all better schedules has rows between pairs."""
        widest = self.layout(period, int(self.ledger.value) - 1)
        return widest is not None and bool(self._compact(widest).exclusive)

    def _climb_sum(self, period: int) -> None:
        """Rows between pairs relax badly, so they need the narrow windows of a target near the bound."""
        ledger = self.ledger
        if not self._is_paired(period):
            return
        while not ledger.closed(period):
            target = ledger.bound(period) + 1 + ledger.bound(period) // budgets.PAIRED_STEPS
            if target >= ledger.value or not self.improve(period, target):
                return

    def _lower_end(self, period: int) -> None:
        """Narrow windows make a small model with a tight relaxation, so begin at the bound and widen."""
        ledger, effort, stride = self.ledger, 0, 1
        if self.problem.objective == "cmax" and self._is_paired(period):
            stride = 1 + period // budgets.PAIRED_STEPS  # rows between pairs hardly change from cycle to cycle
        elif self.problem.objective == "cmax" and (layout := self.layout(period, ledger.bound(period))):
            # Nor does a model whose windows are wide already.
            steps = 1 if self._has_long_holds(layout) else budgets.WIDENING_STEPS
            stride += sum(map(len, layout.windows.values())) // len(layout.windows) // steps
        for width in galloping(standing=0):
            target = min(ledger.bound(period) + width * stride, int(ledger.value)) - 1
            while not ledger.closed(period) and effort < self._annealing_rounds(self.layout(period, target)):
                self._warm_start(period).squeeze(effort)
                effort += 1
            target = min(target, int(ledger.value) - 1)
            if ledger.closed(period) or not (
                self._fails_without_registers(period, target) or self.improve(period, target)
            ):
                return

    @method("model")
    def _fails_without_registers(self, period: int, target: int) -> bool:
        """Without the rows of the lifetimes a model is far smaller, and its bound holds for the whole."""
        layout = self.layout(period, target) if self._registers_may_be_idle else None
        if layout is None or layout.caps is None:
            return False
        before = self.ledger.bound(period)
        outcome = self.solve(replace(layout, caps=None))
        self.ledger.raise_bound(period, int(max(before, min(outcome.bound, target + 1))))
        self._registers_may_be_idle = not outcome.solved
        return self.ledger.bound(period) > before or self.ledger.closed(period)
