"""What-if analysis of a C source: each edit or pragma is applied, and the loop is read and solved again."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from crosscheck.explanation.assumptions import Assumption, assumed_that
from crosscheck.explanation.resource_names import parse_resource
from rcmsp import Instance, Result
from rcmsp.errors import in_a_list
from rcmsp.provenance import Remedy, RemedyKind, provenance_of
from rcmsp.rows import work_of
from rcmsp.runtime.clock import Clock


class Adviser:
    """A greedy search for remedies that lower the period, in which each piece of advice builds on those before it."""

    def __init__(self, loop: Instance, least: int, solve: Callable[[Instance], Result], clock: Clock) -> None:
        self._provenance, self._solve, self._clock = provenance_of(loop), solve, clock
        self._loop, self._period = loop, least
        self._followed: list[Remedy] = []

    def advice(self) -> Iterator[Assumption]:
        remedies = self._provenance.remedies
        narrow = [remedy for remedy in remedies if remedy.kind not in (RemedyKind.ARRAY_PARTITION, RemedyKind.IVDEP)]
        sweeping = [remedy for remedy in remedies if remedy.kind is RemedyKind.IVDEP]
        for remedy in narrow:
            yield from self._try([remedy])
        for wider in (narrow, narrow + sweeping):  # some gain only together
            yield from self._try(wider)
        yield from self._try(self._partitions())
        # A recurrence and the ports may both stand at the period.
        if rest := [remedy for remedy in narrow + sweeping if remedy not in self._followed]:
            partitions = self._partitions()
            yield from self._try(partitions + rest if partitions else [])

    def _loop_after(self, remedies: Sequence[Remedy]) -> Instance | None:
        assert self._provenance.reread
        loop = self._provenance.reread([*self._followed, *remedies]) if self._clock.left() else None
        if loop is None or loop.unrolled != self._loop.unrolled:
            return None
        # A pragma that denies a real dependence would gain on paper, and give wrong results.
        return None if provenance_of(loop).waives_real and not self._provenance.waives_real else loop

    def _period_after(self, remedies: Sequence[Remedy]) -> int:
        loop = self._loop_after(remedies)
        result = self._solve(loop) if loop else None
        return result.period if result and result.start and result.period else self._period

    def _try(self, remedies: Sequence[Remedy]) -> Iterator[Assumption]:
        """Yield advice if these remedies lower the period, after a deletion filter has dropped the needless."""
        remedies = [remedy for remedy in remedies if remedy not in self._followed]
        period = self._period_after(remedies) if remedies and self._period > 1 else self._period
        if period >= self._period:
            return
        for remedy in remedies[::-1]:
            fewer = [other for other in remedies if other is not remedy]
            if fewer and (without := self._period_after(fewer)) <= period:
                remedies, period = fewer, without
        claims = tuple(sorted({claim for remedy in remedies for claim in remedy.claims}))
        text = self._text(remedies, claims, period)
        flag = remedies[0].alternative if len(remedies) == 1 else None
        if flag and (also := self._period_after([flag])) < self._period:
            text += f" {'So does ' + flag.text if also == period else f'{flag.text} gives period {also}'}."
        self._loop = self._loop_after(remedies) or self._loop
        self._followed, self._period = [*self._followed, *remedies], period
        is_restrict = all(remedy.kind is RemedyKind.RESTRICT for remedy in remedies)
        yield Assumption(claims, is_restrict, period, text, tuple(remedy.text for remedy in self._followed))

    def _text(self, remedies: Sequence[Remedy], claims: tuple[str, ...], period: int) -> str:
        conditions = list(dict.fromkeys(remedy.condition for remedy in remedies if remedy.condition))
        edits = in_a_list([remedy.text for remedy in remedies])
        sentence = f"{edits} {'give' if remedies[1:] else 'gives'} period {period}"
        if self._followed:
            sentence += ", on top of the above"
        if conditions:
            sentence = f"If {' and '.join(conditions)}, {sentence}"
        return f"{assumed_that(claims)} {sentence}." if claims else f"{sentence}."

    def _partitions(self) -> list[Remedy]:
        """The first partition that relieves the ports most, for each array whose ports matter."""
        best: dict[str, tuple[int, Remedy | None]] = {}
        for remedy in self._provenance.remedies:
            if not remedy.array or any(other.array == remedy.array for other in self._followed):
                continue
            cycles, _ = best.setdefault(remedy.array, (_cycles_on_ports(self._loop, remedy.array), None))
            changed = self._loop_after([remedy]) if cycles > 1 else None
            if changed and (fewer := _cycles_on_ports(changed, remedy.array)) < cycles:
                best[remedy.array] = fewer, remedy
        return [remedy for _, remedy in best.values() if remedy]


def _cycles_on_ports(loop: Instance, array: str) -> int:
    """The cycles that an iteration needs on the busiest bank of an array."""
    load: Counter[str] = Counter()
    for operation in loop.operations:
        for resource, row in operation.holds().items():
            if parse_resource(resource).array == array:
                load[resource] += work_of(row)
    return max((-(-total // max(1, loop.resources[resource])) for resource, total in load.items()), default=0)
