"""The paper's ILP formulations of modulo scheduling, with one function for each family of constraints.

There are two sets of variables (`variables.py`), two forms of dependence and two forms of resource constraint, of which
that by feasible sets is in `pricing/`. Equations are numbered as in the paper and in docs/formulations.md, which also
states our extensions to stages and registers.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ilp import budgets
from ilp.backends.compat import Variable, linear
from ilp.backends.program import IntegerProgram, total
from ilp.model_data import ModelData
from ilp.variables import SlotVariables, StartVariables, TimeIndexedVariables
from rcmsp.errors import InputError, unknown
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import LiveRange

Load = Counter[tuple[int, int, int | None]]  # the demands on one resource in one slot, by node, its slot and its choice


@dataclass(frozen=True)
class Formulation:
    """One of the paper's formulations, as its choice of variables, dependences and resources."""

    variables: type[StartVariables]
    structured: bool  # dependences by equation 8 or 13, rather than 6 or 11
    feasible_sets: bool = False  # resources by equations 17 and 19, rather than 7 or 12


FORMULATIONS = {
    "fd": Formulation(SlotVariables, structured=False),
    "fds": Formulation(SlotVariables, structured=True),
    "fdi": Formulation(TimeIndexedVariables, structured=False),
    "fdd": Formulation(TimeIndexedVariables, structured=True),
    "me": Formulation(TimeIndexedVariables, structured=False, feasible_sets=True),
}


def named(name: str, disaggregated: bool = False) -> Formulation:
    if name not in FORMULATIONS:
        raise InputError(unknown("formulation", name, FORMULATIONS))
    if disaggregated and name != "me":
        raise InputError("disaggregated is an option of me; fds and fdd are the disaggregated forms of fd and fdi")
    return replace(FORMULATIONS[name], structured=True) if disaggregated else FORMULATIONS[name]


def build(data: ModelData, formulation: Formulation, clock: Clock, integral: bool = True) -> StartVariables:
    """Build a formulation but for its resource constraints, which the caller adds in one of their two forms."""
    variables = formulation.variables(IntegerProgram(clock, integral), data)
    for i in data.windows:
        variables.add_start(i)
    for i in data.choices:
        variables.add_choices(i)
    for i, j, lag in data.arcs:
        if formulation.structured:
            add_structured_dependence(variables, i, j, lag, variables.times(i))
        else:
            add_aggregated_dependence(variables, i, j, lag)
    add_weighted_sum(variables)
    if data.counts_stages:
        add_stage_count(variables)
    for file, values in data.register_files().items():
        need, _ = add_register_need(variables, file, values.values())
        add_max_live(variables, values, need)
    return variables


def add_aggregated_dependence(variables: StartVariables, i: int, j: int, lag: int) -> None:
    """σ_i + θ − ωλ ≤ σ_j (equations 6, 11 and 18)."""
    variables.program.add(variables.start(i) + lag <= variables.start(j))


def add_structured_dependence(variables: StartVariables, i: int, j: int, lag: int, times: Iterable[int]) -> None:
    """If i starts at a time t or later, j starts at t + θ − ωλ or later (equations 8 and 13).

    With slot variables these are Eichenberger and Davidson's structured constraints, and with time-indexed ones
    Christofides's disaggregated constraints, each with j's sum complemented by equation 5 or 10. They imply 6 and 11.
    """
    for time in times:
        variables.program.add(variables.later(i, time) <= variables.later(j, time + lag))


def add_resources(variables: StartVariables) -> None:
    """The uses that fall on a slot fit each capacity (equations 7 and 12, for whole reservation tables)."""
    for capacity, load in slot_loads(variables):
        add_capacity(variables, capacity, load)


