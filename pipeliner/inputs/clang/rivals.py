"""Iterative compilation: clang's code under other flags, a *rival*, as a better start or as better code than ours.

A rival is taken only where whole calls can be simulated: it must gain on a long call, and lose on no short one.
"""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from pipeliner.aarch64 import mnemonics
from pipeliner.aarch64.abi import ARGUMENT_REGISTER_COUNT
from pipeliner.aarch64.cores.simulator import Executed, Simulator, least_cycles
from pipeliner.aarch64.interpreter import trace_of
from pipeliner.inputs.clang import listing
from pipeliner.inputs.clang.analysis import ClangLoop
from pipeliner.inputs.clang.build import Build
from pipeliner.inputs.clang.extraction import only_defining
from pipeliner.inputs.clang.outcomes import LoopOutcome, outcome_of
from pipeliner.inputs.clang.patching import patched
from pipeliner.options import CompileOptions
from pipeliner.results import Cause, CompiledLoop
from rcmsp import InputError

# What a user could try
FLAGS = (
    ("-O3",),
    ("-mllvm", "-aarch64-enable-pipeliner"),
    *(("-O3", "-mllvm", f"-force-vector-interleave={k}") for k in (2, 4)),
    *(("-O3", "-mllvm", f"-unroll-count={k}", "-mllvm", "-unroll-runtime") for k in (2, 4, 8)),
)
# LLVM takes a forced width for leave to regroup floating-point sums, unless it is told otherwise.
_CANDIDATES = (*FLAGS, ("-mllvm", "-force-vector-width=16", "-mllvm", "-hints-allow-reordering=false"))
# LLVM lets types reorder a store with an earlier access, which is wrong where storage is reused. Code that happens to
# be right under the user's flags must stay right, and no checker stands behind a rival.
_WITHOUT_TYPES = ("-mllvm", "-enable-tbaa=false")
LONG_COUNTS = (515, 67)  # the second is for nested loops
SHORT_COUNTS = range(17)
SLACK_CYCLES, SLACK_SHARE = 5, 0.05  # a short call is slower if it loses more than both
WORTHWHILE = 0.975  # of our cycles for a long call
WORTH_SCHEDULING = 0.92  # of our cycles, for what its slots and units allow
MOST_SCHEDULED = 1  # of the candidates for one function
LEAST_SECONDS, TIME_FACTOR = 1.5, 5  # for one run of clang; the factor is on the time under the user's flags
POINTERS_APART = 1 << 24
_LOOSE_FLOATS = re.compile(r"= (?:tail )?(?:call|f[a-z]+) (?:\w+ )*?(?:fast|reassoc|contract|arcp|afn|nsz) ")
_OWN_LABEL = re.compile(r"\.L(BB|CPI|pipelined)(?=\d)")
_POOL = re.compile(
    r"\t\.section\t(\.rodata\.cst\d+,.*)|\t\.p2align\t.*|\.LCPI\d+_\d+:.*|\t\.(?:byte|hword|word|xword|zero)\t.*"
)


class Replacement(NamedTuple):
    """The lines of a function, and the reports on its loops."""

    lines: list[str]
    reports: list[CompiledLoop]


class _Contest(NamedTuple):
    """A function whose code has room for a better one, with the cycles of our long call."""

    analyses: Sequence[ClangLoop]
    outcomes: Sequence[LoopOutcome]
    timer: "_Timer"
    cycles: int


