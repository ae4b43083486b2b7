"""Operations that maximum lags hold so close together that they cannot share the resources, whatever the period.

The uses of one cycle all fall on one slot. So the starts of any schedule also fit the resources without any wrap, and
so do those of any part of the loop. A few operations are refuted far sooner than each period of the whole.
"""

from typing import Any

import rustworkx

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel, add_dependences, add_wrapped_intervals
from cpmod.cpsat.solver import NO_LP, Verdict, decide
from rcmsp.search.ledger import Ledger
from rcmsp.search.paths import Lag
from rcmsp.search.problem import Problem
from rcmsp.search.tables import last_offset

SEARCH = 0.1  # CP-SAT's deterministic seconds for each group


def has_infeasible_cycle_structure(ledger: Ledger, seed: int) -> bool:
    """One short search for each group that reaches all its members by arcs within an iteration."""
    problem, users = ledger.problem, set(ledger.problem.users)
    arcs = [(i, j, latency) for i, j, latency, distance in problem.arcs if not distance and i != j]
    graph: Any = rustworkx.PyDiGraph()
    graph.extend_from_edge_list([(i, j) for i, j, _ in arcs])
    for group in rustworkx.strongly_connected_components(graph):
        if len(users.intersection(group)) > 1:
            model = IntervalModel(_input_of(problem, sorted(group), arcs))
            add_dependences(model)
            add_wrapped_intervals(model)
            if decide(model, ledger, SEARCH, random_seed=seed, **NO_LP) is Verdict.REFUTED:
                return True
    return False


def _input_of(problem: Problem, group: list[int], arcs: list[Lag]) -> ModelInput:
    """No two starts lie further apart than all maximum lags together, and the period is too long for a wrap."""
    node = {i: k for k, i in enumerate(group)}
    lags = [(node[i], node[j], latency) for i, j, latency in arcs if i in node and j in node]
    span = sum(-latency for _, _, latency in lags if latency < 0)
    period = span + last_offset(table for i in group for table in problem.options(i)) + 1
    tables = [problem.tables[i] for i in group]
    choices = {node[i]: problem.choices[i] for i in group if i in problem.choices}
    first, last = [0] * len(group), [span] * len(group)
    return ModelInput(period, problem.capacities, tables, first, last, lags, choices)
