"""The outcome for one loop: new code that the checker has accepted, or the cause for which it stays as it is."""

from dataclasses import replace
from typing import NamedTuple

from pipeliner.aarch64 import INSTRUCTION_BYTES
from pipeliner.aarch64.cores.core import Core
from pipeliner.checker import Refuted, check
from pipeliner.inputs.clang import listing
from pipeliner.inputs.clang.analysis import ClangLoop
from pipeliner.inputs.clang.build import Build
from pipeliner.inputs.clang.extraction import names_of
from pipeliner.inputs.clang.patching import Patch, obligation_of, patch_of
from pipeliner.inputs.clang.versioning import is_remainder, version_of
from pipeliner.loop import Unsupported
from pipeliner.options import CompileOptions, Warn
from pipeliner.passes.expansion import PipelinedCode
from pipeliner.passes.planning import Planner
from pipeliner.results import Cause, CompiledLoop
from pipeliner.tools import ToolFailed
from rcmsp import InputError

WORTH_ADVICE = 0.85  # of a loop's cost, if its assumed overlaps were ruled out
NOT_CHECKED = "the checker does not accept our code"
LACKS_FEATURE = "our code needs an instruction that its function's target features lack"
RESTRICT = "if its function's pointer parameters never overlap, declare them `restrict`"
IVDEP = "if its iterations are independent, put `#pragma ivdep` before it, and under -Wall add -Wno-unknown-pragmas"


class LoopOutcome(NamedTuple):
    """The report on a loop, with its new code if it has any."""

    report: CompiledLoop
    patch: Patch | None = None


def is_chosen(analysis: ClangLoop, options: CompileOptions) -> bool:
    return not options.functions or bool(function_names(analysis) & set(options.functions))


def function_names(analysis: ClangLoop) -> set[str]:
    found = analysis.found
    return names_of(found.module, found.loop.function.name, found.unit.source_names)


def not_asked_for(function: listing.AsmFunction) -> list[CompiledLoop]:
    """The reports on a function that has not been analysed. They name each loop by its symbol and its label."""
    reports = []
    for header in (block for block in function.blocks if block.heads_inner_loop):
        size = INSTRUCTION_BYTES * sum(len(block.code) for block in function.blocks if block.loop == header.number)
        name = f"{function.name}:{header.label}"
        reports.append(CompiledLoop(name, None, 1, None, None, size, size, cause=Cause.NOT_ASKED))
    return reports


def reason_to_leave(analysis: ClangLoop, build: Build) -> str:
    if analysis.asm.rules.refusal:
        return analysis.asm.rules.refusal
    if analysis.forbidden_by:
        return f"`#pragma {analysis.forbidden_by}` forbids it"
    if analysis.asm.rules.is_kept_small:
        return "its function is cold, or is to be kept small"
    return Cause.REMAINDER if is_remainder(analysis, build.neighbours(analysis)) else ""


def outcome_of(analysis: ClangLoop, build: Build, options: CompileOptions, warn: Warn) -> LoopOutcome:
    size = analysis.asm.bytes
    report = CompiledLoop(analysis.name, analysis.line, analysis.found.unrolled, None, None, size, size)
    try:
        if cause := reason_to_leave(analysis, build):
            return LoopOutcome(replace(report, cause=cause))
        report = replace(report, version=version_of(analysis, build.neighbours(analysis)))
        return _planned(analysis, build, report, options, warn)
    except Unsupported as reason:
        return LoopOutcome(replace(report, cause=reason.cause))
    except Exception as error:  # whatever fails in our code, the user still gets clang's
        warn(f"{analysis.name} keeps clang's code: {cause_of(error)}")
        return LoopOutcome(replace(report, cause=cause_of(error)))


def cause_of(error: Exception) -> str:
    return error.cause if isinstance(error, InputError) else f"an internal error: {error!r}"


def _planned(
    analysis: ClangLoop, build: Build, report: CompiledLoop, options: CompileOptions, warn: Warn
) -> LoopOutcome:
    planner, unrolled = Planner(analysis.machine_loop, build.core, options), analysis.found.unrolled
    as_written = planner.costs.original_cycles / unrolled
    report = replace(report, o2_cycles=as_written, cycles=as_written)
    patch, cost = None, planner.costs.original_cost
    try:
        plan = planner.plan()
        build.check_facts(analysis.asm.function)
        expansion = plan.expansion
        comment = f"pipelined by cpmod: period {expansion.period}, {expansion.stages} stage(s)"
        written = patch_of(analysis, plan.code, comment)
        check(obligation_of(analysis, written, expansion))
        _check_features(analysis, build, plan.code)
        patch, cost, report = written, plan.cost, plan.reported(report)
    except Unsupported as reason:
        report = replace(report, cause=reason.cause)
    except Refuted as reason:
        report = replace(report, cause=f"{NOT_CHECKED}: {reason}")
        warn(f"{analysis.name} keeps clang's code: {report.cause}")
    if options.advises:
        report = replace(report, advice=_advice(analysis, build.core, options, cost))
    return LoopOutcome(report, patch)


def _check_features(analysis: ClangLoop, build: Build, code: PipelinedCode) -> None:
    """The new instructions must assemble with the function's own target features."""
    rules, instructions = analysis.asm.rules, (item.instruction for item in code.items if not item.is_exit)
    text = "\n".join(map(str, instructions)).replace(".L", "L")  # a temporary label must not stay undefined
    try:
        build.job.assembled(text, rules.cpu, rules.features)
    except ToolFailed as error:
        raise Unsupported(f"{LACKS_FEATURE}: {error.cause.rpartition('error: ')[2]}") from None


def _advice(analysis: ClangLoop, core: Core, options: CompileOptions, cost: float) -> str:
    """Advise `restrict` or `ivdep` if a trial with it shows that an assumed dependence holds the loop back."""
    overlaps = analysis.machine_loop.overlaps
    assumed = [each.assumed for each in overlaps.values() if each.assumed and each.distance]
    trials = {
        RESTRICT: replace(analysis, alias_facts=analysis.alias_facts._replace(arguments_apart=True)),
        IVDEP: replace(analysis, supposes_ivdep=True),
    }
    remedies = [
        remedy
        for remedy, trial in (trials.items() if assumed else ())
        if trial.machine_loop.overlaps != overlaps
        and Planner(trial.machine_loop, core, options).least_cost() <= WORTH_ADVICE * cost
    ]
    return f"it is held back by the assumption that {assumed[0]}; {'; or '.join(remedies)}" if remedies else ""
