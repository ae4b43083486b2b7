"""The bodies that are scheduled for one loop: unrolled, with pointers of their own, and with one counter."""

from dataclasses import dataclass, replace
from functools import cached_property

from pipeliner import arithmetic, renaming, splitting, streams
from pipeliner.counting import MOST_STEP, Count
from pipeliner.streams import Derived, Pointer
from rcmsp.machinecode.aarch64.instructions import build
from rcmsp.machinecode.aarch64.registers import FIRST_VECTOR, FIRST_VIRTUAL, FLAGS
from rcmsp.machinecode.analysis import Analysis
from rcmsp.machinecode.items import Item, Names, items_of
from rcmsp.machinecode.linear import symbol
from rcmsp.machinecode.model import Model

KERNEL = "kernel"  # the label that the last item branches to
MOST_STAGES = 4


@dataclass(frozen=True)
class Body:
    """The instructions of a new kernel, before they are scheduled.

    `work` is so many `copies` of an iteration. Only the kernel runs the `control`, which ends with its branch.

    `movers` has the item that moves each pointer: an addition in the control, or an access of the work. `at_ends` are
    the registers that are live from one pass to the next.
    """

    analysis: Analysis
    count: Count | None
    copies: int
    work: tuple[Item, ...]
    control: tuple[Item, ...]
    counter: Pointer | None
    pointers: tuple[Pointer, ...]
    movers: dict[int, Item]
    derived: tuple[Derived, ...]
    at_ends: frozenset[int]

    @property
    def items(self) -> tuple[Item, ...]:
        return self.work + self.control

    @cached_property
    def model(self) -> Model:
        """It is timed by the slowest reading of the core's documents, so that the code is fast under each."""
        analysis = self.analysis
        return Model(self.items, self.copies, analysis.core.pessimistic, analysis.induction, analysis.overlaps)

    @cached_property
    def temporaries(self) -> set[int]:
        """The virtual registers that hold a value for a part of a pass."""
        written = {register for item in self.work for register in item.written}
        return {register for register in written if register >= FIRST_VIRTUAL and register not in self.at_ends}

    @cached_property
    def idle(self) -> list[int]:
        """The general registers that are live and that the kernel does not name. They can wait in vector registers."""
        loop, named = self.analysis.loop, {register for item in self.items for register in (*item.read, *item.written)}
        is_left_midway = any(item.is_exit for item in self.work)
        idle = set() if is_left_midway or not self.count else self.at_ends & loop.writable - named
        return sorted(register for register in idle if register < FIRST_VECTOR)


def body_of(analysis: Analysis, count: Count | None, copies: int, pointers: bool, narrow: bool) -> Body | None:
    """Nothing if `pointers` or `narrow` would make no difference, or if a step is too long for one addition."""
    loop, induction, names = analysis.loop, analysis.induction, Names()
    items = [item for item in items_of(loop, induction, names) if not count or item.position != count.exit.position]
    items, streamed = streams.with_pointers(items, induction, names) if pointers else (items, [])
    if pointers and not streamed:
        return None
    needed = set(loop.live_at(loop.header))
    if count and count.retest:
        needed |= loop.live_at(count.exit.target).union(*(each.read for each in count.retest)) - {FLAGS}
    variables = {register for register, (step, _) in induction.steps.items() if 0 < abs(step) <= MOST_STEP}
    items, at_ends = renaming.without_dead_code(items, needed - variables)
    idle = sorted(needed - at_ends) if count else []  # they only counted and addressed, and are worked out at the end
    own = streams.own_registers(streamed, idle, induction)
    # clang may keep something else in such a register for a part of the iteration, which then needs another.
    in_use = {register for item in items for register in item.written}
    new_names = own | {register: names.new() for register in idle if register in in_use}
    items = [item.renamed(lambda register: new_names.get(register, register)) for item in items]
    streamed = [each._replace(register=own.get(each.register, each.register)) for each in streamed]
    counter = Pointer(names.new(), count.distance, -count.step) if count else None
    derived = []
    for register in (each for each in idle if each not in own.values()):
        if found := streams.derived(register, induction, [*filter(None, [counter]), *streamed]):
            derived.append(found)
        else:
            step, bits = induction.steps[register]
            streamed.append(Pointer(register, symbol(register, bits), step))
    at_ends |= {*idle, *(each.register for each in streamed)}
    if any(len(arithmetic.added(0, 0, each.step * copies)) > 1 for each in [*filter(None, [counter]), *streamed]):
        return None
    work = [replace(item, copy=copy) for copy in range(copies) for item in items]
    if narrow:
        fixed = {each.register for each in streamed if not each.moves_itself}
        if (narrower := splitting.narrowed(work, fixed, analysis.core.pessimistic, names)) is None:
            return None
        work = narrower
    work = renaming.without_copies(renaming.with_webs(work, at_ends, names), at_ends)
    movers = {each.register: _mover(each, work, copies, analysis) for each in streamed if not each.moves_itself}
    additions = [item for item in movers.values() if not item.is_access]
    control = (*additions, *_count_down(counter, copies, any(FLAGS in item.written for item in work)))
    held = tuple(streamed), movers, tuple(derived), frozenset(at_ends)
    return Body(analysis, count, copies, tuple(work), control, counter, *held)


def _mover(pointer: Pointer, work: list[Item], copies: int, analysis: Analysis) -> Item:
    """An access moves the pointer if that costs nothing, and if the others can reach their bytes from there."""
    step, core = pointer.step * copies, analysis.core
    accesses = [item for item in work if item.is_access and item.instruction.operands[-1].register == pointer.register]
    offsets = [item.address.constant for item in accesses if item.address]
    if offsets and abs(step) * MOST_STAGES + max(offsets) - min(offsets) in arithmetic.UNSCALED:
        for item in accesses:
            if not (item.guard or arithmetic.is_pair(item.instruction) or item.instruction.is_prefetch):
                moving = arithmetic.post_indexed(item.instruction, pointer.register, step)
                if core.timing(moving) == core.timing(item.instruction):
                    return item
    return Item(arithmetic.added(pointer.register, pointer.register, step, pointer.value.bits)[0])


def _count_down(counter: Pointer | None, copies: int, flags_are_in_use: bool) -> list[Item]:
    """The kernel goes on while the counter is not negative."""
    if counter is None:
        return [Item(build(f"b {KERNEL}"))]
    r, register = arithmetic.letter_of(counter.value.bits), counter.register
    subtraction = arithmetic.added(register, register, counter.step * copies, counter.value.bits)[0]
    if flags_are_in_use:
        return [Item(subtraction), Item(build(f"tbz {r}0, #{counter.value.bits - 1}, {KERNEL}", register))]
    return [Item(replace(subtraction, mnemonic="subs")), Item(build(f"b.pl {KERNEL}"))]
