"""The primal-dual hybrid gradient method (PDHG) on a program: for prices that prove, and times to start from."""

import math

import numpy as np

from cpmod.relaxation import kernel
from cpmod.relaxation.kernel import ANCHOR, ANSWER, CURRENT, STEP, WORK, Real
from cpmod.relaxation.program import Array, Program
from cpmod.relaxation.proof import Proof
from rcmsp.runtime.clock import Clock

BALANCE = 1.5  # between the steps of prices and of shares; without weights it is best left there
RESOURCE_ROW_SCALE = 2.0  # of a typical demand, against the 1 of an arc's row
SUM_PRICE = 1e6  # the highest price of a slot, in mean weights: in effect none
RESTART_STEPS = 128  # after which the method starts again from its answer, and the prices are checked
STILL = 1e-4  # a movement so small that it says nothing about the balance
NEARLY_KEPT = 0.005  # the share by which an arc's row may be broken, when the method stops looking for a refutation
NEARLY_FITTING = 0.1  # the overload in typical demands, for the same
SURE_UNITS = 0.1  # a bound on a sum is left alone once it can hardly rise by this,
SURE_SHARE = 0.01  # or by this share of the gap
SUM_BALANCE = 5.0  # in place of BALANCE with weights, once the prices are near their final size
HARDENING_REWARDS = (0.02, 0.5)  # in the first and the last round, against 1 for a typical overload
SUM_REWARDS = (0.03, 5.0)  # in their place with weights, against 1 for a cycle at the mean weight
HARDENING_ROUNDS = 60
HARDENING_NOISE = 0.3  # as a share of the reward
HARDENING_STEPS = 32  # in each round


def _iterate(steps: Array) -> Array:
    iterate = np.zeros((WORK + 1, len(steps)), dtype=Real)
    iterate[STEP] = steps
    return iterate


