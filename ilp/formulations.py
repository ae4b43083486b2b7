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
from ilp.backends.program import Program, total
from ilp.layout import Layout
from ilp.variables import SlotVariables, TimeVariables, Variables
from rcmsp.errors import InputError, unknown
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import Value

Load = Counter[tuple[int, int, int | None]]  # the demands on one resource in one slot, by node, its slot and its choice


@dataclass(frozen=True)
class Formulation:
    """One of the paper's formulations, as its choice of variables, dependences and resources."""

    variables: type[Variables]
    structured: bool  # dependences by equation 8 or 13, rather than 6 or 11
    feasible_sets: bool = False  # resources by equations 17 and 19, rather than 7 or 12


FORMULATIONS = {
    "fd": Formulation(SlotVariables, structured=False),
    "fds": Formulation(SlotVariables, structured=True),
    "fdi": Formulation(TimeVariables, structured=False),
    "fdd": Formulation(TimeVariables, structured=True),
    "me": Formulation(TimeVariables, structured=False, feasible_sets=True),
}


def named(name: str, disaggregated: bool = False) -> Formulation:
    if name not in FORMULATIONS:
        raise InputError(unknown("formulation", name, FORMULATIONS))
    if disaggregated and name != "me":
        raise InputError("disaggregated is an option of me; fds and fdd are the disaggregated forms of fd and fdi")
    return replace(FORMULATIONS[name], structured=True) if disaggregated else FORMULATIONS[name]


def build(layout: Layout, formulation: Formulation, clock: Clock, integral: bool = True) -> Variables:
    """Build a formulation but for its resource constraints, which the caller adds in one of their two forms."""
    variables = formulation.variables(Program(clock, integral), layout)
    for i in layout.windows:
        variables.add_start(i)
    for i in layout.choices:
        variables.add_choices(i)
    for i, j, lag in layout.arcs:
        if formulation.structured:
            add_structured_dependence(variables, i, j, lag, variables.times(i))
        else:
            add_aggregated_dependence(variables, i, j, lag)
    add_weighted_sum(variables)
    if layout.counts_stages:
        add_stage_count(variables)
    for file, values in layout.register_files().items():
        need, _ = add_register_need(variables, file, values.values())
        add_max_live(variables, values, need)
    return variables


def add_aggregated_dependence(variables: Variables, i: int, j: int, lag: int) -> None:
    """σ_i + θ − ωλ ≤ σ_j (equations 6, 11 and 18)."""
    variables.program.add(variables.start(i) + lag <= variables.start(j))


def add_structured_dependence(variables: Variables, i: int, j: int, lag: int, times: Iterable[int]) -> None:
    """For each time t: if i starts at t or later, j starts at t + θ − ωλ or later (equations 8 and 13).

    With slot variables these are Eichenberger and Davidson's structured constraints, and with time-indexed ones
    Christofides's disaggregated constraints, each with j's sum complemented by equation 5 or 10. They imply 6 and 11.
    """
    for time in times:
        variables.program.add(variables.later(i, time) <= variables.later(j, time + lag))


def add_resources(variables: Variables) -> None:
    """The uses that fall on a slot fit each capacity (equations 7 and 12, for whole reservation tables)."""
    for capacity, load in slot_loads(variables):
        add_capacity(variables, capacity, load)


def slot_loads(variables: Variables) -> list[tuple[int, Load]]:
    """The capacity B_s and the demands b_i^s(c) of equations 7 and 12, for each resource and slot."""
    layout = variables.layout
    loads: dict[tuple[int, int], Load] = defaultdict(Counter)
    for i, window in layout.windows.items():
        variables.program.clock.check()
        for choice, table in [(None, layout.tables.get(i, ())), *enumerate(layout.choices.get(i, ()))]:
            for resource, offset, amount in table:
                for time in window[: layout.period]:
                    loads[resource, (time + offset) % layout.period][i, time % layout.period, choice] += amount
    return [(layout.capacities[resource], load) for (resource, _), load in sorted(loads.items())]


def add_capacity(variables: Variables, capacity: int, load: Load) -> None:
    """Σ b_i^s(c) y_i^(τ − c) ≤ B_s: one row of equation 7 or 12. Large demands are divided by their common divisor."""
    program = variables.program
    unit = math.gcd(*load.values()) if max(load.values()) > budgets.LARGEST_PLAIN_DEMAND else 1
    program.note_coefficient(max(load.values()) // unit)
    terms = ((binary, amount // unit) for place, amount in load.items() for binary in variables.in_slot(*place))
    program.add(linear(terms) <= (capacity // unit if program.integral else capacity / unit))


def add_weighted_sum(variables: Variables) -> None:
    """Minimise Σ w_i σ_i (equations 4, 9 and 14). Cmax is the start of the node n + 1."""
    layout, program = variables.layout, variables.program
    costs = [(i, cost, layout.windows[i]) for i, cost in layout.costs.items() if cost]
    program.objective = total(cost * (variables.start(i) - window.start) for i, cost, window in costs)
    program.constant = sum(cost * window.start for _, cost, window in costs)
    program.objective_range = sum(cost * (len(window) - 1) for _, cost, window in costs)
    if layout.cutoff is not None:
        program.cutoff = layout.cutoff - program.constant


def add_stage_count(variables: Variables) -> None:
    """Minimise the number of stages S, with σ_{n+1} ≤ λ S."""
    layout, program = variables.layout, variables.program
    end = len(layout.problem.names)
    program.objective_range = layout.windows[end][-1] // layout.period + 1
    program.objective = linear([(program.variable("stages", program.objective_range), 1)])
    program.add(variables.start(end) <= layout.period * program.objective)
    program.note_coefficient(layout.period)


def add_register_need(variables: Variables, file: int, values: Iterable[Value]) -> tuple[Variable, int]:
    """Add the need R of one register file, within its limit, and return it with its upper bound.

    It has a bound even without a limit, since some readers of MPS take an unbounded integer for a binary.
    """
    layout, program = variables.layout, variables.program
    most = 0
    for value in values:
        most += value.size * _most_copies(layout, value)
        program.note_coefficient(value.size)
    limit = layout.caps.by_file[file] if layout.caps else None
    most = most if limit is None else min(most, limit)
    need = program.variable(f"registers_{file}", most)
    if layout.counts_registers:
        program.objective = program.objective + need
        program.objective_range += most
    return need, most


def add_max_live(variables: Variables, values: dict[int, Value], need: Variable) -> None:
    """Σ_v size_v live_v^τ ≤ R in each slot τ, so that the need of a register file is at least its MaxLive."""
    for slot in range(variables.layout.slots):
        live = total(value.size * add_live_copies(variables, number, slot) for number, value in values.items())
        variables.program.add(live <= need)


def add_live_copies(variables: Variables, number: int, slot: int) -> Variable:
    """live_v^τ ≥ N_j(τ) + ω − N_i(τ) for each read: a copy is live for each time that τ passes before the last one."""
    value = variables.layout.problem.values[number]
    live = variables.program.variable(f"live_{number}_{slot}", _most_copies(variables.layout, value), integer=False)
    born = variables.turns(value.producer, slot)
    for j, distance in value.reads:
        variables.program.add(variables.turns(j, slot) + distance - born <= live)
    return live


def _most_copies(layout: Layout, value: Value) -> int:
    last_read = max(layout.windows[j][-1] + distance * layout.period for j, distance in value.reads)
    return max(0, -(-(last_read - layout.windows[value.producer][0]) // layout.period))
