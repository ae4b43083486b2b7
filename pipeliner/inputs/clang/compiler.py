"""Pipelining a whole file of clang's assembly: new code goes before each loop that gains, and no other line changes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pipeliner.inputs.clang.analysis import ClangLoop
from pipeliner.inputs.clang.branch_range import Rewrite, fitted
from pipeliner.inputs.clang.build import Build
from pipeliner.inputs.clang.llvm_pipeliner import pipeliner_periods
from pipeliner.inputs.clang.outcomes import cause_of, function_names, is_chosen, not_asked_for, outcome_of
from pipeliner.inputs.clang.rivals import Rivals
from pipeliner.options import CompileOptions, Progress, Warn, may_be_in, unmatched
from pipeliner.results import Compilation, CompiledLoop


def compiled(
    build: Build, file: str, options: CompileOptions, warn: Warn, progress: Progress | None = None
) -> Compilation:
    """Pipeline the loops of a build. Whatever fails in our code, the user still gets clang's."""
    build = replace(build, asked=frozenset(options.functions))
    assembly, reports, cause = build.assembly, list[CompiledLoop](), ""
    try:
        by_function = build.by_function if may_be_in(options, build.assembly) else {}
        chosen = [analyses for analyses in by_function.values() if is_chosen(analyses[0], options)]
        missing = unmatched(options, {name for analyses in chosen for name in function_names(analyses[0])})
        for warning in missing:
            warn(warning)
        rewrites = _rewrites(build, chosen, options, warn, progress)
        assembly, cause = fitted(build, rewrites, warn), "" if chosen else "; ".join(missing)
        reports = _reports(build, rewrites, options)
    except Exception as error:
        assembly, cause = build.assembly, cause_of(error)
        warn(f"the file keeps clang's code: {cause}")
    borrowed = tuple(sorted(build.core.borrowed))
    return Compilation(file, build.core.name, assembly, tuple(reports), build.core.tables.accuracy, borrowed, cause)


def _reports(build: Build, rewrites: Sequence[Rewrite], options: CompileOptions) -> list[CompiledLoop]:
    """The reports on all loops, in the order of the file."""
    done = {each.function.begin: each.reports for each in rewrites}
    symbols = {build.by_function[begin][0].found.loop.function.name for begin in done}
    periods = pipeliner_periods(build, symbols) if options.asks_llvm and symbols else {}
    reports: list[CompiledLoop] = []
    for function in build.functions:
        if function.begin in done:
            reports += [replace(each, pipeliner_period=periods.get(each.name)) for each in done[function.begin]]
        elif options.functions and function.has_loop:
            reports += not_asked_for(function)
    return reports


def _rewrites(
    build: Build,
    functions: Sequence[Sequence[ClangLoop]],
    options: CompileOptions,
    warn: Warn,
    progress: Progress | None,
) -> list[Rewrite]:
    rivals, rewrites, done = Rivals(build, options), [], 0
    for analyses in functions:
        rewrite = Rewrite(analyses[0].asm.function, [])
        for analysis in analyses:
            if progress:
                progress(done, sum(map(len, functions)), analysis.name)
            rewrite.outcomes.append(outcome_of(analysis, build, options, warn))
            done += 1
        with _sparing(rewrite, warn):
            rivals.enter(analyses, rewrite.outcomes)
        rewrites.append(rewrite)
    for rewrite in rewrites:
        with _sparing(rewrite, warn):
            rewrite.replacement = rivals.better(rewrite.function)
    return rewrites


@contextmanager
def _sparing(rewrite: Rewrite, warn: Warn) -> Iterator[None]:
    """Turn the failure of a rival into a warning, so that the function still gets the code that has been checked."""
    try:
        yield
    except Exception as error:
        warn(f"other flags were not tried for {rewrite.function.name}: {cause_of(error)}")
