"""The timing of instructions on one core: from its tables, and where they have no rule, from LLVM's model."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from pipeliner import aarch64, tools
from pipeliner.aarch64.cores.tables import ALONE, EITHER, FIRST, Rule, Tables, Timing, read_tables
from pipeliner.aarch64.cores.traits import traits_of
from pipeliner.aarch64.instructions import BASE, CONDITION, SHIFTED, VALUE, Instruction
from pipeliner.aarch64.registers import FLAGS

FROM_LLVM = "LLVM's model"  # the group of an instruction that the tables lack
_ROW = re.compile(r"^ (\d+) +(\d+) +[\d.]+ [ *U]+\d+ +(.*)", re.MULTILINE)
_UNIT = re.compile(r"^\[\d+\] +- (\w+):(\d+)", re.MULTILINE)
_HOLD = re.compile(r"(\w+)(?:\[(?:(\d+),)?(\d+)\])?")
Form = tuple[str, tuple[str, ...], tuple[tuple[str, str], ...]]


class Core:
    """A core's timing of any instruction, from its tables or else from LLVM.

    `borrowed` collects the mnemonics that LLVM had to time.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables, self.name = tables, tables.name
        self.units = dict(tables.units)
        self.borrowed: set[str] = set()
        self._timings: dict[Form, Timing] = {}
        self._latencies: dict[tuple[Timing, str, str], int] = {}
        self._rules: dict[str, list[Rule]] = {}
        for rule in tables.rules:
            for name in rule.names:
                self._rules.setdefault(name, []).append(rule)

    @classmethod
    def named(cls, cpu: str) -> "Core":
        return cls(read_tables(cpu))

    @cached_property
    def pessimistic(self) -> "Core":
        """The pessimistic model: the same core under the slowest reading of what its documents leave open."""
        slower = Core(replace(self.tables, taken_branch=self.tables.taken_branch + 1, pairs_in_last_cycle=False))
        slower.units, slower.borrowed, slower._timings = self.units, self.borrowed, self._timings
        return slower

    def timing(self, instruction: Instruction) -> Timing:
        form = _form(instruction)
        if form not in self._timings:
            self.learn([instruction])
        return self._timings[form]

    def learn(self, code: Iterable[Instruction]) -> None:
        """Look up the timings of these instructions at once, so that one run of llvm-mca serves all that need it."""
        lacking = {}
        for instruction in code:
            if (form := _form(instruction)) not in self._timings:
                traits = traits_of(instruction)
                rules = self._rules.get("b.cond" if instruction.mnemonic.startswith("b.") else instruction.mnemonic, [])
                if rule := next((rule for rule in rules if rule.traits <= traits), None):
                    self._timings[form] = self._amended(rule.timing, traits)
                else:
                    lacking[form] = instruction
        if lacking:
            self._timings |= zip(lacking, self._ask_llvm(list(lacking.values())), strict=True)
            self.borrowed |= {instruction.mnemonic for instruction in lacking.values()}

    def _amended(self, timing: Timing, traits: frozenset[str]) -> Timing:
        for amendment in self.tables.amendments:
            if timing.group in amendment.groups and amendment.traits <= traits:
                timing = amendment.applied(timing)
        return timing

    def latency(self, producer: Timing, moves_base: bool, reader: Timing, role: str) -> int:
        """The cycles from the issue of one instruction to that of another which reads its result in this role."""
        if moves_base:
            return producer.writeback
        key = producer, reader.group, role
        if key not in self._latencies:
            self._latencies[key] = self._forwarded(*key)
        return self._latencies[key]

    def _forwarded(self, producer: Timing, reader: str, role: str) -> int:
        roles = {role, VALUE} if role == SHIFTED else {role}
        for path in self.tables.forwarding:
            asked = (path.producers, {producer.group}), (path.readers, {reader}), (path.operands, roles)
            if all(not allowed or words & allowed for allowed, words in asked):
                return max(producer.latency - path.sooner, 1) if path.latency is None else path.latency
        return producer.latency

    def pairs_at_end(self, timing: Timing) -> bool:
        """Whether another instruction may follow it in its last cycle."""
        return timing.slot in (EITHER, FIRST) and (timing.cycles == 1 or self.tables.pairs_in_last_cycle)

    def _ask_llvm(self, code: list[Instruction]) -> list[Timing]:
        options = f"-mtriple={aarch64.TRIPLE}", f"-mcpu={self.tables.llvm}", "-mattr=+all", "--instruction-tables=full"
        table = tools.run("llvm-mca", *options, given="\n".join(map(_probe, code))).text
        units = {name: int(count) for name, count in _UNIT.findall(table)}
        self.units |= units
        timings = []
        for instruction, (operations, latency, rest) in zip(code, _ROW.findall(table), strict=False):
            held = _HOLD.findall(rest.split()[0])
            holds = tuple((unit, 1, int(end or 1) - int(begin or 0)) for unit, begin, end in held if unit in units)
            moves_base = any(each.writes and each.role == BASE for each in instruction.operands)
            slot = ALONE if int(operations) - moves_base >= self.tables.width else EITHER
            timings.append(Timing(FROM_LLVM, max(int(latency), 1), slot, 1, holds))
        if len(timings) != len(code):
            raise tools.ToolFailed("llvm-mca did not describe every instruction")
        return timings


def roles_read(instruction: Instruction) -> list[tuple[int, str]]:
    """Each register that an instruction reads, with its role."""
    read = [(each.register, each.role) for each in instruction.operands if each.reads]
    return read + [(FLAGS, CONDITION)] * instruction.reads_flags


def _form(instruction: Instruction) -> Form:
    fields = instruction.fields[:-1] if instruction.is_branch else instruction.fields
    return instruction.mnemonic, fields, tuple((each.letter, each.suffix) for each in instruction.operands)


def _probe(instruction: Instruction) -> str:
    """A line for llvm-mca that is timed like the instruction, even if that has only virtual registers."""
    operands = tuple(each._replace(register=k) for k, each in enumerate(instruction.operands))
    probe = replace(instruction, operands=operands)
    return str(probe.aimed_at("target") if instruction.is_branch else probe)
