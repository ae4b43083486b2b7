"""The plain model: the wrapped-interval formulation of docs/formulations.md for a whole loop, without any shortcut."""

from typing import Any

from cpmod.cpsat import objectives
from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel, add_dependences, add_wrapped_intervals
from cpmod.cpsat.registers import add_registers
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import Problem


def plain_model(problem: Problem, period: int, clock: Clock) -> IntervalModel:
    model = IntervalModel(ModelInput.of(problem, period))
    add_formulation(model, problem, clock)
    return model


def add_formulation(model: IntervalModel, problem: Problem, clock: Clock) -> Any:
    """Add the dependences, the resources, the registers and the objective. Returns the expression that is minimised."""
    clock.check()
    add_dependences(model)
    clock.check()
    add_wrapped_intervals(model)
    objective: Any = add_registers(model, problem.values, problem.caps()) if problem.counts_registers else None
    if problem.objective in ("cmax", "stages"):
        end = objectives.cmax(model, problem.durations, 0, max(model.data.last) + max(problem.durations))
        objective = end if problem.objective == "cmax" else objectives.stages(model, end)
    elif problem.objective == "weighted-sum":
        objective = objectives.weighted_sum(model, problem.weights)
    model.cp.minimize(objective)
    return objective
