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

# Annealing. Penalties are in units of a typical demand overloading one slot.

COMPILED_AHEAD_FROM = 30  # operations; a worker process compiles the inner loops before it times such a loop
ANNEALED_CELLS = 2_000_000  # contested resources and files × period, for memory
DESCENT_BACKOFF = 3  # when local search fails to cut a value by some step, the step is divided by this
SMALL_DESCENT = 0.15  # of the period: the best schedule is a good start for windows that are this much shorter
GUIDING_SHARE = 0.7  # so is one of which this share of the nodes fits the windows, once it is moved as a whole
MOVES_BETWEEN_CLOCKS = 20_000  # about 10 ms
REPAIR_MOVES = 10  # for each node, between two looks at the overload of times that were nearly right
REPAIR_BATCHES = 120  # of those moves
REGISTER_PENALTY = 0.35  # one move changes a lifetime over several slots, so a slot counts for less
DELAY_PENALTIES = (0.04, 0.01, 0.15)  # of one cycle at the mean weight; which is best differs from loop to loop
# A last overload must travel to a free slot far away. Penalties that hardly fall keep it from turning back.
REPAIR = {"penalty_step": 0.6, "penalty_decay": 0.0002, "focus": 0.75, "most_pushed": 12.0}


def annealing_moves(nodes: int, effort: float) -> int:
    """Give 100 nodes about 50 ms, tripled by each effort. Conflicts travel further in larger loops, up to a point."""
    return int(150 * nodes * min(nodes, 400) ** 0.5 * GROWTH**effort)


def stride(least_period: int) -> int:
    """The least step between tried periods: a share of the period, so that long periods need no more tries."""
    return 1 + least_period // STRIDES


def climbed_periods(least_period: int, effort: int) -> int:
    """How many periods of a loop that is not monotone are refuted one by one, before ranges of them are tried."""
    return max(1, CLIMBED_STRIDES * int(GROWTH**effort) // stride(least_period))


# The packer

PACKED_PER_SLOT = 4  # nodes on average; with more, packing is loose and its sets are countless
PACKED_RESOURCES = 32  # each move looks at all of them
PACKING_PLACES = 8  # nodes that a slot can hold while it is overloaded
PACKING_MOVES_BETWEEN_CLOCKS = 100_000  # about 10 ms
PACKING_CUTOFF = 6  # a run ends once its fewest conflicts, times the share of its moves that are spent, pass this
PACKING_SLACK = 0.25  # in periods: how much longer than its period a large loop's first schedule may be
LARGE_PACKING_NODES = 120
# In a larger loop the usual temperature always leaves some conflict, and a node that strays seldom finds its way back.
LARGE_PACKING = {
    "temperature": 0.02,
    "arc_penalty": 0.3,
    "focus": 0.8,
    "near": 0.05,
    "slides": 0.9,
    "whole_slots": 0.03,
    "moves_per_update": 20.0,
}


def packing_moves(nodes: int, effort: int) -> int:
    """Give 64 nodes about 80 ms, tripled by each effort."""
    return int(1200 * nodes * min(nodes, 64) ** 0.5 * GROWTH**effort)
