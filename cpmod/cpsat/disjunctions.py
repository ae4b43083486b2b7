"""Precedence literals for the pairs of holds that cannot overlap, as in the disjunctive graph of a job shop.

The wrapped intervals imply them. But clause learning on start times learns about single cycles, so its effort grows
with the unit of time. On these literals it learns about orders.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

from cpmod.cpsat.sat import cp_model
from cpmod.cpsat.solver import Solvable
from rcmsp.search.tables import Table, holds_by_resource

FEW_LITERALS = 2_500  # more slow down the search for a schedule where there is room, so only every other try has them
MOST_LITERALS = 30_000  # more take longer to build than they save
# Where orders have literals of their own, CP-SAT's ways of finding and using them cost more than they gain.
BY_ORDERS = {
    "use_precedences_in_disjunctive_constraint": False,
    "max_size_to_create_precedence_literals_in_disjunctive": 0,
    "transitive_precedences_work_limit": 0,
    "use_sat_inprocessing": False,
}
Disjunction = tuple[int, int, int, int, int]  # i, j, k, a and b: σ_j − σ_i − kλ is at most a, or at least b


class Shop(NamedTuple):
    """The tables and windows of a model, at its longest period. Any subset of their disjunctions may be added."""

    tables: Sequence[Table]
    capacities: Sequence[int]
    first: Sequence[int]
    last: Sequence[int]
    period: int

    def disjunctions(self) -> Iterator[Disjunction]:
        """Two holds that overload a resource together have one for each k at which their windows let them meet."""
        for resource, holds in holds_by_resource(self.tables).items():
            pairs = combinations(holds, 2) if len(holds) ** 2 <= 2 * MOST_LITERALS else iter(())
            for (i, offset, cycles, amount), (j, its_offset, its_cycles, its_amount) in pairs:
                if i != j and amount + its_amount > self.capacities[resource]:
                    before, after = offset - its_offset - its_cycles, offset + cycles - its_offset
                    least, most = self.first[j] - self.last[i] - after, self.last[j] - self.first[i] - before - 1
                    for turns in range(least // self.period + 1, most // self.period + 1):
                        yield i, j, turns, before, after


def add_disjunctions(model: Solvable, shop: Shop, period: Any, effort: int) -> None:
    most = MOST_LITERALS if effort % 2 else FEW_LITERALS
    disjunctions = list(islice(shop.disjunctions(), most + 1))
    if len(disjunctions) > most:
        return
    model.parameters |= BY_ORDERS
    cp, unbounded = model.cp, cp_model.INT_MAX
    for i, j, turns, before, after in dict.fromkeys(disjunctions):
        follows, gap = cp.new_bool_var(""), model.start[j] - model.start[i] - turns * period
        cp.add_linear_constraint(gap, after, unbounded).only_enforce_if(follows)
        cp.add_linear_constraint(gap, -unbounded - 1, before).only_enforce_if(~follows)
