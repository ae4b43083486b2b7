"""Control-flow analysis: dominators, the loop nesting forest, and control dependence within an innermost loop.

The loops are the strongly connected components, and inner loops those that remain without the edges into a component's
entries, as in Steensgaard's forest. So irreducible loops are found too.
"""

from collections.abc import Iterator
from functools import cached_property

import rustworkx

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
        self._whole = _graph(list(self.successors), self.successors, set())
        self._reached = [self._whole[k] for k in sorted({0, *rustworkx.descendants(self._whole, 0)})]
        self.predecessors: dict[str, list[str]] = {block: [] for block in self.successors}
        for block in self._reached:
            for successor in self.successors[block]:
                self.predecessors[successor].append(block)

    @cached_property
    def _immediate_dominators(self) -> dict[str, str]:
        pairs = rustworkx.immediate_dominators(self._whole, 0).items()
        return {self._whole[k]: self._whole[above] for k, above in pairs if k != above}

    def dominators(self, block: str) -> list[str]:
        """The dominators of a block, from itself back to the entry."""
        found = [block]
        while found[-1] in self._immediate_dominators:
            found.append(self._immediate_dominators[found[-1]])
        return found

    def reached_from(self, block: str, barrier: str = "") -> set[str]:
        """The blocks on the paths from this one that do not enter the barrier."""
        found, waiting = {block}, [block]
        while waiting:
            new = set(self.successors[waiting.pop()]) - found - {barrier}
            found |= new
            waiting += new
        return found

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

    The order of blocks and control dependence are for innermost loops, which are acyclic without their back edges.
    """

    def __init__(self, flow: ControlFlowGraph, blocks: list[str], entries: set[str], parent: "Loop | None") -> None:
        self.flow, self.function, self.parent = flow, flow.function, parent
        self._given, self._entries = blocks, entries
        self.members = set(blocks)
        self.header = next(block for block in blocks if block in entries)

    @property
    def has_one_entry(self) -> bool:
        return len(self._entries) == 1

    def branch(self, block: str) -> IrInstruction:
        return self.function.blocks[block][-1]

    def check(self) -> None:
        """Raise an `InputError` if the loop is irreducible, or has a terminator that cannot be if-converted."""
        for block in self._given:
            if cause := _UNMODELLED.get(self.branch(block).opcode):
                raise InputError(f"cannot be modelled: {cause}")
        if not self.has_one_entry:
            raise InputError("cannot be modelled: a goto or a switch enters it in more than one place")

    @cached_property
    def latches(self) -> list[str]:
        return [block for block in self._given if self.header in self.branch(block).successors]

    @cached_property
    def _successors(self) -> dict[str, list[str]]:
        return {
            a: [_END if b == self.header else b for b in self.branch(a).successors if b in self.members]
            for a in self._given
        }

    @cached_property
    def blocks(self) -> list[str]:
        """The blocks in topological order, with the back edges left out."""
        position = {block: f"{k:09}" for k, block in enumerate(self._given)}
        graph = _graph(self._given, self._successors, set())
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
        before: dict[str, list[str]] = {block: [] for block in [*self.blocks, _END]}
        for block in self.blocks:
            for each in self._successors[block]:
                before[each].append(block)
        return before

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

    @cached_property
    def _dominators(self) -> dict[str, set[str]]:
        """The strict dominators of each block within one iteration."""
        found: dict[str, set[str]] = {self.header: set()}
        for block in [*self.blocks[1:], _END]:
            found[block] = set.intersection(*(found[each] | {each} for each in self._predecessors[block]))
        return found

    def gating_blocks(self, block: str) -> set[str]:
        """The blocks whose branches choose the edge into this block, or for the header the back edge."""
        block = _END if block == self.header else block
        fork = max(self._dominators[block], key=lambda each: len(self._dominators[each]))
        return self._branches_before(block, self.guards) & self.reachable[fork]
