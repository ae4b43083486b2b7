"""A first schedule for the ILP engine. Its value is what bounds the windows."""

from collections import Counter

from ilp import budgets
from ilp.shortcuts.reduction import Reduction


def greedy_schedule(reduction: Reduction) -> list[int] | None:
    """List scheduling by longest tail. A node that finds no room is moved up the list, and all starts again."""
    problem, period, nodes = reduction.problem, reduction.period, reduction.nodes
    order = sorted(range(len(nodes)), key=lambda k: -reduction.tails[nodes[k]])
    needs: list[Counter[tuple[int, int]]] = [Counter() for _ in nodes]
    for need, i in zip(needs, nodes, strict=True):
        for resource, offset, amount in problem.tables[i]:
            need[resource, offset % period] += amount
    for _ in range(budgets.GREEDY_RETRIES):
        times = _place(reduction, order, needs)
        if len(times) == len(order):
            return reduction.complete({nodes[k]: time for k, time in zip(order, times, strict=True)})
        stuck = len(times)
        if stuck == 0 or not reduction.clock.left():
            break
        order.insert(stuck // 2, order.pop(stuck))
    return None


def _place(reduction: Reduction, order: list[int], needs: list[Counter[tuple[int, int]]]) -> list[int]:
    """The starts in this order, up to the first node that finds no room."""
    period, capacities, paths = reduction.period, reduction.problem.capacities, reduction.paths
    used: Counter[tuple[int, int]] = Counter()
    times: list[int] = []
    for position, k in enumerate(order):
        placed = order[:position]
        first = int((paths[placed, k] + times).max(initial=reduction.earliest[reduction.nodes[k]]))
        last = int((times - paths[k, placed]).min(initial=first + period - 1))
        for time in range(first, last + 1):
            if all(used[r, (time + c) % period] + amount <= capacities[r] for (r, c), amount in needs[k].items()):
                break
        else:
            return times
        used.update({(r, (time + c) % period): amount for (r, c), amount in needs[k].items()})
        times.append(time)
    return times
