"""The proof, by induction over the iterations of the kernel, that new code does what the original loop would do.

Let H be any state at the loop's header, and P(H) the state after the prologue has run from it. One iteration of the
kernel must lead from P(H) to P(H'), where H' is H after as many original iterations as the unroll factor. The epilogue
must then lead to the state that the original loop reaches. Each access and each exit must be the original loop's own,
and two may change their order only if they cannot meet.

Where two addresses differ by a constant, the checker decides that itself, and no input can overrule it.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from pipeliner.checker.execution import AccessEvent, Event, EventKey, ExitEvent, SymbolicRun, Text
from pipeliner.checker.semantics import FLAGS, Registers
from pipeliner.checker.terms import Condition, LinearForm, Refuted, Terms, number
from pipeliner.checker.trips import tests_passed

Hint = EventKey


class Obligation(NamedTuple):
    """The proof obligation that the `new` lines, put `before` an old one, may replace the first iterations of a loop.

    Taken on trust are the registers that are `live` at the header and at each exit, those that are `writable` where
    they are dead, and `may_meet`: whether the second access may touch the bytes of the first, so many iterations later.
    The rest is checked. The `hints` say which access or exit each new line stands for in the shortest run, which has so
    many `iterations`. The lines of the `preheader` run before the loop, and can only show further overlaps.
    """

    old: Mapping[int, str]
    loop: Collection[int]
    header: int
    new: list[str]
    before: int
    labels: Mapping[str, int]
    hints: Mapping[int, Hint]
    unroll_factor: int
    iterations: int
    live: Mapping[int, Collection[str]]
    writable: Collection[str]
    may_meet: Callable[[int, int, int], bool]
    preheader: Sequence[int] = ()


def check(obligation: Obligation) -> None:
    """Discharge the obligation, or raise `Refuted` with the reason."""
    _Proof(obligation).check()


class _Proof:
    """The original loop is run first, and all else is compared with that."""

    def __init__(self, obligation: Obligation) -> None:
        self.obligation, self.terms = obligation, Terms()
        self.text = text = Text(obligation.old, obligation.new, obligation.before, obligation.labels)
        self.header = text.at(obligation.header)
        self.live: dict[int, set[str]] = {}
        for place, names in obligation.live.items():
            self.live.setdefault(text.at(place), set()).update(names)
        self.states, events = [Registers(self.terms)], list[Event]()
        for iteration in range(2 * obligation.iterations + 1):
            self.states.append(self._original_iteration(iteration, events))
        self.entry = Registers(self.terms)
        for place in obligation.preheader:
            self.entry.approximate(text.operation(place))
        self.original = {event.key: event for event in events}
        self.rank = {event.key: k for k, event in enumerate(events)}

    def _original_iteration(self, iteration: int, events: list[Event]) -> Registers:
        run = SymbolicRun(
            self.text, self.obligation.loop, self.states[-1].copy(), events, lambda at: EventKey(at, iteration), False
        )
        start = run.threaded(self.header)
        if run.walk(start, [start]) != start:
            raise Refuted("the original loop does not come round")
        return run.registers

    def _new_run(self, registers: Registers, shift: int = 0) -> SymbolicRun:
        def key_of(place: int) -> EventKey | None:
            hint = self.obligation.hints.get(place - self.text.new.start)
            return hint and hint._replace(iteration=hint.iteration + shift)

        return SymbolicRun(self.text, self.text.new, registers.copy(), [], key_of, True)

    def _kernel(self) -> tuple[int, int]:
        """The places of the kernel's first instruction and of its back edge."""
        places = (place for place in self.text.new if self.text.at(place) == place)
        branches = (
            at for at in places if self.text.operation(at).is_conditional or self.text.operation(at).name == "b"
        )
        backward = [(self.text.target(at), at) for at in branches if self.text.new.start <= self.text.target(at) <= at]
        if len(backward) != 1:
            raise Refuted(f"it has {len(backward)} loops")
        return backward[0]

    def _prologue(self, start: Registers, top: int, shift: int) -> SymbolicRun:
        run, entry = self._new_run(start, shift), self.text.at(self.text.new.start)
        if entry != top and run.walk(entry, [top]) != top:
            raise Refuted("its prologue does not lead to its kernel")
        return run

    def _kernel_iteration(self, start: Registers, top: int, branch: int) -> SymbolicRun:
        run = self._new_run(start)
        if run.walk(top, [branch]) != branch:
            raise Refuted("its kernel does not reach its branch")
        return run

    def check(self) -> None:
        obligation, (top, branch) = self.obligation, self._kernel()
        prologue = self._prologue(self.states[0], top, 0)
        later = self._prologue(self.states[obligation.unroll_factor], top, obligation.unroll_factor)
        # The induction says nothing of registers that the kernel does not bring to their next state, so they get junk.
        trial = self._kernel_iteration(prologue.registers, top, branch).registers
        names = {*prologue.registers.values, *trial.values, *later.registers.values}
        kept, start = {name for name in names if trial[name] == later.registers[name]}, prologue.registers.copy()
        start.values |= {name: self.terms.of("junk", name) for name in sorted(names - kept)}
        kernel = self._kernel_iteration(start, top, branch)
        self._same(kernel.registers, later.registers, kept, "after an iteration of the kernel")
        is_counted, epilogue = self.text.operation(branch).is_conditional, self._new_run(kernel.registers)
        if is_counted:
            self._finish(epilogue, branch)
        if stray := {*prologue.registers.values, *trial.values, *epilogue.registers.values} - {
            *obligation.writable,
            FLAGS,
        }:
            raise Refuted(f"it writes {min(stray)}, which is not free")
        entering = self._guards(prologue.events)
        parts = prologue.events[len(entering) :], kernel.events, epilogue.events
        for event in (each for part in parts for each in part):
            self._match(event)
        again = kernel.registers.is_taken(self.text.operation(branch)) if is_counted else None
        before, within, after = ([event.key for event in part if event.key] for part in parts)
        self._check_complete(before, within, after, entering, again)

    def _finish(self, epilogue: SymbolicRun, branch: int) -> None:
        place = epilogue.threaded(branch + 1)
        if place in self.text.new:
            place = epilogue.walk(place, [])
        if place != self.header:
            raise Refuted("its epilogue does not lead to the original loop")
        self._same(
            epilogue.registers, self.states[self.obligation.iterations], self.live[self.header], "after the epilogue"
        )

    def _same(self, ours: Registers, original: Registers, names: Iterable[str], where: str) -> None:
        if wrong := [name for name in sorted(names) if ours[name] != original[name]]:
            raise Refuted(f"{wrong[0]} differs {where}")

    def _guards(self, events: Sequence[Event]) -> list[Condition]:
        """The conditions that hold once the guard has not branched to the original loop."""
        known = []
        for event in events:
            if event.key is not None or not isinstance(event, ExitEvent) or event.target != self.header:
                break
            self._same(event.registers, self.states[0], self.live[self.header], "where a short call leaves")
            known.append(event.condition.negated())
        return known

    def _match(self, event: Event) -> None:
        original = self.original.get(event.key)
        if isinstance(event, ExitEvent) and isinstance(original, ExitEvent):
            if (event.condition, event.target) != (original.condition, original.target):
                raise Refuted("an exit differs")
            self._same(event.registers, original.registers, self.live[original.target], "at an exit")
        elif event != original:
            raise Refuted("an access differs" if isinstance(event, AccessEvent) else "it has an exit of its own")

    def _check_complete(
        self,
        prologue: list[EventKey],
        kernel: list[EventKey],
        epilogue: list[EventKey],
        entering: list[Condition],
        again: Condition | None,
    ) -> None:
        unroll_factor, iterations = self.obligation.unroll_factor, self.obligation.iterations
        every = [key for key in self.original if key]
        untested = {key.position for key in every} - {key.position for key in kernel}
        tested = [key for key in every if key.position not in untested]
        first_kernel = [key for key in tested if key.iteration < unroll_factor] + _shifted(prologue, unroll_factor)
        if Counter(prologue + kernel) != Counter(first_kernel):
            raise Refuted("an iteration of the kernel does not make each access once")
        missing = Counter(key for key in every if key.iteration < iterations)
        missing.subtract(prologue + kernel + epilogue)
        if again is not None or untested:
            self._check_untested([key for key, times in missing.items() if times], missing, untested, entering, again)
        # Two reordered events lie less than the shortest run apart, so this many kernel iterations show every pair.
        repeats = iterations // unroll_factor + 1
        kernels = [key for k in range(repeats) for key in _shifted(kernel, k * unroll_factor)]
        self._check_order(prologue + kernels + _shifted(epilogue, (repeats - 1) * unroll_factor))

    def _check_untested(
        self,
        keys: list[EventKey],
        missing: Counter[EventKey],
        untested: set[int],
        entering: list[Condition],
        again: Condition | None,
    ) -> None:
        if (
            again is None
            or len(untested) != 1
            or any(missing[key] != 1 or key.position not in untested for key in keys)
        ):
            raise Refuted("it does not make each access and each test once")
        exits = [event for key, event in self.original.items() if key and key.position in untested]
        goes_on = [event.condition.negated() for event in exits if isinstance(event, ExitEvent)]
        if len(goes_on) != len(exits):
            raise Refuted("it leaves out an access")
        if max((key.iteration for key in keys), default=-1) >= tests_passed(
            goes_on, entering, again, self.obligation.unroll_factor
        ):
            raise Refuted("it may run more iterations than the loop has")

    def _check_order(self, keys: list[EventKey]) -> None:
        if any(key not in self.rank for key in keys):
            raise Refuted("it runs too far ahead")
        done: list[EventKey] = []  # in the order of the original loop
        for key in keys:
            overtaking = len(done)
            while overtaking and self.rank[done[overtaking - 1]] > self.rank[key]:
                overtaking -= 1
                if self._must_precede(key, done[overtaking]):
                    raise Refuted("two accesses or exits have changed places that must not")
            done.insert(overtaking, key)

    def _must_precede(self, first: EventKey, second: EventKey) -> bool:
        one, other = self.original[first], self.original[second]
        if isinstance(one, ExitEvent) or isinstance(other, ExitEvent):
            return True
        if one.transfer.stored is None and other.transfer.stored is None:
            return False
        if not one.transfer.size or not other.transfer.size:  # a prefetch
            return False
        difference = other.transfer.address.plus(one.transfer.address, -1)
        overlapping = range(1 - other.transfer.size, one.transfer.size)
        if (apart := difference.above(number(0))) is not None:
            return apart in overlapping
        # This holds for the first iterations only, so it can show that they meet, and not that they never do.
        if (apart := self._on_entry(difference).above(number(0))) is not None and apart in overlapping:
            return True
        return self.obligation.may_meet(first.position, second.position, second.iteration - first.iteration)

    def _on_entry(self, value: LinearForm) -> LinearForm:
        """Substitute what the preheader has computed for the registers at the header in a linear form."""
        total = number(value.constant)
        for term, multiple in value.multiples:
            kind, *parts = self.terms.parts[term]
            total = total.plus(self.terms.as_sum(self.entry[parts[0]] if kind == "entry" else term, 64), multiple)
        return total


def _shifted(keys: Iterable[EventKey], iterations: int) -> list[EventKey]:
    return [key._replace(iteration=key.iteration + iterations) for key in keys]
