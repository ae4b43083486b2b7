"""Tree-height reduction, or expression balancing: integer sums and the like are reassociated to shorten paths."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import rustworkx

from loopgraph.graph.body import Body, Edge
from loopgraph.graph.digraph import digraph
from loopgraph.llvm.syntax import IrInstruction

_FAMILIES = {"add": "add", "sub": "add", "mul": "mul", "and": "and", "or": "or", "xor": "xor"}
Producers = tuple[tuple[int, int], ...]  # the nodes behind a value, each with its distance; an invariant has none


class ExpressionTree(NamedTuple):
    """An expression tree of one associative operation: its nodes with the root last, and its leaves.

    Only the root has users outside the tree.
    """

    nodes: Sequence[int]
    leaves: Sequence[Producers]


def expression_trees(
    positions: Mapping[IrInstruction, int],
    users: Mapping[str, list[IrInstruction]],
    producers: Callable[[str], Producers],
) -> Iterator[ExpressionTree]:
    """The largest trees among the instructions at these positions. A subexpression with other users is a leaf."""
    families = {each: family for each in positions if (family := _family(each))}
    inner = {
        each.name: each
        for each, family in families.items()
        if len(users[each.name]) == 1 and families.get(users[each.name][0]) == family
    }
    for root in (each for each in families if each.name not in inner):
        nodes, leaves = [root], []
        for node in nodes:  # it grows meanwhile
            nodes += [inner[each.value] for each in node.operands if each.value in inner]
            leaves += [producers(each.value) for each in node.operands if each.value not in inner]
        if len(nodes) > 1:
            yield ExpressionTree(sorted(positions[each] for each in nodes), leaves)


def _family(instruction: IrInstruction) -> str:
    """A key that is equal for operations that may be reassociated with each other. Floating point has none."""
    if instruction.callee.startswith(("@llvm.smin.", "@llvm.smax.", "@llvm.umin.", "@llvm.umax.")):
        return instruction.callee
    return _FAMILIES.get(instruction.opcode, "")


def balanced(body: Body, trees: Sequence[ExpressionTree]) -> Body:
    """Rebuild each tree: the two operands that are ready first are combined first, and one on a recurrence last."""
    if not trees:
        return body
    parts = rustworkx.strongly_connected_components(digraph(len(body.nodes), body.edges))
    cycle_of = {node: k for k, part in enumerate(parts) for node in part}
    within = digraph(len(body.nodes), (edge for edge in body.edges if not edge.distance))
    depth = {node: k for k, generation in enumerate(rustworkx.topological_generations(within)) for node in generation}
    inner = {node for tree in trees for node in tree.nodes}
    edges = [edge for edge in body.edges if edge.target not in inner]
    for tree in trees:
        ready: list[tuple[bool, int, Producers]] = []
        for leaf in tree.leaves:
            recurs = any(cycle_of[node] == cycle_of[tree.nodes[-1]] for node, _ in leaf)
            heapq.heappush(ready, (recurs, max((depth[node] for node, back in leaf if not back), default=-1), leaf))
        for node in tree.nodes:
            first, second = heapq.heappop(ready), heapq.heappop(ready)
            edges += [Edge(source, node, distance) for source, distance in first[2] + second[2]]
            depth[node] = max(first[1], second[1]) + 1
            heapq.heappush(ready, (second[0], depth[node], ((node, 0),)))
    return replace(body, edges=edges)
