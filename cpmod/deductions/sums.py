"""The weighted sum of start times, with the operations that the reduced loop eliminates substituted out.

An operation that is no node starts as early as the nodes let it. If it only ever waits for one of them, its weight goes
to that node. Otherwise it is a *follower*, with a variable of its own; those that move together share one.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from cpmod.deductions.reduced import Matrix, ReducedLoop
from rcmsp.search.longest_paths import Lag


class Follower(NamedTuple):
    """An operation that is no node but has a weight. It starts as soon as its lags from its `leaders` allow."""

    operation: int  # one of those that it stands for
    weight: int
    leaders: tuple[tuple[int, int], ...]  # the nodes that it may wait for, and by how much


class ReducedSum(NamedTuple):
    """A weighted sum as a constant, plus the weights times the starts of the nodes and then of the followers."""

    constant: int
    weights: list[int]
    heads: list[int]  # of the followers
    to_followers: Matrix  # the longest paths from the nodes
    arcs: list[Lag]  # between any of these variables; they imply those paths

    def follow(self, times: list[int]) -> list[int]:
        """Extend times of the nodes by the earliest starts that they leave to the followers."""
        pushed = (self.to_followers.T + np.array(times)).max(axis=1)
        return [*times, *map(int, np.maximum(self.heads, pushed))]


def split_sum(reduced: ReducedLoop) -> tuple[int, list[int], list[Follower]]:
    """Split the weighted sum into a constant, the weights of the nodes, and the followers."""
    weights, heads = reduced.whole.problem.weights, reduced.whole.heads
    constant, own = 0, [weights[i] for i in reduced.operations]
    shared: Counter[object] = Counter()
    firsts: dict[object, tuple[int, list[tuple[int, int]]]] = {}
    for i in sorted(set(range(len(weights))) - set(reduced.operations)):
        if not weights[i]:
            continue
        reduced.clock.check()
        leaders = _leaders(reduced.lag, reduced.reach[i])
        if not leaders:
            constant += weights[i] * heads[i]
        elif len(leaders) == 1 and heads[reduced.operations[leaders[0][0]]] + leaders[0][1] == heads[i]:
            own[leaders[0][0]] += weights[i]
            constant += weights[i] * leaders[0][1]
        else:
            movement = tuple((k, lag - heads[i]) for k, lag in leaders)
            first, _ = firsts.setdefault(movement, (i, leaders))
            shared[movement] += weights[i]
            constant += weights[i] * (heads[i] - heads[first])
    return constant, own, [Follower(i, shared[movement], tuple(leaders)) for movement, (i, leaders) in firsts.items()]


def _leaders(lag: Matrix, reach: Matrix) -> list[tuple[int, int]]:
    """The nodes with a path to an operation, and its length, less those whose longest path runs through another."""
    nodes = np.flatnonzero(np.isfinite(reach))
    through = lag[np.ix_(nodes, nodes)] + reach[nodes] >= reach[nodes, None]
    implied = through & (~through.T | np.tri(len(nodes), k=-1, dtype=bool))  # of mutual ones, the first stays
    return [(int(k), int(reach[k])) for k in nodes[~implied.any(axis=1)]]
