"""A whole file of clang's assembly, with new code before each loop that gains by it. No other line changes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pipeliner.fitting import Rewrite, fitted
from pipeliner.llvm_pipeliner import pipeliner_periods
from pipeliner.options import Options, may_be_in, unmatched
from pipeliner.outcomes import cause_of, is_chosen, names_of, outcome_of
from pipeliner.results import Compilation
from pipeliner.rivals import Rivals
from rcmsp.machinecode.analysis import Analysis
from rcmsp.machinecode.build import Build

Warn = Callable[[str], object]
Progress = Callable[[int, int, str], object]  # with the loops that are done, their number, and the next one's name


def compiled(build: Build, file: str, options: Options, warn: Warn, progress: Progress | None = None) -> Compilation:
    """Whatever fails in our code, the user still gets clang's."""
    tables, assembly, rewrites = build.core.tables, build.assembly, list[Rewrite]()
    try:
        loops = list(build.loops.values()) if may_be_in(options, build.assembly) else []
        causes = unmatched(options, {name for each in loops for name in names_of(each)})
        for cause in causes:
            warn(cause)
        chosen = {each.found.loop.function.name for each in loops if is_chosen(each, options)}
        rewrites = _rewrites(build, loops, options, warn, progress) if loops else []
        assembly, cause = fitted(build, rewrites, warn), "" if chosen else "; ".join(causes)
    except Exception as error:
        chosen, rewrites, cause = set(), [], cause_of(error)
        warn(f"the file keeps clang's code: {cause}")
    periods = pipeliner_periods(build, chosen) if options.asks_llvm and chosen else {}
    reports = (replace(each, pipeliner_period=periods.get(each.name)) for done in rewrites for each in done.reports)
    borrowed = tuple(sorted(build.core.borrowed))
    return Compilation(file, build.core.name, assembly, tuple(reports), tables.accuracy, borrowed, cause)


def _rewrites(
    build: Build, loops: Sequence[Analysis], options: Options, warn: Warn, progress: Progress | None
) -> list[Rewrite]:
    rivals, rewrites, done = Rivals(build, options), [], 0
    for analyses in build.by_function.values():
        rewrite = Rewrite(analyses[0].loop.function, [])
        for analysis in analyses:
            if progress:
                progress(done, len(loops), analysis.name)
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
    """If a rival fails, the function still gets the code that has been checked."""
    try:
        yield
    except Exception as error:
        warn(f"other flags were not tried for {rewrite.function.name}: {cause_of(error)}")
