"""A scoreboard simulator of an in-order superscalar core.

Every access hits the first-level cache and is aligned, and every branch is predicted.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pipeliner.aarch64.cores.core import Core, roles_read
from pipeliner.aarch64.cores.tables import EITHER, SECOND, Timing
from pipeliner.aarch64.instructions import BASE, Instruction
from pipeliner.aarch64.registers import FLAGS

WARMING_TRIPS, TIMED_TRIPS = 4, 6  # of a loop


class Executed(NamedTuple):
    """An instruction as it was executed."""

    instruction: Instruction
    taken: bool = False


class _Result(NamedTuple):
    """The instruction that last wrote a register, and its cycle."""

    issued: int
    timing: Timing
    is_base: bool


class Simulator:
    """The state of one core as it issues instructions in order. `cycles` is the time that they have taken so far."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self.cycles = 0
        self._free_slots = 0  # in the last cycle
        self._results: dict[int, _Result] = {}
        self._free_from: dict[str, list[int]] = {}  # for each of a kind of unit

    def run(self, steps: Iterable[Executed]) -> int:
        for instruction, taken in steps:
            self._issue(instruction, taken)
        return self.cycles

    def _issue(self, instruction: Instruction, taken: bool) -> None:
        core, timing = self._core, self._core.timing(instruction)
        cycle = self.cycles - (self._free_slots > 0 and timing.slot in (EITHER, SECOND))
        for register, role in roles_read(instruction):
            if result := self._results.get(register):
                cycle = max(cycle, result.issued + core.latency(result.timing, result.is_base, timing, role))
        for register in instruction.written:  # two instructions of one cycle cannot write one register
            if register != FLAGS and (result := self._results.get(register)):
                cycle = max(cycle, result.issued + 1)
        for unit, amount, _ in timing.holds:
            cycle = max(cycle, self._free_from.setdefault(unit, [0] * core.units[unit])[amount - 1])
        for unit, amount, length in timing.holds:
            self._free_from[unit] = sorted(self._free_from[unit][amount:] + [cycle + length] * amount)
        for operand in instruction.operands:
            if operand.writes:
                self._results[operand.register] = _Result(cycle, timing, operand.role == BASE)
        if instruction.sets_flags:
            self._results[FLAGS] = _Result(cycle, timing, False)
        slots = core.tables.width if cycle >= self.cycles else self._free_slots
        self._free_slots = slots - 1 if core.pairs_at_end(timing) and not taken else 0
        self.cycles = cycle + timing.cycles + taken * core.tables.taken_branch


def cycles_per_trip(core: Core, trip: Sequence[Executed]) -> float:
    """The cycles of one iteration of a loop in its steady state."""
    simulator = Simulator(core)
    warm = simulator.run(list(trip) * WARMING_TRIPS)
    return (simulator.run(list(trip) * TIMED_TRIPS) - warm) / TIMED_TRIPS


def least_cycles(core: Core, code: Iterable[Instruction]) -> float:
    """The resource bound: the cycles that issue slots and units need for this code, whatever its dependences."""
    width, slots, leading = core.tables.width, 0, 0
    held = Counter[str]()
    for timing in map(core.timing, code):
        is_shared = core.pairs_at_end(timing) or timing.slot == SECOND
        slots += (timing.cycles - is_shared) * width + is_shared
        leading += 0 if timing.slot in (EITHER, SECOND) else timing.cycles
        for unit, amount, length in timing.holds:
            held[unit] += amount * length
    return max(slots / width, leading, *(total / core.units[unit] for unit, total in held.items()))
