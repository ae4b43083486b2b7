"""The lexically forward flow dependences of a source loop, from clang's IR before any optimisation.

`ivdep` denies dependences between iterations of the source. Rotation, unrolling, load sinking and LLVM's pipeliner all
move accesses between the iterations of a machine loop, so a distance there says nothing of the source. But if no path
through one source iteration leads from a store to a load, every dependence between the two is loop-carried.

The optimiser also merges accesses and their debug locations. So accesses are told apart only by the pointer argument
that they are based on.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import product
from typing import NamedTuple

from loopgraph.analysis.alias_analysis import AliasAnalysis
from loopgraph.analysis.control_flow import ControlFlowGraph
from loopgraph.analysis.memory_accesses import accesses
from loopgraph.llvm.module import IrFunction, IrModule
from loopgraph.llvm.syntax import NAME, IrInstruction

ANYWHERE = ""  # in place of an argument's name, for every other pointer
_CALLEE = re.compile(rf"(@{NAME})\(")


class ForwardFlows(NamedTuple):
    """The bases of each store and each load that may follow it in one iteration. Local variables are left out."""

    pairs: frozenset[tuple[str, str]]
    arguments: frozenset[str]

    def may_join(self, stored: Iterable[str], loaded: Iterable[str]) -> bool:
        """Whether a store and a load with these bases, as the optimised IR names them, may be such a pair."""

        def matches(base: str, names: set[str]) -> bool:
            return base == ANYWHERE or base in names or not names <= self.arguments

        stored, loaded = set(stored), set(loaded)
        if stored & loaded:  # the optimiser may have put one argument for another that it knows to be equal
            return bool(self.pairs)
        return any(matches(store, stored) and matches(load, loaded) for store, load in self.pairs)


class _Effects(NamedTuple):
    """The bases that some code reads and writes, and those of its stores and later loads."""

    read: frozenset[str] = frozenset()
    written: frozenset[str] = frozenset()
    flows: frozenset[tuple[str, str]] = frozenset()

    def then(self, later: "_Effects") -> "_Effects":
        flows = self.flows | later.flows | set(product(self.written, later.read))
        return _Effects(self.read | later.read, self.written | later.written, flows)

    @property
    def outside(self) -> "_Effects":
        """A callee's effects as its caller sees them."""
        read, written = (frozenset([ANYWHERE] if bases else []) for bases in (self.read, self.written))
        return _Effects(read, written, frozenset([(ANYWHERE, ANYWHERE)] if self.flows else []))


_ANY_EFFECT = _Effects(frozenset([ANYWHERE]), frozenset([ANYWHERE]), frozenset([(ANYWHERE, ANYWHERE)]))


def forward_flows(module: IrModule, loops: Iterable[tuple[IrFunction, str]]) -> ForwardFlows | None:
    """The flows of all these loops, each given by its function and its `llvm.loop` node; None if one is irreducible."""
    summaries, pairs, arguments = _Summaries(module), set[tuple[str, str]](), set[str]()
    for function, node in loops:
        flow = ControlFlowGraph(function)
        latches = [block for block, code in function.blocks.items() if code[-1].attachments.get("llvm.loop") == node]
        headers = {each for latch in latches for each in flow.successors[latch] if each in flow.dominators(latch)}
        if len(headers) != 1:
            return None
        members = headers | _reached(latches, flow.predecessors, headers) | set(latches)
        within = {block: [each for each in flow.successors[block] if each in members - headers] for block in members}
        pairs |= summaries.of_region(function, within).flows
        arguments |= function.arguments.keys()
    return ForwardFlows(frozenset(pairs), frozenset(arguments))


def _reached(starts: Iterable[str], edges: Mapping[str, list[str]], barriers: set[str]) -> set[str]:
    """The blocks at the end of a path of at least one edge that does not go on from a barrier."""
    found, waiting = set[str](), list(starts)
    while waiting:
        block = waiting.pop()
        new = set() if block in barriers else set(edges[block]) - found
        found |= new
        waiting += new
    return found


class _Summaries:
    """The interprocedural mod/ref summaries of a module's functions."""

    def __init__(self, module: IrModule) -> None:
        self._module, self._defined = module, {function.name: function for function in module.functions}
        self._known: dict[str, _Effects] = {}
        self._aliases = cache(lambda name: AliasAnalysis(module, self._defined[name]))

    def of_region(self, function: IrFunction, successors: Mapping[str, list[str]]) -> _Effects:
        blocks = dict.fromkeys(successors, _Effects())
        for block in blocks:
            for instruction in function.blocks[block]:
                blocks[block] = blocks[block].then(self._of_instruction(function, instruction))
        flows = {flow for effects in blocks.values() for flow in effects.flows}
        for block in (each for each in blocks if blocks[each].written):
            read_later = {base for later in _reached([block], successors, set()) for base in blocks[later].read}
            flows |= set(product(blocks[block].written, read_later))
        read = frozenset(base for effects in blocks.values() for base in effects.read)
        written = frozenset(base for effects in blocks.values() for base in effects.written)
        return _Effects(read, written, frozenset(flows))

    def _of_instruction(self, function: IrFunction, instruction: IrInstruction) -> _Effects:
        called = _CALLEE.search(instruction.text) if instruction.opcode in ("call", "invoke") else None
        if called and called[1] in self._defined:
            return self._of_callee(self._defined[called[1]])
        if instruction.opcode in ("invoke", "callbr"):
            return _ANY_EFFECT
        effects = _Effects()
        for access in accesses(self._module, instruction) if instruction.opcode != "alloca" else ():
            if access.pointer is None and access.reads and access.writes:
                return _ANY_EFFECT
            bases = self._bases(function, access.pointer, set()) if access.pointer else frozenset([ANYWHERE])
            read, written = (bases if does else frozenset() for does in (access.reads, access.writes))
            effects = effects.then(_Effects(read, written))
        return effects

    def _of_callee(self, callee: IrFunction) -> _Effects:
        if callee.name not in self._known:
            self._known[callee.name] = _ANY_EFFECT  # for a recursive call
            self._known[callee.name] = self.of_region(callee, ControlFlowGraph(callee).successors).outside
        return self._known[callee.name]

    def _bases(self, function: IrFunction, pointer: str, seen: set[str]) -> frozenset[str]:
        """Flow-insensitive points-to analysis, through the local variables that are only loaded and stored."""
        aliases, bases = self._aliases(function.name), set[str]()
        for origin in aliases.underlying(pointer):
            made = function.definitions.get(origin)
            if made and made.opcode == "alloca":
                continue
            slot = made.operands[-1].value if made and made.opcode == "load" else ""
            stored = _stored_in(slot, function, aliases)
            if stored is None:
                bases.add(origin if origin in function.arguments else ANYWHERE)
            elif slot not in seen:
                seen.add(slot)
                bases.update(*(self._bases(function, value, seen) for value in stored))
        return frozenset(bases)


def _stored_in(slot: str, function: IrFunction, aliases: AliasAnalysis) -> list[str] | None:
    """The values that are ever stored in a local variable, or None if the slot is no such variable or it escapes."""
    made, values = function.definitions.get(slot), []
    if made is None or made.opcode != "alloca":
        return None
    for user in aliases.users[slot]:
        if user.opcode == "store" and user.operands[0].value != slot:
            values.append(user.operands[0].value)
        elif user.opcode != "load" and not user.callee.startswith("@llvm.lifetime."):
            return None
    return values
