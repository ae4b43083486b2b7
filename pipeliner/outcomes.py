"""What becomes of one loop: new code that the checker has accepted, or the cause for which it stays as it is."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pipeliner.checker import Refuted, check
from pipeliner.expansion import Code
from pipeliner.options import Options
from pipeliner.patching import Patch, claim_of, patch_of
from pipeliner.planning import Limits, Planner
from pipeliner.results import NOT_ASKED, CompiledLoop
from rcmsp import InputError
from rcmsp.machinecode import listing
from rcmsp.machinecode.aarch64 import INSTRUCTION_BYTES
from rcmsp.machinecode.analysis import Analysis
from rcmsp.machinecode.build import Build
from rcmsp.machinecode.extraction import names_of
from rcmsp.machinecode.loops import Unsupported
from rcmsp.machinecode.tools import ToolFailed
from rcmsp.machinecode.versioning import is_remainder, version_of

WORTH_ADVICE = 0.85  # of a loop's cost, if its assumed overlaps were ruled out
REMAINDER = "it is the remainder of another loop, and runs only a few times"
NOT_CHECKED = "the checker does not accept our code"
LACKS_FEATURE = "our code needs an instruction that its function's target features lack"
RESTRICT = "if its function's pointer parameters never overlap, declare them `restrict`"
IVDEP = "if its iterations are independent, put `#pragma ivdep` before it, and under -Wall add -Wno-unknown-pragmas"


class Outcome(NamedTuple):
    """The report on a loop, with its new code if it has any."""

    report: CompiledLoop
    patch: Patch | None = None


def is_chosen(analysis: Analysis, options: Options) -> bool:
    return not options.functions or bool(function_names(analysis) & set(options.functions))


def function_names(analysis: Analysis) -> set[str]:
    found = analysis.found
    return names_of(found.module, found.loop.function.name, found.unit.source_names)


def not_asked_for(function: listing.Function) -> list[CompiledLoop]:
    """The reports on a function that has not been analysed. They name each loop by its symbol and its label."""
    reports = []
    for header in (block for block in function.blocks if block.heads_inner_loop):
        size = INSTRUCTION_BYTES * sum(len(block.code) for block in function.blocks if block.loop == header.number)
        reports.append(
            CompiledLoop(f"{function.name}:{header.label}", None, 1, None, None, size, size, cause=NOT_ASKED)
        )
    return reports


def reason_to_leave(analysis: Analysis, build: Build) -> str:
    if analysis.loop.rules.refusal:
        return analysis.loop.rules.refusal
    if analysis.forbidden_by:
        return f"`#pragma {analysis.forbidden_by}` forbids it"
    if analysis.loop.rules.is_kept_small:
        return "its function is cold, or is to be kept small"
    return REMAINDER if is_remainder(analysis, build.neighbours(analysis)) else ""


def outcome_of(analysis: Analysis, build: Build, options: Options, warn: Callable[[str], object]) -> Outcome:
    size = analysis.loop.bytes
    report = CompiledLoop(analysis.name, analysis.line, analysis.found.unrolled, None, None, size, size)
    try:
        if cause := reason_to_leave(analysis, build):
            return Outcome(replace(report, cause=cause))
        report = replace(report, version=version_of(analysis, build.neighbours(analysis)))
        return _planned(analysis, build, report, options, warn)
    except Unsupported as reason:
        return Outcome(replace(report, cause=reason.cause))
    except Exception as error:  # whatever fails in our code, the user still gets clang's
        warn(f"{analysis.name} keeps clang's code: {cause_of(error)}")
        return Outcome(replace(report, cause=cause_of(error)))


def cause_of(error: Exception) -> str:
    return error.cause if isinstance(error, InputError) else f"an internal error: {error!r}"


def _planned(
    analysis: Analysis, build: Build, report: CompiledLoop, options: Options, warn: Callable[[str], object]
) -> Outcome:
    limits, unrolled = Limits(options.max_growth, options.seconds), analysis.found.unrolled
    planner = Planner(analysis, limits)
    report = replace(report, o2_cycles=planner.plain_cycles / unrolled, cycles=planner.plain_cycles / unrolled)
    patch, cost = None, planner.plain_total
    try:
        plan = planner.plan()
        build.check_facts(analysis.loop.function)
        expansion, iterations = plan.expansion, plan.expansion.body.copies * unrolled
        comment = f"pipelined by cpmod: period {expansion.period}, {expansion.stages} stage(s)"
        written = patch_of(analysis.loop, plan.code, comment)
        check(claim_of(analysis, written, expansion.body.copies, expansion.least_iterations))
        _check_features(analysis, build, plan.code)
        patch, cost = written, plan.cost
        report = replace(
            report,
            cycles=plan.cycles / unrolled,
            bytes=report.o2_bytes + plan.code.bytes,
            iterations=iterations,
            period=expansion.period,
            proved=expansion.period == plan.least_period,
            stages=expansion.stages,
        )
    except Unsupported as reason:
        report = replace(report, cause=reason.cause)
    except Refuted as reason:
        report = replace(report, cause=f"{NOT_CHECKED}: {reason}")
        warn(f"{analysis.name} keeps clang's code: {report.cause}")
    if options.advises:
        report = replace(report, advice=_advice(analysis, limits, cost))
    return Outcome(report, patch)


def _check_features(analysis: Analysis, build: Build, code: Code) -> None:
    """The new instructions must assemble with the function's own target features."""
    rules, instructions = analysis.loop.rules, (item.instruction for item in code.items if not item.is_exit)
    try:
        build.job.assembled("\n".join(map(str, instructions)), rules.cpu, rules.features)
    except ToolFailed as error:
        raise Unsupported(f"{LACKS_FEATURE}: {error.cause.rpartition('error: ')[2]}") from None


def _advice(analysis: Analysis, limits: Limits, cost: float) -> str:
    """Each remedy is tried in the model, and is advised only if it removes what holds the loop back."""
    assumed = [each.assumed for each in analysis.overlaps.values() if each.assumed and each.distance]
    trials = {
        RESTRICT: replace(analysis, context=analysis.context._replace(arguments_apart=True)),
        IVDEP: replace(analysis, supposes_ivdep=True),
    }
    remedies = [
        remedy
        for remedy, trial in (trials.items() if assumed else ())
        if trial.overlaps != analysis.overlaps and Planner(trial, limits).least_cost() <= WORTH_ADVICE * cost
    ]
    return f"it is held back by the assumption that {assumed[0]}; {'; or '.join(remedies)}" if remedies else ""
