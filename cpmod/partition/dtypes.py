"""The data of the branch and bound, as numpy structured types, which JIT code can use without allocating.

Nodes count from 1, and node 0 stands for time 0. A set is one integer, with a byte for each of its members.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

Record = Any

NODES = 128  # with time 0; so a member fits a byte without its sign
MEMBERS = 8  # of one set
BYTE, LAST_BYTE = 8, 0xFF
SETS = 20_000
FOLLOWERS = 32
LATEST = 8000  # so that three lags and a period add up within 16 bits
LARGEST_SUM = 2**60  # all weights times the longest lag, so that a few such sums add up within 64 bits
PADDED = NODES + 8  # rows whose length is a power of two would crowd each other out of the cache
ORIGIN = 0
AT_ONCE, NEVER = np.iinfo(np.int16).min, np.iinfo(np.int16).max  # as watched lags

# Whether two nodes share a slot. The numbers are what `propagation._conflicts` adds up.
OPEN, TOGETHER, APART = 0, -2, 127

SUBPROBLEM = np.dtype(
    [
        ("lag", np.int16, (NODES, NODES)),  # closed: the least that the second node starts after the first
        ("watched_lag", np.int16, (NODES, NODES)),  # the lag at which two nodes must be looked at again
        ("relation", np.int8, (NODES, NODES)),
        ("partners", np.int64, (NODES,)),  # how many others a node must share its slot with
        ("sets", np.int64, (SETS,)),  # the columns that are left
        ("count", np.int64),  # how many of those there are
        ("set_count", np.int16, (NODES,)),  # how many of them hold a node
        ("propagated", np.int8),
        ("depth", np.int64),
        ("log_size", np.float64),  # an estimate of the logarithm of the search space
        # The simplex method, by row or node
        ("basis", np.int64, (NODES,)),  # a set, or 0 where the row has none yet
        ("primal", np.float64, (NODES,)),
        ("dual", np.float64, (NODES,)),
        ("inverse", np.float64, (NODES, PADDED)),
    ],
    align=True,
)

# A weighted sum of the starts of the nodes and of their followers. Where there is none, all of it is 0.
SUM = np.dtype(
    [
        ("most", np.int64),  # the cutoff
        ("weight", np.int64, (NODES,)),
        ("followers", np.int64),
        ("follower_weight", np.int64, (FOLLOWERS,)),
        ("to_follower", np.int64, (FOLLOWERS, NODES)),  # the least that a follower starts after each node
    ],
    align=True,
)

# One worker's constants, and its room for work
SCRATCH = np.dtype(
    [
        ("size", np.int64),  # the nodes and time 0
        ("period", np.int64),
        ("salt", np.int64),  # for the noise on the costs
        ("work", np.int64),  # the budget that is left, in about nanoseconds
        ("sum", SUM),
        ("rounded_up", np.int16, (2**16,)),  # to whole periods, by the bits of a lag
        ("changed", np.int8, (NODES,)),  # the rows of lags that are still to be looked at
        ("sets_outdated", np.int8),  # whether some sets may go against a new relation
        ("pair_count", np.int16, (NODES, NODES)),  # how many sets hold two nodes
        ("weight", np.int64, (NODES,)),
        ("load", np.int64, (SETS,)),
        ("run_load", np.int64, (NODES, PADDED)),  # by the first slot and the length of a run
        ("reduced_cost", np.float64, (SETS,)),
        ("slope", np.float64, (SETS,)),
        ("speed", np.float64, (SETS,)),
        ("direction", np.float64, (NODES,)),
        ("lag_row", np.int16, (NODES,)),
        ("pair_value", np.float32, (NODES, NODES)),  # the LP's value of the sets that hold two nodes
        ("candidates", np.int64, (NODES * NODES, 2)),
        ("score", np.float64, (NODES * NODES,)),
    ],
    align=True,
)

# By how much each candidate has lowered `log_size` in its two children. All searches of one period share these.
PSEUDOCOSTS = np.dtype([("gain", np.float64, (NODES, NODES, 2)), ("trials", np.int64, (NODES, NODES))], align=True)

EARLY_DEPTH, LATE_DEPTH = 5, 30  # more candidates are tried above the first, and fewer from the second on
SPARE_ENTRIES = 4  # above the top of a stack: the children of the candidate being tried, and those of the best one


def packed(members: Iterable[int]) -> int:
    return sum(node << (BYTE * place) for place, node in enumerate(sorted(members)))
