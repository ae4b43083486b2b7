"""Infeasibility at every period, by the cycle structures of scheduling with maximum time lags (RCPSP/max).

A cycle structure is a strongly connected component of the arcs within one iteration. Its maximum lags may hold its
operations so close together that they cannot share the resources. The uses of one cycle all fall on one slot. So the
starts of any schedule also fit the resources without any wrap, and so do those of any part of the loop. A few
operations are refuted far sooner than each period of the whole.
"""

from typing import Any

import rustworkx

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel, add_dependences, add_wrapped_intervals
from cpmod.cpsat.solver import NO_LP, Verdict, decide
from rcmsp.search.ledger import Ledger
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import last_offset

SEARCH = 0.1  # CP-SAT's deterministic seconds for each cycle structure


def has_infeasible_cycle_structure(ledger: Ledger, seed: int) -> bool:
    """Whether a short CP-SAT search refutes one of the cycle structures on its own."""
    problem, users = ledger.problem, set(ledger.problem.users)
    arcs = [(i, j, latency) for i, j, latency, distance in problem.arcs if not distance and i != j]
    graph: Any = rustworkx.PyDiGraph()
    graph.extend_from_edge_list([(i, j) for i, j, _ in arcs])
    for structure in rustworkx.strongly_connected_components(graph):
        if len(users.intersection(structure)) > 1:
            model = IntervalModel(_input_of(problem, sorted(structure), arcs))
            add_dependences(model)
            add_wrapped_intervals(model)
            if decide(model, ledger, SEARCH, random_seed=seed, **NO_LP) is Verdict.REFUTED:
                return True
    return False


def _input_of(problem: Problem, structure: list[int], arcs: list[Lag]) -> ModelInput:
    """The model of one cycle structure. Its starts span at most all maximum lags together, and nothing wraps."""
    node = {i: k for k, i in enumerate(structure)}
    lags = [(node[i], node[j], latency) for i, j, latency in arcs if i in node and j in node]
    span = sum(-latency for _, _, latency in lags if latency < 0)
    period = span + last_offset(table for i in structure for table in problem.options(i)) + 1
    tables = [problem.tables[i] for i in structure]
    choices = {node[i]: problem.choices[i] for i in structure if i in problem.choices}
    first, last = [0] * len(structure), [span] * len(structure)
    return ModelInput(period, problem.capacities, tables, first, last, lags, choices)
