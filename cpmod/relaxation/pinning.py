"""Times counted from a node of a recurrence, instead of from the start of the iteration."""

from dataclasses import replace

from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.reduced import Matrix
from cpmod.model.input import ModelInput


def pinned(given: ModelInput, lags: ImpliedLags, pivot: int) -> tuple[ModelInput, Matrix]:
    """The same question with times counted from a node, and time 0 as one more node. Also its closed lags.

    Turning a schedule changes no load, so no schedule is lost. But the relaxation can no longer spread the gaps
    of a tight recurrence over all slots, by mixing turned copies of it.
    """
    origin, lag = len(given.first), lags.matrix[:-1, :-1]
    first, last = given.first, given.last
    pushed = {j for i, j, length in given.lags if first[i] < first[j] == first[i] + length}
    pulled = {i for i, j, length in given.lags if last[j] > last[i] == last[j] - length}
    arcs = [(origin, k, first[k]) for k in range(origin) if k not in pushed]
    arcs += [(k, origin, -last[k]) for k in range(origin) if k not in pulled]
    first, last = list(map(int, lag[pivot])), list(map(int, -lag[:, pivot]))
    return replace(given, tables=[*given.tables, ()], first=first, last=last, lags=given.lags + arcs), lag


def unpinned(times: list[int], nodes: int) -> list[int]:
    """The times of the nodes from time 0, whether or not they were pinned."""
    origin = times[nodes] if len(times) > nodes else 0
    return [time - origin for time in times[:nodes]]
