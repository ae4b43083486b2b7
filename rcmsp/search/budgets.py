"""How much work the shared search spends on each step. No value here can change a proved answer."""

# The feasible-set bound is optional, so it gives up beyond these counts. Counts, unlike seconds, repeat exactly.
COVER_VECTORS = 400  # distinct demands
COVER_CELLS = 40_000  # distinct tables × resources, before any demand is listed
COVER_ITEMS = 2000  # copies of those demands that could meet in one slot
COVER_ROUNDS = 200  # of column generation
COVER_NODES = 10_000  # of one knapsack

# Choices between units
POOLS = 64  # their number can double with each set of units; beyond it the choices stay open in the models
SYMMETRIC_UNITS = 32  # every pair of them is tested

# Orders that keep few values live, tried for a schedule without overlap. Each takes work quadratic in the operations.
SERIAL_WORK = 2_000_000  # operations² × tries
SERIAL_TRIES = 30

# A failed limit gets advice on what would be enough. That may take as long again as the proof, or this long.
ADVICE_SECONDS = 2.0

# Few maximal feasible sets may still have a great many subsets, so listing them stops at this many steps a set.
STEPS_PER_LISTED_SET = 50

# After so many refuted periods without any schedule, the ceiling is tried: refuting it ends the search.
REFUTATIONS_BEFORE_CEILING = 4

# From this effort on, the least period may never be proved, so each round also improves the objective.
FIRST_POLISHED_EFFORT = 2

# Each progress report runs the verifier, which would double the time of a loop that closes at once.
QUIET_SECONDS = 0.02


def guess_stride(least_period: int) -> int:
    """The first step between guessed periods: about a hundredth, so that long periods need no more guesses."""
    return 1 + least_period // 100
