"""Running the first-order method on a program: for prices that prove something, and for times to start from."""

import math

import numpy as np

from cpmod import budgets
from cpmod.relaxation import kernel
from cpmod.relaxation.kernel import ANCHOR, ANSWER, CURRENT, STEP, WORK, Real
from cpmod.relaxation.program import Array, Program
from cpmod.relaxation.proof import Proof
from rcmsp.search.clock import Clock


def _iterate(steps: Array) -> Array:
    iterate = np.zeros((WORK + 1, len(steps)), dtype=Real)
    iterate[STEP] = steps
    return iterate


class Method:
    """Without weights it minimises the overload, which is what the limit on each price says."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self.program, self._clock, self.balance = program, clock, budgets.BALANCE
        self.steps = 0
        columns, slots = len(program.node), len(program.capacity)
        self._unit = program.weights.mean() or 1.0  # of cost, so that the same steps suit any weights
        lower, upper, signs = np.zeros(columns, dtype=Real), np.ones(columns, dtype=Real), np.full(columns, 0.5)
        lower[program.first_column], upper[program.last_column], signs[program.last_column] = 1, program.is_cut, 0
        # Each step is 1 over the sum of its row or column (Pock and Chambolle), once resource rows are scaled.
        scale = budgets.RESOURCE_ROW_SCALE / program.typical_demand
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
            highest_price=((budgets.SUM_PRICE if program.weights.any() else 1) / program.typical_demand).astype(Real),
        )
        self.restrict(program.first, program.last + 1)
        width = (program.last - program.first + 1)[program.node]
        self.later[:] = (program.last[program.node] + 1 - program.time) / width  # even shares

    @property
    def later(self) -> Array:
        return self._state.later[ANSWER]

    @property
    def _prices(self) -> tuple[Array, ...]:
        return self._state.sign_price, self._state.arc_price, self._state.slot_price

    def restrict(self, first: Array, last: Array) -> None:
        """To narrower windows, none of them empty."""
        program = self.program
        last = np.minimum(last, program.last + program.is_cut)
        first = np.minimum(first, last)  # the column after a cut stands for all later times
        self._state.lower[:] = program.time <= first[program.node]
        self._state.upper[:] = program.time <= last[program.node]
        self._allowed = (program.time >= first[program.node]) & (program.time <= last[program.node])

    def save(self) -> list[Array]:
        return [iterate[ANSWER].copy() for iterate in (self._state.later, *self._prices)]

    def load(self, saved: list[Array]) -> None:
        for iterate, answer in zip((self._state.later, *self._prices), saved, strict=True):
            iterate[ANSWER] = answer

    def advance(self, steps: int) -> None:
        """Start again from the answer so far."""
        for iterate in (self._state.later, *self._prices):
            iterate[CURRENT] = iterate[ANCHOR] = iterate[ANSWER]
        for first in range(0, steps, budgets.STEPS_BETWEEN_CLOCKS):
            self._clock.check()
            kernel.advance(self._state, first, min(steps, first + budgets.STEPS_BETWEEN_CLOCKS), self.balance)
        self.steps += steps

    def _rebalance(self) -> None:
        """Halfway to the balance at which shares and prices would have moved equally far."""

        def moved(*iterates: Array) -> float:
            squares = ((each[ANSWER] - each[ANCHOR]) ** 2 / np.where(each[STEP], each[STEP], 1) for each in iterates)
            return math.sqrt(sum(each.sum() for each in squares))

        shares, prices = moved(self._state.later), moved(*self._prices)
        if min(shares, prices) > budgets.STILL:
            self.balance = math.sqrt(self.balance * prices / shares)

    def proof(self) -> Proof:
        return Proof(
            self.program,
            self._unit * self._state.arc_price[ANSWER],
            self._unit * self._state.slot_price[ANSWER],
            self._allowed,
        )

    def overload(self, later: Array) -> float:
        """In typical demands."""
        program = self.program
        shares = later[program.holder] - later[program.holder + 1]
        load = np.bincount(program.slot, shares * program.amount, len(program.capacity))
        return float((np.maximum(0, load - program.capacity) / program.typical_demand).sum())

    def nearly_feasible(self) -> bool:
        broken = (self.later[self.program.source] - self.later[self.program.target]).max(initial=0)
        return bool(broken < budgets.NEARLY_KEPT and self.overload(self.later) < budgets.NEARLY_FITTING)

    def estimate(self) -> float:
        """The weighted sum of the shares."""
        program = self.program
        return float((program.weights[program.node] * self.later).sum() + program.weights @ (program.first - 1.0))

    def refutes(self, steps: int) -> bool:
        """Whether prices are found, up to this step, which prove that there is no schedule."""
        while self.proof().bound <= 0:
            if self.steps >= steps or self.nearly_feasible():
                return False
            self.advance(budgets.RESTART_STEPS)
        return True

    def minimise(self, steps: int, most: int) -> Proof:
        """Go on up to this step, until the bound is above `most`, or it has nothing left to gain."""
        best = self.proof()
        while self.steps < steps and best.bound <= most:
            self.advance(budgets.SUM_RESTART_STEPS)
            self._rebalance()
            before, proof = best, self.proof()
            best = max(best, proof, key=lambda each: each.estimate)
            unsure = max(abs(self.estimate() - proof.estimate), abs(proof.estimate - before.estimate))
            if unsure < max(budgets.SURE_UNITS, budgets.SURE_SHARE * (most - best.estimate)):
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

    def harden(self, rounds: int, random: np.random.Generator) -> Array:
        """Times with few faults. An ever greater reward draws each column to the nearer of 0 and 1.

        Noise parts the nodes that the relaxation treats alike.
        """
        program, state = self.program, self._state
        cost, best = state.cost.copy(), (math.inf, self.medians())
        for reward in np.geomspace(*(budgets.SUM_REWARDS if cost.any() else budgets.HARDENING_REWARDS), rounds):
            noise = random.normal(0, budgets.HARDENING_NOISE, len(program.first))[program.node]
            state.cost[:] = cost + reward * (0.5 - self.later + noise)
            self.advance(budgets.HARDENING_STEPS)
            times = self.medians()
            if (faults := self.faults(times)) <= best[0]:
                best = faults, times
            if not faults:
                break
        state.cost[:] = cost
        return best[1]