class Rivals:
    """The builds of one file under other flags. They hold only the functions that have been entered."""

    def __init__(self, build: Build, options: CompileOptions) -> None:
        self._build, self._options = build, options
        self._contests: dict[int, _Contest] = {}  # by the first line of the function

    def enter(self, analyses: Sequence[ClangLoop], outcomes: Sequence[LoopOutcome]) -> None:
        """Note a function if other flags may stand in for the user's, and if its slots and units are not yet full."""
        function, arguments = analyses[0].asm.function, self._arguments(analyses)
        may_drive_device = any(each.report.cause is Cause.ORDERED_ACCESS for each in outcomes)
        if arguments is None or may_drive_device:
            return
        timer = _Timer(self._build, arguments, patched(function, []))
        ours = timer.long(patched(function, [each.patch for each in outcomes if each.patch]))
        if ours is not None and timer.least(ours) <= WORTHWHILE * timer.cycles(ours):
            self._contests[function.begin] = _Contest(analyses, outcomes, timer, timer.cycles(ours))

    @cached_property
    def _builds(self) -> list[tuple[str, Build]]:
        """Compile under each candidate's flags. Forced unrolling can blow up, so the time is limited relative to the
        user's.
        """
        names = {contest.analyses[0].found.loop.function.name for contest in self._contests.values()}
        began = time.monotonic()
        job = self._build.job.on_ir(only_defining(self._build.job.unoptimised_ir(), names)).plus(*_WITHOUT_TYPES)
        job.assembly()
        job, builds = replace(job, seconds=LEAST_SECONDS + TIME_FACTOR * (time.monotonic() - began)), []
        for flags in _CANDIDATES:
            with suppress(InputError):  # its time is up, or the user has given one of these options too
                rival = job.plus(*flags)
                build = replace(self._build, job=rival, assembly=rival.assembly(), asked=frozenset())
                builds.append((" ".join(flags), build))
        return builds

    def better(self, function: listing.AsmFunction) -> Replacement | None:
        """The fastest rival for a function, once all functions have been entered."""
        if function.begin not in self._contests:
            return None
        analyses, outcomes, timer, cycles = self._contests[function.begin]
        best, least = None, WORTHWHILE * cycles
        most_bytes = self._options.max_growth * sum(each.asm.bytes for each in analyses)
        for flags, rival, theirs in self._candidates(function, timer, cycles):
            lines = patched(rival, [each.patch for each in theirs if each.patch])
            path, size = timer.long(lines), sum(each.report.bytes for each in theirs)
            if path and timer.cycles(path) < least and size <= most_bytes and timer.keeps_short_calls(lines):
                least = timer.cycles(path)
                best = Replacement(_transplanted(rival, lines, function), _reports(outcomes, theirs, flags))
        return best

    @cached_property
    def _file_allows_rivals(self) -> bool:
        """False if other flags would lose debug information, overrule vectoriser pragmas, or reassociate floats."""
        build = self._build
        has_debug_info = build.job.has_debug_info or "\t.loc\t" in build.assembly
        return not (has_debug_info or build.pragmas.steers_vectors or _LOOSE_FLOATS.search(build.machine_ir.ir))

    def _arguments(self, analyses: Sequence[ClangLoop]) -> list[bool] | None:
        """Whether each general argument is a pointer, if other flags may stand in for the user's in this function."""
        first = analyses[0]
        if first.asm.rules.refusal or first.asm.rules.is_kept_small:
            return None
        in_ir = first.found.loop.function
        # Callers in this file may rely on how these flags have compiled an internal function.
        if in_ir.linkage in ("internal", "private") or not self._file_allows_rivals:
            return None
        if not _is_self_contained(first.asm.function) or any(each.forbidden_by for each in analyses):
            return None
        types = (each.type for each in in_ir.arguments.values())
        return [kind == "ptr" for kind in types if re.fullmatch(r"ptr|i\d+", kind)][:ARGUMENT_REGISTER_COUNT]

    def _candidates(
        self, function: listing.AsmFunction, timer: "_Timer", cycles: int
    ) -> Iterator[tuple[str, listing.AsmFunction, list[LoopOutcome]]]:
        """Yield the promising rivals with the outcomes of their loops. Only the most promising ones are pipelined."""
        seen, promising = [function.text], []
        for flags, build in self._builds:
            rival = next((each for each in build.functions if each.name == function.name), None)
            if rival is None or rival.end - rival.begin > self._options.max_growth * (function.end - function.begin):
                continue
            if rival.text in seen or not _is_self_contained(rival):
                continue
            seen.append(rival.text)
            path = timer.long(patched(rival, []))
            is_faster = path is not None and timer.cycles(path) < WORTHWHILE * cycles
            has_room = path is not None and timer.least(path) < WORTH_SCHEDULING * min(cycles, timer.least_of_original)
            if path and (is_faster or has_room) and timer.keeps_short_calls(patched(rival, [])):
                promising.append((timer.least(path), flags, rival, build))
        for rank, (_, flags, rival, build) in enumerate(sorted(promising, key=lambda each: each[:2])):
            # A limit of 1 lets no loop grow, and so only times them.
            growth = self._options.max_growth if rank < MOST_SCHEDULED else 1
            options = self._options._replace(max_growth=growth, advises=False)
            loops = build.by_function.get(rival.begin, [])
            yield flags, rival, [outcome_of(each, build, options, lambda _: None) for each in loops]


