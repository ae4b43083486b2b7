"""Time scaling: relaxations in a coarser unit of time. They have the loop's own resources only, and no clock."""

from copy import copy
from typing import Any

from rcmsp.checking.certificate.data import Refusal, array, index, integer
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.tables import Hold


def _rescaled(facts: Facts, factor: int, unit: int) -> Facts:
    """Multiply all times by `factor` / `unit`. Latencies and durations round down, and holds inward."""
    facts.work.spend(len(facts.arcs) + sum(1 + len(table) for table in facts.tables()))
    coarse, resources = copy(facts), len(facts.loop.resources)
    coarse.capacities = facts.capacities[:resources]
    coarse.arcs = [arc._replace(latency=arc.latency * factor // unit) for arc in facts.arcs]
    coarse.durations = [duration * factor // unit for duration in facts.durations]
    coarse.options = [{} for _ in facts.options]
    for rounded, options in zip(coarse.options, facts.options, strict=True):
        for k, table in options.items():
            inner = (Hold(r, -(-offset * factor // unit), end * factor // unit, n) for r, offset, end, n in table)
            rounded[k] = tuple(hold for hold in inner if hold.cycles > 0 and hold.resource < resources)
    return coarse


def in_units(facts: Facts, period: int | None, cutoff: int | None, unit: int) -> tuple[Facts, int | None, int | None]:
    """The facts, the period and the cutoff that hold once each start is divided by a unit and rounded down."""
    if period and period % unit:
        raise Refusal("the unit does not divide the period")
    if cutoff is not None and facts.objective in ("cmax", "weighted-sum"):
        cutoff //= unit
    return _rescaled(facts, 1, unit), period and period // unit, cutoff


def stretched(facts: Facts, period: int | None, cutoff: int | None, unit: int, entry: Any) -> tuple[Facts, int]:
    """The facts and the next longer period in a unit of `unit` / `factor`, with one operation a unit longer."""
    number, factor = array(entry, 2)
    i, factor = index(number, facts.operations), integer(factor, 1)
    if not facts.monotone or period is None or cutoff is not None:
        raise Refusal("only a period of a monotone loop can be stretched, and without a cutoff")
    coarse = _rescaled(facts, factor, unit)
    coarse.max_stages = None
    coarse.arcs = [a._replace(latency=a.latency + 1) if a.source == i and a.latency else a for a in coarse.arcs]
    for k, table in coarse.options[i].items():
        coarse.options[i][k] = tuple(Hold(r, offset and offset + 1, end + 1, n) for r, offset, end, n in table)
    return coarse, period * factor // unit + 1
