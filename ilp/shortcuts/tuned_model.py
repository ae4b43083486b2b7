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
from ilp.backends.compat import linear
from ilp.backends.program import Program, total
from ilp.formulations import Formulation
from ilp.options import IlpMethod
from ilp.pairwise import PairRows, PeriodTerm
from ilp.shortcuts.conflicts import Conflicts, has_weak_rows
from ilp.shortcuts.reduction import PresolvedData, Reduction
from ilp.shortcuts.sharing import add_sharing, with_sharing
from ilp.variables import SlotVariables, Variables
from rcmsp.runtime.clock import Clock
from rcmsp.search.tables import Table, holds_by_resource, holds_of, table_of


def build(layout: PresolvedData, formulation: Formulation, clock: Clock, integral: bool) -> Variables:
    """Build all that `add_resources` does not add, as `formulations.build` does for the published model."""
    program = Program(clock, integral)
    variables = formulation.variables(program, layout, integer_sums=layout.long_holds)
    for i, window in layout.windows.items():
        if i in layout.loose:
            variables.binaries[i], variables.integers[i] = [], (program.variable(f"s_{i}", len(window) - 1), 1)
        else:
            variables.add_start(i)
    for i, tables in layout.choices.items():
        if i in layout.loose:
            variables.picked[i] = program.exactly_one(f"c_{i}", len(tables))
        else:
            variables.add_choices(i)
    period = PeriodTerm(program, layout.period, layout.period, varies=False)
    disjunctive = PairRows(program, period, variables.start, partial(_least_lag, layout), variables.picked)
    disjunctive.add_resources(layout.paired, layout.choices, layout.capacities)
    for i, j, lag in layout.arcs:
        if formulation.structured and layout.loose.isdisjoint((i, j)):
            formulations.add_structured_dependence(variables, i, j, lag, _binding_times(variables, i, j, lag))
        else:
            formulations.add_aggregated_dependence(variables, i, j, lag)
    formulations.add_weighted_sum(variables)
    if layout.counts_stages:
        formulations.add_stage_count(variables)
    for file, values in layout.register_files().items():
        need, most = formulations.add_register_need(variables, file, values.values())
        if layout.pairs_only:
            disjunctive.add_file(values.values(), need, most)
        else:
            formulations.add_max_live(variables, values, need)
    return variables


def _least_lag(layout: PresolvedData, i: int, j: int) -> int:
    return int(max(layout.windows[j][0] - layout.windows[i][-1], layout.lag(i, j))) if i != j else 0


