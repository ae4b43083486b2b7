"""The checker's own semantics of AArch64. Additions and moves are interpreted, and the rest are uninterpreted
functions.
"""

import re
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import NamedTuple

from pipeliner.checker.terms import Condition, LinearForm, Refuted, Term, Terms, number

FLAGS = "nzcv"
GENERAL_REGISTERS = 31
WORD = 8  # bytes; a whole vector is accessed as two of these
_ARGUMENT = re.compile(r'(?:\{[^}]*\}|\[[^\]]*\]|"[^"]*"|\([^)]*\)|[^,])+')
_REGISTER = re.compile(r"(?:([wxbhsdqv])(\d+)|(w?)sp)(\.\w+)?(\[\d+\])?")
_SIZES = {"b": 1, "h": 2, "s": 4, "w": 4, "d": 8, "x": 8, "q": 16}
_ONLY_COMPARES = re.compile(r"f?c?cmpe?|c?cmn|tst")
_PLAIN_STORE = re.compile(r"stu?r[bh]?|stn?p|st[1-4]")
_SETS_FLAGS = re.compile(r"(add|sub|adc|sbc|neg|ngc|and|bic)s")
_READS_FLAGS = re.compile(r"(adc|sbc|ngc)s?|f?csel|cs?(inc|inv|neg)|csetm?|f?ccm(p|pe|n)")
_KEEPS_OR_ADDS = re.compile(
    r"movk|bf(i|c|xil)|ins|(f|fc|s|u|sqr?d)?ml[as][lh]?2?|[su]{1,2}dot|[su]abal?2?|[su]adalp|[su]r?sra|s[lr]i"
    r"|b(sl|it|if)|tbx|(su|us)qadd|\w*(xtn|xtun|shrn|shrun|hn|cvtx?n)2|aes[de]|sha1[cmp]|sha\d+su\d|sha256h2?"
)
# Each condition as the test that it makes, and the answer that it wants.
_TESTS = {"eq": "zero", "mi": "negative", "lo": "lo", "hi": "hi", "lt": "lt", "gt": "gt", "vs": "overflow"}
_NEGATIONS = {"ne": "eq", "pl": "mi", "hs": "lo", "ls": "hi", "ge": "lt", "le": "gt", "vc": "vs"}


class Statement(NamedTuple):
    """A line of assembly."""

    name: str
    arguments: tuple[str, ...]

    @property
    def is_conditional(self) -> bool:
        return bool(re.fullmatch(r"b\.\w\w|[ct]bn?z", self.name))

    @property
    def is_access(self) -> bool:
        return any(each.startswith("[") for each in self.arguments)


class Transfer(NamedTuple):
    """The part of an access that begins at its byte `offset`. A load has no `stored` value."""

    offset: int
    form: Hashable
    address: LinearForm
    size: int
    stored: Hashable = None


@cache
def parse(line: str) -> Statement:
    name, _, rest = re.sub(r"\s+", " ", line.split("//")[0]).strip().partition(" ")
    return Statement(name, tuple(each.strip() for each in _ARGUMENT.findall(rest)))


def _register(text: str) -> str | None:
    """The name of the whole register that an operand is part of: `x3`, `v3` or `sp`."""
    found = _REGISTER.fullmatch(text)
    if not found:
        return None
    return ("x" if found[1] in "wx" else "v") + found[2] if found[1] else "sp"


def _constant(text: str) -> int | None:
    found = re.fullmatch(r"#(-?)(?:0x([0-9a-f]+)|(\d+))", text)
    return None if not found else (-1 if found[1] else 1) * (int(found[2], 16) if found[2] else int(found[3]))


def _bits(text: str) -> int:
    return 32 if text.startswith("w") else 64


