"""How much work the shared search spends on each step. No value here can change a proved answer."""

GROWTH = 3  # of a method's work from one turn to its next

LONG_HOLD = 8  # cycles: the mean length of a hold from which methods by block beat those by cycle

# The feasible-set bound is optional, so it gives up beyond these counts. Counts, unlike seconds, repeat exactly.
COVER_VECTORS = 400  # distinct demands
COVER_CELLS = 40_000  # distinct tables × resources, before any demand is listed
COVER_ITEMS = 2000  # copies of those demands that could meet in one slot
COVER_ROUNDS = 200  # of column generation
COVER_WORK = 60_000  # items that one knapsack looks at, in about half a second

# A knapsack that has looked at so many items tries to list its sets instead, which takes about as long.
WORK_BEFORE_LISTING = 15_000
LISTED_SETS = 20_000

# Choices between units
POOLS = 64  # their number can double with each set of units; beyond it the choices stay open in the models
SYMMETRIC_UNITS = 32  # every pair of them is tested

# Orders of low register pressure, tried for the serial schedule. Each takes work quadratic in the operations.
SERIAL_WORK = 2_000_000  # operations² × tries
SERIAL_TRIES = 30

# A failed limit gets advice on what would be enough. That may take as long again as the proof, or this long.
ADVICE_SECONDS = 2.0

# Few maximal feasible sets may still have a great many subsets, so listing them stops at this many steps a set.
STEPS_PER_LISTED_SET = 50

# After so many refuted periods without any schedule, the ceiling is tried: refuting it ends the search.
REFUTATIONS_BEFORE_CEILING = 4

STRIDES = 100  # in a period
CLIMBED_STRIDES = 6  # in the first round, on a loop whose stride is one cycle

# Compacting the period of one schedule may take this share of the time that is left, or so long in any case.
COMPACTION_SHARE, COMPACTION_SECONDS = 0.5, 0.2

# At a time-out the last starts are verified at the next shorter periods, for about 30 ms.
RETRIED_ARCS = 10_000  # periods × operations and arcs

# The search for the least period leaves this share of a time limit to the objective.
OBJECTIVE_SHARE = 0.2

# A plain model gets this share of the time that is left for each period, until one has a schedule.
PLAIN_SHARE = 0.5
PLAIN_STRIDE = 0.5  # of the least period: the first step upward from an undecided one; each later step is twice as long

# Where no heuristic meets a register limit, this share may go to the question whether any order does.
ORDER_SHARE = 0.5

# Each progress report runs the verifier, which would double the time of a loop that closes at once.
QUIET_SECONDS = 0.02


def stride(least_period: int) -> int:
    """The least step between tried periods: a share of the period, so that long periods need no more tries."""
    return 1 + least_period // STRIDES


def climbed_periods(least_period: int, effort: int) -> int:
    """How many periods of a loop that is not monotone are refuted one by one, before ranges of them are tried."""
    return max(1, CLIMBED_STRIDES * int(GROWTH**effort) // stride(least_period))
