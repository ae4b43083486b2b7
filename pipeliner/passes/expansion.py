"""Code generation for a modulo schedule: a trip-count guard, a prologue, a kernel and an epilogue.

The original loop stays behind the new code. It runs the remainder, and all of a call that is too short. Code for a
constant trip count needs neither that loop nor the guard. The kernel needs no modulo variable expansion, since the
dependence graph lets no value outlive a period.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from pipeliner.aarch64 import INSTRUCTION_BYTES, addressing, emit
from pipeliner.aarch64.cores.tables import ALONE, EITHER, FIRST, SECOND
from pipeliner.aarch64.instructions import Instruction
from pipeliner.aarch64.registers import FIRST_VIRTUAL, FLAGS
from pipeliner.affine import Affine
from pipeliner.loop import lines_in
from pipeliner.passes.dead_code import live_items
from pipeliner.passes.items import NEW, BodyItem, Issue, live_before
from pipeliner.passes.kernel_body import KernelBody
from pipeliner.passes.strength_reduction import Pointer
from pipeliner.passes.trip_count import EntryCondition, TripCount

ORIGINAL = "original"  # the label of the original loop
SCRATCH, SPILL = 1_000_000, 2_000_000  # the first virtual registers for these uses, far above those of any body
_RANK = {ALONE: 0, FIRST: 0, EITHER: 1, SECOND: 2}  # the order of issue slots within a cycle


class OffsetOutOfRange(Exception):
    """No bias of a pointer lets each of its accesses encode its offset."""


class PipelinedCode(NamedTuple):
    """The parts of the new code in their order. The `copy` of an item is its iteration, counted from the first."""

    guard: list[BodyItem]
    prologue: list[BodyItem]
    kernel: list[BodyItem]
    epilogue: list[BodyItem]

    @property
    def items(self) -> list[BodyItem]:
        return [item for part in self for item in part]

    @property
    def bytes(self) -> int:
        return sum(1 + bool(item.guard) for item in self.items) * INSTRUCTION_BYTES

    def renamed(self, registers: Mapping[int, int]) -> "PipelinedCode":
        return PipelinedCode(
            *([item.renamed(lambda each: registers.get(each, each)) for item in part] for part in self)
        )


class _Instance(NamedTuple):
    """A dynamic instance of an item, in one `iteration` of the unrolled body."""

    item: BodyItem
    iteration: int
    incremented: frozenset[int]  # the pointers that the kernel has incremented before it
    in_kernel: bool = False


@dataclass(frozen=True)
class Expansion:
    """One schedule of a body. `starts` has a cycle for each item, and the kernel ends with that of the back edge."""

    body: KernelBody
    period: int
    starts: Sequence[int]

    @cached_property
    def _stage(self) -> dict[BodyItem, int]:
        """The stage of each item of the work, from 0."""
        stages = [(start - self.starts[-1] - 1) // self.period for start in self.starts[: len(self.body.work)]]
        return {item: stage - min(stages) for item, stage in zip(self.body.work, stages, strict=True)}

    @property
    def stages(self) -> int:
        return max(self._stage.values()) + 1

    @property
    def least_iterations(self) -> int:
        """The iterations of the original loop that the prologue, one kernel iteration and the epilogue run."""
        return self.stages * self.body.unroll_factor

    @cached_property
    def _cycle(self) -> dict[BodyItem, int]:
        """The cycle of each item within the kernel, from 0."""
        cycles = ((start - self.starts[-1] - 1) % self.period for start in self.starts)
        return dict(zip(self.body.items, cycles, strict=True))

    @property
    def live_after(self) -> frozenset[int]:
        """The registers that are live behind the new code."""
        count = self.body.count
        return frozenset() if count is None else count.exit.live_out if count.replaces_loop else self.body.loop.live_in

    @cached_property
    def _kernel_order(self) -> list[BodyItem]:
        """The items by cycle, then by issue slot, and then in the original program order."""
        body = self.body

        def place(k: int) -> tuple[int, int, int, int]:
            item = body.items[k]
            return self._cycle[item], _RANK[body.graph.timings[k].slot], -self._stage.get(item, -1), k

        return [body.items[k] for k in sorted(range(len(body.items) - 1), key=place)] + [body.items[-1]]

    @cached_property
    def _instances(self) -> tuple[list[_Instance], list[_Instance], list[_Instance]]:
        """The instances of the prologue, of the first kernel iteration, and of an epilogue right after that."""
        last, stage = self.stages - 1, self._stage
        work = [item for item in self._kernel_order if item in stage]
        prologue = [_Instance(i, k - stage[i], frozenset()) for k in range(last) for i in work if stage[i] <= k]
        kernel, incremented = [], frozenset[int]()
        for item in self._kernel_order:
            kernel.append(_Instance(item, last - stage.get(item, 0), incremented, in_kernel=True))
            incremented |= {register for register, increment in self.body.increments.items() if increment is item}
        draining = range(1, last + 1) if self.body.count else ()
        epilogue = [_Instance(i, last + k - stage[i], incremented) for k in draining for i in work if stage[i] >= k]
        return prologue, kernel, epilogue

    def _pointer_of(self, item: BodyItem) -> Pointer | None:
        base = item.instruction.base_register if item.is_access else None
        return next((each for each in self.body.pointers if each.register == base and not each.is_post_indexed), None)

    def _offset(self, instance: _Instance, pointer: Pointer) -> int:
        """The offset of an access from its pointer, if that had no bias."""
        item, bodies_ahead = instance.item, instance.iteration - (pointer.register in instance.incremented)
        assert item.address
        return item.address.constant + (item.copy + bodies_ahead * self.body.unroll_factor) * pointer.step

    @cached_property
    def _biases(self) -> dict[int, int]:
        """The constant by which each pointer differs from the value that it follows, so that all offsets encode."""
        biases = {}
        for pointer in self.body.pointers:
            accesses = (each for part in self._instances for each in part if self._pointer_of(each.item) is pointer)
            offsets = [(each, self._offset(each, pointer)) for each in accesses]
            increment = self.body.increments.get(pointer.register)
            # A post-indexed access has no offset of its own.
            forced = [offset for each, offset in offsets if each.in_kernel and each.item is increment]
            for bias in forced or [0, *sorted({offset for _, offset in offsets})]:
                if all(addressing.is_legal_offset(each.item.instruction, offset - bias) for each, offset in offsets):
                    biases[pointer.register] = bias
                    break
            else:
                raise OffsetOutOfRange
        return biases

    def _addressed(self, instance: _Instance) -> BodyItem:
        item, instruction, factor = instance.item, instance.item.instruction, self.body.unroll_factor
        if pointer := self._pointer_of(item):
            if instance.in_kernel and item is self.body.increments[pointer.register]:
                instruction = addressing.post_indexed(instruction, pointer.register, pointer.step * factor)
            else:
                offset = self._offset(instance, pointer) - self._biases[pointer.register]
                instruction = addressing.at_offset(instruction, pointer.register, offset)
        issue = Issue(self._cycle[item], self._stage.get(item, 0))
        return replace(item, instruction=instruction, copy=item.copy + instance.iteration * factor, issue=issue)

    def code(self, least_kernel_iterations: int, spilled: Sequence[int]) -> PipelinedCode:
        """The code on virtual registers, whose guard sends shorter calls to the original loop.

        The `spilled` general registers are kept in vector registers meanwhile. Raises `OffsetOutOfRange`.
        """
        prologue, kernel, epilogue = ([self._addressed(each) for each in part] for part in self._instances)
        count, counter = self.body.count, self.body.counter
        spare = (least_kernel_iterations - 1) * self.body.unroll_factor * (count.step if count else 0)
        setup = list(self._setup(spare))
        if count is None or counter is None:
            return PipelinedCode([], [*map(BodyItem, setup), *prologue], kernel, [])
        homes = list(enumerate(spilled, SPILL))
        setup += [emit.general_to_vector(home, register) for home, register in homes]
        reloads = [emit.vector_to_general(register, home) for home, register in homes]
        ending = [*map(BodyItem, [*reloads, *self._final_values()]), *self._retest(count)]
        if count.replaces_loop:
            epilogue, live = live_items([*epilogue, *ending, *self._peeled(count)], self.live_after)
            prologue, _ = live_items([*map(BodyItem, setup), *prologue], live | live_before(kernel, live))
            return PipelinedCode([], prologue, kernel, epilogue)
        guard = self._guard(count, counter.register if self._guard_sets_counter else SCRATCH, spare)
        return PipelinedCode(guard, [*map(BodyItem, setup), *prologue], kernel, epilogue + ending)

    @property
    def _least_distance(self) -> int:
        """The distance to the exit that allows the shortest run. The counter is that much below the distance."""
        return self.body.count.least_distance(self.least_iterations) if self.body.count else 0

    @property
    def _guard_sets_counter(self) -> bool:
        """Whether the guard initialises the counter. It must not overwrite the loop's own, which a short call needs."""
        count, counter = self.body.count, self.body.counter
        return bool(count and counter and not count.replaces_loop and counter.register >= FIRST_VIRTUAL)

    def _guard(self, count: TripCount, register: int, spare: int) -> list[BodyItem]:
        *code, last = emit.compute(register, count.distance.shifted(-self._least_distance - spare))
        code += emit.branch_on_sign(last, ORIGINAL, if_negative=True, may_set_flags=FLAGS not in self.body.loop.live_in)
        code += _entry_test(count.entry_condition) if count.entry_condition else []
        return [BodyItem(each, live_out=self.body.loop.live_in if each.is_branch else frozenset()) for each in code]

    def _setup(self, spare: int) -> Iterator[Instruction]:
        """Initialise the counter and the pointers. Any that reuses a register comes last, as others may read that."""
        body, counter = self.body, self.body.counter
        values = {each.register: each.value.shifted(self._biases[each.register]) for each in body.pointers}
        if counter and self._guard_sets_counter:
            yield from emit.add_constant(counter.register, counter.register, spare, counter.value.bits)
        elif counter:
            values[counter.register] = counter.value.shifted(-self._least_distance)
        for target in sorted(values, key=lambda each: each < FIRST_VIRTUAL):
            yield from emit.compute(target, values[target])
        for register, step in {each.step_register: each.step for each in body.pointers}.items():
            yield from [] if register is None else emit.compute(register, Affine((), step))
        for each in body.eliminated:
            yield emit.add_multiple(each.register, each.register, each.basis.register, -each.factor, each.bits)

    def _final_values(self) -> Iterator[Instruction]:
        """Give each induction variable the value that the original loop would have left in it."""

        def lag(pointer: Pointer) -> int:
            return 0 if pointer.is_post_indexed else (self.stages - 1) * self.body.unroll_factor * pointer.step

        for register, bits, basis, factor in self.body.eliminated:
            yield emit.add_multiple(register, register, basis.register, factor, bits)
            yield from emit.add_constant(register, register, factor * lag(basis), bits)
        for pointer in self.body.pointers:
            if pointer.register in dict(pointer.value.terms):
                missing = lag(pointer) - self._biases[pointer.register] - pointer.value.constant
                yield from emit.add_constant(pointer.register, pointer.register, missing, pointer.value.bits)
        if (counter := self.body.counter) and counter.register < FIRST_VIRTUAL:
            missing = lag(counter) + self._least_distance - counter.value.constant
            yield from emit.add_constant(counter.register, counter.register, missing, counter.value.bits)

    def _peeled(self, count: TripCount) -> Iterator[BodyItem]:
        """The iterations that the unroll factor leaves over, and then the tail, as they were written."""
        remainder = (count.iterations or 0) % self.body.unroll_factor
        for k in range(remainder + 1):
            for position, instruction in lines_in(self.body.loop.parts) if k < remainder else count.tail:
                yield BodyItem(instruction, position, copy=self.least_iterations + k)

    def _retest(self, count: TripCount) -> Iterator[BodyItem]:
        for each in count.retest:
            position, live = (count.exit.position, count.exit.live_out) if each.is_branch else (NEW, frozenset[int]())
            yield BodyItem(each, position, copy=self.least_iterations - 1, live_out=live)


def _entry_test(entry: EntryCondition) -> list[Instruction]:
    code, registers = [], []
    for scratch, value in enumerate((entry.left, entry.right), SCRATCH + 1):
        is_register = len(value.terms) == 1 and value.terms[0][1] == 1 and not value.constant
        code += [] if is_register else emit.compute(scratch, value)
        registers.append(value.terms[0][0] if is_register else scratch)
    left, right = registers
    return [*code, emit.compare(left, right, entry.left.bits), emit.branch_unless(entry.condition, ORIGINAL)]