class Registers:
    """A symbolic register file. A register that has not been written holds its value on entry."""

    def __init__(self, terms: Terms, values: dict[str, Term] | None = None) -> None:
        self.terms, self.values = terms, dict(values or {})

    def copy(self) -> "Registers":
        return Registers(self.terms, self.values)

    def __getitem__(self, name: str) -> Term:
        return self.values[name] if name in self.values else self.terms.of("entry", name)

    def _write(self, text: str, value: Term) -> None:
        if name := _register(text):
            self.values[name] = value
        elif text not in ("wzr", "xzr"):
            raise Refuted(f"{text} is no register")

    def _argument(self, text: str) -> Hashable:
        """The value of an operand, with its shape but without the name of its register."""
        if text.startswith("{"):
            members, _, lane = text[1:].partition("}")
            return tuple(self._argument(each) for each in _members(members)), lane
        name = _register(text)
        if name is None:
            return text
        if name.startswith("v"):
            return _shape(text), self[name]
        return self.terms.as_sum(self[name], _bits(text))

    def _sum(self, texts: tuple[str, ...], bits: int) -> LinearForm | None:
        """The linear form of a general register or an immediate under any left shift, or None for another operand."""
        shift = re.fullmatch(r"(?:lsl #(\d+))?", "".join(texts[1:]))
        constant = 0 if texts[0] in ("wzr", "xzr") else _constant(texts[0])
        value = number(constant, bits) if constant is not None else self._argument(texts[0])
        return value.times(1 << int(shift[1] or 0)) if shift and isinstance(value, LinearForm) else None

    def holds(self, condition: str) -> Condition:
        if condition in _NEGATIONS:
            return self.holds(_NEGATIONS[condition]).negated()
        test, (kind, *parts) = _TESTS[condition], self.terms.parts[self[FLAGS]]
        if kind == "bit test" and test == "zero":
            return _bit_is_set(*parts).negated()
        if kind in ("difference", "total") and test in ("zero", "negative"):
            result = parts[0].plus(parts[1], -1 if kind == "difference" else 1)
            return _is_zero(result) if test == "zero" else Condition(("negative", result))
        if kind == "difference" and test != "overflow":
            lesser, greater = parts if test in ("lo", "lt") else reversed(parts)
            return Condition(("less", test in ("lt", "gt"), lesser, greater))
        return Condition((test, "of flags", self[FLAGS]))

    def is_taken(self, branch: Statement) -> Condition:
        if branch.name.startswith("b."):
            return self.holds(branch.name[2:])
        tested = branch.arguments[0]
        whole = self._sum(("x" + tested[1:],), 64)
        assert whole is not None
        if branch.name.startswith("cb"):
            if_zero = _is_zero(number(0, _bits(tested)).plus(self._sum((tested,), _bits(tested)) or whole))
        else:
            if_zero = _bit_is_set(self[_register(tested) or tested], _constant(branch.arguments[1]) or 0, self.terms)
            if_zero = if_zero.negated()
        return if_zero.negated() if branch.name.endswith("nz") else if_zero

    def compute(self, operation: Statement) -> None:
        """Execute an instruction that is neither a branch nor an access."""
        if operation.name != "nop" and not self._is_linear(operation) and not self._is_move(operation):
            self._apply(operation)

    def approximate(self, operation: Statement, runs_once: bool) -> None:
        """Execute any instruction at all. Each result becomes a new unknown, unless it is linear and `runs_once`."""
        name, arguments = operation
        if name.startswith("bl"):
            written = [f"x{k}" for k in range(GENERAL_REGISTERS)]
        elif operation.is_access:
            bracket, base, _, after = self._addressing(arguments)
            written = [] if _PLAIN_STORE.fullmatch(name) else list(arguments[:bracket])
            if not arguments[-1].endswith("]"):
                self._write(base, self.terms.of_sum(after))
                written += [] if runs_once else [base]
        elif not arguments or operation.is_conditional or _ONLY_COMPARES.fullmatch(name):
            return
        else:
            written = [] if runs_once and self._is_linear(operation) else [arguments[0]]
        for register in filter(None, map(_register, written)):
            self.values[register] = self.terms.of("unknown", len(self.terms.parts))

    def _is_linear(self, operation: Statement) -> bool:
        name, arguments = operation
        bits = _bits(arguments[0])
        if arguments[0][0] not in "wx" and arguments[0] != "sp":
            return False
        if name in ("cmp", "cmn"):
            name, arguments = "subs" if name == "cmp" else "adds", ("xzr", *arguments)
        elif name in ("mov", "neg"):
            name, arguments = "add" if name == "mov" else "sub", (arguments[0], "xzr", *arguments[1:])
        elif name == "lsl":
            name, arguments = "add", (arguments[0], "xzr", arguments[1], f"lsl {arguments[2]}")
        if name not in ("add", "adds", "sub", "subs"):
            return False
        left, right = self._sum(arguments[1:2], bits), self._sum(arguments[2:], bits)
        if left is None or right is None:
            return False
        if name == "subs":
            self.values[FLAGS] = self.terms.of("difference", left, right)
        elif name == "adds":  # a small constant other than 0 sets the flags as subtracting its negative does
            is_small = arguments[2].startswith("#") and right.constant
            self.values[FLAGS] = self.terms.of(
                *(("difference", left, right.times(-1)) if is_small else ("total", left, right))
            )
        self._write(arguments[0], self.terms.of_sum(left.plus(right, -1 if name.startswith("sub") else 1)))
        return True

    def _is_move(self, operation: Statement) -> bool:
        name, arguments = operation
        shapes, names = [_shape(each) for each in arguments], [_register(each) or "" for each in arguments]
        old = self.terms.parts[self[names[0]]]
        if name == "mov" and shapes == ["v.16b", "v.16b"]:
            self.values[names[0]] = self[names[1]]
        elif name == "mov" and shapes == ["v.d[1]", "x"] and old[0] == "halves":
            self.values[names[0]] = self.terms.of("halves", old[1], self[names[1]])
        elif name == "mov" and shapes == ["v.d[0]", "x"]:
            self.values[names[0]] = self.terms.of("halves", self[names[1]], self.terms.of("upper", self[names[0]]))
        elif name == "fmov" and shapes == ["d", "x"]:
            self.values[names[0]] = self.terms.of("halves", self[names[1]], None)
        elif name == "fmov" and shapes == ["x", "d"] and self.terms.parts[self[names[1]]][0] == "halves":
            self.values[names[0]] = self.terms.parts[self[names[1]]][1]
        elif name == "csel" and shapes[:3] == ["x", "x", "x"] and arguments[3] in _TESTS | _NEGATIONS:
            self.values[names[0]] = self.terms.selected(self.holds(arguments[3]), self[names[1]], self[names[2]])
        elif name == "tst" and names[0] and (mask := _constant(arguments[1])) and mask > 0 and mask.bit_count() == 1:
            self.values[FLAGS] = self.terms.of("bit test", self[names[0]], mask.bit_length() - 1, self.terms)
        else:
            return False
        return True

    def _apply(self, operation: Statement) -> None:
        name, arguments = operation
        if name.startswith("adr"):  # its symbol may look like a register
            self._write(arguments[0], self.terms.of(name, arguments[1]))
            return
        flags = self[FLAGS] if _READS_FLAGS.fullmatch(name) else None
        if _ONLY_COMPARES.fullmatch(name):
            self.values[FLAGS] = self.terms.of(name, flags, *map(self._argument, arguments))
            return
        target, *sources = arguments
        in_place = name in ("orr", "bic") and target.startswith("v") and sources[0].startswith("#")
        keeps = _KEEPS_OR_ADDS.fullmatch(name) or target.endswith("]") or in_place
        inputs = self._argument(target) if keeps else _shape(target), flags, *map(self._argument, sources)
        if setter := _SETS_FLAGS.fullmatch(name):
            name, self.values[FLAGS] = setter[1], self.terms.of(name, *inputs)
        self._write(target, self.terms.of(name, *inputs))

    def access(self, operation: Statement, loaded: Callable[[int], Term]) -> list[Transfer]:
        """Execute a load or a store, and return its transfers. `loaded` gives the value at a byte offset."""
        name, arguments = re.sub(r"^(ld|st)u", r"\1", operation.name), operation.arguments
        bracket, base, address, after = self._addressing(arguments)
        before = self._sum((base,), 64)
        if name in ("prfm", "prfum"):
            return [Transfer(0, ("prefetch", arguments[0]), address, 0)]
        whole = self._structure if arguments[0].startswith("{") else self._registers
        transfers = list(whole(name, arguments[:bracket], address, loaded))
        if after != before:
            self._write(base, self.terms.of_sum(after))
        return transfers

    def _addressing(self, arguments: tuple[str, ...]) -> tuple[int, str, LinearForm, LinearForm]:
        """The place of an access's bracket, its base register, its address, and the base's value afterwards."""
        bracket = next(k for k, each in enumerate(arguments) if each.startswith("["))
        base, *index = (each.strip() for each in arguments[bracket].strip("[]!").split(","))
        before = self._sum((base,), 64)
        assert before is not None
        address = before.plus(self._offset(tuple(index)))
        after = address if arguments[bracket].endswith("!") else before.plus(self._offset(arguments[bracket + 1 :]))
        return bracket, base, address, after

    def _offset(self, texts: tuple[str, ...]) -> LinearForm:
        linear = self._sum(texts, 64) if texts else number(0)
        return linear or self.terms.as_sum(self.terms.of("offset", *map(self._argument, texts)), 64)

    def _registers(
        self, name: str, data: tuple[str, ...], address: LinearForm, loaded: Callable[[int], Term]
    ) -> Iterator[Transfer]:
        narrower = re.fullmatch(r"(?:ld|st)n?[rp](s?[bhw])?", name)
        if not narrower:
            raise Refuted(f"{name} is unknown")
        for k, text in enumerate(data):
            size = _SIZES[(narrower[1] or text[0])[-1]]
            offsets = range(k * size, (k + 1) * size, WORD)
            form = (narrower[1], text[0]) if size < WORD else "word"
            for half, offset in enumerate(offsets):
                stored = (self._argument(text), half) if name.startswith("st") else None
                yield Transfer(offset, form, address.plus(number(offset)), min(size, WORD), stored)
            if name.startswith("ld"):
                halves = [*map(loaded, offsets), None][:2]
                self._write(text, loaded(offsets[0]) if text[0] in "wx" else self.terms.of("halves", *halves))

    def _structure(
        self, name: str, data: tuple[str, ...], address: LinearForm, loaded: Callable[[int], Term]
    ) -> Iterator[Transfer]:
        inside, _, lane = data[0][1:].partition("}")
        members = _members(inside)
        lanes, element = members[0].split(".")[1][:-1], members[0][-1]
        size = len(members) * _SIZES[element] * (1 if name.endswith("r") else int(lanes or 1))
        form = name, len(members), lanes, element, lane
        yield Transfer(0, form, address, size, self._argument(data[0]) if name.startswith("st") else None)
        for k, member in enumerate(members if name.startswith("ld") else []):
            self._write(member, self.terms.of("member", k, loaded(0), self._argument(member) if lane else None))


def _members(text: str) -> list[str]:
    members = [each.strip() for each in text.split(",")]
    numbers = [int(re.findall(r"\d+", each)[0]) for each in members]
    if any((later - numbers[0]) % 32 != k for k, later in enumerate(numbers)):
        raise Refuted(f"the registers {text.strip()} are not consecutive")
    return members


def _shape(text: str) -> str:
    return re.sub(r"^([wxbhsdqv])\d+", r"\1", text)


def _is_zero(value: LinearForm) -> Condition:
    return Condition(("zero", frozenset({value, value.times(-1)})))


def _bit_is_set(term: Term, bit: int, terms: Terms) -> Condition:
    value = terms.as_sum(term, 32 if bit < 32 else 64)
    return Condition(("negative", value) if bit == value.bits - 1 else ("bit", bit, value))
