"""One loop of the IR as nodes and edges. docs/programs.md says what is assumed about exits and speculation."""

from collections.abc import Iterable, Iterator, Mapping

from rcmsp.errors import InputError
from rcmsp.formats.llvm.accesses import VANISHING, accesses, is_volatile
from rcmsp.formats.llvm.addresses import Addresses
from rcmsp.formats.llvm.flow import Loop
from rcmsp.formats.llvm.memory import Memory
from rcmsp.formats.llvm.module import Module
from rcmsp.formats.llvm.objects import Objects
from rcmsp.formats.llvm.syntax import Instruction, plain
from rcmsp.formats.programs.body import Body, Edge, Namer, Node

_FREE_CASTS = ("bitcast", "addrspacecast", "ptrtoint", "ptrtoaddr", "inttoptr", "trunc", "freeze")
Lines = Mapping[Instruction, tuple[str, int]]


class BodyBuilder:
    def __init__(self, module: Module, loop: Loop, objects: Objects, lines: Lines) -> None:
        self._module, self._loop, self._objects, self._lines = module, loop, objects, lines
        self._addresses = Addresses(module, loop)
        self._defined = {each.name: each for each in loop.instructions if each.name}
        self._accesses = {each: accesses(module, each) for each in loop.instructions}
        # A phi of the header that joins several latches selects at the end of the body.
        issued = sorted(filter(self._is_issued, loop.instructions), key=self._is_carried)
        self.positions = {instruction: k for k, instruction in enumerate(issued)}
        if not issued:
            raise InputError("cannot be modelled: it does nothing")

    def body(self, name: str, description: str) -> Body:
        distinct, loop = Namer(), self._loop
        touching = [(k, access) for each, k in self.positions.items() for access in self._accesses[each]]
        memory = Memory(self._module, loop, self._objects, self._addresses)
        nodes = [self._node(each, distinct) for each in self.positions]
        return Body(name, description, nodes, [*self._data_edges(), *self._exit_edges(), *memory.edges(touching)])

    # Nodes

    def _is_carried(self, instruction: Instruction) -> bool:
        return instruction.opcode == "phi" and instruction.block == self._loop.header

    def _inputs(self, phi: Instruction) -> list[str]:
        """Without what enters the loop."""
        return list(dict.fromkeys(value for value, block in phi.incoming if block in self._loop.members))

    def _is_issued(self, instruction: Instruction) -> bool:
        opcode = instruction.opcode
        if opcode == "phi":
            return len(self._inputs(instruction)) > 1
        if opcode in ("br", "switch"):
            return self._loop.exits(instruction.block)
        if opcode == "getelementptr":
            return any(index.value != "0" for index in instruction.operands[1:])
        return opcode not in _FREE_CASTS and not instruction.callee.startswith(VANISHING)

    def _node(self, instruction: Instruction, distinct: Namer) -> Node:
        pointers = [access.pointer for access in self._accesses[instruction] if access.pointer]
        arrays = tuple(dict.fromkeys(root.name for pointer in pointers for root in self._objects.roots(pointer)))
        keys, word = self._keys(instruction)
        if instruction.opcode == "getelementptr" and instruction.operands[0].type == "ptr":
            word = f"address {'|'.join(root.name for root in self._objects.roots(instruction.name))}"
        label = f"{word} {'|'.join(arrays)}" if arrays else word
        if instruction not in self._lines:
            return Node(distinct(f"{label} {instruction.name}".strip()), keys, arrays=arrays)
        file, line = self._lines[instruction]
        return Node(distinct(f"{label}:{line}"), keys, f"{file}:{line}", arrays)

    def _keys(self, instruction: Instruction) -> tuple[tuple[str, ...], str]:
        """Its entries in a machine, and the word for it in a name."""
        opcode = "select" if instruction.opcode == "phi" else instruction.opcode
        if opcode != "call":
            type = "vector" if instruction.type.startswith("<") else instruction.type
            narrowed = [f"{opcode}.{type}"] if type.replace("_", "").isalnum() and opcode != "getelementptr" else []
            return (*narrowed, opcode, *(["br"] if opcode == "switch" else [])), opcode
        name = plain(instruction.callee)
        if not instruction.callee.startswith("@"):
            return ("call",), "asm" if name == "asm" else "call"
        if not name.startswith("llvm."):
            return (name, "call"), name
        pieces = name.split(".")  # llvm.sqrt.f64 is also llvm.sqrt and sqrt
        keys = [".".join(pieces[:count]) for count in range(len(pieces), 1, -1)]
        return (*keys, pieces[1], *(["call"] if self._accesses[instruction] else [])), pieces[1]

    # Edges

    def _producer(self, value: str) -> tuple[Instruction, int] | None:
        """The issued instruction behind a value, and how many iterations ago it ran. An invariant has none."""
        distance, seen = 0, set()
        while value in self._defined and value not in seen:
            seen.add(value)
            instruction = self._defined[value]
            distance += self._is_carried(instruction)
            if instruction in self.positions:
                return instruction, distance
            if instruction.opcode == "call":
                return None
            value = self._inputs(instruction)[0] if instruction.opcode == "phi" else instruction.operands[0].value
        return None

    def _has_effect(self, instruction: Instruction) -> bool:
        """Whether it must not run unless the program would run it. Everything else is speculated."""
        if instruction.opcode in ("br", "switch") or is_volatile(instruction):
            return True
        return any(access.writes or access.pointer is None for access in self._accesses[instruction])

    def _conditions(self, blocks: Iterable[str]) -> list[str]:
        return [value for block in sorted(blocks) for value in self._loop.branch(block).reads]

    def _needs(self, instruction: Instruction) -> list[str]:
        """Its operands and its predicates."""
        if instruction.opcode == "phi":
            return self._inputs(instruction) + self._conditions(self._loop.deciders(instruction.block))
        guards = self._loop.guards[instruction.block] if self._has_effect(instruction) else ()
        return instruction.reads + self._conditions(guards)

    def _data_edges(self) -> Iterator[Edge]:
        for instruction, target in self.positions.items():
            for producer, distance in filter(None, map(self._producer, self._needs(instruction))):
                yield Edge(self.positions[producer], target, distance)

    def _is_counted(self, branch: Instruction) -> bool:
        """Whether an exit follows from counters and invariants alone, so that it can be known ahead."""
        seen, waiting = set(), self._needs(branch)
        while waiting:
            instruction = self._defined.get(waiting.pop())
            if instruction is None or instruction in seen:
                continue
            seen.add(instruction)
            if self._accesses[instruction]:
                return False
            if not self._is_carried(instruction):
                waiting += self._needs(instruction)
            elif not self._addresses.is_induction(instruction):
                return False
        return True

    def _exit_edges(self) -> Iterator[Edge]:
        """No effect passes an exit that depends on data."""
        effects = [each for each in self.positions if self._has_effect(each)]
        for branch in effects:
            if branch.opcode in ("br", "switch") and not self._is_counted(branch):
                for effect in effects:
                    follows = effect.block != branch.block and effect.block in self._loop.later[branch.block]
                    if effect is not branch:
                        yield Edge(self.positions[branch], self.positions[effect], int(not follows), "order")
