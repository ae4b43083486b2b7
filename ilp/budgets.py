"""How much work the ILP engine spends on each step, and at what sizes it changes its methods.

No value here can change a proved answer. The numbers up to which solvers are trusted are in `backends/numerics.py`.
"""

# Models

MOST_NONZEROS = 4_000_000  # a larger model takes minutes and gigabytes to build, so it is refused
LONGEST_SUM = 24  # longer sums of binaries get a variable of their own, which leaves the polytope as it is
LARGEST_UNSCALED_DEMAND = 10_000  # a row with a larger one is divided by the common divisor of its demands
SIMPLEX_ROWS = 20_000  # larger relaxations solve several times faster by the interior-point method

# Presolve, heuristics and valid inequalities

REDUCED_NODES = 600  # beyond these the cubic steps, and the list scheduler that needs them, are left out
LIST_RETRIES = 30  # of the list scheduler, each with one operation moved up its list
ANNEALED_FROM = 10_000  # estimated nonzeros; a smaller model is solved sooner than the annealer is loaded
MOVES_PER_NONZERO = 10  # of annealing before a model is built: about what building it and its first LP would take
REGISTER_MOVES_PER_NONZERO = 40  # HiGHS hardly ever finds a schedule under tight register limits
MOST_ANNEALING_ROUNDS = 6  # each three times as long as the last
SUM_ANNEALING_ROUNDS = 1  # the LP of a weighted sum is tight, so the solver needs only a fair start
REGISTER_ANNEALING_ROUNDS = 3  # HiGHS refutes a number of registers far sooner than it finds a schedule with it
SHORT_END_SLACKS = (0.25, 1)  # in periods above the bound: where schedules are sought first for sums and registers
LONG_HOLD_CYCLES = 8  # the mean length of a hold, from which disjunctive constraints beat a row for each slot
DISJUNCTIVE_STEPS = 12  # with them Cmax is first widened by the period over this, and a sum by its bound over this
WIDENING_STEPS = 16  # otherwise Cmax is first widened by the mean width of a window over this
MOST_PAIRS = 20_000  # of holds; beyond these neither form is solved, and the slots at least have a tight relaxation
FIRST_RANGE_NODES = 300  # of branch and bound, for a disjunctive model in the first round of the period search
FIRST_RANGE_SECONDS = 0.25  # the same, for a solver that does not count nodes
ROUNDED_UP_FROM = 0.3  # a continuous start this close below an integer is read as that integer
ENERGETIC_FROM = 25  # nodes; a model of fewer is solved sooner than energetic reasoning ends
ALL_PAIRS_NODES = 120  # up to which energetic reasoning runs between all pairs, which is cubic in them
ALL_PAIRS_FROM = 8_000  # estimated nonzeros; a smaller model is solved sooner
ALL_PAIRS_SWEEPS = 3  # later ones hardly lengthen a path
ALL_PAIRS_GAPS = 3  # the least distances before a node; energy that ends earlier counts for the nodes in between
PARTITIONING_FROM = 24  # nodes, from which the feasible sets are enumerated for set partitioning
NODES_PER_SLOT = 3  # on average; with more, those sets are countless
SETS_PER_NODE = 2  # on average; more slow the LP down by more than they tighten it
MOST_SPLITS = 100  # of a number of registers among the register files, each of which takes a model
ENERGETIC_HOLDS = 600  # of one resource, since each node then takes work quadratic in them
ENERGETIC_TERMS = 2_000_000  # thresholds × holds of one resource; beyond these some thresholds are skipped

# Feasible sets

LISTED_SETS = 500  # with more maximal sets, branch and price is quicker than one model with all of them
LISTED_SET_VARIABLES = 20_000  # sets × slots, for the same reason
MOST_LINKS = 200_000  # rows 19 of the master; beyond them `me` is refused
PAIRS_PER_LINK = 10  # testing this many pairs of parts for exclusion costs as much as one such row
NONZEROS_PER_SET = 10  # about, for the size of an exported model
GREEDY_PRICINGS = 4  # greedy sets tried in each slot before the exact knapsack
RESTRICTED_MASTER_NODES = 200  # of the one MIP over the root's columns, which only looks for a schedule

# `fuzz` gives each of these to some of its tiny loops, which then take the paths of large ones.
LOWERED: tuple[dict[str, object], ...] = (
    {"LONGEST_SUM": 1, "LARGEST_UNSCALED_DEMAND": 1, "ENERGETIC_FROM": 0, "ANNEALED_FROM": 0},
    {"REDUCED_NODES": 0, "ANNEALED_FROM": 0},
    {"LONG_HOLD_CYCLES": 0},
    {"ALL_PAIRS_FROM": 0, "ENERGETIC_FROM": 0, "PARTITIONING_FROM": 0, "SETS_PER_NODE": 50},
    {"LISTED_SETS": 0, "LIST_RETRIES": 0},
)
