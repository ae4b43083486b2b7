"""Restarted PDHG on the time-indexed LP: dual values for bounds, and a feasibility pump for start times."""

import math

import numpy as np

from cpmod.relaxation import iteration
from cpmod.relaxation.iteration import ANCHOR, ANSWER, CURRENT, STEP, WORK, Real
from cpmod.relaxation.lagrangian import LagrangianBound
from cpmod.relaxation.time_indexed import Array, StartTimeLp
from rcmsp.runtime.clock import Clock

PRIMAL_WEIGHT = 1.5  # the ratio of dual to primal steps; without an objective it is best left there
RESOURCE_ROW_SCALE = 2.0  # of a typical demand, against the 1 of an arc's row
SUM_DUAL_LIMIT = 1e6  # the limit on a slot's dual value, in mean weights: in effect none
RESTART_STEPS = 128  # after which the method restarts from its last point, and the dual values are checked
LEAST_MOVEMENT = 1e-4  # a movement so small that it says nothing about the primal weight
ARC_TOLERANCE = 0.005  # the violation of an arc's row below which the method stops looking for a refutation
OVERLOAD_TOLERANCE = 0.1  # the overload in typical demands, for the same
ABSOLUTE_TOLERANCE = 0.1  # a bound on a sum is left alone once it can hardly rise by this,
RELATIVE_TOLERANCE = 0.01  # or by this share of the gap
SUM_PRIMAL_WEIGHT = 5.0  # for a weighted sum, once the dual values are near their final size
PUMP_REWARDS = (0.02, 0.5)  # in the first and the last round, against 1 for a typical overload
SUM_REWARDS = (0.03, 5.0)  # in their place with weights, against 1 for a cycle at the mean weight
PUMP_ROUNDS = 60
PUMP_NOISE = 0.3  # as a share of the reward
PUMP_STEPS = 32  # in each round


def _iterate(steps: Array) -> Array:
    iterate = np.zeros((WORK + 1, len(steps)), dtype=Real)
    iterate[STEP] = steps
    return iterate


