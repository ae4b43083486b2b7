"""Pipelining a whole file of assembly, with a report on each loop. Nothing is returned that the checker refuses."""

from contextlib import suppress
from dataclasses import replace

from pipeliner.aarch64 import INSTRUCTION_BYTES
from pipeliner.aarch64.abi import ALL_REGISTERS
from pipeliner.aarch64.cores.core import Core
from pipeliner.checker import Refuted
from pipeliner.inputs.assembly.header import header_of
from pipeliner.inputs.assembly.loops import Source, SourceLoop
from pipeliner.inputs.assembly.splicing import Splice, splice_of, spliced
from pipeliner.inputs.assembly.verification import verified
from pipeliner.loop import Unsupported
from pipeliner.options import CompileOptions, Progress
from pipeliner.passes.planning import MOST_EXACT_SOLVES, Planner
from pipeliner.results import Cause, Compilation, CompiledLoop
from rcmsp.errors import InputError, option, unknown
from rcmsp.formats.text import read_text

NOTICEABLE = 0.95  # of a loop's cost
ALL_LIVE = "; all count as live, since unknown code or the end of the section may follow it"


def compiled(source: Source, core: Core, options: CompileOptions, progress: Progress | None) -> Compilation:
    chosen, reports, splices = _chosen(source, options), [], []
    for loop in source.loops:
        size = len(loop.code) * INSTRUCTION_BYTES
        report = CompiledLoop(loop.name, loop.line, 1, None, None, size, size, cause=Cause.OTHER_LOOPS_ASKED)
        if loop in chosen:
            if progress:
                progress(chosen.index(loop), len(chosen), loop.name)
            report, splice = _pipelined(loop, core, _with_share_of_time(options, loop), report)
            splices += [splice] if splice else []
        reports.append(report)
    header = header_of(read_text(source.path), source.path.name, core.name, source.assumptions)
    assembly = header + spliced(source.listing, splices)
    try:
        verified(source, assembly)
    except (Refuted, InputError) as reason:
        advice = f"nothing is written; choose the other loops with {option('loops', ...)}"
        raise InputError(f"the checker does not accept our code, so {advice}. Its reason: {reason}") from None
    borrowed = tuple(sorted(core.borrowed))
    return Compilation(str(source.path), core.name, assembly, tuple(reports), core.tables.accuracy, borrowed)


def _chosen(source: Source, options: CompileOptions) -> list[SourceLoop]:
    """The loops that were named, and those of the functions that were named. Without any name, all."""
    names = {loop.name: [loop.name, str(loop.line), *loop.labels] for loop in source.loops}
    functions = {loop.name: loop.functions for loop in source.loops}
    chosen: set[str] = set()
    for kind, asked, known in (("loop", options.loops, names), ("function with a loop", options.functions, functions)):
        for name in asked:
            if not (found := {loop for loop, its_names in known.items() if name in its_names}):
                every = (each for its_names in known.values() for each in its_names if not each.startswith(".Ltmp"))
                raise InputError(unknown(kind, name, dict.fromkeys(every)))
            chosen |= found
    return [loop for loop in source.loops if loop.name in chosen or not chosen]


def _with_share_of_time(options: CompileOptions, loop: SourceLoop) -> CompileOptions:
    """The limit is for a whole function, whose loops share it equally, whether they were chosen or not."""
    solves = MOST_EXACT_SOLVES * sum(each.functions == loop.functions for each in loop.source.loops)
    return options._replace(seconds=options.seconds and options.seconds / solves)


def _pipelined(
    loop: SourceLoop, core: Core, options: CompileOptions, report: CompiledLoop
) -> tuple[CompiledLoop, Splice | None]:
    splice, cost = None, 0.0
    try:
        planner = Planner(loop.machine_loop, core, options)
        report = replace(report, o2_cycles=planner.costs.original_cycles, cycles=planner.costs.original_cycles)
        cost = planner.costs.original_cost
        plan = planner.plan()
        report, splice, cost = plan.reported(replace(report, cause="")), splice_of(loop, plan), plan.cost
    except Unsupported as reason:
        is_all_live = reason.cause is Cause.LACKS_REGISTERS and any(
            each.live_out == ALL_REGISTERS for each in loop.machine_loop.exits
        )
        report = replace(report, cause=reason.cause + ALL_LIVE if is_all_live else reason.cause)
    if report.cycles is not None:
        report = replace(report, advice=_cost_of_aliasing(loop, core, options, report.cycles, cost))
    return report, splice


def _cost_of_aliasing(loop: SourceLoop, core: Core, options: CompileOptions, cycles: float, cost: float) -> str:
    """Say which dependence had to be assumed, and by a trial without the exact solver what `restrict` would gain."""
    overlaps = loop.machine_loop.overlaps.values()
    assumed = sorted((each for each in overlaps if each.assumed), key=lambda each: not each.may_alias)
    if not assumed:
        return ""
    restrict, assumption = option("restrict", True), f"it is assumed that {assumed[0].assumed}"
    if not assumed[0].may_alias:
        return f"{assumption}; {restrict} cannot rule that out, as they may use one pointer at an unknown distance"
    trial = Planner(loop.with_overlaps(loop.machine_loop, restrict=True), core, options._replace(seconds=0))
    with suppress(Unsupported):
        if trial.least_cost() < NOTICEABLE * cost and (plan := trial.plan()).cost < NOTICEABLE * cost:
            loss = f"costs {cycles / plan.cycles - 1:.0%}: with {restrict} it takes {plan.cycles:.2f} cycles"
            return f"{assumption}, which {loss}"
    return f"{assumption}, which costs about {1 - NOTICEABLE:.0%} at most"
