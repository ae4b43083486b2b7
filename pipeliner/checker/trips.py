"""The trip-count lemma: the exit tests that the new code omits would all have stayed in the original loop."""

from collections.abc import Sequence
from itertools import pairwise

from pipeliner.checker.terms import Condition, LinearForm, Refuted, number

SMALL = 1 << 28  # constants below it cannot make a number of 31 bits wrap round in 32


def tests_passed(
    goes_on: Sequence[Condition], entering: Sequence[Condition], again: Condition, unroll_factor: int
) -> int:
    """How many of these tests, one for each iteration, are sure to stay in the loop whenever the kernel runs.

    Each test must depend on a distance that falls by a constant. What holds on `entering` bounds the first distance
    from below. So does the kernel's condition to run `again`, which must cover `unroll_factor` more tests: those of the
    kernel iteration that has just ended. The result is negative if it does not.
    """
    goes_on = [_as_comparison(each) for each in goes_on]
    distances = _distances(goes_on)
    step = distances[0].above(distances[1])
    if step is None or not 0 < step * len(goes_on) < SMALL or any(a.above(b) != step for a, b in pairwise(distances)):
        raise Refuted("the distance to the exit does not fall by a constant")
    if goes_on[0].test[0] == "less":
        # The two sides start in order. They stay so, since only one moves, and by less than their distance. A later
        # kernel iteration starts in order too: had they crossed, the distance would have wrapped, and `again` failed.
        _, is_signed, *sides = goes_on[0].test
        lesser, greater = sides if goes_on[0].answer else reversed(sides)
        one_stands = any(len({each.test[side] for each in goes_on}) == 1 for side in (2, 3))
        if Condition(("less", is_signed, lesser, greater)) not in entering or not one_stands:
            raise Refuted("nothing shows that the loop's counter starts before its end")
    on_entering = max((_at_least(distances[0], each) for each in entering), default=0)
    return min(-(-on_entering // step), -(-_at_least(distances[0], again) // step) - unroll_factor)


def _as_comparison(condition: Condition) -> Condition:
    """Rewrite a test of the sign bit as a signed comparison with zero. Any other condition stays as it is."""
    kind, value, *_ = condition.test
    if kind != "negative" or not isinstance(value, LinearForm):
        return condition
    return Condition(("less", True, value, number(0, value.bits)), condition.answer)


def _distances(goes_on: Sequence[Condition]) -> list[LinearForm]:
    """Express each exit test as a distance to the exit: a linear form that keeps the loop going while above 0."""
    if all(each.test[0] == "less" and each.test[:2] == goes_on[0].test[:2] for each in goes_on):
        # "Not less" is "greater or equal", which "greater" implies.
        return [each.test[3].plus(each.test[2], -1).times(1 if each.answer else -1) for each in goes_on]
    if all(each.test[0] == "zero" and not each.answer for each in goes_on):
        for first in goes_on[0].test[1]:  # a value and its negative
            chain = [first]
            for each in goes_on[1:]:
                chain += [value for value in each.test[1] if (chain[-1].above(value) or 0) > 0][:1]
            if len(chain) == len(goes_on) and _is_even(chain):
                return chain
    raise Refuted("an exit that does not count is no longer tested")


def _is_even(chain: list[LinearForm]) -> bool:
    return len({one.above(other) for one, other in pairwise(chain)}) == 1


def _at_least(distance: LinearForm, known: Condition) -> int:
    """If a number is not negative, then that number plus a small constant is at least the constant."""
    is_not_negative = known.test[0] == "negative" and isinstance(known.test[1], LinearForm) and not known.answer
    constant = distance.above(known.test[1]) if is_not_negative else None
    return constant if constant is not None and 0 < constant < SMALL else 0
