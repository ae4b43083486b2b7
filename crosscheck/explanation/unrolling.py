"""What unrolling would gain, where the minimum initiation interval is fractional."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from rcmsp import InputError, Instance, Result, unroll
from rcmsp.search import bounds
from rcmsp.search.longest_paths import Graph, PositiveCycle
from rcmsp.search.problem import Problem

LARGEST_FACTOR = 8  # more makes the code too long to be worth suggesting
LEAST_TRIED_GAIN = 0.02  # a smaller gain is stated as a bound, without solving the unrolled loop


@dataclass(frozen=True)
class Unrolling:
    """The gain of unrolling `factor` times: the `bound` in cycles per iteration, and the `period` if one was found."""

    factor: int
    bound: float
    period: int | None
    text: str


def unrolling_gain(problem: Problem, least: int, solve: Callable[[Instance], Result]) -> Unrolling | None:
    cycles = max(bounds.cycles_by_resources(problem), _maximum_cycle_ratio(problem))
    if not cycles or math.ceil(cycles) < least:  # then something else holds the period up
        return None
    factor = min(range(1, LARGEST_FACTOR + 1), key=lambda factor: Fraction(math.ceil(cycles * factor), factor))
    if factor == 1:
        return None
    text = f"An iteration needs only {float(cycles):.4g} cycles by the bounds."
    best_gain, period = 1 - math.ceil(cycles * factor) / (factor * least), None
    if best_gain >= LEAST_TRIED_GAIN:
        try:
            period = solve(unroll(problem.loop, factor)).period
        except InputError:  # the unrolled loop would pass the limits on input
            return None
    if period is None:
        text += f" Unrolling {factor} times could save at most {best_gain:.1%} of them."
    elif period < factor * least:
        text += f" Unrolling {factor} times gives period {period}: {period / factor:.4g} cycles per iteration"
        text += f", {1 - period / (factor * least):.0%} fewer."
    else:
        text += f" But unrolling {factor} times gave no better schedule."
    return Unrolling(factor, float(cycles), period, text)


def _maximum_cycle_ratio(problem: Problem) -> Fraction:
    """The greatest latency over distance of any cycle, by Newton's method: each positive cycle raises the guess."""
    cycles = Fraction(0)
    while True:
        arcs = [(i, j, latency * cycles.denominator, distance) for i, j, latency, distance in problem.arcs]
        try:
            Graph(len(problem.names), arcs).earliest(cycles.numerator)
            return cycles
        except PositiveCycle as cycle:
            cycles = Fraction(cycle.latency, cycle.distance * cycles.denominator)
