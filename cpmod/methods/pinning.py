"""The time-indexed LP relaxation with its translation symmetry broken: one node of a recurrence is fixed in time.

Moving a whole schedule changes no load and no lag, so no schedule is lost. But the relaxation can no longer fill the
gaps of a tight recurrence with a convex combination of moved copies. Neither of the two relaxations is always the
stronger.
"""

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.reduction import reduced_input, transitive_reduction
from cpmod.deductions.recurrences import Recurrences
from cpmod.methods.relaxation import LpRelaxation
from cpmod.query import TimeWindows


class PinnedRelaxation(LpRelaxation):
    """The relaxation with one node fixed, so that its solution cannot be an average of shifted copies of a schedule."""

    def applies(self) -> bool:
        """Whether one recurrence holds most of the nodes. The windows of all others only get wider."""
        if self.objective not in ("cmax", "stages") or not super().applies():
            return False
        return 2 * len(self.state.recurrences.components[0]) > self.state.nodes

    def _input(self, windows: TimeWindows) -> ModelInput:
        """The windows relative to one pivot. The latest end closes a cycle through all nodes, so they are one SCC."""
        assert windows.lag is not None
        pinned = Recurrences(windows.lag, self.state.period)
        arcs = transitive_reduction(pinned.lag, self.clock)
        return reduced_input(self.state.reduced, pinned.first, pinned.last, arcs)
