"""The whole loop as one model, without any shortcut."""

from pathlib import Path

from cpmod import model as constraints
from cpmod.frame import Frame, View
from cpmod.model import Model
from rcmsp.bounds import fixed_period
from rcmsp.clock import Clock
from rcmsp.errors import InputError
from rcmsp.formats.text import replacing
from rcmsp.horizon import latest_starts
from rcmsp.problem import Problem


def whole_model(view: View, clock: Clock) -> Model:
    """Every operation, every dependence, the wrapped intervals and the objective, within the safe horizon."""
    problem = view.problem
    last = latest_starts(problem, view.period)
    model = Model(Frame(view.period, view.capacities, view.tables, [0] * len(last), last, view.lags()))
    clock.check()
    constraints.add_dependences(model)
    clock.check()
    constraints.add_wrapped_intervals(model)
    if problem.counts_registers:
        registers = constraints.add_registers(model, problem.readers, problem.max_registers)
    if problem.objective == "cmax":
        model.cp.minimize(constraints.cmax(model, problem.durations, 0, max(last) + max(problem.durations)))
    elif problem.objective == "weighted-sum":
        model.cp.minimize(constraints.weighted_sum(model, problem.weights, {}))
    else:
        model.cp.minimize(registers)
    return model


def write_model(problem: Problem, path: Path) -> None:
    if path.suffix not in (".pb", ".pbtxt", ".txt"):
        raise InputError("a CP-SAT proto needs the extension .pb, .pbtxt or .txt", file=str(path))
    model = whole_model(View(problem, fixed_period(problem)), Clock())
    for i, start in enumerate(model.start):
        start.name = f"start_{i}"
    with replacing(path) as scratch:
        if not model.cp.export_to_file(str(scratch)):
            raise OSError("check that its folder exists and may be written")
