"""How much work the CP engine spends on each step, and at what sizes it changes its methods.

No value here can change a proved answer. An `effort` counts the rounds from 0. CP-SAT's work is in its
deterministic seconds, so one worker and a seed always take the same path.
"""

# Sizes

MOST_EFFORT = 40  # more work than any clock allows
REMEMBERED_PERIODS = 8  # whose reduced loops are kept while the search moves between periods
REDUCED_NODES = 700  # closing the lags between nodes is cubic in their number
REDUCED_CELLS = 8_000_000  # nodes × operations, for the longest paths from each node
LONG_HOLD_CYCLES = 8  # the mean length of a block, from which only intervals pay, and nothing that goes cycle by cycle
LONG_HOLD_NODES = 40  # on more, CP-SAT needs the heuristics for a good schedule even then
FEW_NODES = 8  # up to which a recurrence is not worth solving on its own

# Deductions

COUNTED_NODES = 120  # counting between all pairs costs a matrix product for each resource and threshold
COUNTED_WITH_FOLLOWERS = 300  # the same for a weighted sum, which is worth more since it is harder
COUNTED_USES = 1200  # of one resource, for the same reason
ANCHORED_THRESHOLDS = 4  # how many cycles before a node the counted uses may end; longer gaps pass through other nodes
CIRCLED_PERIOD = 600  # counting round the slots takes memory and time quadratic in the period
THREADED_PRODUCT = 250_000  # multiplications; a smaller product is not worth changing the threads of BLAS for
COUNTING_ROUNDS = 8  # later rounds hardly lengthen a lag
COUNTING_THRESHOLDS = 6  # the shortest lags that occur; longer ones are reached through the nodes on the way

# Heuristics

PROBES = 48  # cycles tried one by one, before all the rest are tried at once
SCANNED_PROBES = 10  # trying all at once pays only for windows this many times longer than the probes
SCANNED_CELLS = 20_000_000  # resources × period, for the memory of that scan
PASS_PATIENCE = 12.0  # list passes without a shorter schedule before a fresh start
PASS_FAILURE_REFUND = 0.8  # a pass that finds no room costs only the rest of a unit of patience
PASS_NOISES = (1, 1, 2, 4)  # cycles of noise on the priorities at a fresh start; mostly a little
PASS_PROMOTION = 4  # a node that finds no room moves up by at most the period over this
SCREENING_PASSES = 4  # before a period is counted
HEURISTIC_PASSES = 64  # all that `cpmod.heuristic` spends on a period
HEURISTIC_EFFORT = 2  # of its annealing, which it uses under stage and register limits
ANNEALED_AT_ONCE = 30  # nodes; on fewer, CP-SAT has a round first, since loading the compiled code takes half a second
PACKED_FROM = 24  # nodes; on fewer, the intervals with the partition into slots decide a period at once
SPRAWLING_EFFORT = 2  # from here on, a large loop also gets a shorter period at the cost of many stages


def _doubled(times: int) -> int:
    return 1 << times


def placements(operations: int) -> int:
    """Of iterative modulo scheduling: three for each operation, as Rau advises, and a few more for tiny loops."""
    return 3 * operations + 20


def evictions(operations: int) -> int:
    """How often it may find no room at all. Each such search looks at every slot."""
    return 60 + operations // 20


