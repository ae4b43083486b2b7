"""MiniZinc data files of the cyclic-rcpsp benchmark."""

import re
from dataclasses import dataclass

from rcmsp import limits
from rcmsp.errors import InputError, shown, unknown
from rcmsp.formats.losses import Losses
from rcmsp.formats.tokens import Tokens
from rcmsp.instance import Dependence, Instance, Operation, latency_of

_PATTERN = re.compile(
    r"(?P<skip>\s+|%[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|(?P<number>[+-]?\d+(?:\.(?!\.)\d*)?(?:[eE][+-]?\d+)?)"
    r"|(?P<word>\w+)|(?P<sign>\.\.|.)",
    re.DOTALL,
)
_DIMENSIONS = {"n_res": 0, "rcap": 1, "n_tasks": 0, "rreq": 2, "n_prec": 0, "prec": 2}


@dataclass
class _Row:
    numbers: list[int]
    offset: int


def parse(text: str, name: str) -> Instance:
    tokens = Tokens(text, _PATTERN)
    fields, offsets = _fields(tokens)

    def check(count_name: str, found: int, what: str, offset: int) -> None:
        count = fields[count_name][0].numbers[0]
        if count != found:
            tokens.fail(f"{count_name} is {count}, but {what.format(found)}", offset)

    capacities, demands = fields["rcap"][0].numbers, fields["rreq"]
    check("n_res", len(capacities), "rcap has {} entries", offsets["rcap"])
    check("n_tasks", len(demands), "rreq has {} rows", offsets["rreq"])
    check("n_prec", len(fields["prec"]), "prec has {} rows", offsets["prec"])
    if not demands:
        tokens.fail("a loop needs at least one task", offsets["rreq"])
    operations, dependences = [], []
    for task, row in enumerate(demands, 1):
        check("n_res", len(row.numbers), f"row {task} of rreq has {{}} entries", row.offset)
        real = int(1 < task < len(demands))  # the first and last tasks are dummies
        operations.append(Operation(str(task), {f"r{r}": a for r, a in enumerate(row.numbers, 1) if a}, real, real))
    for k, row in enumerate(fields["prec"], 1):
        if len(row.numbers) != 4:
            tokens.fail(f"row {k} of prec has {len(row.numbers)} entries, not from, to, latency, distance", row.offset)
        source, target, latency, distance = row.numbers
        for task in (source, target):
            if not 1 <= task <= len(demands):
                tokens.fail(f"row {k} of prec names unknown task {task}; tasks are 1 to {len(demands)}", row.offset)
        if distance < 0:
            tokens.fail(f"the distance in row {k} of prec must not be negative, but is {distance}", row.offset)
        dependences.append(Dependence(str(source), str(target), latency, distance))
    resources = {f"r{r}": capacity for r, capacity in enumerate(capacities, 1)}
    return Instance(resources, operations, dependences, name=name, kinds_known=False)


def _fields(tokens: Tokens) -> tuple[dict[str, list[_Row]], dict[str, int]]:
    fields: dict[str, list[_Row]] = {}
    offsets = {}
    while tokens.next.kind != "end":
        _, key, offset = tokens.of_kind("word", "a field name")
        if key not in _DIMENSIONS:
            tokens.fail(unknown("field", key, _DIMENSIONS), offset)
        if key in fields:
            tokens.fail(f"duplicate field {key!r}", offset)
        tokens.expect("=")
        fields[key], offsets[key] = _value(tokens, key), offset
        if tokens.next.kind != "end":
            tokens.expect(";")
    for key in _DIMENSIONS:
        if key not in fields:
            raise InputError(f"missing field {key!r}", "end of file")
    return fields, offsets


def _value(tokens: Tokens, key: str) -> list[_Row]:
    """A number, list or matrix, as rows."""

    def row(*closers: str) -> _Row:
        offset, least = tokens.next.offset, -limits.NUMBER if key == "prec" else 0
        return _Row(tokens.separated(lambda: tokens.integer(f"an entry of {key}", least), *closers), offset)

    dimensions, offset = _DIMENSIONS[key], tokens.next.offset
    if not dimensions:
        count = tokens.integer(key, 0)
        most, what = (limits.DEPENDENCES, "dependences") if key == "n_prec" else (limits.OPERATIONS, "operations")
        if key != "n_res" and count > most:
            tokens.fail(f"{count:,} {what} are above the limit of {most:,}", offset)
        return [_Row([count], offset)]
    shape = _shape(tokens, dimensions) if tokens.accept(f"array{dimensions}d") else None
    tokens.expect("[")
    if dimensions == 2 and not shape and tokens.next.text != "]":
        tokens.expect("|")
        rows = []
        while tokens.next.text != "]":
            rows.append(row("|"))
            tokens.take()
        tokens.take()
        return rows if any(entry.numbers for entry in rows) else []
    flat = row("]")
    tokens.take()
    if not shape:
        return [flat] if dimensions == 1 else []
    tokens.expect(")")
    height, width = [1, *shape][-2:]
    if height * width != len(flat.numbers):
        tokens.fail(f"{key} has {len(flat.numbers)} entries, but its ranges hold {height * width}", offset)
    if dimensions == 1:
        return [flat]
    return [_Row(flat.numbers[k : k + width], offset) for k in range(0, len(flat.numbers), width or 1)]


def _shape(tokens: Tokens, dimensions: int) -> list[int]:
    tokens.expect("(")
    shape = []
    for _ in range(dimensions):
        tokens.integer("the start of a range", 1, 1)
        tokens.expect("..")
        shape.append(tokens.integer("the end of a range", 0))
        tokens.expect(",")
    return shape


def render(loop: Instance) -> str:
    """Tasks last one cycle between two dummies, which are added where the loop lacks them."""
    losses = Losses(loop, ".dzn")
    operations, dependences = list(loop.operations), list(loop.dependences)
    framed = len(operations) > 1 and not operations[0].duration and not operations[-1].duration
    number = {operation.name: k for k, operation in enumerate(operations, 1 if framed else 2)}
    rows = [(number[d.source], number[d.target], latency_of(d), d.distance) for d in dependences]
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
    if any(name != str(k) for name, k in number.items()) or any(k != f"r{r}" for r, k in enumerate(loop.resources, 1)):
        losses.note("names")
    if loop.kinds_known:
        losses.note("the kinds of dependences")
    losses.warn(keeps_acyclic=False, keeps_unknown_kinds=True)
    matrices = ["\n  | ".join(", ".join(map(str, row)) for row in matrix) for matrix in (demands, rows)]
    return (
        f"n_res = {len(demands[0])};\nrcap = {list(loop.resources.values()) or [0]};\n"
        f"n_tasks = {len(demands)};\nrreq = [| {matrices[0]} |];\nn_prec = {len(rows)};\nprec = [| {matrices[1]} |];\n"
    )
