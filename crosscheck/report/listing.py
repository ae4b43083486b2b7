"""One result as text: its facts, its kernel, and its prologue and epilogue."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from crosscheck.report.table import Table
from rcmsp import Instance, Pipeline, Result, Schedule

MOST_IDLE = 200  # cycles, beyond which the idle ones are left out


def headline(name: str, result: Result) -> list[str]:
    by = f" (proved by {result.proved_by})" if result.proved_by else ""
    facts = ["acyclic"] if result.acyclic else []
    if result.period:
        facts.append(f"period {result.period}")
    if result.period and result.unrolled > 1:
        facts[-1] += f" for {result.unrolled} iterations ({result.cycles_per_iteration:.4g} cycles per iteration)"
    if result.status != "optimal" and result.period_bound not in (None, result.period):
        facts.append(f"no period below {result.period_bound}")
    if result.value is not None:
        gap = f" (bound {result.bound}, gap {result.gap:.1%})" if result.gap else ""
        facts.append(f"{result.objective} {result.value}{gap}")
        if not result.acyclic and result.objective != "stages":
            facts.append(f"stages {result.stages}")
        if result.registers is not None and result.objective != "registers":
            facts.append(f"registers {result.registers}")
    if result.register_files:
        facts.append(f"by file: {as_words(result.register_files)}")
    lines = [f"{name}: {result.status}{by}, {result.engine}, {result.seconds:.3f} s", ", ".join(facts), result.message]
    return [line for line in (*lines, _credits(result)) if line]


def _credits(result: Result) -> str:
    roles = {"schedule": result.found_by, "period": result.period_proved_by, "bound": result.bound_proved_by}
    return ", ".join(f"{role} by {method}" for role, method in roles.items() if method)


def as_words(facts: Mapping[str, Any]) -> str:
    words = {key: f"({as_words(value)})" if isinstance(value, dict) else value for key, value in facts.items()}
    return ", ".join(f"{key} {value}" for key, value in words.items() if value is not None)


def notes(loop: Instance, schedule: Schedule) -> dict[str, str]:
    """For each operation, the units that it has chosen and the time within its cycle, if it has any."""
    found = {}
    for operation in loop.operations:
        note = ""
        if operation.name in schedule.choice:
            note += f" on {'+'.join(operation.choices[schedule.choice[operation.name]]) or 'no further unit'}"
        if time := schedule.start_in_cycle.get(operation.name):
            note += f" at {time:g}"
        found[operation.name] = note
    return found


def measures(loop: Instance, schedule: Schedule) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "period": schedule.period,
        **{objective: schedule.value(loop, objective) for objective in ("cmax", "weighted-sum")},
        "stages": schedule.stages,
        "registers": schedule.value(loop, "registers") if loop.kinds_known else None,
    }
    if loop.registers:
        facts["register_files"] = schedule.register_needs(loop)
    if loop.unrolled > 1 and schedule.period:
        facts["cycles_per_iteration"] = schedule.period / loop.unrolled
    return facts


def _by_cycle(title: str, header: list[str], entries: Iterable[tuple[int, str]], length: int) -> Table:
    cycles = defaultdict(list)
    for cycle, text in entries:
        cycles[cycle].append(text)
    shown = range(length) if length <= MOST_IDLE else sorted(cycles)
    return Table(title, header, [[cycle, ", ".join(cycles[cycle])] for cycle in shown])


def kernel(loop: Instance, schedule: Schedule) -> Table:
    note = notes(loop, schedule)
    starts, period = sorted(schedule.start.items(), key=lambda pair: pair[1]), schedule.period
    if not period:
        return _by_cycle(
            "Schedule", ["cycle", "operations"], ((t, name + note[name]) for name, t in starts), starts[-1][1] + 1
        )
    entries = ((time % period, f"{name} ({time // period}){note[name]}") for name, time in starts)
    return _by_cycle("Kernel", ["slot", "operations (stage)"], entries, period)


def sections(code: Pipeline, note: Mapping[str, str]) -> list[Table]:
    """Each operation with the iteration that it works on."""
    ramp, header = (code.stages - 1) * code.period, ["cycle", "operations"]

    def relative(letter: str, offset: int) -> str:
        return f"{letter}{offset}" if offset else letter

    parts = [
        ("Prologue", [(c, f"{name}[{k}]{note[name]}") for c, name, k in code.prologue], ramp),
        (
            f"Kernel, for i = {code.stages - 1} to n-1",
            [(c, f"{name}[{relative('i', k)}]{note[name]}") for c, name, k in code.kernel],
            code.period,
        ),
        ("Epilogue", [(c, f"{name}[{relative('n', k)}]{note[name]}") for c, name, k in code.epilogue], ramp),
    ]
    return [_by_cycle(title, header, entries, length) for title, entries, length in parts]
