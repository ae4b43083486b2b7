"""The dual simplex method with steepest-edge pricing, on the LP relaxation of set partitioning.

It is warm-started from the parent's basis, so a few pivots are enough. Nothing rests on its floats: its dual values
suggest the weights of `propagation.py`, and its primal values the candidates of `branch_and_bound.py`.

With 2,000 to 2,500 sets, HiGHS takes 1.3 to 1.7 ms to solve again after one branch. That is about 20 times as long as a
whole subproblem takes here, with all its propagation.
"""

from typing import Any

from cpmod.partition.dtypes import BYTE, LAST_BYTE, Record
from rcmsp.runtime.jit import inlined, subroutine

NOISE = 1e-4  # each set costs 1 and up to this much more, a perturbation against degeneracy
NOISE_STEPS = 2**20
SCRAMBLE = 0x5851F42D4C957F2D  # any large odd number
NEGLIGIBLE = 1e-7  # as a primal value
LEAST_PIVOT = 1e-6
LEAST_COST = 1e-9  # added to a reduced cost, so that a tie goes to the larger pivot
ZERO = 1e-11
PIVOTS_PER_ROW = 20  # after which the method gives up, and the dual values are merely weaker
NONE = -1


@inlined
def total(values: Any, members: int) -> Any:
    """The sum of the values of a set's members. The value of node 0 is 0, so the first three need no test."""
    result = values[members & LAST_BYTE] + values[(members >> BYTE) & LAST_BYTE]
    result += values[(members >> 2 * BYTE) & LAST_BYTE]
    rest = members >> 3 * BYTE
    while rest:
        result += values[rest & LAST_BYTE]
        rest >>= BYTE
    return result


@inlined
def _cost(scratch: Record, members: int) -> float:
    scrambled = (members + scratch.salt) * SCRAMBLE
    scrambled = (scrambled ^ (scrambled >> 32)) * SCRAMBLE
    return float(1 + NOISE / NOISE_STEPS * ((scrambled >> 32) % NOISE_STEPS))


@inlined
def _leaving_row(sub: Record, scratch: Record) -> int:
    """The most infeasible row, by the steepest edge. A row without a set is artificial, and must have the value 0."""
    worst, steepest = NONE, 0.0
    for row in range(1, scratch.size):
        primal = sub.primal[row]
        if primal < -NEGLIGIBLE or (primal > NEGLIGIBLE and not sub.basis[row]):
            length = ZERO
            for node in range(scratch.size):
                length += sub.inverse[row, node] ** 2
            if primal**2 > steepest * length:
                worst, steepest = row, primal**2 / length
    return worst


@subroutine(fastmath=True)
def _ratio_test(sub: Record, scratch: Record, longest: float) -> tuple[int, float]:
    """The entering set, whose reduced cost is the first to fall to 0, and the length of the dual step."""
    for k in range(sub.count):
        scratch.slope[k] = total(scratch.direction, sub.sets[k])
    fastest = 0.0
    for k in range(sub.count):  # the simple loops work on several sets at once
        speed = scratch.speed[k] = (scratch.slope[k] - LEAST_PIVOT) / (abs(scratch.reduced_cost[k]) + LEAST_COST)
        fastest = speed if speed > fastest else fastest
    for k in range(sub.count if fastest * longest > 1 else 0):
        if scratch.speed[k] >= fastest:
            return k, max(0.0, scratch.reduced_cost[k] / scratch.slope[k])
    return NONE, longest


@inlined
def _pivot(sub: Record, scratch: Record, leaving: int, members: int) -> None:
    size, scaled = scratch.size, scratch.direction
    scale = 1 / total(sub.inverse[leaving], members)
    primal = sub.primal[leaving] * scale
    for node in range(size):
        scaled[node] = sub.inverse[leaving, node] * scale
    for row in range(1, size):
        inverse = sub.inverse[row]
        factor = total(inverse, members)
        if abs(factor) > ZERO:
            sub.primal[row] -= factor * primal
            for node in range(size):
                inverse[node] -= factor * scaled[node]
    for node in range(size):
        sub.inverse[leaving, node] = scaled[node]
    sub.basis[leaving], sub.primal[leaving] = members, primal


@subroutine(fastmath=True)
def dual_simplex(sub: Record, scratch: Record) -> None:
    """Pivot until the dual values are optimal, or their sum is more than λ sets can cost."""
    size, enough = scratch.size, scratch.period * (1 + 2 * NOISE)
    for k in range(sub.count):
        scratch.reduced_cost[k] = _cost(scratch, sub.sets[k]) - total(sub.dual, sub.sets[k])
    for _ in range(PIVOTS_PER_ROW * size):
        missing = enough
        for node in range(size):
            missing -= sub.dual[node]
        leaving = _leaving_row(sub, scratch)
        if missing < 0 or leaving == NONE:
            return
        scratch.work -= 2 * sub.count + size * size // 3
        sign = 1 if sub.primal[leaving] > 0 else -1
        for node in range(size):
            scratch.direction[node] = sign * sub.inverse[leaving, node]
        entering, step = _ratio_test(sub, scratch, (missing + NOISE) / abs(sub.primal[leaving]))
        for node in range(size):
            sub.dual[node] += step * scratch.direction[node]
        if entering == NONE:
            return
        for k in range(sub.count):
            scratch.reduced_cost[k] -= step * scratch.slope[k]
        _pivot(sub, scratch, leaving, sub.sets[entering])