class Pdhg:
    """A run of PDHG that can be continued.

    Without weights it minimises the overload, which is what the limit on each price says.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self.program, self._clock, self.balance = program, clock, BALANCE
        self.steps = 0
        columns, slots = len(program.node), len(program.capacity)
        self._unit = program.weights.mean() or 1.0  # of cost, so that the same steps suit any weights
        lower, upper, signs = np.zeros(columns, dtype=Real), np.ones(columns, dtype=Real), np.full(columns, 0.5)
        lower[program.first_column], upper[program.last_column], signs[program.last_column] = 1, program.is_cut, 0
        # Each step is 1 over the sum of its row or column (Pock and Chambolle), once resource rows are scaled.
        scale = RESOURCE_ROW_SCALE / program.typical_demand
        in_rows = 2.0 + 2 * np.bincount(program.holder, program.amount * scale[program.slot], columns)
        in_rows += np.bincount(program.source, minlength=columns) + np.bincount(program.target, minlength=columns)
        self._state = kernel.State(
            later=_iterate(1 / in_rows),
            sign_price=_iterate(signs),
            arc_price=_iterate(np.full(len(program.source), 0.5)),
            slot_price=_iterate(scale / np.maximum(1, 2 * np.bincount(program.slot, program.amount, slots))),
            lower=lower,
            upper=upper,
            cost=(program.weights[program.node] / self._unit).astype(Real),
            arcs=program.arcs.astype(np.uint64),
            uses=program.uses.astype(np.uint64),
            timeline=np.zeros(len(program.slot_of), dtype=Real),
            slot_of=program.slot_of.astype(np.uint64),
            capacity=program.capacity.astype(Real),
            highest_price=((SUM_PRICE if program.weights.any() else 1) / program.typical_demand).astype(Real),
        )
        # The last column of a window that was cut short stands for all later times.
        self._allowed = program.time <= (program.last + program.is_cut)[program.node]
        width = (program.last - program.first + 1)[program.node]
        self.later[:] = (program.last[program.node] + 1 - program.time) / width  # even shares

    @property
    def later(self) -> Array:
        return self._state.later[ANSWER]

    @property
    def _prices(self) -> tuple[Array, ...]:
        return self._state.sign_price, self._state.arc_price, self._state.slot_price

    def copy(self) -> "Pdhg":
        other = Pdhg(self.program, self._clock)
        for own, others in zip((self._state.later, *self._prices), (other._state.later, *other._prices), strict=True):
            others[ANSWER] = own[ANSWER]
        return other

    def advance(self, steps: int) -> None:
        """Start again from the answer so far."""
        for iterate in (self._state.later, *self._prices):
            iterate[CURRENT] = iterate[ANCHOR] = iterate[ANSWER]
        for first in range(0, steps, RESTART_STEPS):
            self._clock.check()
            kernel.advance(self._state, first, min(steps, first + RESTART_STEPS), self.balance)
        self.steps += steps

    def _rebalance(self) -> None:
        """Halfway to the balance at which shares and prices would have moved equally far."""

        def moved(*iterates: Array) -> float:
            squares = ((each[ANSWER] - each[ANCHOR]) ** 2 / np.where(each[STEP], each[STEP], 1) for each in iterates)
            return math.sqrt(sum(each.sum() for each in squares))

        shares, prices = moved(self._state.later), moved(*self._prices)
        if min(shares, prices) > STILL:
            self.balance = math.sqrt(self.balance * prices / shares)

    def proof(self) -> Proof:
        arc_duals, slot_duals = self._state.arc_price[ANSWER], self._state.slot_price[ANSWER]
        return Proof(self.program, self._unit * arc_duals, self._unit * slot_duals, self._allowed)

    def overload(self, later: Array) -> float:
        """In typical demands."""
        program = self.program
        shares = later[program.holder] - later[program.holder + 1]
        load = np.bincount(program.slot, shares * program.amount, len(program.capacity))
        return float((np.maximum(0, load - program.capacity) / program.typical_demand).sum())

    def nearly_feasible(self) -> bool:
        broken = (self.later[self.program.source] - self.later[self.program.target]).max(initial=0)
        return bool(broken < NEARLY_KEPT and self.overload(self.later) < NEARLY_FITTING)

    def estimate(self) -> float:
        """The weighted sum of the shares."""
        program = self.program
        return float((program.weights[program.node] * self.later).sum() + program.weights @ (program.first - 1.0))

    def refutes(self, steps: int) -> bool:
        """Whether prices are found, up to this step, which prove that there is no schedule."""
        while self.proof().bound <= 0:
            if self.steps >= steps or self.nearly_feasible():
                return False
            self.advance(RESTART_STEPS)
        return True

    def minimise(self, steps: int, most: int) -> Proof:
        """Go on up to this step, until the bound is above `most`, or it has nothing left to gain."""
        best = self.proof()
        while self.steps < steps and best.bound <= most:
            self.advance(2 * RESTART_STEPS)
            self._rebalance()
            before, proof = best, self.proof()
            best = max(best, proof, key=lambda each: each.estimate)
            unsure = max(abs(self.estimate() - proof.estimate), abs(proof.estimate - before.estimate))
            if unsure < max(SURE_UNITS, SURE_SHARE * (most - best.estimate)):
                break
        return best

    def medians(self) -> Array:
        """The time by which half of each node has started. Where the shares obey the arcs, so do these."""
        program = self.program
        return np.minimum(program.last, program.first - 1 + np.bincount(program.node, self.later > 0.5))

    def faults(self, times: Array) -> float:
        """The overload of these times, and the rows of arcs that they break. It is 0 just for a schedule."""
        program = self.program
        whole = (program.time <= times[program.node]).astype(np.float64)
        return self.overload(whole) + int(np.count_nonzero(whole[program.source] > whole[program.target]))

    def harden(self, random: np.random.Generator) -> Array:
        """Times with few faults. An ever greater reward draws each column to the nearer of 0 and 1.

        Noise parts the nodes that the relaxation treats alike.
        """
        program, state = self.program, self._state
        cost, best = state.cost.copy(), (math.inf, self.medians())
        if cost.any():
            self.balance = SUM_BALANCE
        for reward in np.geomspace(*(SUM_REWARDS if cost.any() else HARDENING_REWARDS), HARDENING_ROUNDS):
            noise = random.normal(0, HARDENING_NOISE, len(program.first))[program.node]
            state.cost[:] = cost + reward * (0.5 - self.later + noise)
            self.advance(HARDENING_STEPS)
            times = self.medians()
            if (faults := self.faults(times)) <= best[0]:
                best = faults, times
            if not faults:
                break
        state.cost[:] = cost
        return best[1]
