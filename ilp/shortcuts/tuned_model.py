"""The model that the tuned engine solves: the paper's constraint families, composed with its own.

Rows that the time windows imply are left out, and a node that needs no slot gets one integer in place of its binaries.
Disjunctive constraints or running sums may replace the resource rows, and valid inequalities may strengthen them.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import comb

from ilp import budgets, formulations, size
from ilp.backends.compat import sum_of
from ilp.backends.program import IntegerProgram, total
from ilp.disjunctive import DisjunctiveConstraints, PeriodTerm
from ilp.formulations import Formulation
from ilp.options import IlpMethod
from ilp.shortcuts.cliques import ConflictGraph, has_weak_rows
from ilp.shortcuts.presolve import PresolvedData, PresolvedLoop
from ilp.shortcuts.set_partitioning import add_slot_set_cuts, with_slot_sets
from ilp.variables import SlotVariables, StartVariables
from rcmsp.runtime.clock import Clock
from rcmsp.search.reservation_tables import Table, holds_by_resource, holds_of, table_of


def build(data: PresolvedData, formulation: Formulation, clock: Clock, integral: bool) -> StartVariables:
    """Build all that `add_resources` does not add, as `formulations.build` does for the published model."""
    program = IntegerProgram(clock, integral)
    variables = formulation.variables(program, data, integer_sums=data.running_sums)
    for i, window in data.windows.items():
        if i in data.slotless:
            variables.binaries[i], variables.integers[i] = [], (program.variable(f"s_{i}", len(window) - 1), 1)
        else:
            variables.add_start(i)
    for i, tables in data.choices.items():
        if i in data.slotless:
            variables.picked[i] = program.exactly_one(f"c_{i}", len(tables))
        else:
            variables.add_choices(i)
    period = PeriodTerm(program, data.period, data.period, varies=False)
    disjunctive = DisjunctiveConstraints(program, period, variables.start, partial(_least_lag, data), variables.picked)
    disjunctive.add_resources(data.disjunctive, data.choices, data.capacities)
    for i, j, lag in data.arcs:
        if formulation.structured and data.slotless.isdisjoint((i, j)):
            formulations.add_structured_dependence(variables, i, j, lag, _binding_times(variables, i, j, lag))
        else:
            formulations.add_aggregated_dependence(variables, i, j, lag)
    formulations.add_weighted_sum(variables)
    if data.counts_stages:
        formulations.add_stage_count(variables)
    for file, values in data.register_files().items():
        need, most = formulations.add_register_need(variables, file, values.values())
        if data.only_disjunctive:
            disjunctive.add_register_file(values.values(), need, most)
        else:
            formulations.add_max_live(variables, values, need)
    return variables


def _least_lag(data: PresolvedData, i: int, j: int) -> int:
    return int(max(data.windows[j][0] - data.windows[i][-1], data.lag(i, j))) if i != j else 0


def _binding_times(variables: StartVariables, i: int, j: int, lag: int) -> list[int]:
    """The times whose row of equation 8 or 13 is violated when i starts last and j first. Windows imply the others."""
    last, first, period = variables.data.windows[i][-1], variables.data.windows[j][0], variables.period
    if isinstance(variables, SlotVariables):
        return [time for time in variables.times(i) if (last - time) // period > (first - time - lag) // period]
    return [time for time in variables.times(i) if time + lag > first]


def add_resources(data: PresolvedData, variables: StartVariables) -> None:
    """Add the resource rows of the slots that can be overloaded, and the valid inequalities that were chosen."""
    if data.running_sums:
        add_resources_by_sums(variables)
    elif not data.only_disjunctive:
        for capacity, load in formulations.slot_loads(variables):
            if load.total() > capacity:
                formulations.add_capacity(variables, capacity, load)
    add_slot_set_cuts(variables, data.slot_sets)
    if data.cliques:
        ConflictGraph(data, variables.program.clock).add_to(variables)


def add_resources_by_sums(variables: StartVariables) -> None:
    """Write equations 7 and 12 in step variables: a hold of any length has begun, and has not yet ended."""
    data = variables.data
    rows = defaultdict(list)
    for i, table in data.tables.items():
        variables.program.clock.check()
        for resource, offset, length, amount in holds_of(table):
            variables.program.note_coefficient(amount)
            for slot in range(data.period):
                if length == 1:
                    copies = sum_of(variables.in_slot(i, slot - offset))
                else:
                    copies = variables.wraps(i, slot - offset - length) - variables.wraps(i, slot - offset)
                rows[resource, slot].append(amount * copies)
    for (resource, _), terms in sorted(rows.items()):
        variables.program.add(total(terms) <= data.capacities[resource])


def estimated_size(data: PresolvedData, formulation: Formulation) -> tuple[int, int]:
    """Estimate the variables and nonzeros, apart from disjunctive constraints and valid inequalities."""
    windows = {i: window for i, window in data.windows.items() if i not in data.slotless}
    slotted = replace(data, windows=windows, arcs=[arc for arc in data.arcs if data.slotless.isdisjoint(arc[:2])])
    if data.only_disjunctive:
        slotted.caps, slotted.counts_registers = None, False
    variables, nonzeros = size.estimated_size(slotted, formulation)
    ends = (i for arc in data.arcs if not data.slotless.isdisjoint(arc[:2]) for i in arc[:2])
    nonzeros += sum(formulation.variables.width(len(windows[i]), data.period) if i in windows else 1 for i in ends)
    return variables + len(data.slotless), nonzeros + size.ROWS_OF_A_BINARY * len(data.slotless)


def with_disjunctions(data: PresolvedData, _: PresolvedLoop) -> PresolvedData:
    """Move the resources that suit disjunctive constraints out of the tables. A node without a table needs no slot.

    Where holds are long, those are all resources and the register files. Otherwise they are the resources whose own
    holds are long and exclude each other.
    """
    real = len(data.problem.capacities)  # beyond these is the feasible-set certificate, which the others imply
    choices = [table for each in data.choices.values() for table in each]
    holds = {r: each for r, each in holds_by_resource([*data.tables.values(), *choices]).items() if r < real}
    disjunctive, everything = set(holds), data.problem.has_long_holds
    if not everything:
        if data.choices or data.caps or data.counts_registers:
            return data
        disjunctive = {r for r, each in holds.items() if 2 * min(hold[3] for hold in each) > data.capacities[r]}
        lengths = [cycles for r in disjunctive for _, _, cycles, _ in holds[r]]
        if sum(lengths) < budgets.LONG_HOLD_CYCLES * len(lengths):
            return data
    pairs = sum(comb(len(holds[r]), 2) for r in disjunctive) + everything * comb(len(data.problem.values), 2)
    if not disjunctive or pairs > budgets.MOST_PAIRS:
        return data
    tables = _restricted(data.tables, holds.keys() - disjunctive)
    slotless = frozenset(i for i in data.windows if not tables.get(i))
    disjunctions = _restricted(data.tables, disjunctive)
    return replace(data, tables=tables, slotless=slotless, disjunctive=disjunctions, only_disjunctive=everything)


def _restricted(tables: Mapping[int, Table], resources: set[int]) -> dict[int, Table]:
    return {i: table_of(tuple(hold for hold in holds_of(table) if hold[0] in resources)) for i, table in tables.items()}


def with_running_sums(data: PresolvedData, _: PresolvedLoop) -> PresolvedData:
    """Choose running sums where long holds share a resource, which a disjunction cannot express."""
    lengths = (length for table in data.tables.values() for _, _, length, _ in holds_of(table))
    return replace(data, running_sums=not data.choices and max(lengths, default=0) >= budgets.LONG_HOLD_CYCLES)


# Each gives the same problem with another choice of rows. They are applied in this order.
REFINEMENTS: dict[IlpMethod, Callable[[PresolvedData, PresolvedLoop], PresolvedData]] = {
    IlpMethod.DISJUNCTIVE: with_disjunctions,
    IlpMethod.SET_PARTITIONING: with_slot_sets,
    IlpMethod.CLIQUES: lambda data, _: replace(data, cliques=has_weak_rows(data)),
    IlpMethod.RUNNING_SUMS: with_running_sums,
}
