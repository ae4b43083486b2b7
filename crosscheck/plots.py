"""`crosscheck.plot`: a verified schedule as a matplotlib figure."""

from typing import TYPE_CHECKING

from rcmsp import InputError, Instance, Result, Schedule, verify
from rcmsp.errors import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(loop: Instance, result: Result | Schedule) -> "Figure":
    """Draw a result or a schedule: its modulo reservation table, above the overlapped iterations and their kernel."""
    from crosscheck.report.schedule_plot import draw_schedule

    if not isinstance(loop, Instance) or not isinstance(result, Result | Schedule):
        raise InputError(f"expected an Instance and a Result or a Schedule, not {shown(loop)} and {shown(result)}")
    schedule = result.schedule if isinstance(result, Result) else result
    if schedule is None:
        raise InputError(f"the result holds no schedule to draw: {shown(result)}")
    # The picture has room for registers above their limit, but for no other fault.
    if wrong := [violation for violation in verify(loop, schedule) if violation.kind != "registers"]:
        raise InputError(f"the schedule is not valid for this loop: {wrong[0]}")
    return draw_schedule(loop, schedule)
