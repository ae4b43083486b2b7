"""The prover's time limit, and how much it spends on each step."""

import math
import time

MOST_COLUMNS = 400_000  # of one LP; a larger one would not be solved in any usual limit
CLOSED_NODES = 700  # up to which paths that others imply are dropped, which is cubic work
POINTS_WORK = 3_000_000  # steps of all knapsacks in the search for points
POINTS_ROUNDS = 300
POINTS_SCALE = 10_000  # the points of a whole slot, where the duals are no small fractions
FACTOR_SCALE = 2**24  # the greatest factor in a sum is about this, or more where an objective needs the precision
FIRST_MARGIN = 3  # cycles past the claimed start that the LP of a weighted sum first looks at
REBUILT_BELOW = 0.5  # an LP is built anew when narrowing has left this share of its columns
TRIED_SPLITS = 6  # candidates whose two LPs are solved before one is chosen
RELIABLE_AFTER = 2  # tries of an operation, after which its mean gain is believed
TRIAL_ITERATIONS = 200  # of the simplex method in such a try
DOUBT_AFTER = 0.15  # of the time left: a search that takes longer is interrupted to look for a better schedule
DOUBT_SHARE = 0.25  # of the time then left, for that look
LARGEST_PART_SHARE = 0.6  # of the time left, for refuting a period on its largest recurrence alone
TRIED_ANCHORS = 12  # operations of a part, among which the one with the narrowest windows around it is chosen
NO_LIMIT_SECONDS = 10  # the most that one of those shares may be
MOST_SHARES = 500  # of a number of registers among the files, each of which takes a proof
LIFETIME_OPERATIONS = 150  # up to which an LP is solved for each read, to find how long its value can live
LEARNED_STARTS = 20_000  # in all windows together, up to which a case is turned into clauses
FIRST_TURN_SECONDS, TURN_GROWTH = 0.1, 8  # of the LP search and of clause learning, which alternate
CONFLICTS_BETWEEN_CLOCKS = 1000
LONG_HOLD = 3  # mean cycles of a hold, in the loop's own unit, above which the disjunctive search takes the first turn
TERMS_PER_SECOND = 200_000  # of a time-indexed model, which then gets no turn that is too short to build it
MOST_MATRIX_CELLS = 50_000_000  # in all the matrices of longest paths that the disjunctive search keeps
MOST_INTERVALS = 1000  # of a disjunctive search, which looks at each pair of them
EAGER_ITERATIONS = 8  # in which two intervals can meet, up to which their disjunctions are stated at the outset
LARGEST_FORBIDDEN_SET = 64  # its nogood has a literal for each pair
ENERGETIC_INTERVALS = 200  # of one resource, up to which energetic reasoning is tried, which is cubic work
FIRST_RESTART, RESTART_DIVISOR = 50, 10  # conflicts between restarts: the first, plus those so far over the second
KEPT_NOGOODS = 500  # of the learned ones, at a restart
MOST_STRETCH_FACTOR = 8  # the greatest denominator of a fraction of the loop's unit to which a period is stretched
MOST_WORK = 10**12  # the prover is limited by time, not by the checker's count of steps


class GaveUp(Exception):
    """No certificate was found. The text says why."""


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    def left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def check(self) -> None:
        if not self.left():
            raise GaveUp("the time limit was reached")

    def share(self, share: float, most: float = math.inf) -> "Deadline":
        return Deadline(min(most, share * self.left()))
