"""Control-flow analysis: dominators, the loop nesting forest, and control dependence within an innermost loop.

The loops are the strongly connected components, and inner loops those that remain without the edges into a component's
entries, as in Steensgaard's forest. So irreducible loops are found too.
"""

from collections.abc import Iterator
from functools import cached_property

import rustworkx

from loopgraph.graph.digraph import reachable_from
from loopgraph.llvm.module import IrFunction
from loopgraph.llvm.syntax import IrInstruction
from rcmsp.errors import InputError

_END = ""  # stands for the header of the next iteration
_UNMODELLED = {
    "invoke": "it may throw an exception that the function handles",
    "indirectbr": "it has a computed goto",
    "callbr": "it has an asm goto",
}


def _graph(blocks: list[str], successors: dict[str, list[str]], cut: set[str]) -> "rustworkx.PyDiGraph[str, None]":
    """The subgraph of these blocks, without the edges into `cut`."""
    graph: rustworkx.PyDiGraph[str, None] = rustworkx.PyDiGraph()
    node = {block: graph.add_node(block) for block in blocks}
    edges = [(node[a], node[b]) for a in blocks for b in successors[a] if b in node and b not in cut]
    graph.add_edges_from_no_data(edges)
    return graph


class ControlFlowGraph:
    """The control-flow graph of a function, with its dominator tree. Unreachable blocks are nobody's predecessors."""

    def __init__(self, function: IrFunction) -> None:
        self.function = function
        self.successors = {block: instructions[-1].successors for block, instructions in function.blocks.items()}
        self._digraph = _graph(list(self.successors), self.successors, set())
        self._reached = [self._digraph[k] for k in sorted({0, *rustworkx.descendants(self._digraph, 0)})]
        self.predecessors: dict[str, list[str]] = {block: [] for block in self.successors}
        for block in self._reached:
            for successor in self.successors[block]:
                self.predecessors[successor].append(block)

    @cached_property
    def _immediate_dominators(self) -> dict[str, str]:
        pairs = rustworkx.immediate_dominators(self._digraph, 0).items()
        return {self._digraph[k]: self._digraph[above] for k, above in pairs if k != above}

    def dominators(self, block: str) -> list[str]:
        """The dominators of a block, from itself back to the entry."""
        found = [block]
        while found[-1] in self._immediate_dominators:
            found.append(self._immediate_dominators[found[-1]])
        return found

    def reached_from(self, block: str, barrier: str = "") -> set[str]:
        """The blocks on the paths from this one that do not enter the barrier."""
        return set(reachable_from([block], lambda each: set(self.successors[each]) - {barrier}))

    def innermost_loops(self) -> Iterator["Loop"]:
        return self._within(self._reached, set(), None)

    def _within(self, blocks: list[str], cut: set[str], parent: "Loop | None") -> Iterator["Loop"]:
        graph = _graph(blocks, self.successors, cut)
        for part in sorted(map(sorted, rustworkx.strongly_connected_components(graph))):
            if len(part) > 1 or graph.has_edge(part[0], part[0]):
                members = [graph[k] for k in part]
                inside = set(members)
                entries = {block for block in members if not inside.issuperset(self.predecessors[block])}
                loop = Loop(self, members, entries, parent)
                yield from list(self._within(members, entries, loop)) or [loop]


class Loop:
    """A loop of the control-flow graph, as a set of blocks with a header. With one entry it is a natural loop.

    The order of blocks and control dependence are for innermost natural loops, which are acyclic without their back
    edges.
    """

    def __init__(self, flow: ControlFlowGraph, blocks: list[str], entries: set[str], parent: "Loop | None") -> None:
        self.flow, self.function, self.parent = flow, flow.function, parent
        self._as_written, self._entries = blocks, entries
        self.members = set(blocks)
        self.header = next(block for block in blocks if block in entries)

    @property
    def has_one_entry(self) -> bool:
        return len(self._entries) == 1

    def branch(self, block: str) -> IrInstruction:
        return self.function.blocks[block][-1]

    def check(self) -> None:
        """Raise an `InputError` if the loop is irreducible, or has a terminator that cannot be if-converted."""
        for block in self._as_written:
            if cause := _UNMODELLED.get(self.branch(block).opcode):
                raise InputError(f"cannot be modelled: {cause}")
        if not self.has_one_entry:
            raise InputError("cannot be modelled: a goto or a switch enters it in more than one place")

    @cached_property
    def latches(self) -> list[str]:
        return [block for block in self._as_written if self.header in self.branch(block).successors]

    @cached_property
    def _successors(self) -> dict[str, list[str]]:
        return {
            a: [_END if b == self.header else b for b in self.branch(a).successors if b in self.members]
            for a in self._as_written
        }

    @cached_property
    def blocks(self) -> list[str]:
        """The blocks in topological order, with the back edges left out."""
        position = {block: f"{k:09}" for k, block in enumerate(self._as_written)}
        graph = _graph(self._as_written, self._successors, set())
        return rustworkx.lexicographical_topological_sort(graph, position.__getitem__)

    @cached_property
    def instructions(self) -> list[IrInstruction]:
        return [instruction for block in self.blocks for instruction in self.function.blocks[block]]

    def exits(self, block: str) -> bool:
        return not self.members.issuperset(self.branch(block).successors)

    @cached_property
    def reachable(self) -> dict[str, set[str]]:
        """The blocks that are reachable from each block within one iteration, itself included."""
        reachable = {_END: {_END}}
        for block in reversed(self.blocks):
            reachable[block] = {block}.union(*(reachable[each] for each in self._successors[block]))
        return reachable

    @cached_property
    def _predecessors(self) -> dict[str, list[str]]:
        """The predecessors within one iteration. In a natural loop only the header has any from outside."""
        return self.flow.predecessors | {self.header: [], _END: self.latches}

    @cached_property
    def guards(self) -> dict[str, set[str]]:
        """The transitive control dependences: for each block, the blocks whose branches decide whether it runs."""
        post_dominators = {_END: {_END}}
        for block in reversed(self.blocks):
            of_successors = (post_dominators[each] for each in self._successors[block])
            post_dominators[block] = {block} | set.intersection(*of_successors)
        guards: dict[str, set[str]] = {}
        for block in self.blocks:
            branches = self._branches_before(block, guards)
            guards[block] = {each for each in branches if block not in post_dominators[each]}
        return guards

    def _branches_before(self, block: str, guards: dict[str, set[str]]) -> set[str]:
        before = self._predecessors[block]
        return {each for each in before if len(self._successors[each]) > 1}.union(*(guards[each] for each in before))

    def gating_blocks(self, block: str) -> set[str]:
        """The blocks whose branches choose the edge into this block, or for the header the back edge."""
        block = _END if block == self.header else block
        first, *others = map(self.flow.dominators, self._predecessors[block])
        immediate_dominator = next(each for each in first if all(each in dominators for dominators in others))
        return self._branches_before(block, self.guards) & self.reachable[immediate_dominator]
