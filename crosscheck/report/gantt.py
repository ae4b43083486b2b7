"""The geometry of a Gantt chart: the bars on each resource, how they stack, and the jobs of a shop."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

from rcmsp import Instance, Operation, Schedule

MOST_PLACEMENTS = 20_000  # of single bars, in all attempts at stacking one resource


class Bar(NamedTuple):
    """A rectangle of the chart: an operation holds `amount` units from slot `first` up to `stop`, in one stage."""

    first: int
    stop: int
    amount: int
    stage: int
    operation: str


def bars_by_resource(loop: Instance, schedule: Schedule) -> dict[str, list[Bar]]:
    """Fold the operations' reservation tables into the modulo reservation table. Unused resources are left out."""
    bars: dict[str, list[Bar]] = {resource: [] for resource in loop.resources}
    for operation in loop.operations:
        name = operation.name
        for resource, row in operation.holds(schedule.choice.get(name, 0)).items():
            for offset, cycles, amount in row.blocks:
                time = schedule.start[name] + offset
                bars[resource] += _wrapped(Bar(time, time + cycles, amount, 0, name), schedule.period)
    return {resource: held for resource, held in bars.items() if held}


def _wrapped(bar: Bar, period: int | None) -> Iterator[Bar]:
    """Fold a bar modulo the period: the part up to its end, all whole turns as one bar, and the rest from slot 0."""
    if not period:
        yield bar
        return
    (stage, first), (last_stage, last) = divmod(bar.first, period), divmod(bar.stop - 1, period)
    yield bar._replace(first=first, stop=last + 1 if stage == last_stage else period, stage=stage)
    if (turns := last_stage - stage - 1) > 0:
        yield bar._replace(first=0, stop=period, amount=turns * bar.amount, stage=stage + 1)
    if last_stage > stage:
        yield bar._replace(first=0, stop=last + 1, stage=last_stage)


def stacked(bars: Sequence[Bar], capacity: int) -> list[tuple[Bar, int]]:
    """Stack the bars of a valid schedule without overlap, and return each with the first unit that it takes.

    Giving each bar adjacent units is dynamic storage allocation, which is NP-hard and not always possible. So a bar is
    sliced where no gap fits it, and the best of some seeded attempts is kept.
    """
    in_order = sorted(bars, key=lambda bar: (bar.first, -bar.stop))
    best, random = _first_fit(in_order, capacity, None), Random(0)
    for _ in range(MOST_PLACEMENTS // len(bars)):
        if len(best) == len(bars):
            break
        best = min(best, _first_fit(in_order, capacity, random), key=len)
    return best


def _first_fit(bars: Sequence[Bar], capacity: int, random: Random | None) -> list[tuple[Bar, int]]:
    """Stack the bars from left to right by first fit, or with `random` at either end of any gap that fits."""
    placed, gaps = [], [range(capacity)]
    taken: list[tuple[int, int, int]] = []  # a heap of the slot at which units become free, their first and their stop
    for bar in bars:
        while taken and taken[0][0] <= bar.first:
            gaps = _coalesced(gaps, range(*heapq.heappop(taken)[1:]))
        left = bar.amount
        while left:
            fitting = [gap for gap in gaps if len(gap) >= left] or [max(gaps, key=len)]
            gap = random.choice(fitting) if random else fitting[0]
            amount = min(left, len(gap))
            at_far_end = random and random.getrandbits(1)
            units, rest = (gap[-amount:], gap[:-amount]) if at_far_end else (gap[:amount], gap[amount:])
            gaps = [each for each in (rest if other == gap else other for other in gaps) if each]
            heapq.heappush(taken, (bar.stop, units.start, units.stop))
            placed.append((bar._replace(amount=amount), units.start))
            left -= amount
    return placed


def _coalesced(gaps: list[range], freed: range) -> list[range]:
    """Add freed units to the free list, and coalesce adjacent gaps."""
    joined: list[range] = []
    for gap in sorted([*gaps, freed], key=lambda gap: gap.start):
        joined.append(range(joined.pop().start, gap.stop) if joined and joined[-1].stop == gap.start else gap)
    return joined


def jobs_of(loop: Instance) -> list[list[Operation]]:
    """Recognise a job shop, and return its jobs: several chains of operations that each hold one resource throughout.

    Any other loop gives an empty list.
    """
    steps = {operation.name: operation for operation in loop.operations if operation.duration or operation.uses}
    if any([len(row) for row in step.uses.values()] != [step.duration] for step in steps.values()):
        return []
    within = [(d.source, d.target) for d in loop.dependences if not d.distance]
    before, after = {target: source for source, target in within}, dict(within)
    sources, targets = Counter(source for source, _ in within), Counter(target for _, target in within)
    # A step may take no time too. A dummy differs from it in that it forks or joins.
    names = [op.name for op in loop.operations if max(sources[op.name], targets[op.name]) <= 1]
    chained = set(names)
    jobs = []
    for first in (name for name in names if before.get(name) not in chained):
        chain = [first]
        while after.get(chain[-1]) in chained:
            chain.append(after[chain[-1]])
        jobs.append([steps[name] for name in chain if name in steps])
    jobs = [job for job in jobs if job]
    return jobs if 1 < len(jobs) < len(steps) == sum(map(len, jobs)) else []
