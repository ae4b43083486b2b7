"""The prover's time limit, and the thresholds and budgets of its methods."""

import math
import time

MOST_COLUMNS = 400_000  # of one LP; a larger one would not be solved in any usual limit
REDUCED_VERTICES = 700  # up to which the longest paths get a transitive reduction, which is cubic work
COVERING_WORK = 3_000_000  # steps of all pricing problems in the column generation for a redundant resource
COVERING_ROUNDS = 300
LARGEST_DENOMINATOR = 10_000  # to which dual values are rounded, where they are no simple fractions
MULTIPLIER_SCALE = 2**24  # about the greatest Farkas multiplier, or more where an objective needs the precision
FIRST_MARGIN = 3  # cycles past the claimed start that the LP of a weighted sum first looks at
REBUILT_BELOW = 0.5  # an LP is built anew when bound tightening has left this share of its columns
STRONG_BRANCHES = 6  # candidates at a node whose two child LPs are solved
RELIABLE_AFTER = 2  # strong branches on an operation, after which its pseudocost is reliable
TRIAL_ITERATIONS = 200  # of the simplex method in strong branching
MIP_AFTER = 0.15  # of the time left: a search that takes longer pauses, and HiGHS's MIP solver seeks a counterexample
MIP_SHARE = 0.25  # of the time then left, for the MIP solver
LARGEST_COMPONENT_SHARE = 0.6  # of the time left, for refuting a period on its largest recurrence alone
TRIED_ANCHORS = 12  # operations of a component, of which the one with the narrowest windows around it is chosen
NO_LIMIT_SECONDS = 10  # the most that one of those shares may be
MOST_PARTITIONS = 500  # of a number of registers among the files, each of which needs a proof
LIFETIME_OPERATIONS = 150  # up to which an LP is solved for each read, to find how long its value can live
LEARNED_STARTS = 20_000  # in all windows together, up to which the root is given to the SAT solver
FIRST_TURN_SECONDS, TURN_GROWTH = 0.1, 8  # of the methods of the portfolio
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
