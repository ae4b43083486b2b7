"""The proof, by induction over the iterations of the kernel, that new code does what the original loop would do.

Let H be any state at the loop's header, and P(H) the state after the prologue has run from it. One iteration of the
kernel must lead from P(H) to P(H'), where H' is H after as many original iterations as the unroll factor. The epilogue
must then lead to the state that the original loop reaches. Each access and each exit must be the original loop's own,
and two may change their order only if they cannot meet.

Where two addresses differ by a constant, the checker decides that itself, and no input can overrule it.

New code that replaces a loop of constant trip count must run its kernel just so often that its epilogue ends in the
state of the original loop's exit.

The proof keeps code constant-time. Each address is the original loop's own, and so is each branch condition, but for
those of the guard and the back edge. These may depend on nothing but what the loop's counted exit tests.
"""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pipeliner.checker.constant_trips import LoopEntry
from pipeliner.checker.execution import AccessEvent, Event, EventKey, ExitEvent, SymbolicRun, Text
from pipeliner.checker.semantics import FLAGS, Registers
from pipeliner.checker.terms import Condition, LinearForm, Refuted, Term, Terms, number
from pipeliner.checker.trips import tests_passed

Hint = EventKey


class Obligation(NamedTuple):
    """The proof obligation that the `new` lines, put `before` an old one, may replace the first iterations of a loop.

    Taken on trust are the registers that are `live` at the header and at each exit, those that are `writable` where
    they are dead, and `may_meet`: whether the second access may touch the bytes of the first, so many iterations later.
    The rest is checked. The `hints` say which access or exit each new line stands for in the shortest run, which has so
    many `iterations`. The lines of the `preheader` run before the loop; those in a tuple may run any number of times.
    They can only show further overlaps, unless the new code `replaces_loop`: then they must run before every entry.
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
    preheader: Sequence[int | tuple[int, ...]] = ()
    replaces_loop: bool = False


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
        self.branches: set[Hashable] = set()  # the tests of the original loop's inner branches
        self.states, events = [Registers(self.terms)], list[Event]()
        for iteration in range(2 * obligation.iterations + obligation.unroll_factor):
            self.states.append(self._original_iteration(iteration, events))
        self.entry = LoopEntry(Registers(self.terms), self.states[1])
        for step in obligation.preheader:
            for place in [step] if isinstance(step, int) else step:
                self.entry.entered.approximate(text.operation(place), runs_once=place == step)
        self.original = {event.key: event for event in events}
        self.rank = {event.key: k for k, event in enumerate(events)}

    def _original_iteration(self, iteration: int, events: list[Event]) -> Registers:
        run = SymbolicRun(
            self.text, self.obligation.loop, self.states[-1].copy(), events, lambda at: EventKey(at, iteration), False
        )
        start = run.threaded(self.header)
        if run.walk(start, [start]) != start:
            raise Refuted("the original loop does not come round")
        self.branches |= run.branches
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
        end = self._finish(epilogue, branch) if is_counted else None
        if stray := {*prologue.registers.values, *trial.values, *epilogue.registers.values} - {
            *obligation.writable,
            FLAGS,
        }:
            raise Refuted(f"it writes {min(stray)}, which is not free")
        if (prologue.branches | kernel.branches | epilogue.branches) - self.branches:
            raise Refuted("it has a branch on data that the loop does not have")
        entering = self._guards(prologue.events) if is_counted and not obligation.replaces_loop else []
        parts = prologue.events[len(entering) :], kernel.events, epilogue.events
        for event in (each for part in parts for each in part):
            self._match(event)
        again = kernel.registers.is_taken(self.text.operation(branch)) if is_counted else None
        before, within, after = ([event.key for event in part if event.key] for part in parts)
        exits = self._untested_exits(before, within, is_counted)
        if again is not None:
            self._check_controlled_by(exits[0], [again, *entering])
            if obligation.replaces_loop:
                last = self._last_exit(exits, again)
                goal, state, due = last.target, last.registers, self.rank[last.key]
            else:
                goal, state = self.header, self.states[obligation.iterations]
                due = sum(key.iteration < obligation.iterations for key in self.original if key)
            if end != goal:
                raise Refuted("its epilogue does not lead to where the loop would go on")
            self._same(epilogue.registers, state, self.live[goal], "after the epilogue")
            self._check_complete(before + within + after, due, exits, entering, again)
        # Two reordered events lie less than the shortest run apart, so this many kernel iterations show every pair.
        factor = obligation.unroll_factor
        repeats = obligation.iterations // factor + 1
        kernels = [key for k in range(repeats) for key in _shifted(within, k * factor)]
        self._check_order(before + kernels + _shifted(after, (repeats - 1) * factor))

    def _finish(self, epilogue: SymbolicRun, branch: int) -> int:
        """Run the epilogue, and return the place that it leads to."""
        place = epilogue.threaded(branch + 1)
        return epilogue.walk(place, []) if place in self.text.new else place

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

    def _untested_exits(self, prologue: list[EventKey], kernel: list[EventKey], is_counted: bool) -> list[ExitEvent]:
        """Check that a kernel iteration has each event once, but for a counted exit. Returns that exit's events."""
        factor, every = self.obligation.unroll_factor, [key for key in self.original if key]
        untested = {key.position for key in every} - {key.position for key in kernel}
        first_kernel = [key for key in every if key.position not in untested and key.iteration < factor]
        if Counter(prologue + kernel) != Counter(first_kernel + _shifted(prologue, factor)):
            raise Refuted("an iteration of the kernel does not make each access once")
        events = [self.original[key] for key in every if key.position in untested]
        exits = [event for event in events if isinstance(event, ExitEvent)]
        if len(exits) != len(events):
            raise Refuted("it leaves out an access")
        if len(untested) != is_counted:
            raise Refuted("it does not make each test once")
        return exits

    def _check_controlled_by(self, counted: ExitEvent, conditions: Iterable[Condition]) -> None:
        allowed = _terms_in(counted.condition) or set()
        if any((used := _terms_in(each)) is None or not used <= allowed for each in conditions):
            raise Refuted("it branches on more than the loop's trip count")

    def _last_exit(self, exits: list[ExitEvent], again: Condition) -> ExitEvent:
        """The exit that ends a loop of constant trip count, as an event of the run with one kernel iteration."""
        addresses = [each.transfer.address for each in self.original.values() if isinstance(each, AccessEvent)]
        last_test = self.entry.first_failure(exits[0].condition.negated(), 1, addresses)
        last = last_test - self.entry.first_failure(again, self.obligation.unroll_factor, ())
        if not 0 <= last < len(exits):
            raise Refuted("it does not run as many iterations as the loop has")
        return exits[last]

    def _check_complete(
        self, keys: list[EventKey], due: int, exits: list[ExitEvent], entering: list[Condition], again: Condition
    ) -> None:
        """The shortest run must have the first `due` events of the loop, but for exits that are surely not taken."""
        missing = Counter(list(self.original)[:due])
        missing.subtract(keys)
        skipped = [key for key, times in missing.items() if key and times]
        if any(missing[key] != 1 or self.original[key] not in exits for key in skipped):
            raise Refuted("it does not make each access and each test once")
        if not self.obligation.replaces_loop:
            goes_on = [event.condition.negated() for event in exits]
            passed = tests_passed(goes_on, entering, again, self.obligation.unroll_factor)
            if max((key.iteration for key in skipped), default=-1) >= passed:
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
        if (apart := self.entry.value(difference).above(number(0))) is not None and apart in overlapping:
            return True
        return self.obligation.may_meet(first.position, second.position, second.iteration - first.iteration)


def _terms_in(condition: Condition) -> set[Term] | None:
    """The terms that a condition depends on, or None unless it compares linear forms."""
    kind, *parts = condition.test
    forms = parts[1:] if kind == "less" else parts[0] if isinstance(parts[0], frozenset) else parts
    is_linear = all(isinstance(each, LinearForm) for each in forms)
    return {term for each in forms for term, _ in each.multiples} if is_linear else None


def _shifted(keys: Iterable[EventKey], iterations: int) -> list[EventKey]:
    return [key._replace(iteration=key.iteration + iterations) for key in keys]
