"""The linear relaxation with times that count from one node of a recurrence, in place of time 0.

Moving a whole schedule changes no load and no lag, so no schedule is lost. But the relaxation can no longer fill the
gaps of a tight recurrence with a mixture of moved copies. Neither of the two relaxations is always the stronger.
"""

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.reduction import reduced_input, transitive_reduction
from cpmod.deductions.recurrences import Recurrences
from cpmod.methods.relaxation import LpRelaxation
from cpmod.query import TimeWindows


class PinnedRelaxation(LpRelaxation):
    """The relaxation with one node fixed, so that its solution cannot be an average of shifted copies of a schedule."""

    def applies(self) -> bool:
        """The windows of nodes outside the recurrence only get wider, so it pays where that holds most of them."""
        if self.objective not in ("cmax", "stages") or not super().applies():
            return False
        return 2 * len(self.state.recurrences.components[0]) > self.state.nodes

    def _input(self, windows: TimeWindows) -> ModelInput:
        """The latest end closes a cycle through all nodes, so they count as one recurrence."""
        assert windows.lag is not None
        pinned = Recurrences(windows.lag, self.state.period)
        arcs = transitive_reduction(pinned.lag, self.clock)
        return reduced_input(self.state.reduced, pinned.first, pinned.last, arcs)
