"""A loop as the .dzn data of cyclic-rcpsp."""

from rcmsp.errors import shown
from rcmsp.formats.losses import Losses
from rcmsp.instance import Instance, latency_of


def render(loop: Instance) -> str:
    """Write a loop whose tasks last one cycle, between two dummies that are added where it lacks them."""
    losses = Losses(loop, ".dzn")
    operations = loop.operations
    framed = len(operations) > 1 and not operations[0].duration and not operations[-1].duration
    number = {operation.name: k for k, operation in enumerate(operations, 1 if framed else 2)}
    rows = [(number[d.source], number[d.target], latency_of(d), d.distance) for d in loop.dependences]
    for k, operation in enumerate(operations):
        real = int(not framed or 0 < k < len(operations) - 1)
        if any(len(row) > 1 for row in operation.uses.values()):
            losses.refuse(f"the multi-cycle reservation table of {shown(operation.name)}")
        if operation.duration != real if framed else not operation.duration:
            losses.refuse(f"the duration {operation.duration} of {shown(operation.name)}")
        if not framed:  # the added last dummy waits for it, which keeps Cmax
            rows.append((number[operation.name], len(operations) + 2, operation.duration, 0))
        if operation.weight != real:
            losses.note("weights")
    demands = [[operation.uses.get(key, (0,))[0] for key in loop.resources] or [0] for operation in operations]
    if not framed:
        demands = [[0] * len(demands[0]), *demands, [0] * len(demands[0])]
        losses.note("the number of operations (two dummy tasks are added)")
    losses.note_names_and_kinds(number, "r")
    losses.warn(keeps_acyclic=False, keeps_unknown_kinds=True)
    matrices = ["\n  | ".join(", ".join(map(str, row)) for row in matrix) for matrix in (demands, rows)]
    return (
        f"n_res = {len(demands[0])};\nrcap = {list(loop.resources.values()) or [0]};\n"
        f"n_tasks = {len(demands)};\nrreq = [| {matrices[0]} |];\nn_prec = {len(rows)};\nprec = [| {matrices[1]} |];\n"
    )