def _binding_times(variables: Variables, i: int, j: int, lag: int) -> list[int]:
    """The times whose row of equation 8 or 13 is violated when i starts last and j first. Windows imply the others."""
    last, first, period = variables.layout.windows[i][-1], variables.layout.windows[j][0], variables.period
    if isinstance(variables, SlotVariables):
        return [time for time in variables.times(i) if (last - time) // period > (first - time - lag) // period]
    return [time for time in variables.times(i) if time + lag > first]


def add_resources(layout: PresolvedData, variables: Variables) -> None:
    """Add the resource rows of the slots that can be overloaded, and the valid inequalities that were chosen."""
    if layout.long_holds:
        add_resources_by_sums(variables)
    elif not layout.pairs_only:
        for capacity, load in formulations.slot_loads(variables):
            if load.total() > capacity:
                formulations.add_capacity(variables, capacity, load)
    add_sharing(variables, layout.shared)
    if layout.cliques:
        Conflicts(layout, variables.program.clock).add_to(variables)


def add_resources_by_sums(variables: Variables) -> None:
    """Write equations 7 and 12 in step variables: a hold of any length has begun, and has not yet ended."""
    layout = variables.layout
    rows = defaultdict(list)
    for i, table in layout.tables.items():
        variables.program.clock.check()
        for resource, offset, length, amount in holds_of(table):
            variables.program.note_coefficient(amount)
            for slot in range(layout.period):
                if length == 1:
                    copies = linear((binary, 1) for binary in variables.in_slot(i, slot - offset))
                else:
                    copies = variables.turns(i, slot - offset - length) - variables.turns(i, slot - offset)
                rows[resource, slot].append(amount * copies)
    for (resource, _), terms in sorted(rows.items()):
        variables.program.add(total(terms) <= layout.capacities[resource])


def estimated_size(layout: PresolvedData, formulation: Formulation) -> tuple[int, int]:
    """Estimate the variables and nonzeros, apart from disjunctive constraints and valid inequalities."""
    windows = {i: window for i, window in layout.windows.items() if i not in layout.loose}
    slotted = replace(layout, windows=windows, arcs=[arc for arc in layout.arcs if layout.loose.isdisjoint(arc[:2])])
    if layout.pairs_only:
        slotted.caps, slotted.counts_registers = None, False
    variables, nonzeros = size.estimated_size(slotted, formulation)
    ends = (i for arc in layout.arcs if not layout.loose.isdisjoint(arc[:2]) for i in arc[:2])
    nonzeros += sum(formulation.variables.width(len(windows[i]), layout.period) if i in windows else 1 for i in ends)
    return variables + len(layout.loose), nonzeros + size.ROWS_OF_A_BINARY * len(layout.loose)


def with_pairs(layout: PresolvedData, _: Reduction) -> PresolvedData:
    """The same problem, with the resources that suit pairs out of the tables. A node without a table needs no slot.

    Where holds are long, those are all resources and the register files. Otherwise they are the resources whose own
    holds are long and exclude each other.
    """
    real = len(layout.problem.capacities)  # beyond these is the feasible-set certificate, which the others imply
    choices = [table for each in layout.choices.values() for table in each]
    holds = {r: each for r, each in holds_by_resource([*layout.tables.values(), *choices]).items() if r < real}
    paired, everything = set(holds), layout.problem.has_long_holds
    if not everything:
        if layout.choices or layout.caps or layout.counts_registers:
            return layout
        paired = {r for r, each in holds.items() if 2 * min(hold[3] for hold in each) > layout.capacities[r]}
        lengths = [cycles for r in paired for _, _, cycles, _ in holds[r]]
        if sum(lengths) < budgets.PAIRED_FROM_CYCLES * len(lengths):
            return layout
    pairs = sum(comb(len(holds[r]), 2) for r in paired) + everything * comb(len(layout.problem.values), 2)
    if not paired or pairs > budgets.MOST_PAIRS:
        return layout
    tables = _on(layout.tables, holds.keys() - paired)
    loose = frozenset(i for i in layout.windows if not tables.get(i))
    return replace(layout, tables=tables, loose=loose, paired=_on(layout.tables, paired), pairs_only=everything)


def _on(tables: Mapping[int, Table], resources: set[int]) -> dict[int, Table]:
    return {i: table_of(tuple(hold for hold in holds_of(table) if hold[0] in resources)) for i, table in tables.items()}


def with_running_sums(layout: PresolvedData, _: Reduction) -> PresolvedData:
    """Choose running sums where long holds share a resource, which a disjunction cannot express."""
    lengths = (length for table in layout.tables.values() for _, _, length, _ in holds_of(table))
    return replace(layout, long_holds=not layout.choices and max(lengths, default=0) >= budgets.PAIRED_FROM_CYCLES)


# Each gives the same problem with another choice of rows. They are applied in this order.
REFINEMENTS: dict[IlpMethod, Callable[[PresolvedData, Reduction], PresolvedData]] = {
    IlpMethod.DISJUNCTIVE: with_pairs,
    IlpMethod.SET_PARTITIONING: with_sharing,
    IlpMethod.CLIQUES: lambda layout, _: replace(layout, cliques=has_weak_rows(layout)),
    IlpMethod.RUNNING_SUMS: with_running_sums,
}
