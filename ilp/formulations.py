"""The formulations of the paper: two sets of variables, two forms of dependence, two forms of resource."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from ilp import budgets
from ilp.backends.compat import Variable, linear
from ilp.backends.program import Program, total
from ilp.layout import Layout
from ilp.variables import SlotVariables, TimeVariables, Variables
from rcmsp.errors import InputError, ModelTooLarge, unknown
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import Value
from rcmsp.search.tables import holds_of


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
    """Variables, dependences, registers and objective. The caller adds the resources in one of their forms."""
    check_size(layout, formulation)
    variables = formulation.variables(Program(clock, integral), layout)
    if layout.paired:
        variables.pairs.add_resources(layout.paired, layout.choices, layout.capacities)
    for i, j, lag in layout.arcs:
        if formulation.structured and i not in layout.loose and j not in layout.loose:
            add_structured_dependence(variables, i, j, lag)
        else:
            add_aggregated_dependence(variables, i, j, lag)
    add_objective(variables)
    return variables


def add_aggregated_dependence(variables: Variables, i: int, j: int, lag: int) -> None:
    """σ_i + θ − ωλ ≤ σ_j (equations 6, 11 and 18)."""
    variables.program.add(variables.start(i) + lag <= variables.start(j))


def add_structured_dependence(variables: Variables, i: int, j: int, lag: int) -> None:
    """If i starts at t or later, j starts at t + θ − ωλ or later.

    With slot variables these are Eichenberger and Davidson's rows (equation 8), and with time-indexed ones the
    disaggregated rows (equation 13), each with j's sum turned round by equation 5 or 10. They imply 6 and 11.
    """
    layout = variables.layout
    source, target = layout.windows[i], layout.windows[j]
    for time in source[: len(variables.binaries[i])]:
        if not layout.reduced or variables.step(source[-1] - time) > variables.step(target[0] - time - lag):
            variables.program.add(variables.later(i, time) <= variables.later(j, time + lag))


def add_resources(variables: Variables) -> None:
    """The uses that fall on a slot fit each capacity (equations 7 and 12, for whole reservation tables)."""
    layout = variables.layout
    if layout.pairs_only:
        return
    if layout.long_holds:
        add_resources_by_sums(variables)
        return
    rows: dict[tuple[int, int], Counter[tuple[int, int, int | None]]] = defaultdict(
        Counter
    )  # by node, its slot and choice
    for i, window in layout.windows.items():
        variables.program.clock.check()
        for choice, table in [(None, layout.tables.get(i, ())), *enumerate(layout.choices.get(i, ()))]:
            for resource, offset, amount in table:
                for time in window[: layout.period]:
                    rows[resource, (time + offset) % layout.period][i, time % layout.period, choice] += amount
    for (resource, _), amounts in sorted(rows.items()):
        capacity, unit = layout.capacities[resource], 1
        if layout.reduced and sum(amounts.values()) <= capacity:
            continue
        if max(amounts.values()) > budgets.LARGEST_PLAIN_DEMAND:
            unit = math.gcd(*amounts.values())
        variables.program.note_coefficient(max(amounts.values()) // unit)
        terms = ((binary, a // unit) for place, a in amounts.items() for binary in variables.in_slot(*place))
        variables.program.add(linear(terms) <= (capacity // unit if variables.program.integral else capacity / unit))


def add_resources_by_sums(variables: Variables) -> None:
    """The same rows, where a hold of any length takes two running sums: it has begun, and has not yet ended."""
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


def add_objective(variables: Variables) -> None:
    """Σ w_i σ_i (equations 4, 9 and 14), where Cmax is the start of the last node; or the stages or registers."""
    layout, program = variables.layout, variables.program
    costs = [(i, cost, layout.windows[i]) for i, cost in layout.costs.items() if cost]
    program.objective = total(cost * (variables.start(i) - window.start) for i, cost, window in costs)
    program.constant = sum(cost * window.start for _, cost, window in costs)
    program.objective_range = sum(cost * (len(window) - 1) for _, cost, window in costs)
    if layout.counts_stages:
        program.objective_range = layout.windows[layout.end][-1] // layout.period + 1
        program.objective = linear([(program.variable("stages", program.objective_range), 1)])
        program.add(variables.start(layout.end) <= layout.period * program.objective)
        program.note_coefficient(layout.period)
    if layout.caps or layout.counts_registers:
        files = sorted({value.file for value in layout.problem.values})
        needs = {file: add_register_file(variables, file) for file in files}
        if layout.counts_registers:
            program.objective = linear((need, 1) for need, _ in needs.values())
            program.objective_range = sum(most for _, most in needs.values())
    if layout.cutoff is not None:
        program.cutoff = layout.cutoff - program.constant


def add_register_file(variables: Variables, file: int) -> tuple[Variable, int]:
    """The need of one file, and its upper bound. Some readers of MPS take an integer without one for a binary."""
    layout, program = variables.layout, variables.program
    values = {number: value for number, value in enumerate(layout.problem.values) if value.file == file}
    most = sum(value.size * most_live(layout, value) for value in values.values())
    limit = layout.caps.by_file[file] if layout.caps else None
    most = most if limit is None else min(most, limit)
    need = program.variable(f"registers_{file}", most)
    program.note_coefficient(max(value.size for value in values.values()))
    if layout.pairs_only:
        variables.pairs.add_file(values.values(), need, most)
        return need, most
    for slot in range(layout.slots):
        program.add(
            total(value.size * live_copies(variables, number, slot) for number, value in values.items()) <= need
        )
    return need, most


def most_live(layout: Layout, value: Value) -> int:
    last_read = max(layout.windows[j][-1] + distance * layout.period for j, distance in value.reads)
    return max(0, -(-(last_read - layout.windows[value.producer][0]) // layout.period))


def live_copies(variables: Variables, number: int, slot: int) -> Variable:
    """How many copies of a value are live in a slot: as often as it passes between the birth and the last read."""
    value = variables.layout.problem.values[number]
    live = variables.program.variable(f"live_{number}_{slot}", most_live(variables.layout, value), integer=False)
    born = variables.turns(value.producer, slot)
    for j, distance in value.reads:
        variables.program.add(variables.turns(j, slot) + distance - born <= live)
    return live


def estimated_size(layout: Layout, formulation: Formulation) -> tuple[int, int]:
    """Variables and nonzeros, by an estimate that takes no time."""
    width = {
        i: 1 if i in layout.loose else formulation.variables.width(len(window), layout.period)
        for i, window in layout.windows.items()
    }

    def summed(i: int) -> int:
        return width[i] // 2 + 1 if width[i] <= budgets.LONGEST_SUM else 2

    # Beside its resource rows, a binary stands in its node's assignment, in the objective and in a running sum.
    rows_of_a_binary = 4
    uses = {i: 0 if i in layout.loose else sum(map(len, layout.all_tables(i))) for i in width}
    nonzeros = sum(size * (rows_of_a_binary + uses[i]) for i, size in width.items())
    for i, j, _ in layout.arcs:
        rowwise = formulation.structured and i not in layout.loose and j not in layout.loose
        nonzeros += width[i] * (summed(i) + summed(j)) if rowwise else width[i] + width[j]
    if (layout.caps or layout.counts_registers) and not layout.pairs_only:
        cost = summed if formulation.variables is SlotVariables else width.__getitem__
        nonzeros += layout.slots * sum(cost(i) + cost(j) for i, _, _, reads in layout.problem.values for j, _ in reads)
    return sum(width.values()), nonzeros


def check_size(layout: Layout, formulation: Formulation) -> None:
    """Refuse what would take minutes and gigabytes to build."""
    variables, nonzeros = estimated_size(layout, formulation)
    if nonzeros > budgets.MOST_NONZEROS:
        smaller = "" if formulation.variables is SlotVariables else "the formulation fds, "
        raise ModelTooLarge(
            f"the ILP would have about {variables:,} variables and {nonzeros:,} nonzeros, above the limit "
            f"of {budgets.MOST_NONZEROS:,}; try {smaller}{'' if layout.reduced else 'the reductions (no plain), '}"
            "a stage limit, or the cp engine"
        )
