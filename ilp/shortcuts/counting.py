"""A bound on the end of the iteration, from the work that a resource must do between two times."""

from operator import add

import numpy as np

from ilp import budgets
from ilp.shortcuts.reduction import Reduction
from rcmsp.search.cover import Cover
from rcmsp.search.tables import jobs_by_resource


def counted_end(reduction: Reduction, cover: Cover | None = None) -> int:
    """Take the uses of a resource that come at time a or later, and at least b before the end.

    They fill some number c of cycles, so the end is at least a + c − 1 + b. Other iterations only add load.
    """
    tables, capacities = reduction.resources(cover)
    end = max(map(add, reduction.earliest, reduction.tails))
    nodes = list(tables)
    for resource, holds in jobs_by_resource(tables.values()).items():
        each = [
            (reduction.earliest[nodes[k]] + offset, reduction.tails[nodes[k]] - offset - cycles + 1, cycles * amount)
            for k, offset, cycles, amount in holds
        ]
        heads, tails, amounts = np.array(sorted(each, key=lambda use: -use[1])).T
        thresholds = np.unique(heads)
        for a in thresholds[:: 1 + len(thresholds) * len(each) // budgets.COUNTED_PAIRS]:
            late = heads >= a
            cycles = -(-amounts[late].cumsum() // capacities[resource])
            end = max(end, int((a + cycles - 1 + tails[late]).max()))
    return int(end)
