"""Closing the gap at a period that has a schedule, one round of effort at a time."""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from cpmod import model as constraints
from cpmod.attempt import SMALL, Attempt, Verdict
from cpmod.counting import cmax_bound, delay_bound
from cpmod.kernel import Matrix
from cpmod.model import Model
from cpmod.network import END, ORIGIN, Network
from cpmod.portfolio import Objective
from cpmod.solver import Outcome

NEARBY_FROM = 30  # nodes, below which the exact search is quick enough
NEARBY_CYCLES = 3


def optimise(attempt: Attempt, rounds: int | None = None) -> None:
    """Until the period is closed, or for so many rounds."""
    ledger, period = attempt.ledger, attempt.period
    passes = min(SMALL, attempt.size)
    if attempt.run_passes(passes, ledger.closed):
        return
    assert attempt.network is not None, "counting refuted a period that has a schedule"
    if attempt.options.counting:
        ledger.raise_bound(period, _counted_bound(attempt, attempt.network))
    one_round = {"cmax": _lower_cmax, "weighted-sum": _lower_sum, "registers": _lower_registers}
    for effort in count() if rounds is None else range(rounds):
        if attempt.run_passes(passes << effort if effort else 0, ledger.closed):
            return
        one_round[attempt.problem.objective](attempt, effort)


def _counted_cmax(network: Network) -> int:
    kernel = network.kernel
    return cmax_bound(kernel.tables, kernel.capacities, list(map(int, network.first)), list(map(int, network.tails)))


def _counted_bound(attempt: Attempt, network: Network) -> int:
    kernel, first = attempt.kernel, list(map(int, network.first))
    if attempt.problem.objective == "registers":
        return -(-sum(network.shortest_lifetimes().values()) // attempt.period)
    if attempt.problem.objective == "cmax":
        return max(_counted_cmax(network), int(network.matrix[ORIGIN, END]))
    delays = delay_bound(kernel.tables, kernel.capacities, first, kernel.weighted_sum[1])
    return attempt.problem.value(attempt.period, kernel.expand(first)) + delays


def _climb(attempt: Attempt, trial: Callable[[int], Verdict]) -> None:
    """Try targets from the bound upward, where windows are narrowest, in growing steps, until one is undecided."""
    ledger, period = attempt.ledger, attempt.period
    for refutations in count():
        low, top = ledger.bound(period), int(ledger.value)
        if low >= top:
            return
        target = min(low + (1 << refutations >> 2), (low + top - 1) // 2)
        verdict = trial(target)
        if verdict is None:
            return
        if not verdict:
            ledger.raise_bound(period, target + 1)
        assert not verdict or ledger.value <= target, "a schedule for a target does not meet it"


def _record(attempt: Attempt, outcome: Outcome | None, constant: int = 0) -> None:
    """The outcome of minimising over the schedules that beat the best one; `None` if there plainly are none."""
    ledger = attempt.ledger
    if outcome is None or outcome.complete:
        ledger.raise_bound(attempt.period, int(ledger.value))
    elif outcome.bound is not None:
        ledger.raise_bound(attempt.period, min(int(ledger.value), constant + outcome.bound))


def _lower_registers(attempt: Attempt, effort: int) -> None:
    ledger, period = attempt.ledger, attempt.period
    _climb(attempt, lambda target: attempt.trial(effort, target))
    while ledger.value - 1 > ledger.bound(period):
        verdict = attempt.trial(effort, int(ledger.value) - 1)
        if verdict is None:
            return
        if not verdict:
            _record(attempt, None)


def _lower_cmax(attempt: Attempt, effort: int) -> None:
    ledger, period, registers = attempt.ledger, attempt.period, attempt.problem.max_registers
    _climb(attempt, lambda target: attempt.trial(effort, registers, target))
    step = int(ledger.value - ledger.bound(period)) // 2
    while step and registers is None:  # squeeze the best schedule, in smaller steps after a failure
        assert ledger.start
        network, guide = attempt.windows(None, int(ledger.value) - step), ledger.start
        if not (
            network and attempt.repaired(network, effort, attempt.offer, [guide[i] for i in attempt.kernel.operations])
        ):
            step //= 4
        step = min(step, int(ledger.value - ledger.bound(period)) // 2)
    if ledger.value - 1 <= ledger.bound(period):  # the climb has tried that target
        return
    network = attempt.windows(registers, int(ledger.value) - 1)
    frame = attempt.frame(network, registers) if network else None

    def objective(model: Model) -> None:
        assert network
        model.cp.minimize(constraints.cmax(model, map(int, network.tails), ledger.bound(period), int(ledger.value) - 1))

    _record(attempt, attempt.portfolio.descend(frame, effort, attempt.offer, registers, objective) if frame else None)


def _lower_sum(attempt: Attempt, effort: int) -> None:
    ledger, registers = attempt.ledger, attempt.problem.max_registers
    constant, weights, followers = attempt.kernel.weighted_sum

    def objective(model: Model) -> None:
        total = constraints.weighted_sum(model, weights, followers)
        model.cp.minimize(total)
        model.cp.add(total <= int(ledger.value) - 1 - constant)

    network, frame = attempt.windows(registers), None
    if network and attempt.options.heuristics and attempt.size > NEARBY_FROM:
        if not effort:
            _shorten(attempt, network)
        _search_nearby(attempt, network, effort, objective)
    if network and network.limit(_affordable(network, weights, int(ledger.value) - 1 - constant)):
        # A swap of twins could delay a follower, which the network does not see.
        frame = attempt.frame(network, registers, weights, twins=not followers)
    outcome = attempt.portfolio.solve(frame, effort, attempt.offer, registers, objective) if frame else None
    _record(attempt, outcome, constant)


def _shorten(attempt: Attempt, network: Network) -> None:
    """A schedule found for feasibility alone may sprawl over many stages; a short one has a small sum too."""
    ledger, period = attempt.ledger, attempt.period
    assert ledger.start
    least = _counted_cmax(network)
    length = attempt.problem.schedule(period, ledger.start).value(attempt.problem.loop, "cmax")
    step = 1 + period // 4
    while least + step < length and not attempt.trial(0, attempt.problem.max_registers, least + step):
        step *= 2


def _search_nearby(attempt: Attempt, network: Network, effort: int, objective: Objective) -> None:
    """Solve again and again within narrow windows around the best schedule. That finds schedules, never proofs."""
    ledger, kernel, reach = attempt.ledger, attempt.kernel, NEARBY_CYCLES + effort
    before = math.inf
    while ledger.start and ledger.value < before * (1 - 0.002 / (1 + effort) ** 2):
        before, times = ledger.value, np.array([ledger.start[i] for i in kernel.operations], dtype=np.float64)
        first, last = np.maximum(network.first, times - 2 * reach), times + reach
        frame = kernel.frame(first, np.maximum(first, last), network.lag, [*range(attempt.size)])
        attempt.portfolio.explore(frame, effort, attempt.offer, attempt.problem.max_registers, objective)


def _affordable(network: Network, weights: list[int], budget: int) -> Matrix:
    """The latest start of each node at which it and the nodes that it pushes stay within the budget."""
    low, high, factors = network.first.copy(), network.last, np.array(weights, dtype=np.float64)
    while budget < 2**52 and (low < high).any():  # floats are exact below that
        middle = np.ceil((low + high) / 2)
        fits = np.maximum(network.first, middle[:, None] + network.lag) @ factors <= budget
        low, high = np.where(fits, middle, low), np.where(fits, high, np.maximum(low, middle - 1))
    return high