class Pdhg:
    """A run of the primal-dual hybrid gradient method that can be continued.

    Without weights it minimises the overload: a limit on a slot's dual value makes its row elastic.
    """

    def __init__(self, lp: StartTimeLp, clock: Clock) -> None:
        self.lp, self._clock, self.primal_weight = lp, clock, PRIMAL_WEIGHT
        self.steps = 0
        columns, slots = len(lp.node), len(lp.capacity)
        self._unit = lp.weights.mean() or 1.0  # of cost, so that the same steps suit any weights
        lower, upper, signs = np.zeros(columns, dtype=Real), np.ones(columns, dtype=Real), np.full(columns, 0.5)
        lower[lp.first_column], upper[lp.last_column], signs[lp.last_column] = 1, lp.is_truncated, 0
        # Each step is 1 over the sum of its row or column (Pock and Chambolle), once resource rows are scaled.
        scale = RESOURCE_ROW_SCALE / lp.typical_demand
        in_rows = 2.0 + 2 * np.bincount(lp.holder, lp.amount * scale[lp.slot], columns)
        in_rows += np.bincount(lp.source, minlength=columns) + np.bincount(lp.target, minlength=columns)
        self._state = iteration.PdhgState(
            later=_iterate(1 / in_rows),
            sign_dual=_iterate(signs),
            arc_dual=_iterate(np.full(len(lp.source), 0.5)),
            slot_dual=_iterate(scale / np.maximum(1, 2 * np.bincount(lp.slot, lp.amount, slots))),
            lower=lower,
            upper=upper,
            cost=(lp.weights[lp.node] / self._unit).astype(Real),
            arcs=lp.arcs.astype(np.uint64),
            uses=lp.uses.astype(np.uint64),
            timeline=np.zeros(len(lp.slot_of), dtype=Real),
            slot_of=lp.slot_of.astype(np.uint64),
            capacity=lp.capacity.astype(Real),
            dual_limit=((SUM_DUAL_LIMIT if lp.weights.any() else 1) / lp.typical_demand).astype(Real),
        )
        # The last column of a window that was truncated stands for all later times.
        self._allowed = lp.time <= (lp.last + lp.is_truncated)[lp.node]
        width = (lp.last - lp.first + 1)[lp.node]
        self.later[:] = (lp.last[lp.node] + 1 - lp.time) / width  # uniform over the window

    @property
    def later(self) -> Array:
        """The primal solution: for each column, the fraction of its node that starts at its time or later."""
        return self._state.later[ANSWER]

    @property
    def _duals(self) -> tuple[Array, ...]:
        return self._state.sign_dual, self._state.arc_dual, self._state.slot_dual

    def copy(self) -> "Pdhg":
        other = Pdhg(self.lp, self._clock)
        for own, others in zip((self._state.later, *self._duals), (other._state.later, *other._duals), strict=True):
            others[ANSWER] = own[ANSWER]
        return other

    def advance(self, steps: int) -> None:
        """Restart from the last point, and take this many steps."""
        for iterate in (self._state.later, *self._duals):
            iterate[CURRENT] = iterate[ANCHOR] = iterate[ANSWER]
        for first in range(0, steps, RESTART_STEPS):
            self._clock.check()
            iteration.advance(self._state, first, min(steps, first + RESTART_STEPS), self.primal_weight)
        self.steps += steps

    def _update_primal_weight(self) -> None:
        """PDLP's primal weight update: the geometric mean of the old one and the ratio of dual to primal movement."""

        def moved(*iterates: Array) -> float:
            squares = ((each[ANSWER] - each[ANCHOR]) ** 2 / np.where(each[STEP], each[STEP], 1) for each in iterates)
            return math.sqrt(sum(each.sum() for each in squares))

        primal, duals = moved(self._state.later), moved(*self._duals)
        if min(primal, duals) > LEAST_MOVEMENT:
            self.primal_weight = math.sqrt(self.primal_weight * duals / primal)

    def proof(self) -> LagrangianBound:
        """The Lagrangian bound of the present dual values, which holds however rough they are."""
        arc_duals, slot_duals = self._state.arc_dual[ANSWER], self._state.slot_dual[ANSWER]
        return LagrangianBound(self.lp, self._unit * arc_duals, self._unit * slot_duals, self._allowed)

    def overload(self, later: Array) -> float:
        """The total violation of the resource rows, in typical demands."""
        lp = self.lp
        starting = later[lp.holder] - later[lp.holder + 1]
        load = np.bincount(lp.slot, starting * lp.amount, len(lp.capacity))
        return float((np.maximum(0, load - lp.capacity) / lp.typical_demand).sum())

    def nearly_feasible(self) -> bool:
        broken = (self.later[self.lp.source] - self.later[self.lp.target]).max(initial=0)
        return bool(broken < ARC_TOLERANCE and self.overload(self.later) < OVERLOAD_TOLERANCE)

    def estimate(self) -> float:
        """The objective value of the primal solution."""
        lp = self.lp
        return float((lp.weights[lp.node] * self.later).sum() + lp.weights @ (lp.first - 1.0))

    def refutes(self, steps: int) -> bool:
        """Whether dual values are found, up to this step, which prove that there is no schedule."""
        while self.proof().bound <= 0:
            if self.steps >= steps or self.nearly_feasible():
                return False
            self.advance(RESTART_STEPS)
        return True

    def minimise(self, steps: int, most: int) -> LagrangianBound:
        """The best bound up to this step. The run ends early once that is above `most`, or has converged."""
        best = self.proof()
        while self.steps < steps and best.bound <= most:
            self.advance(2 * RESTART_STEPS)
            self._update_primal_weight()
            before, proof = best, self.proof()
            best = max(best, proof, key=lambda each: each.estimate)
            unsure = max(abs(self.estimate() - proof.estimate), abs(proof.estimate - before.estimate))
            if unsure < max(ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE * (most - best.estimate)):
                break
        return best

    def medians(self) -> Array:
        """The time by which half of each node has started. Where the LP's solution obeys the arcs, so do these."""
        lp = self.lp
        return np.minimum(lp.last, lp.first - 1 + np.bincount(lp.node, self.later > 0.5))

    def violation(self, times: Array) -> float:
        """The overload of these times plus the rows of arcs that they break, which is 0 just for a schedule."""
        lp = self.lp
        whole = (lp.time <= times[lp.node]).astype(np.float64)
        return self.overload(whole) + int(np.count_nonzero(whole[lp.source] > whole[lp.target]))

    def pump(self, random: np.random.Generator) -> Array:
        """Round to times with little violation: an ever greater reward draws each column to the nearer of 0 and 1.

        Noise breaks the symmetry between nodes that the relaxation treats alike.
        """
        lp, state = self.lp, self._state
        cost, best = state.cost.copy(), (math.inf, self.medians())
        if cost.any():
            self.primal_weight = SUM_PRIMAL_WEIGHT
        for reward in np.geomspace(*(SUM_REWARDS if cost.any() else PUMP_REWARDS), PUMP_ROUNDS):
            noise = random.normal(0, PUMP_NOISE, len(lp.first))[lp.node]
            state.cost[:] = cost + reward * (0.5 - self.later + noise)
            self.advance(PUMP_STEPS)
            times = self.medians()
            if (violation := self.violation(times)) <= best[0]:
                best = violation, times
            if not violation:
                break
        state.cost[:] = cost
        return best[1]
