"""LP-based branch and bound that logs its proof, with a Farkas certificate at each leaf.

HiGHS's dual values are rounded to integers, and the checker's own exact rule decides what they prune. The search is
depth first, with reliability branching (Achterberg, Koch and Martin). It ends with a proof or with a schedule.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline, GaveUp
from crosscheck.certification.graphs import Path
from crosscheck.certification.relaxation import OVERFLOW, TOLERANCE, TimeIndexedLp
from crosscheck.certification.resource_bounds import hall_interval
from rcmsp.checking.certificate.facts import Arc
from rcmsp.checking.certificate.farkas import FarkasCombination
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace

Branch = tuple[str, int, int]  # a branching decision: "time" or "choice", the operation, and the time or choice
FRACTIONAL = 1e-4


class BranchAndBound:
    """The search tree of one search space. `steps` logs its branchings and Farkas combinations in preorder."""

    def __init__(self, space: SearchSpace, claimed: list[int] | None, deadline: Deadline) -> None:
        self.space, self._claimed, self._deadline = space, claimed, deadline
        self.steps: list[list[Any]] = []
        self._paths: dict[Path, int] = {}
        self._arcs: list[Arc] = []
        self._pseudocosts: dict[int, list[float]] = defaultdict(list)  # the strong-branching scores by operation
        self.margin = budgets.FIRST_MARGIN

    def proof(self, components: list[list[int]] | None) -> dict[str, Any]:
        """Return the logged steps as a proof, with only the paths that they use, renumbered."""
        rows = (row for step in self.steps if step[0] == "sum" for row in step[1:])
        used = list(dict.fromkeys(row[1] for row in rows if row[0] == "step"))
        number, paths = {old: new for new, old in enumerate(used)}, list(self._paths)
        steps = [
            ["sum", *([row[0], number[row[1]], *row[2:]] if row[0] == "step" else row for row in step[1:])]
            if step[0] == "sum"
            else step
            for step in self.steps
        ]
        return {"parts": components, "paths": [list(paths[old]) for old in used], "steps": steps}

    def _combine(self, node: SearchNode, rows: list[list[Any]], only_to_prune: bool = False) -> SearchNode:
        """Tighten a node by a Farkas combination, and log it. With `only_to_prune`, it counts only if it prunes."""
        for row in rows:
            if row[0] == "step":
                if row[1] not in self._paths:
                    self._paths[row[1]] = len(self._arcs)
                    self._arcs.append(self.space.path(list(row[1])))
                row[1] = self._paths[row[1]]
        after = node.copy()
        FarkasCombination(self.space, self._arcs, rows).tighten(after)
        if after == node or (only_to_prune and not after.empty):
            return node
        self.steps.append(["sum", *rows])
        return after

    def prunes_root(self, multiplier_vectors: list[list[int]]) -> bool:
        """Try to prune the root without an LP, by the cutoff and by Hall intervals. Call this before `run`."""
        root = self.space.root
        if self.space.bounds_weighted_sum and not root.empty:
            root = self._combine(root, [["objective", 1]])
        for multipliers in multiplier_vectors:
            if not root.empty and (rows := hall_interval(self.space, root, multipliers, self._deadline)):
                root = self._combine(root, rows, only_to_prune=True)
        self._root = root
        return root.empty

    def run(self) -> SearchNode | None:
        """Return `None` once every node is pruned, or a node whose earliest starts and choices are a schedule."""
        waiting: list[tuple[SearchNode, TimeIndexedLp | None]] = [(self._root, None)]
        before_mip: Deadline | None = self._deadline.share(budgets.MIP_AFTER, budgets.NO_LIMIT_SECONDS)
        at_root = None
        while waiting:
            node, parent_lp = waiting.pop()
            if self.space.bounds_weighted_sum and self._combine(node, [["objective", 1]], only_to_prune=True).empty:
                continue
            node, lp = self._bounded(node, parent_lp)
            if node.empty:
                continue
            at_root = at_root or (node, lp)
            values = np.array(lp.lp.getSolution().col_value)
            branches = self._fractional_branches(node, lp, values)
            if not branches and (found := self._rounded(node, lp, values)):
                return found
            if before_mip and not before_mip.left():
                before_mip, (root, root_lp) = None, at_root
                limit = self._deadline.share(budgets.MIP_SHARE, budgets.NO_LIMIT_SECONDS)
                integral = root_lp.integer_solution(root, limit)
                if integral is not None and (found := self._rounded(root, root_lp, integral)):
                    return found
            branch = self._reliability_branch(node, lp, branches) if branches else self._fallback_branch(node, lp)
            self.steps.append(list(branch))
            waiting += [(each, lp) for each in reversed(self.space.branch(node, *branch)) if not each.empty]
        return None

    def _new_relaxation(self, node: SearchNode) -> TimeIndexedLp:
        """Build the LP of a node. That of a weighted sum ends `margin` cycles after the claimed starts."""
        if not self.space.bounds_weighted_sum or self.space.values or self._claimed is None:
            return TimeIndexedLp(self.space, node, None, self._deadline)
        reach = node.copy()
        users = [i for i, options in enumerate(self.space.facts.options) if any(options.values())]
        for i in users:
            reach.first[i] = min(node.last[i], max(node.first[i], self._claimed[i]) + self.margin)
        self.space.propagate(reach, users)
        return TimeIndexedLp(self.space, node, reach.first, self._deadline)

    def _bounded(self, node: SearchNode, lp: TimeIndexedLp | None) -> tuple[SearchNode, TimeIndexedLp]:
        """Tighten a node as far as the LP can, and return it with an LP that has been solved over it."""
        lp = lp or self._new_relaxation(node)
        while True:
            value = lp.solve(node)
            if value > lp.allowed or self.space.bounds_weighted_sum:
                node = self._combine(node, lp.farkas_rows())
            if node.empty:
                return node, lp
            values = np.array(lp.lp.getSolution().col_value)
            escaping = [i for i in lp.open_ended.intersection(lp.users) if node.last[i] > lp.last[i] - 1]
            if any(lp.last[i] == lp.first[i] or lp.steps_of(values, i)[-1] > FRACTIONAL for i in escaping):
                self.margin *= 2
            elif len(self.steps) > budgets.STRONG_BRANCHES or not lp.is_mostly_fixed(node):
                return node, lp
            lp = self._new_relaxation(node)

    def _fractional_branches(self, node: SearchNode, lp: TimeIndexedLp, values: Any) -> list[Branch]:
        """The branches that cut off an LP solution, those on the most fractional operations first."""
        scored = []
        for i in lp.decisive:
            steps = lp.steps_of(values, i)[node.first[i] - lp.first[i] : node.last[i] - lp.first[i]]
            fractionality = np.minimum(steps, 1 - steps)
            if len(steps) and fractionality.max() > FRACTIONAL:
                middle = np.flatnonzero(fractionality > fractionality.max() - FRACTIONAL)
                scored.append((-fractionality.sum(), ("time", i, node.first[i] + int(middle[len(middle) // 2]))))
        if scored:
            return [branch for _, branch in sorted(scored)]
        return [
            ("choice", i, k)
            for (i, k), columns in lp.choice_columns.items()
            if FRACTIONAL < values[columns].sum() < 1 - FRACTIONAL
        ]

    def _reliability_branch(self, node: SearchNode, lp: TimeIndexedLp, branches: list[Branch]) -> Branch:
        """Choose by strong branching with the product score, or by an operation's pseudocost once that is reliable."""
        value, tries, scores = lp.lp.getObjectiveValue(), budgets.STRONG_BRANCHES, {}
        enough = lp.allowed - value + TOLERANCE
        for branch in branches:
            gains = self._pseudocosts[branch[1]]
            if len(gains) >= budgets.RELIABLE_AFTER:
                scores[branch] = sum(gains) / len(gains)
            elif tries:
                tries -= 1
                rises = [
                    math.inf if each.empty else lp.solve(each, budgets.TRIAL_ITERATIONS) - value
                    for each in self.space.branch(node, *branch)
                ]
                if min(rises) >= enough:
                    return branch
                gains.append(math.prod(max(FRACTIONAL, min(rise, 2 * enough)) for rise in rises))
                scores[branch] = gains[-1]
        return max(scores, key=scores.__getitem__)

    def _fallback_branch(self, node: SearchNode, lp: TimeIndexedLp) -> Branch:
        """Branch on anything unfixed, where rounding errors hide all fractions. With all fixed, no rounding matters."""
        for i in lp.decisive:
            if node.first[i] < node.last[i]:
                return "time", i, (node.first[i] + node.last[i]) // 2
            if len(node.choices[i]) > 1:
                return "choice", i, min(node.choices[i])
        raise GaveUp("the LP lost its precision")

    def _rounded(self, node: SearchNode, lp: TimeIndexedLp, values: Any) -> SearchNode | None:
        """The node with an integral LP solution fixed in it, or `None` if that overflows or misses the cutoff."""
        fixed = node.copy()
        for i in lp.decisive:
            time = lp.first[i] + round(lp.steps_of(values, i).sum())
            fixed.first[i], fixed.last[i] = max(time, node.first[i]), min(time, node.last[i])
            choice = max(node.choices[i], key=lambda k: values[lp.choice_columns.get((i, k), [])].sum())
            fixed.choices[i] = frozenset([choice])
        self.space.propagate(fixed, lp.decisive)
        if self.space.bounds_weighted_sum and not fixed.empty:
            FarkasCombination(self.space, [], [["objective", 1]]).tighten(fixed)
        return None if fixed.empty or values[OVERFLOW] > TOLERANCE else fixed
