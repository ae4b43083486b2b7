"""A candidate kernel: the loop's body if-converted, strength-reduced, unrolled and renamed, with one counter."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from pipeliner.aarch64 import addressing, emit
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.registers import FIRST_VECTOR, FIRST_VIRTUAL, FLAGS, GENERAL, VECTOR, file_of, file_of_letter
from pipeliner.affine import symbol
from pipeliner.loop import MachineLoop
from pipeliner.passes import strength_reduction
from pipeliner.passes.access_splitting import with_split_accesses
from pipeliner.passes.dead_code import without_dead_code
from pipeliner.passes.dependence_graph import DependenceGraph
from pipeliner.passes.if_conversion import if_converted
from pipeliner.passes.induction_variables import InductionAnalysis
from pipeliner.passes.items import BodyItem, VirtualRegisters, live_before
from pipeliner.passes.register_renaming import coalesced, with_webs_renamed, without_false_dependences
from pipeliner.passes.strength_reduction import EliminatedVariable, Pointer, strength_reduced
from pipeliner.passes.trip_count import MOST_STEP, TripCount, trip_count_of

KERNEL = "kernel"  # the label that the last item branches to
MOST_STAGES = 4
SPARE_REGISTERS = 1  # in each file: a circular-arc graph may need more colours than MaxLive


class AnalysedLoop:
    """A loop on a core, with the analyses that all of its candidate bodies share."""

    def __init__(self, loop: MachineLoop, core: Core, splits_vector_loads: bool) -> None:
        self.loop, self.core, self.splits_vector_loads = loop, core, splits_vector_loads
        self.induction = InductionAnalysis(loop.parts)
        self.count = trip_count_of(loop, self.induction)


@dataclass(frozen=True)
class KernelBody:
    """The instructions of a new kernel, before they are scheduled."""

    analysed: AnalysedLoop
    unroll_factor: int
    work: tuple[BodyItem, ...]  # the copies of the original body, which the prologue and the epilogue run too
    control: tuple[BodyItem, ...]  # the increments and the back edge, which only the kernel runs
    counter: Pointer | None
    pointers: tuple[Pointer, ...]
    increments: dict[int, BodyItem]  # by a pointer's register: an addition in the control, or an access of the work
    eliminated: tuple[EliminatedVariable, ...]
    loop_carried: frozenset[int]  # the registers that are live on the back edge

    @property
    def items(self) -> tuple[BodyItem, ...]:
        return self.work + self.control

    @property
    def loop(self) -> MachineLoop:
        return self.analysed.loop

    @property
    def count(self) -> TripCount | None:
        return self.analysed.count

    @cached_property
    def graph(self) -> DependenceGraph:
        """The graph is timed by the pessimistic model of the core, so that the code is fast under either model."""
        core, induction = self.analysed.core.pessimistic, self.analysed.induction
        return DependenceGraph(self.items, self.unroll_factor, core, induction, self.loop.overlaps)

    @cached_property
    def temporaries(self) -> set[int]:
        """The virtual registers that are not live on the back edge."""
        written = {register for item in self.work for register in item.written}
        return {register for register in written if register >= FIRST_VIRTUAL and register not in self.loop_carried}

    @cached_property
    def live_through(self) -> list[int]:
        """The general registers that are live but not named in the kernel. They can be spilled to vector registers."""
        named = {register for item in self.items for register in (*item.read, *item.written)}
        has_side_exit = any(item.is_exit for item in self.work)
        unnamed = set() if has_side_exit or not self.count else self.loop_carried & self.loop.writable - named
        homes = sum(register >= FIRST_VECTOR for register in self.loop.writable - self.loop_carried)
        return sorted(register for register in unnamed if register < FIRST_VECTOR)[:homes]

    @cached_property
    def _files(self) -> dict[int, str]:
        """The register file of each register that the body names."""
        return {each.register: file_of_letter(each.letter) for item in self.items for each in item.instruction.operands}

    @cached_property
    def _left_over(self) -> dict[str, int]:
        """The registers of each file that are left for the temporaries. It is negative if the others do not fit."""
        held = [self._files[k] for k in self._files.keys() - self.temporaries if k >= FIRST_VIRTUAL]
        unnamed = self.loop.writable - self.loop_carried - self._files.keys()
        free = [file_of(k) for k in (*unnamed, *self.live_through)]
        return {file: free.count(file) - held.count(file) for file in (GENERAL, VECTOR)}

    @cached_property
    def _max_live(self) -> Counter[str]:
        """MaxLive of the temporaries in each file, before anything is reordered."""
        live, most = set[int](), Counter[str]()
        for item in reversed(self.work):
            most |= Counter(self._files[each] for each in live.union(item.written) & self.temporaries)
            live = live_before([item], live)
        return most

    @property
    def free_registers(self) -> dict[str, int]:
        """The limit on MaxLive in each file. It keeps no register spare that the program order already needs."""
        left_over = self._left_over.items()
        return {file: max(left - SPARE_REGISTERS, min(self._max_live[file], left), 0) for file, left in left_over}

    @property
    def fits_in_program_order(self) -> bool:
        needed = {file: most + SPARE_REGISTERS for file, most in self._max_live.items()}
        return all(needed.get(file, 0) <= left for file, left in self._left_over.items())


def kernel_body(
    analysed: AnalysedLoop, unroll_factor: int, reduces_strength: bool, splits: bool, renames: bool = True
) -> KernelBody | None:
    """Build one candidate. Returns None if a pass that is asked for changes nothing, or a step needs two additions."""
    loop, induction, count, virtual = analysed.loop, analysed.induction, analysed.count, VirtualRegisters()
    counted_exit = count.exit.position if count else None  # the new counter replaces it
    items = [item for item in if_converted(loop, induction, virtual) if item.position != counted_exit]
    items = without_false_dependences(items)
    items, pointers = strength_reduced(items, induction, virtual) if reduces_strength else (items, [])
    if reduces_strength and not pointers:
        return None

    needed = set(loop.live_in)
    if count and count.runs_last_iteration:
        needed |= count.exit.live_out | {register for each in count.retest for register in each.read} - {FLAGS}
    variables = {register for register, (step, _) in induction.steps.items() if 0 < abs(step) <= MOST_STEP}
    items, loop_carried = without_dead_code(items, needed - variables)

    # These induction variables only counted and addressed. The epilogue computes their final values.
    unused = sorted(needed - loop_carried) if count else []
    reused = strength_reduction.reused_registers(pointers, unused, induction)
    # The loop may keep something else in such a register for a part of the iteration, which then needs another.
    in_use = {register for item in items for register in item.written}
    new_names = reused | {register: virtual.new() for register in unused if register in in_use}
    items = [item.renamed(lambda register: new_names.get(register, register)) for item in items]
    pointers = [each._replace(register=reused.get(each.register, each.register)) for each in pointers]
    remaining = [each for each in unused if each not in reused.values()]
    counters, derived = [_counter(count, remaining, induction, virtual)] if count else [], []
    for register in (each for each in remaining if each != counters[0].register):
        if found := strength_reduction.eliminated(register, induction, counters + pointers):
            derived.append(found)
        else:
            step, bits = induction.steps[register]
            pointers.append(Pointer(register, symbol(register, bits), step))
    loop_carried |= {*unused, *(each.register for each in pointers)}
    if any(len(emit.add_constant(0, 0, each.step * unroll_factor)) > 1 for each in counters + pointers):
        return None

    work = [replace(item, copy=copy) for copy in range(unroll_factor) for item in items]
    shared = [each for each in pointers if not each.is_post_indexed]
    if splits:
        bases, core = {each.register for each in shared}, analysed.core.pessimistic
        narrower = with_split_accesses(work, bases, core, virtual, analysed.splits_vector_loads)
        if narrower is None:
            return None
        work = narrower

    counter = counters[0] if counters else None
    flags_are_in_use = FLAGS in loop_carried or any(FLAGS in item.written for item in work)
    # A loop that uses every register also keeps temporaries in those that it carries. Then fewer webs are renamed.
    physical, bodies = set(range(FIRST_VIRTUAL)), []
    for pinned in (set(), loop_carried, physical) if renames else (physical,):
        renamed = coalesced(with_webs_renamed(work, loop_carried, pinned, virtual), loop_carried)
        increments = {each.register: _increment(each, renamed, unroll_factor, analysed.core) for each in shared}
        additions = [item for item in increments.values() if not item.is_access]
        control = (*additions, *_back_edge(counter, unroll_factor, flags_are_in_use))
        variables_kept = counter, tuple(pointers), increments, tuple(derived), frozenset(loop_carried)
        body = KernelBody(analysed, unroll_factor, tuple(renamed), control, *variables_kept)
        if body.fits_in_program_order:
            return body
        bodies.append(body)
    return bodies[0]  # another order may need fewer registers


def _counter(count: TripCount, unused: list[int], induction: InductionAnalysis, virtual: VirtualRegisters) -> Pointer:
    """The kernel's counter, in the register of the loop's own if that counts down and serves nothing else."""
    distance = count.distance
    own = (each for each in unused if distance.terms == ((each, 1),) and induction.steps[each][1] == distance.bits)
    return Pointer(next(own, virtual.new()), distance, -count.step)


def _increment(pointer: Pointer, work: list[BodyItem], unroll_factor: int, core: Core) -> BodyItem:
    """Fold the increment into an access if post-indexing is free and leaves the others in reach, or else add."""
    step = pointer.step * unroll_factor
    accesses = [item for item in work if item.is_access and item.instruction.operands[-1].register == pointer.register]
    offsets = [item.address.constant for item in accesses if item.address]
    if offsets and abs(step) * MOST_STAGES + max(offsets) - min(offsets) in addressing.UNSCALED:
        for item in accesses:
            if not (item.guard or item.instruction.is_pair or item.instruction.is_prefetch):
                post_indexed = addressing.post_indexed(item.instruction, pointer.register, step)
                if core.timing(post_indexed) == core.timing(item.instruction):
                    return item
    return BodyItem(emit.add_constant(pointer.register, pointer.register, step, pointer.value.bits)[0])


def _back_edge(counter: Pointer | None, unroll_factor: int, flags_are_in_use: bool) -> list[BodyItem]:
    """Count down, and repeat the kernel while the counter is not negative. Without a counter only an exit ends it."""
    if counter is None:
        return [BodyItem(emit.jump(KERNEL))]
    decrement = emit.add_constant(counter.register, counter.register, counter.step * unroll_factor, counter.value.bits)
    code = emit.branch_on_sign(decrement[0], KERNEL, if_negative=False, may_set_flags=not flags_are_in_use)
    return list(map(BodyItem, code))
