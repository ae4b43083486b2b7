"""The periods that LLVM's own pipeliner finds. Only its debugging output tells one loop of a line from another."""

import re

from rcmsp.formats.cpu.build import WITH_PIPELINER, Build
from rcmsp.formats.cpu.tools import ToolFailed

_EVENT = re.compile(
    r"^# Machine code for function (.*): |^SU\(0\): +%(\d+)\S* = PHI|^Schedule Found\? 1 \(II=(\d+)\)", re.MULTILINE
)


def pipeliner_periods(build: Build) -> dict[tuple[str, int], int]:
    """By function and by the first phi of the loop. A loop for which it finds no schedule is left out."""
    try:
        log = build.llc(
            WITH_PIPELINER, "-debug-only=pipeliner", "-print-before=pipeliner", "-stop-after=pipeliner", given=build.ir
        ).log
    except ToolFailed:  # it is only reported, so its crash costs nothing else
        return {}
    periods, function, phi = {}, "", -1
    for named, first_phi, period in _EVENT.findall(log):
        function, phi = named or function, int(first_phi or phi)
        if period:
            periods[function, phi] = int(period)
    return periods
