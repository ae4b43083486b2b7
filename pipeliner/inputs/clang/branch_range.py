"""Keeping every branch and jump table in range of its labels, by withdrawing new code where it is in the way."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from pipeliner.checker import Truncation, truncations, with_probes
from pipeliner.inputs.clang import listing
from pipeliner.inputs.clang.build import Build
from pipeliner.inputs.clang.outcomes import LoopOutcome
from pipeliner.inputs.clang.patching import patched
from pipeliner.inputs.clang.rivals import Replacement
from pipeliner.results import CompiledLoop
from pipeliner.tools import ToolFailed

OUT_OF_REACH = "its code would put a label out of the reach of a branch or a jump table"
NOT_ASSEMBLED = "the assembler does not take our code"
WITHDRAWN_AT_ONCE = 4  # one in so many of the loops within a distance that is too long
_REJECTED_LINE = re.compile(r"<stdin>:(\d+):\d+: error: .*out of range")
_LABEL = re.compile(r"([\w.$]+):")


@dataclass
class Rewrite:
    """A function with the outcomes of its loops. Any `replacement`, which is a rival's code, stands in for them all."""

    function: listing.AsmFunction
    outcomes: list[LoopOutcome]
    replacement: Replacement | None = None

    @property
    def lines(self) -> list[str]:
        patches = [each.patch for each in self.outcomes if each.patch]
        return self.replacement.lines if self.replacement else patched(self.function, patches)

    @property
    def reports(self) -> list[CompiledLoop]:
        return self.replacement.reports if self.replacement else [each.report for each in self.outcomes]

    def withdraw(self, loop: int, cause: str) -> None:
        report = self.outcomes[loop].report
        as_it_was = {"cycles": report.o2_cycles, "bytes": report.o2_bytes, "proved": False, "cause": cause}
        self.outcomes[loop] = LoopOutcome(replace(report, iterations=None, period=None, stages=None, **as_it_was))  # type: ignore[arg-type]


def fitted(build: Build, rewrites: Sequence[Rewrite], warn: Callable[[str], object]) -> str:
    """Join the file's assembly, and withdraw code from the `rewrites` until its object has no truncated distance."""

    @cache
    def clangs_own() -> set[tuple[tuple[str, ...], int]]:
        """Differences that are truncated in clang's object too, or that the program reads without a sign."""
        return {(each.labels, each.distance) for each in _truncations(build, build.lines)}

    while (assembly := _joined(build, rewrites)) != build.assembly:
        lines = assembly.split("\n")
        try:
            ours = [each for each in _truncations(build, lines) if (each.labels, each.distance) not in clangs_own()]
        except ToolFailed as error:
            warn(f"the file keeps clang's code: {NOT_ASSEMBLED}: {error.cause}")
            _withdraw_all(rewrites, NOT_ASSEMBLED)
            break
        if not ours:
            return assembly
        _make_room(rewrites, lines, ours)
    return build.assembly


def _joined(build: Build, rewrites: Sequence[Rewrite]) -> str:
    lines = list(build.lines)
    for each in reversed(rewrites):
        lines[each.function.begin : each.function.end] = each.lines
    return "\n".join(lines)


def _truncations(build: Build, lines: Sequence[str]) -> list[Truncation]:
    """The distances that do not fit. The assembler rejects some of them by itself, and then there is no object."""
    try:
        return list(truncations(lines, build.job.assembled(with_probes(lines))))
    except ToolFailed as error:
        positions = [int(number) - 1 for number in _REJECTED_LINE.findall(error.log)]
        if not positions:
            raise
        named = {k: re.findall(r"\.L[\w$.]+", lines[k].partition("//")[0]) for k in positions}
        return [Truncation(k, tuple(labels if len(labels) > 1 else [".", *labels]), 0) for k, labels in named.items()]


def _make_room(rewrites: Sequence[Rewrite], lines: Sequence[str], found: Sequence[Truncation]) -> None:
    """Withdraw the loops that gain least for their size, within the longest distance that each function misses."""
    places = {label[1]: k for k, line in enumerate(lines) if (label := _LABEL.match(line))}
    ends = ([places.get(label, miss.position) for label in miss.labels] for miss in found)
    spans = sorted((range(min(each), max(each) + 1) for each in ends), key=len, reverse=True)
    has_withdrawn = False
    for rewrite in rewrites:
        starts = {k: places.get(each.patch.label) for k, each in enumerate(rewrite.outcomes) if each.patch}
        within = next(filter(None, ([k for k, at in starts.items() if at and at in span] for span in spans)), [])
        within.sort(key=lambda k: _gain_per_byte(rewrite.outcomes[k].report))
        for k in within[: -(-len(within) // WITHDRAWN_AT_ONCE)]:
            rewrite.withdraw(k, OUT_OF_REACH)
            has_withdrawn = True
    if not has_withdrawn:  # earlier code has changed the padding for alignment, or a rival's code is in the way
        last = max(span.stop for span in spans)
        earlier = [each for each in rewrites if _has_new_code(each) and places.get(each.function.name, 0) < last]
        _withdraw_all(earlier[-1:] or rewrites, OUT_OF_REACH)


def _gain_per_byte(report: CompiledLoop) -> float:
    return (1 - (report.cycles or 0) / (report.o2_cycles or 1)) / (report.bytes - report.o2_bytes)


def _has_new_code(rewrite: Rewrite) -> bool:
    return bool(rewrite.replacement or any(each.patch for each in rewrite.outcomes))


def _withdraw_all(rewrites: Sequence[Rewrite], cause: str) -> None:
    for rewrite in rewrites:
        rewrite.replacement = None
        for k in [k for k, each in enumerate(rewrite.outcomes) if each.patch]:
            rewrite.withdraw(k, cause)
