"""Operations that maximum lags hold so close together that they cannot share the resources, whatever the period.

The uses of one cycle all fall on one slot. So the starts of any schedule also fit the resources without any wrap, and
so do those of any part of the loop. A few operations are refuted far sooner than each period of the whole.
"""

from typing import Any

import rustworkx

from cpmod.deductions.folded import Lag
from cpmod.methods.sat import SEARCH_WITH_LP
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model, add_dependences, add_wrapped_intervals
from cpmod.model.solver import BARE, NO_LP, Verdict, run
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem


def maximum_lags_clash(ledger: Ledger, seed: int) -> bool:
    """One short search for each group that reaches all its members by arcs within an iteration."""
    problem, users = ledger.problem, set(ledger.problem.users)
    settings = BARE | NO_LP | {"num_workers": 1, "random_seed": seed}
    arcs = [(i, j, latency) for i, j, latency, distance in problem.arcs if not distance and i != j]
    graph: Any = rustworkx.PyDiGraph()
    graph.extend_from_edge_list([(i, j) for i, j, _ in arcs])
    for group in rustworkx.strongly_connected_components(graph):
        if len(users.intersection(group)) > 1:
            model = Model(_alone(problem, sorted(group), arcs))
            add_dependences(model)
            add_wrapped_intervals(model)
            if run(model, ledger, lambda *_: None, SEARCH_WITH_LP, **settings).verdict is Verdict.REFUTED:
                return True
    return False


def _alone(problem: Problem, group: list[int], arcs: list[Lag]) -> ModelInput:
    """No two starts lie further apart than all maximum lags together, and the period is too long for a wrap."""
    node = {i: k for k, i in enumerate(group)}
    lags = [(node[i], node[j], latency) for i, j, latency in arcs if i in node and j in node]
    span = sum(-latency for _, _, latency in lags if latency < 0)
    last_offset = max((offset for i in group for table in problem.options(i) for _, offset, _ in table), default=0)
    tables = [problem.tables[i] for i in group]
    choices = {node[i]: problem.choices[i] for i in group if i in problem.choices}
    first, last = [0] * len(group), [span] * len(group)
    return ModelInput(span + last_offset + 1, problem.capacities, tables, first, last, lags, choices)
