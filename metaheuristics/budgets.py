"""How much work local search spends, and the settings that differ from its defaults."""

from rcmsp.search.budgets import GROWTH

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
