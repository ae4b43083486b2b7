"""The periods that LLVM's own pipeliner finds.

Its remarks name a loop by a source line, which a vector loop shares with its remainder. So each loop first gets a line
of its own. LLVM takes that from the branch into a loop, or failing that from the one at its end.
"""

import re
from collections.abc import Collection

from rcmsp.errors import InputError
from rcmsp.frontend.llvm.syntax import plain
from rcmsp.machinecode import tools
from rcmsp.machinecode.build import Build
from rcmsp.machinecode.extraction import only_defining

MOST_SECONDS = 20
WITH_PIPELINER = "-aarch64-enable-pipeliner"
_FUNCTION = re.compile(r'define .*?@("[^"]*"|[-\w$.]+)\(.*!dbg (!\d+)')
_LABEL = re.compile(r'("[^"]*"|[-\w$.]+):')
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
    """The k-th loop is on line k, and no other branch has a place."""
    loops = (analysis.found.loop for analysis in build.loops.values())
    numbers = {(plain(loop.function.name), plain(loop.header)): number for number, loop in enumerate(loops, 1)}
    lines, function, scope, block = [], "", "", ""
    for line in build.machine_ir.ir.split("\n"):
        if defined := _FUNCTION.match(line):
            function, scope, block = plain(f"@{defined[1]}"), defined[2], ""
        elif label := _LABEL.match(line):
            block = plain(f"%{label[1]}")
        elif line.startswith("  br "):
            number = numbers.get((function, block))
            line = _PLACE.sub("", line) + (f", !dbg !DILocation(line: {number}, scope: {scope})" if number else "")
        lines.append(line)
    return "\n".join(lines)
