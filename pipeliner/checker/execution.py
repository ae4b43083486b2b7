"""Symbolic execution of a region of assembly, which records its accesses and its exits."""

import re
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeliner.checker.semantics import Registers, Statement, Transfer, parse
from pipeliner.checker.terms import Condition, Refuted

MOST_JUMPS = 100  # in a row
_LABEL = re.compile(r"(\.L\w+):")
_INSTRUCTION = re.compile(r"\t[a-z]")


class EventKey(NamedTuple):
    """A dynamic instance of an access or exit of the original loop, or the part of the access from `offset` on."""

    position: int
    iteration: int
    offset: int = 0


class AccessEvent(NamedTuple):
    """A load or a store, which happens only under its `guard`, if it has one."""

    key: EventKey | None
    transfer: Transfer
    guard: Condition | None


class ExitEvent(NamedTuple):
    """A conditional branch to the place `target` outside the region."""

    key: EventKey | None
    condition: Condition
    target: int
    registers: Registers


Event = AccessEvent | ExitEvent


class Text:
    """The lines of the old and the new assembly by their places. The new lines fall through to the place `before`."""

    def __init__(self, old: Mapping[int, str], new: list[str], before: int, labels: Mapping[str, int]) -> None:
        first = max(old) + 2
        self.new = range(first, first + len(new))
        self._lines, self._before = {**old, **dict(zip(self.new, new, strict=True))}, before
        self._labels = dict(labels)
        for place, line in self._lines.items():
            if (label := _LABEL.match(line)) and self._labels.setdefault(label[1], place) != place:
                raise Refuted(f"the label {label[1]} stands twice")

    def operation(self, place: int) -> Statement:
        return parse(self._lines[place])

    def at(self, place: int) -> int:
        """The place of the first instruction at or after this one."""
        while place == self.new.stop or (place in self._lines and not _INSTRUCTION.match(self._lines[place])):
            place = self._before if place == self.new.stop else place + 1
        return place

    def target(self, place: int) -> int:
        label = self.operation(place).arguments[-1]
        if label not in self._labels:
            raise Refuted(f"the label {label} does not exist")
        return self.at(self._labels[label])


@dataclass
class SymbolicRun:
    """A walk through the instructions at the places `inside`. `key_of` says what each access or exit stands for.

    Where `junk_loads` is set, a load that is skipped leaves in its register what counts as its value. The original loop
    uses that value only where the load is not skipped, so nothing else is known of it.
    """

    text: Text
    inside: Collection[int]
    registers: Registers
    events: list[Event]
    key_of: Callable[[int], EventKey | None]
    junk_loads: bool
    branches: set[Hashable] = field(default_factory=set)  # the tests of the branches that are no exits

    def threaded(self, place: int, stops: Collection[int] = ()) -> int:
        """Follow unconditional jumps from a place, up to a stop or to the outside."""
        for _ in range(MOST_JUMPS):
            place = self.text.at(place)
            if place not in self.inside or place in stops or self.text.operation(place).name != "b":
                return place
            place = self.text.target(place)
        raise Refuted("it jumps in a circle")

    def walk(self, place: int, stops: Collection[int]) -> int:
        """Execute at least one instruction, up to the first of the stops or to the outside. Returns that place."""
        for _ in self.inside:
            operation = self.text.operation(place)
            if operation.is_conditional:
                place = self._branch(place, stops)
            else:
                self._execute(place, self.registers, None)
                place = self.threaded(place + 1, stops)
            if place in stops or place not in self.inside:
                return place
        raise Refuted("it has an inner loop")

    def _execute(self, place: int, registers: Registers, guard: Condition | None) -> None:
        operation, key = self.text.operation(place), self.key_of(place)
        if not operation.is_access:
            registers.compute(operation)
            return
        if key is None:
            raise Refuted(f"its {operation.name} stands for no access of the loop")
        start = key.offset
        for transfer in registers.access(operation, lambda k: registers.terms.of("loaded", *key[:2], start + k)):
            self.events.append(
                AccessEvent(key._replace(offset=start + transfer.offset), transfer._replace(offset=0), guard)
            )

    def _branch(self, place: int, stops: Collection[int]) -> int:
        condition = self.registers.is_taken(self.text.operation(place))
        ways = {
            condition: self.threaded(self.text.target(place), stops),
            condition.negated(): self.threaded(place + 1, stops),
        }
        for under, goal in ways.items():
            if goal not in self.inside:
                self.events.append(ExitEvent(self.key_of(place), under, goal, self.registers.copy()))
                return ways[under.negated()]
        self.branches.add(condition.test)
        arms = {under: self._straight(goal, stops) for under, goal in ways.items()}
        join = next((each for each in arms[condition] if each in arms[condition.negated()]), None)
        if join is None:
            raise Refuted("the two ways of a branch do not join")
        arms = {under: arm[: arm.index(join)] for under, arm in arms.items()}
        skipped = arms[condition.negated()]
        if self.junk_loads and not arms[condition] and len(skipped) == 1 and self._is_simple_load(skipped[0]):
            self._execute(skipped[0], self.registers, condition.negated())
            return join
        if_taken, if_not = self.registers.copy(), self.registers.copy()
        for under, registers in ((condition.negated(), if_not), (condition, if_taken)):
            for each in arms[under]:
                self._execute(each, registers, under)
        for name in sorted({*if_taken.values, *if_not.values}):
            self.registers.values[name] = self.registers.terms.selected(condition, if_taken[name], if_not[name])
        return join

    def _is_simple_load(self, place: int) -> bool:
        name, arguments = self.text.operation(place)
        return name.startswith("ld") and arguments[-1].endswith("]") and not arguments[0].startswith("{")

    def _straight(self, place: int, stops: Collection[int]) -> list[int]:
        places = [place]
        while place in self.inside and place not in stops and not self.text.operation(place).is_conditional:
            if (place := self.threaded(place + 1, stops)) in places:
                break
            places.append(place)
        return places
