"""Loops and solutions as SSP, so that they mean to CIRCT what they mean here."""

import re
from collections.abc import Mapping
from typing import Any

from rcmsp.checking.chaining import arrivals, chained, has_delays
from rcmsp.errors import InputError, shown
from rcmsp.formats.losses import Losses
from rcmsp.formats.ssp.reader import parse_instances
from rcmsp.formats.ssp.syntax import MAX_RESULTS
from rcmsp.instance import Dependence, Instance
from rcmsp.schedule import Schedule

MAX_TIME = 2**32 - 1  # CIRCT holds times in 32 bits, without a sign


def fill(text: str, name: str, schedules: Mapping[str, Schedule]) -> str:
    """The text with these instances' solutions filled in, and all else as it was."""
    pieces, done = [], 0
    for entry in parse_instances(text, name):
        if entry.name not in schedules:
            continue
        schedule = schedules[entry.name]
        for properties, spelling in entry.edits(schedule, _solutions(entry.loop(), schedule, entry.kind.chaining)):
            pieces += [text[done : properties.begin], spelling]
            done = properties.end
    return "".join([*pieces, text[done:]])


def _symbol(name: str) -> str:
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$.]*", name):
        return f"@{name}"
    return '@"' + "".join(chr(b) if 32 <= b < 127 and b not in b'"\\' else f"\\{b:02X}" for b in name.encode()) + '"'


def render(loop: Instance, schedule: Schedule | None) -> str:
    losses = Losses(loop, "SSP", keeps_delays=True, keeps_results=True)
    acyclic, chaining = schedule.period is None if schedule else loop.acyclic, has_delays(loop)
    _check_expressible(loop, acyclic, losses)
    solutions = _solutions(loop, schedule, chaining) if schedule else {}
    if chaining:
        kind = "ChainingProblem" if acyclic else "ChainingCyclicProblem"
    else:
        kind = "SharedOperatorsProblem" if acyclic else "ModuloProblem"
    period = f" [II<{schedule.period}>]" if schedule and schedule.period else ""
    lines = [f'ssp.instance {_symbol(loop.name or "loop")} of "{kind}"{period} {{', "  library {"]
    types = {}
    for k, (latency, delay) in enumerate(sorted({(op.duration, op.delay) for op in loop.operations})):
        name = types[latency, delay] = f"@type{k}" if chaining else f"@latency{latency}"
        delays = f", incDelay<{_decimal(delay.incoming)}>, outDelay<{_decimal(delay.outgoing)}>" if chaining else ""
        lines.append(f"    operator_type {name} [latency<{latency}>{delays}]")
    lines += ["  }", "  resource {"]
    if not chaining:
        lines += [
            f"    resource_type {_symbol(key)} [limit<{limit}>]" for key, limit in loop.resources.items() if limit
        ]
    lines += ["  }", "  graph {"]
    operands = _operands(loop)
    for k, op in enumerate(loop.operations):
        results = f"%{k}:{len(op.results)}" if len(op.results) > 1 else f"%{k}"
        uses = f" uses[{', '.join(map(_symbol, op.uses))}]" if op.uses else ""
        head = f"{results} = operation<{types[op.duration, op.delay]}> {_symbol(op.name)}"
        lines.append(f"    {head}({', '.join(operands[op.name])}){uses}{solutions.get(op.name, '')}")
    losses.note_weights()
    losses.warn(keeps_acyclic=acyclic)
    return "\n".join([*lines, "  }", "}\n"])


def _check_expressible(loop: Instance, acyclic: bool, losses: Losses) -> None:
    duration, chaining = {operation.name: operation.duration for operation in loop.operations}, has_delays(loop)
    for d in loop.dependences:
        if d.latency != duration[d.source]:
            losses.refuse(f"latency {d.latency} of dependence {d}: it must be the duration of its source")
        if d.distance and acyclic:
            losses.refuse(f"the distance of dependence {d} in an acyclic problem")
        if d.distance and chaining and d.kind == "data":
            losses.refuse(f"the distance of the data dependence {d} together with delays")
    for op in loop.operations:
        if any(row != (1,) or not loop.resources[key] for key, row in op.uses.items()):
            losses.refuse(f"the uses of {shown(op.name)}: an operation holds one unit of a resource for one cycle")
        if op.uses and chaining:
            losses.refuse(f"the uses of {shown(op.name)} together with delays")
        if len(op.results) > MAX_RESULTS:
            losses.refuse(f"the {len(op.results)} results of {shown(op.name)}")
        if op.uses and not op.duration:
            losses.note("CIRCT's rule that an operation with a limited resource has a latency")


def _operands(loop: Instance) -> dict[str, list[str]]:
    number = {operation.name: k for k, operation in enumerate(loop.operations)}
    operands: dict[str, list[str]] = {name: [] for name in number}
    for d in _as_circt_keeps_them(loop):
        source = f"%{number[d.source]}" if d.kind == "data" else _symbol(d.source)
        results = list(loop.operations[number[d.source]].results)
        if d.value is not None and len(results) > 1:
            source += f"#{results.index(d.value)}"
        operands[d.target].append(f"{source} [dist<{d.distance}>]" if d.distance else source)
    return operands


def _decimal(number: Any) -> str:
    import numpy as np

    return np.format_float_positional(number, trim="0")


def _solutions(loop: Instance, schedule: Schedule, chaining: bool) -> dict[str, str]:
    """The properties of each operation. CIRCT checks `z` by sums of 32-bit floats, so it is computed in those."""
    _check_times(loop, schedule)
    if not chaining:
        return {name: f" [t<{time}>]" for name, time in schedule.start.items()}
    import numpy as np

    exact = arrivals(loop, schedule)
    if None in exact.values():
        raise InputError("SSP cannot express the times on a combinational cycle")
    outgoing = {operation.name: np.float32(operation.delay.outgoing) for operation in loop.operations}
    z = dict.fromkeys(outgoing, np.float32(0))
    links, changed = sorted(chained(loop, schedule), key=lambda d: exact[d.source] or 0), True
    while changed:
        changed = False
        for d in links:
            ready = outgoing[d.source] if d.latency else z[d.source] + outgoing[d.source]
            if ready > z[d.target]:
                z[d.target], changed = ready, True
    return {name: f" [t<{time}>, z<{_decimal(z[name])} : f32>]" for name, time in schedule.start.items()}


def _as_circt_keeps_them(loop: Instance) -> list[Dependence]:
    """The data dependences, then the tightest order dependence of each pair, since CIRCT keeps only one."""
    tightest: dict[tuple[str, str], Dependence] = {}
    for d in loop.dependences:
        if d.kind == "order" and d.distance <= tightest.get((d.source, d.target), d).distance:
            tightest[d.source, d.target] = d
    return [*(d for d in loop.dependences if d.kind == "data"), *tightest.values()]


def _check_times(loop: Instance, schedule: Schedule) -> None:
    """Refuse times that would overflow when CIRCT's verifier adds latencies and whole periods to the starts."""
    period, start = schedule.period or 0, schedule.start
    times = [period, *start.values(), *(start[op.name] + op.duration for op in loop.operations)]
    times += [start[d.target] + d.distance * period for d in loop.dependences]
    if min(times) < 0 or max(times) > MAX_TIME:
        time = min(times) if min(times) < 0 else max(times)
        raise InputError(f"SSP cannot express the time {time:,}: CIRCT's times are 0 to {MAX_TIME:,}")
