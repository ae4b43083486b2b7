"""Which resources of a model get rows between pairs of holds, instead of a binary and a row for each cycle."""

from collections.abc import Mapping
from dataclasses import replace
from math import comb

from ilp import budgets
from ilp.shortcuts.reduction import PresolvedData
from rcmsp.search.tables import Table, holds_by_resource, holds_of, table_of


def with_pairs(layout: PresolvedData) -> PresolvedData:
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