def passes(nodes: int, effort: int) -> int:
    """List passes in one round. Few nodes have few orders, and on many, annealing costs as much as dozens."""
    return max(min(FEW_NODES, nodes), nodes // 10) * _doubled(effort)


def later_passes(nodes: int, effort: int) -> int:
    """Beside local search they seldom gain, and they keep Python's lock from the other lanes."""
    return passes(min(nodes, LARGE_MODEL_NODES), effort)


def short_end(least_end: int, period: int) -> int:
    """For a schedule that only has to show that a period works, and should not sprawl."""
    return least_end + period // 2


def short_ends(least_end: int, period: int) -> list[int]:
    """Under register limits, schedules are found sooner among short ones. These ends are tried before any end."""
    return [least_end + 2 + period // 4, least_end + 2 + period]


# The objective

NEARBY_FROM = 30  # nodes, below which the exact search for a weighted sum is quick enough
SUM_ANNEALED_AT_ONCE = 60  # nodes; on fewer, CP-SAT has a round first
NEARBY_WORK = 0.15  # for one solve in narrow windows around the best schedule


def nearby_cycles(effort: int) -> int:
    """How far those windows reach past each start. They reach twice as far before it, where the gains are."""
    return 3 + effort


def nearby_least_gain(effort: int) -> float:
    """The share by which a solve must lower the sum to earn another."""
    return 0.002 / (1 + effort) ** 2


def first_slack(period: int) -> int:
    """Above the bound on Cmax, for a short schedule from which to lower a weighted sum."""
    return 1 + period // 4


# The linear relaxation. A step takes about a nanosecond for each entry of its program.

RELAXED_FROM = 30  # nodes; on fewer, CP-SAT has a round first, since loading the compiled code takes half a second
MOST_ENTRIES = 2_000_000  # beyond these, the thousands of steps that wide windows need take too long
REMEMBERED_RELAXATIONS = 4  # at each period, which a later round takes up again
STEPS_BETWEEN_CLOCKS = 64
ENTRY_STEPS_PER_SECOND = 1_000_000_000  # entries times steps
BALANCE = 1.5  # between the steps of prices and of shares; without weights it is best left there
SUM_BALANCE = 5.0  # the same with weights, once the prices are near their final size
STILL = 1e-4  # a movement so small that it says nothing about the balance
RESOURCE_ROW_SCALE = 2.0  # of a typical demand, against the 1 of an arc's row
SUM_PRICE = 1e6  # the highest price of a slot, in mean weights: in effect none
RESTART_STEPS = 128  # after which the method starts again from its answer, and the prices are checked
SUM_RESTART_STEPS = 256  # the same with weights
NEARLY_KEPT = 0.005  # the share by which an arc's row may be broken, when the method stops looking for a refutation
NEARLY_FITTING = 0.1  # the overload in typical demands, for the same
SURE_UNITS = 0.1  # a bound on a sum is left alone once it can hardly rise by this,
SURE_SHARE = 0.01  # or by this share of the gap


def refuting_steps(effort: int) -> int:
    """Narrow windows are refuted in 200 steps; those of 150 cycles need 3,000."""
    return 3200 * _doubled(effort)


def sum_steps(entries: int, effort: int) -> int:
    """About a second at first, but no fewer steps than any useful bound needs."""
    return max(2000, min(10_000, ENTRY_STEPS_PER_SECOND // entries)) * _doubled(effort)


def first_reach(period: int) -> int:
    """How far past the best schedule the windows of a weighted sum are first cut."""
    return 8 + period // 2


# Rounding

ROUNDED_FROM = 60  # nodes; on fewer, annealing and CP-SAT do as well
ROUNDING_LEAD = 2  # rounds by which annealing lags on such loops, and on long holds
ROUNDING_REACHES = (2, 3, 4, 6, 8)  # cycles around the last times, one at random for each turn
ROUNDING_PATIENCE = 20  # failed turns, after which one starts afresh
PINNED_FROM = 0.25  # in periods: with a window this wide for the pivot of a recurrence, fresh turns pin it
PINNED_PATIENCE = 2  # they then come sooner, since the turns in between cannot move the whole recurrence
FRESH_STEPS = 640  # before a fresh turn hardens its shares
MOST_PINNED_STEPS = 6000  # the same for a pinned recurrence, whose shares must nearly fit first
NEARBY_STEPS = 768  # before a weighted sum in narrow windows is hardened
HARDENING_ROUNDS = 60
HARDENING_STEPS = 32  # in each of those
HARDENING_REWARDS = (0.02, 0.5)  # in the first and the last round, against 1 for a typical overload
SUM_REWARDS = (0.03, 5.0)  # the same, against 1 for a cycle at the mean weight
HARDENING_NOISE = 0.3  # as a share of the reward
NEAR_MISS = 4  # an overload so small that the same windows are worth another turn
CYCLES_PER_OVERLOAD = 0.5  # by which they are widened at least, after a miss


def pinned_steps(entries: int) -> int:
    """The most for a fresh turn with a pinned recurrence: about a second."""
    return max(FRESH_STEPS, min(MOST_PINNED_STEPS, ENTRY_STEPS_PER_SECOND // entries))


def rounding_turns(effort: int) -> int:
    """For one target; for a weighted sum, how many may fail."""
    return int(2 * GROWTH**effort)


# Branch and bound

FIRST_BRANCHING_WORK = ENTRY_STEPS_PER_SECOND // 10
STEP_OVERHEAD = 6000  # in entries: what checking the prices costs for each step of a small program
SPLIT_STEPS = 1000  # about what one split takes; a search waits until it can afford that
MOST_SAVED_ENTRIES = 50_000_000  # of all open cases together, at 4 bytes each
CASE_STEPS = 64  # between restarts, from the answer of the case before
CASE_RESTARTS = 6
TRIAL_RESTARTS = 2  # for each half of a split that is only tried
TRIALS = 4  # splits are tried until this many were, and the last node had been tried before,
MOST_TRIALS = 20  # but no more than these
LEAST_GAIN = 0.01  # so that the product of two gains still tells apart those where one is 0
FRACTIONAL = 0.1  # a column is worth splitting at between this and 1 less this
WEIGHED_COLUMNS = 150  # of those, for which it is worked out how much they would push


def branching_work(effort: int) -> float:
    """In entries times steps."""
    return float(FIRST_BRANCHING_WORK * GROWTH**effort)


# The search for a partition. A unit of its work takes about a nanosecond.

REMEMBERED_TREES = 6  # at each period, which a later round takes up again
PARTITION_WORK_BETWEEN_CLOCKS = 5_000_000
FIRST_PARTITION_WORK = 200_000_000
ROOT_WORK = 5_000_000  # before any heuristic; enough where the first deductions or a few splits decide
CLIMBING_SHARE = 0.08  # of a round's work, for raising the bound, which matters only if the time runs out
PARTITION_LEAD = 3  # rounds by which CP-SAT and the packer lag, since they seldom decide what this search does not
NEARBY_PARTITION_WORK = 15_000_000  # for one search that keeps some sets of the best schedule
FREED = (0.5, 0.9)  # the share of the slots whose sets it gives up, at random in this range
LONGEST_NEARBY_STEP = 4  # by which it tries to lower the value; its step doubles with each success
NEARBY_PARTITIONS = 10  # such searches may fail in a row, in the first round
NEARBY_PARTITIONS_PER_PERIOD = 1.5  # times as many more for each period of gap, where a proof is far away
SUM_PARTITION_LEAD = 2  # rounds by which CP-SAT lags on a weighted sum
NEARBY_SUM_WORK = 5_000_000  # for one search near the best schedule; many short ones lower a sum sooner
NEARBY_SUM_REACHES = (1, 2, 4, 8, 16)  # cycles by which a node may start later there, one at random
NEARBY_SUMS = 30  # such searches may fail in a row, in the first round


def nearby_sums(effort: int) -> int:
    return NEARBY_SUMS * _doubled(effort)


def nearby_partitions(effort: int, gap: int, period: int) -> int:
    return NEARBY_PARTITIONS * _doubled(effort) * (1 + int(NEARBY_PARTITIONS_PER_PERIOD * gap / period))


def partition_work(effort: int) -> float:
    return float(FIRST_PARTITION_WORK * GROWTH**effort)


# CP-SAT

LARGE_MODEL_NODES = 120  # a model of more takes longer to start than a round of the heuristics, and seldom decides
LARGE_MODEL_LAG = 2  # rounds by which it follows branching or the packer
MOSTLY = 0.7  # a recurrence with this share of the nodes is as hard as the whole loop
GROWTH = 3  # of the work from one round to the next
THREADED_WORK = 0.3  # threads do not pay in a shorter run
MOST_BINARIES = 60_000  # more take longer to build than they save
SETS_PER_NODE = 6  # feasible sets on average, up to which the partition into slots is modelled
ROOT_LP_ITERATIONS = 100_000  # enough to solve the root LP of the binaries to its end
UNREDUCED_WORK = 1.0  # for the whole loop as one model
UNREDUCED_ANNEALING_ROUNDS = 8  # later ones would take hours
UNREDUCED_OPERATIONS = 1500  # each multiple of this delays CP-SAT by one more round
MOST_UNREDUCED_WORK = 10.0  # of one call on such a loop, since CP-SAT's memory grows as it searches
DESCENT_NODES = 200  # on more, rounding lowers Cmax far sooner than a descent
DESCENT_REGISTER_NODES = 70  # with lifetimes on more nodes, annealing lowers Cmax far sooner than a descent
STUBBORN_EFFORT = 4  # from here on every method gets its turn, however unlikely
DESCENT_FACTOR = 2  # minimising over wide windows gets this many times the work of a target
ENDS_WORK = 0.1  # for the relaxation that models only the first and last cycles
LITERALS_PER_STEP = 3  # what each of its steps costs to build, in binaries
ENDS_OVERLAP = (
    4  # cycles that it first models beyond those where iterations overlap; doubled whenever it has a solution
)
REGISTER_WORK = 0.05  # for the intervals with lifetimes, and for the same without them
REGISTER_BINARIES_NODES = 18  # on more, the LP over lifetimes takes far longer than it saves

# The first round's work for the bare intervals and for the binaries.
LONG_HOLD_WORK = 0.5  # the intervals have no rival there, and a restart would lose what they have learnt
SUM_WORK = (0.02, 0.5)  # only the LP bounds a weighted sum well
INTERVAL_WORK = (0.06, 0.03)  # long uses and partitions favour the intervals
COUNTING_WORK = (0.02, 0.15)  # single cycles on unit resources need the LP's pigeonhole arguments

# `fuzz` gives each of these to some of its tiny loops, which then take the paths of large ones.
LOWERED: tuple[dict[str, object], ...] = (
    {
        "FEW_NODES": 1,
        "NEARBY_FROM": 0,
        "PROBES": 1,
        "SCANNED_PROBES": 1,
        "ANNEALED_AT_ONCE": 0,
        "REGISTER_BINARIES_NODES": 0,
        "ENDS_OVERLAP": 1,
        "LARGE_MODEL_NODES": 0,
        "PACKED_FROM": 0,
        "SUM_ANNEALED_AT_ONCE": 0,
        "RELAXED_FROM": 0,
        "ROUNDED_FROM": 0,
        "PINNED_FROM": 0,
    },
    {
        "PACKED_FROM": 0,
        "SETS_PER_NODE": 0,
        "NEARBY_FROM": 0,
        "RELAXED_FROM": 0,
        "ANNEALED_AT_ONCE": 0,
        "COUNTED_WITH_FOLLOWERS": 0,
    },
    {"REDUCED_NODES": 0, "ANNEALED_AT_ONCE": 0},
    {
        "COUNTED_NODES": 0,
        "MOST_BINARIES": 12,
        "ANNEALED_CELLS": 0,
        "REMEMBERED_PERIODS": 1,
        "DESCENT_REGISTER_NODES": 0,
    },
    {"LONG_HOLD_CYCLES": 0},
    {"INTERVAL_WORK": (1e-6, 0.03), "COUNTING_WORK": (1e-6, 0.15), "SUM_WORK": (1e-6, 1.5), "FEW_NODES": 0},
)
THREADS_AT_ONCE = {"THREADED_WORK": 0.0}