class _Timer:
    """A simulator of whole calls of one function. Each integer argument is the count, and pointers lie far apart."""

    def __init__(self, build: Build, are_pointers: list[bool], original: list[str]) -> None:
        self._core, self._are_pointers, self._original = build.core, are_pointers, original
        self._long_count = next((count for count in LONG_COUNTS if self._path(original, count)), None)

    def _path(self, lines: list[str], count: int) -> list[Executed] | None:
        arguments = [POINTERS_APART * k if is_pointer else count for k, is_pointer in enumerate(self._are_pointers, 1)]
        path = trace_of("\n".join(lines).split("\n"), arguments)
        self._core.learn(step.instruction for step in path or ())
        return path

    def long(self, lines: list[str]) -> list[Executed] | None:
        return None if self._long_count is None else self._path(lines, self._long_count)

    def cycles(self, path: list[Executed]) -> int:
        return Simulator(self._core).run(path)

    def least(self, path: list[Executed]) -> float:
        return least_cycles(self._core, (step.instruction for step in path))

    @cached_property
    def least_of_original(self) -> float:
        return self.least(self.long(self._original) or [])

    def keeps_short_calls(self, lines: list[str]) -> bool:
        for count in SHORT_COUNTS:
            path, original = self._path(lines, count), self._path(self._original, count)
            if path is None or original is None:
                return False
            if self.cycles(path) - self.cycles(original) > max(SLACK_CYCLES, SLACK_SHARE * self.cycles(original)):
                return False
        return True


def _is_self_contained(function: listing.AsmFunction) -> bool:
    """Whether it names nothing but its own blocks and constants. Other flags may lay out any other symbol otherwise."""
    lines = function.lines[function.begin : function.end]
    if function.has_variant_convention or any(
        re.match(r"\t//APP|\.L(tmp|func_begin)|\t\.cfi_(personality|lsda)", line) for line in lines
    ):
        return False
    code = (each for block in function.blocks for _, each in block.code)
    naming = (each for each in code if each.is_branch or each.mnemonic in mnemonics.NAMING_SYMBOLS or ":" in str(each))
    return all(_OWN_LABEL.search(str(each)) for each in naming)


def _transplanted(rival: listing.AsmFunction, lines: list[str], replaced: listing.AsmFunction) -> list[str]:
    """The rival's lines with its constant pool, and with labels that the file does not have yet."""
    begin = next((k for k in reversed(range(rival.begin)) if "-- Begin function" in rival.lines[k]), rival.begin)
    pool = [found for line in rival.lines[begin : rival.begin] if (found := _POOL.fullmatch(line))]
    constants: list[str] = []
    if any(each[0].startswith(".LCPI") for each in pool):
        constants = ['\t.pushsection\t.rodata,"a"', *(each[0] for each in pool if not each[1]), "\t.popsection"]
    return [_OWN_LABEL.sub(rf".Lrival{replaced.begin}\1", line) for line in constants + lines]


def _reports(ours: Sequence[LoopOutcome], theirs: Sequence[LoopOutcome], flags: str) -> list[CompiledLoop]:
    by_name, reports = {each.report.name: each.report for each in theirs}, []
    for report in (each.report for each in ours):
        kept = {name: getattr(report, name) for name in ("o2_iterations", "o2_cycles", "o2_bytes", "advice")}
        unrolled = CompiledLoop(report.name, report.line, 1, None, None, 0, 0)  # these flags leave no such loop
        new = by_name.get(report.name, unrolled)
        stays_remainder = report.cause is Cause.REMAINDER and not new.period
        reports.append(replace(new, **kept, cause=Cause.REMAINDER if stays_remainder else "", flags=flags))
    return reports
