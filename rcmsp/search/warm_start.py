"""A user's schedule as the MIP start or the solution hint of an editable model."""

from rcmsp.errors import InputError, shown, unknown
from rcmsp.limits import TIME, whole
from rcmsp.result import Result
from rcmsp.schedule import Schedule
from rcmsp.search.problem import Problem

COMPLETION_SECONDS = 1.0  # the least time for finding the model's other variables, so that any limit keeps the start
NO_SOLUTION = "the schedule to start from is no solution of this model"
NOT_COMPLETED = "the schedule to start from could not be completed to a solution in time"


def checked_start(start: Schedule | Result, problem: Problem) -> Schedule:
    """Check a schedule and convert it to Python integers. It may leave operations out, but name no unknown one."""
    schedule = start.schedule if isinstance(start, Result) else start
    if not isinstance(schedule, Schedule):
        raise InputError(f"expected a Schedule, or a Result that holds one, not {shown(start)}", "start")
    last_choice = {operation.name: max(0, len(operation.choices) - 1) for operation in problem.loop.operations}
    for name in [*schedule.start, *schedule.choice]:
        if name not in last_choice:
            raise InputError(unknown("operation", name, last_choice), "start")
    return Schedule(
        None if schedule.period is None else whole(schedule.period, "the period to start from", 1),
        {name: whole(time, f"start of {shown(name)}", 0, TIME) for name, time in schedule.start.items()},
        {name: whole(k, f"choice of {shown(name)}", 0, last_choice[name]) for name, k in schedule.choice.items()},
    )
