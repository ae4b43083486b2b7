"""The objects that a pointer may lead into, and whether two of them can overlap."""

import re
from collections import defaultdict
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from rcmsp.formats.llvm.module import Function, Module
from rcmsp.formats.llvm.syntax import Instruction, plain
from rcmsp.formats.programs.body import Namer

_KEEPS_NO_POINTER = ("@llvm.lifetime.", "@llvm.mem", "@llvm.prefetch")


class Kind(Enum):
    CONSTANT = auto()  # a global that nothing writes
    GLOBAL = auto()
    OWN = auto()  # a local array, fresh memory or a `restrict` argument: no argument or global leads into it
    ARGUMENT = auto()
    UNKNOWN = auto()  # a pointer that was loaded, returned, or made of a number


class Root(NamedTuple):
    value: str
    kind: Kind
    name: str


def _sources(instruction: Instruction) -> list[str]:
    """The pointers whose object its result keeps."""
    if instruction.opcode in ("getelementptr", "bitcast", "addrspacecast", "freeze"):
        return [instruction.operands[0].value]
    if instruction.opcode in ("phi", "select"):
        return [each.value for each in instruction.operands[instruction.opcode == "select" :]]
    return []


class Objects:
    def __init__(self, module: Module, function: Function) -> None:
        self._module, self._function = module, function
        self._roots: dict[str, Root] = {}
        self._escapes: dict[str, bool] = {}
        self._distinct = Namer()

    def roots(self, pointer: str) -> tuple[Root, ...]:
        found, seen, waiting = [], {pointer}, [pointer]
        while waiting:
            value = waiting.pop()
            definition = self._function.definitions.get(value) or Instruction.of_constant(value)
            sources = _sources(definition) if definition else []
            if not sources:
                found.append(value)
            waiting += [source for source in dict.fromkeys(sources) if source not in seen]
            seen.update(sources)
        real = [value for value in found if value not in ("undef", "poison")]
        return tuple(map(self._root, sorted(real or found)))

    def _root(self, value: str) -> Root:
        if value not in self._roots:
            self._roots[value] = Root(value, self._kind(value), self._distinct(self._name(value)))
        return self._roots[value]

    def _kind(self, value: str) -> Kind:
        if argument := self._function.arguments.get(value):
            return Kind.OWN if {"noalias", "byval"} & set(argument.attributes) else Kind.ARGUMENT
        if value.startswith("@"):
            about = self._module.about_global(value)
            return Kind.CONSTANT if "constant" in about else Kind.GLOBAL if "global" in about else Kind.UNKNOWN
        made = self._function.definitions.get(value)
        if made and (made.opcode == "alloca" or (made.opcode == "call" and self._module.returns_new_object(made))):
            return Kind.OWN
        return Kind.UNKNOWN

    def _name(self, value: str) -> str:
        """As near to the source as the IR allows, which adds suffixes after a point."""
        function, name = self._function, plain(value)
        made = function.definitions.get(value)
        if made and made.opcode == "load":
            return self._loaded_name(made.operands[0].value)
        if made and made.opcode == "call" and re.fullmatch(r"(call)?\d*(\..*)?", name):
            return f"{plain(made.callee)}()"
        if value in function.arguments and name.isdigit():
            position = list(function.arguments).index(value)
            return self._module.argument_name(function, position) or f"argument {position + 1}"
        if not value.startswith(("@", "%")) or name.isdigit():
            return "pointer"
        return name if value.startswith("@") else name.partition(".")[0] or name

    def _loaded_name(self, address: str) -> str:
        """A field keeps its name in that of its address."""
        made, name = self._function.definitions.get(address), plain(address).partition(".")[0]
        if made is None:
            return (name if address.startswith("@") else f"*{name}") if name.isidentifier() else "pointer"
        is_field = made.opcode == "getelementptr" and not re.fullmatch(r"(arrayidx|add|incdec|scevgep)?\d*", name)
        return f"->{name.rstrip('0123456789') or name}" if is_field else "pointer"

    def may_overlap(self, one: Root, other: Root) -> bool:
        if Kind.CONSTANT in (one.kind, other.kind):
            return False
        if one == other:
            return True
        if other.kind is Kind.OWN:
            one, other = other, one
        if one.kind is Kind.OWN:
            return other.kind is Kind.UNKNOWN and self._escaped(one.value)
        return not one.kind is other.kind is Kind.GLOBAL

    @cached_property
    def _users(self) -> dict[str, list[Instruction]]:
        """By text, which finds no fewer than parsing every instruction would."""
        users = defaultdict(list)
        for instruction in self._function.instructions:
            for name in re.findall(r'%(?:"[^"]*"|[-\w$.]+)', instruction.text):
                users[name].append(instruction)
        return users

    def _escaped(self, root: str) -> bool:
        """Whether a pointer into it may come back through memory, a call or a number."""
        if root not in self._escapes:
            seen, waiting, escaped = {root}, [root], False
            while waiting and not escaped:
                value = waiting.pop()
                for user in self._users[value]:
                    if not _sources(user):
                        escaped |= _may_keep(user, value)
                    elif user.name not in seen:
                        seen.add(user.name)
                        waiting.append(user.name)
            self._escapes[root] = escaped
        return self._escapes[root]


def _may_keep(user: Instruction, pointer: str) -> bool:
    if user.opcode == "store":
        return user.operands[0].value == pointer
    if user.opcode == "call":
        passed = (each.attributes for each in user.operands if each.value == pointer)
        promised = all("nocapture" in each or "captures (none)" in " ".join(each) for each in passed)
        return not promised and user.callee != "@free" and not user.callee.startswith(_KEEPS_NO_POINTER)
    return user.opcode not in ("load", "icmp", "ret")
