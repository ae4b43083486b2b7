"""The initiation intervals that LLVM's MachinePipeliner finds, for comparison.

Its remarks name a loop by a source line, which a vector loop shares with its remainder. So each loop first gets a line
of its own. LLVM takes that from the branch into a loop, or failing that from the one at its end.
"""

import re
from collections.abc import Collection

from loopgraph.llvm.module import IrFunction, label_in, with_functions_edited
from loopgraph.llvm.syntax import bare_name
from pipeliner import tools
from pipeliner.inputs.clang.build import Build
from pipeliner.inputs.clang.extraction import only_defining
from rcmsp.errors import InputError

MOST_SECONDS = 20
WITH_PIPELINER = "-aarch64-enable-pipeliner"
_PLACE = re.compile(r", !(?:dbg|llvm\.loop) !\d+")
_REMARK = re.compile(r":(\d+):\d+: Schedule found with Initiation Interval: (\d+)")


def pipeliner_periods(build: Build, functions: Collection[str]) -> dict[str, int]:
    """The periods in these functions, by the loop's name. A loop for which it finds no schedule is left out."""
    flags = WITH_PIPELINER, "-pass-remarks-analysis=pipeliner", "-stop-after=pipeliner"
    try:
        ir, cpu = only_defining(_with_own_lines(build), functions), f"-mcpu={build.core.tables.llvm}"
        log = tools.run("llc", "-O2", cpu, *flags, given=ir, seconds=MOST_SECONDS).log
    except InputError:  # it is only reported, so its absence, crash or time-out costs nothing else
        return {}
    names = dict(enumerate(build.loops, 1))
    return {names[int(line)]: int(period) for line, period in _REMARK.findall(log) if int(line) in names}


def _with_own_lines(build: Build) -> str:
    """The IR with the k-th loop on line k, and no debug location on any other branch."""
    loops = (analysis.found.loop for analysis in build.loops.values())
    numbers = {(bare_name(loop.function.name), bare_name(loop.header)): number for number, loop in enumerate(loops, 1)}

    def relocated(function: IrFunction, definition: str) -> str:
        lines, block = [], ""
        for line in definition.split("\n"):
            block = label_in(line) or block
            if line.startswith("  br "):
                number = numbers.get((bare_name(function.name), bare_name(block))) if function.scope else None
                location = f", !dbg !DILocation(line: {number}, scope: {function.scope})" if number else ""
                line = _PLACE.sub("", line) + location
            lines.append(line)
        return "\n".join(lines)

    return with_functions_edited(build.machine_ir.ir, relocated)