def slot_loads(variables: StartVariables) -> list[tuple[int, Load]]:
    """The capacity B_s and the demands b_i^s(c) of equations 7 and 12, for each resource and slot."""
    data = variables.data
    loads: dict[tuple[int, int], Load] = defaultdict(Counter)
    for i, window in data.windows.items():
        variables.program.clock.check()
        for choice, table in [(None, data.tables.get(i, ())), *enumerate(data.choices.get(i, ()))]:
            for resource, offset, amount in table:
                for time in window[: data.period]:
                    loads[resource, (time + offset) % data.period][i, time % data.period, choice] += amount
    return [(data.capacities[resource], load) for (resource, _), load in sorted(loads.items())]


def add_capacity(variables: StartVariables, capacity: int, load: Load) -> None:
    """Σ b_i^s(c) y_i^(τ − c) ≤ B_s: one row of equation 7 or 12. Large demands are divided by their common divisor."""
    program = variables.program
    unit = math.gcd(*load.values()) if max(load.values()) > budgets.LARGEST_UNSCALED_DEMAND else 1
    program.note_coefficient(max(load.values()) // unit)
    terms = ((binary, amount // unit) for place, amount in load.items() for binary in variables.in_slot(*place))
    program.add(linear(terms) <= (capacity // unit if program.integral else capacity / unit))


def add_weighted_sum(variables: StartVariables) -> None:
    """Minimise Σ w_i σ_i (equations 4, 9 and 14). Cmax is the start of the node n + 1."""
    data, program = variables.data, variables.program
    costs = [(i, cost, data.windows[i]) for i, cost in data.costs.items() if cost]
    program.objective = total(cost * (variables.start(i) - window.start) for i, cost, window in costs)
    program.constant = sum(cost * window.start for _, cost, window in costs)
    program.objective_range = sum(cost * (len(window) - 1) for _, cost, window in costs)
    if data.cutoff is not None:
        program.cutoff = data.cutoff - program.constant


def add_stage_count(variables: StartVariables) -> None:
    """Minimise the number of stages S, with σ_{n+1} ≤ λ S."""
    data, program = variables.data, variables.program
    end = len(data.problem.names)
    program.objective_range = data.windows[end][-1] // data.period + 1
    program.objective = linear([(program.variable("stages", program.objective_range), 1)])
    program.add(variables.start(end) <= data.period * program.objective)
    program.note_coefficient(data.period)


def add_register_need(variables: StartVariables, file: int, values: Iterable[LiveRange]) -> tuple[Variable, int]:
    """Add the need R of one register file, within its limit, and return it with its upper bound.

    It has a bound even without a limit, since some readers of MPS take an unbounded integer for a binary.
    """
    data, program = variables.data, variables.program
    most = 0
    for value in values:
        most += value.size * _most_copies(data, value)
        program.note_coefficient(value.size)
    limit = data.caps.by_file[file] if data.caps else None
    most = most if limit is None else min(most, limit)
    need = program.variable(f"registers_{file}", most)
    if data.counts_registers:
        program.objective = program.objective + need
        program.objective_range += most
    return need, most


def add_max_live(variables: StartVariables, values: dict[int, LiveRange], need: Variable) -> None:
    """Σ_v size_v live_v^τ ≤ R in each slot τ, so that the need of a register file is at least its MaxLive."""
    for slot in range(variables.data.slots):
        live = total(value.size * add_live_copies(variables, number, slot) for number, value in values.items())
        variables.program.add(live <= need)


def add_live_copies(variables: StartVariables, number: int, slot: int) -> Variable:
    """live_v^τ ≥ N_j(τ) + ω − N_i(τ) for each read j of the value v that i produces.

    As many copies are live in slot τ as that slot passes between the value's birth and its last read.
    """
    value = variables.data.problem.values[number]
    live = variables.program.variable(f"live_{number}_{slot}", _most_copies(variables.data, value), integer=False)
    born = variables.wraps(value.producer, slot)
    for j, distance in value.reads:
        variables.program.add(variables.wraps(j, slot) + distance - born <= live)
    return live


def _most_copies(data: ModelData, value: LiveRange) -> int:
    last_read = max(data.windows[j][-1] + distance * data.period for j, distance in value.reads)
    return max(0, -(-(last_read - data.windows[value.producer][0]) // data.period))
