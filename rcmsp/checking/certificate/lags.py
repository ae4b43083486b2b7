"""New arcs, from sums of arcs and of the lifetimes that a file can hold."""

from collections import Counter
from typing import Any

from rcmsp.checking.certificate.data import Refusal, index, listed, tagged, whole
from rcmsp.checking.certificate.facts import Arc, Facts, Value


def implied_arc(
    facts: Facts, period: int, arcs: list[Arc], values: list[Value], limits: dict[str, int], rows: Any
) -> Arc | None:
    """The rows add up to Σ slope × start + Σ factor × lifetime ≥ bound. `None` stands for a contradiction."""
    slopes: Counter[int] = Counter()
    lifetimes: Counter[int] = Counter()
    bound = 0
    for row in listed(rows):
        kind, rest = tagged(row, "arc", "read", "file")
        *numbers, factor = (whole(entry, 0) for entry in listed(rest, 3 if kind == "read" else 2))
        facts.work.spend(len(values) if kind == "file" else 1)
        if kind == "arc":  # σ_j − σ_i ≥ θ − ωλ
            i, j, latency, distance = arcs[index(numbers[0], arcs)]
            slopes[j] += factor
            slopes[i] -= factor
            bound += factor * (latency - distance * period)
        elif kind == "read":  # lifetime + σ_i − σ_j ≥ ωλ
            value = values[index(numbers[0], values)]
            reader, distance = value.reads[index(numbers[1], value.reads)]
            lifetimes[numbers[0]] += factor
            slopes[value.producer] += factor
            slopes[reader] -= factor
            bound += factor * distance * period
        else:  # Σ size × lifetime ≤ λ × limit
            file = facts.files[index(numbers[0], facts.files)]
            lifetimes.subtract({k: factor * value.size for k, value in enumerate(values) if value.file == file})
            bound -= factor * period * limits.get(file, 0)  # a file without a limit has no values here
    if any(factor > 0 for factor in lifetimes.values()):  # the others can be dropped, since no lifetime is negative
        raise Refusal("a lifetime is left in the sum")
    ends = sorted((slope, i) for i, slope in slopes.items() if slope)
    if not ends and bound > 0:
        return None
    if len(ends) != 2:
        raise Refusal("the sum is not about two starts")
    (_, source), (slope, target) = ends  # all slopes add up to 0
    return Arc(source, target, -(-bound // slope), 0)
