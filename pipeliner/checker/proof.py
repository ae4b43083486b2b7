"""The proof, by induction over the passes of the kernel, that new code does what the plain loop would do.

Let H be any state at the loop's header, and P(H) the state after the prologue has run from it. One pass of the kernel
must lead from P(H) to P(H'), where H' is H after as many plain iterations as the kernel has copies. The epilogue must
then lead to the state that the plain loop reaches. Each access and each exit must be the plain loop's own, and two
may change their order only if they cannot meet.

Where two addresses differ by a constant, the checker decides that itself, and no claim can overrule it.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from pipeliner.checker.execution import Access, Event, Key, Leaving, Run, Text
from pipeliner.checker.semantics import FLAGS, Registers
from pipeliner.checker.terms import Condition, Refuted, Sum, Terms, number
from pipeliner.checker.trips import tests_passed

Hint = Key


class Claim(NamedTuple):
    """That the `new` lines, put `before` an old one, may run in place of the first iterations of a loop.

    Taken on trust are the registers that are `live` at each place of a block, those that are `writable` where they
    are not live, and `may_meet`: whether the second access may touch the bytes of the first, so many iterations later.
    The rest is checked. The `hints` say which access or exit each new line stands for in the shortest run, which has
    so many `iterations`. The lines of the `approach` run before the loop, and can only show further overlaps.
    """

    old: Mapping[int, str]
    loop: Collection[int]
    header: int
    new: list[str]
    before: int
    labels: Mapping[str, int]
    hints: Mapping[int, Hint]
    copies: int
    iterations: int
    live: Mapping[int, Collection[str]]
    writable: Collection[str]
    may_meet: Callable[[int, int, int], bool]
    approach: Sequence[int] = ()


def check(claim: Claim) -> None:
    """Raises `Refuted` with the reason."""
    _Proof(claim).check()


class _Proof:
    """The plain loop is run first, and all else is compared with that."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.terms = claim, Terms()
        self.text = text = Text(claim.old, claim.new, claim.before, claim.labels)
        self.header = text.at(claim.header)
        self.live: dict[int, set[str]] = {}
        for place, names in claim.live.items():
            self.live.setdefault(text.at(place), set()).update(names)
        self.states, events = [Registers(self.terms)], list[Event]()
        for iteration in range(2 * claim.iterations + 1):
            self.states.append(self._plain_iteration(iteration, events))
        self.entry = Registers(self.terms)
        for place in claim.approach:
            self.entry.approximate(text.operation(place))
        self.plain = {event.key: event for event in events}
        self.rank = {event.key: k for k, event in enumerate(events)}

    def _plain_iteration(self, iteration: int, events: list[Event]) -> Registers:
        run = Run(self.text, self.claim.loop, self.states[-1].copy(), events, lambda at: Key(at, iteration), False)
        start = run.settled(self.header)
        if run.walk(start, [start]) != start:
            raise Refuted("the plain loop does not come round")
        return run.registers

    def _new_run(self, registers: Registers, shift: int = 0) -> Run:
        def key_of(place: int) -> Key | None:
            hint = self.claim.hints.get(place - self.text.new.start)
            return hint and hint._replace(iteration=hint.iteration + shift)

        return Run(self.text, self.text.new, registers.copy(), [], key_of, True)

    def _kernel(self) -> tuple[int, int]:
        """The places of its first instruction and of its branch."""
        places = (place for place in self.text.new if self.text.at(place) == place)
        branches = (
            at for at in places if self.text.operation(at).is_conditional or self.text.operation(at).name == "b"
        )
        backward = [(self.text.target(at), at) for at in branches if self.text.new.start <= self.text.target(at) <= at]
        if len(backward) != 1:
            raise Refuted(f"it has {len(backward)} loops")
        return backward[0]

    def _prologue(self, start: Registers, top: int, shift: int) -> Run:
        run, entry = self._new_run(start, shift), self.text.at(self.text.new.start)
        if entry != top and run.walk(entry, [top]) != top:
            raise Refuted("its prologue does not lead to its kernel")
        return run

    def _pass(self, start: Registers, top: int, branch: int) -> Run:
        run = self._new_run(start)
        if run.walk(top, [branch]) != branch:
            raise Refuted("its kernel does not reach its branch")
        return run

    def check(self) -> None:
        claim, (top, branch) = self.claim, self._kernel()
        prologue, later = (
            self._prologue(self.states[0], top, 0),
            self._prologue(self.states[claim.copies], top, claim.copies),
        )
        # The induction says nothing of registers that the kernel does not bring to their next state, so they get junk.
        trial = self._pass(prologue.registers, top, branch).registers
        names = {*prologue.registers.values, *trial.values, *later.registers.values}
        kept, start = {name for name in names if trial[name] == later.registers[name]}, prologue.registers.copy()
        start.values |= {name: self.terms.of("junk", name) for name in sorted(names - kept)}
        kernel = self._pass(start, top, branch)
        self._same(kernel.registers, later.registers, kept, "after a pass of the kernel")
        is_counted, epilogue = self.text.operation(branch).is_conditional, self._new_run(kernel.registers)
        if is_counted:
            self._finish(epilogue, branch)
        if stray := {*prologue.registers.values, *trial.values, *epilogue.registers.values} - {*claim.writable, FLAGS}:
            raise Refuted(f"it writes {min(stray)}, which is not free")
        entering = self._guards(prologue.events)
        parts = prologue.events[len(entering) :], kernel.events, epilogue.events
        for event in (each for part in parts for each in part):
            self._match(event)
        again = kernel.registers.is_taken(self.text.operation(branch)) if is_counted else None
        before, within, after = ([event.key for event in part if event.key] for part in parts)
        self._check_complete(before, within, after, entering, again)

    def _finish(self, epilogue: Run, branch: int) -> None:
        place = epilogue.settled(branch + 1)
        if place in self.text.new:
            place = epilogue.walk(place, [])
        if place != self.header:
            raise Refuted("its epilogue does not lead to the plain loop")
        self._same(epilogue.registers, self.states[self.claim.iterations], self.live[self.header], "after the epilogue")

    def _same(self, ours: Registers, plain: Registers, names: Iterable[str], where: str) -> None:
        if wrong := [name for name in sorted(names) if ours[name] != plain[name]]:
            raise Refuted(f"{wrong[0]} differs {where}")

    def _guards(self, events: Sequence[Event]) -> list[Condition]:
        """What holds once the first branches have not gone to the plain loop."""
        known = []
        for event in events:
            if event.key is not None or not isinstance(event, Leaving) or event.target != self.header:
                break
            self._same(event.registers, self.states[0], self.live[self.header], "where a short call leaves")
            known.append(event.condition.negated())
        return known

    def _match(self, event: Event) -> None:
        plain = self.plain.get(event.key)
        if isinstance(event, Leaving) and isinstance(plain, Leaving):
            if (event.condition, event.target) != (plain.condition, plain.target):
                raise Refuted("an exit differs")
            self._same(event.registers, plain.registers, self.live[plain.target], "at an exit")
        elif event != plain:
            raise Refuted("an access differs" if isinstance(event, Access) else "it has an exit of its own")

    def _check_complete(
        self,
        prologue: list[Key],
        kernel: list[Key],
        epilogue: list[Key],
        entering: list[Condition],
        again: Condition | None,
    ) -> None:
        copies, iterations = self.claim.copies, self.claim.iterations
        every = [key for key in self.plain if key]
        untested = {key.position for key in every} - {key.position for key in kernel}
        tested = [key for key in every if key.position not in untested]
        first_pass = [key for key in tested if key.iteration < copies] + _shifted(prologue, copies)
        if Counter(prologue + kernel) != Counter(first_pass):
            raise Refuted("a pass of the kernel does not make each access once")
        missing = Counter(key for key in every if key.iteration < iterations)
        missing.subtract(prologue + kernel + epilogue)
        if again is not None or untested:
            self._check_untested([key for key, times in missing.items() if times], missing, untested, entering, again)
        # Two events that change places lie less than the shortest run apart, so this many passes show every such pair.
        passes = iterations // copies + 1
        kernels = [key for k in range(passes) for key in _shifted(kernel, k * copies)]
        self._check_order(prologue + kernels + _shifted(epilogue, (passes - 1) * copies))

    def _check_untested(
        self,
        keys: list[Key],
        missing: Counter[Key],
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
        exits = [event for key, event in self.plain.items() if key and key.position in untested]
        goes_on = [event.condition.negated() for event in exits if isinstance(event, Leaving)]
        if len(goes_on) != len(exits):
            raise Refuted("it leaves out an access")
        if max((key.iteration for key in keys), default=-1) >= tests_passed(
            goes_on, entering, again, self.claim.copies
        ):
            raise Refuted("it may run more iterations than the loop has")

    def _check_order(self, keys: list[Key]) -> None:
        if any(key not in self.rank for key in keys):
            raise Refuted("it runs too far ahead")
        done: list[Key] = []  # in the order of the plain loop
        for key in keys:
            overtaking = len(done)
            while overtaking and self.rank[done[overtaking - 1]] > self.rank[key]:
                overtaking -= 1
                if self._must_precede(key, done[overtaking]):
                    raise Refuted("two accesses or exits have changed places that must not")
            done.insert(overtaking, key)

    def _must_precede(self, first: Key, second: Key) -> bool:
        one, other = self.plain[first], self.plain[second]
        if isinstance(one, Leaving) or isinstance(other, Leaving):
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
        return self.claim.may_meet(first.position, second.position, second.iteration - first.iteration)

    def _on_entry(self, value: Sum) -> Sum:
        """A sum of the registers at the header, with what the approach has put into them."""
        total = number(value.constant)
        for term, multiple in value.multiples:
            kind, *parts = self.terms.parts[term]
            total = total.plus(self.terms.as_sum(self.entry[parts[0]] if kind == "entry" else term, 64), multiple)
        return total


def _shifted(keys: Iterable[Key], iterations: int) -> list[Key]:
    return [key._replace(iteration=key.iteration + iterations) for key in keys]
