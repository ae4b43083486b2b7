"""The text listing of one result: its figures, its kernel (the steady-state code), and its prologue and epilogue."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from crosscheck.report.table import Cell, Table
from rcmsp import Instance, Operation, Pipeline, Result, Schedule
from rcmsp.rows import Row, peak_of

MOST_IDLE = 200  # cycles, beyond which the idle ones are left out
LONGEST_SHORT = 32  # cycles of a period or makespan that always get a line each


def headline(name: str, result: Result, with_methods: bool) -> list[str]:
    """The opening lines of a result: its status, its figures, its message, and optionally the methods behind it."""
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
    return [line for line in (*lines, _credits(result) if with_methods else "") if line]


def _credits(result: Result) -> str:
    roles = {"schedule": result.found_by, "period": result.period_proved_by, "bound": result.bound_proved_by}
    return ", ".join(f"{role} by {method}" for role, method in roles.items() if method)


def as_words(facts: Mapping[str, Any]) -> str:
    words = {key: f"({as_words(value)})" if isinstance(value, dict) else value for key, value in facts.items()}
    return ", ".join(f"{key} {value}" for key, value in words.items() if value is not None)


def notes(loop: Instance, schedule: Schedule) -> dict[str, str]:
    """Map each operation to a suffix with its chosen units and its start within the cycle, if it has any."""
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
    """The period, the objective values and the register needs of a valid schedule."""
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


def is_long(length: int, operations: int) -> bool:
    """Whether a period or makespan is better shown by operation than by cycle, since many cycles start nothing."""
    return length > max(LONGEST_SHORT, operations)


def _by_cycle(title: str, header: list[str], entries: Iterable[tuple[int, str]], length: int) -> Table:
    """Tabulate entries by cycle. The idle cycles below `length` get a line too, unless they are too many."""
    cycles = defaultdict(list)
    for cycle, text in entries:
        cycles[cycle].append(text)
    shown = range(length) if 0 < length <= MOST_IDLE else sorted(cycles)
    return Table(title, header, [[cycle, ", ".join(cycles[cycle])] for cycle in shown])


def _hold(resource: str, row: Row, duration: int) -> str:
    """Describe the use of a resource, such as `2 R1`, with its cycles where they are not those of the operation."""
    (offset, cycles, amount), *others = row.blocks
    if others:
        return f"{f'up to {peak_of(row)} ' if peak_of(row) > 1 else ''}{resource} in {len(row.blocks)} blocks"
    text = resource if amount == 1 else f"{amount} {resource}"
    if (offset, cycles) != (0, duration):
        text += f" for {cycles}" + (f" from +{offset}" if offset else "")
    return text


def _by_operation(loop: Instance, schedule: Schedule) -> Table:
    period = schedule.period

    def cells(operation: Operation) -> list[Cell]:
        name, start = operation.name, schedule.start[operation.name]
        in_cycle = f" at {time:g}" if (time := schedule.start_in_cycle.get(name)) else ""
        table = operation.holds(schedule.choice.get(name, 0))
        holds = ", ".join(_hold(resource, row, operation.duration) for resource, row in table.items())
        return [name + in_cycle, start, start + operation.duration, *(divmod(start, period) if period else ()), holds]

    header = ["operation", "start", "end", *(["stage", "slot"] if period else []), "holds"]
    in_order = sorted(loop.operations, key=lambda operation: schedule.start[operation.name])
    return Table("Kernel" if period else "Schedule", header, list(map(cells, in_order)))


def kernel(loop: Instance, schedule: Schedule) -> Table:
    """Tabulate the kernel with a line for each slot, or for each operation where the period is long."""
    if is_long(schedule.period or schedule.value(loop, "cmax"), len(loop.operations)):
        return _by_operation(loop, schedule)
    note = notes(loop, schedule)
    starts, period = sorted(schedule.start.items(), key=lambda pair: pair[1]), schedule.period
    if not period:
        entries = ((time, name + note[name]) for name, time in starts)
        return _by_cycle("Schedule", ["cycle", "operations"], entries, starts[-1][1] + 1)
    entries = ((time % period, f"{name} ({time // period}){note[name]}") for name, time in starts)
    return _by_cycle("Kernel", ["slot", "operations (stage)"], entries, period)


def sections(code: Pipeline, note: Mapping[str, str]) -> list[Table]:
    """Tabulate the prologue, the kernel and the epilogue, each operation with the iteration that it works on."""
    ramp, with_idle = (code.stages - 1) * code.period, not is_long(code.period, len(code.kernel))

    def section(title: str, issues: Iterable[tuple[int, str, int]], counter: str, length: int) -> Table:
        """Tabulate one part of the code, whose iterations are given relative to `counter`, as in `i-1`."""
        entries = ((time, f"{name}[{counter}{k if k or not counter else ''}]{note[name]}") for time, name, k in issues)
        return _by_cycle(title, ["cycle", "operations"], entries, length if with_idle else 0)

    return [
        section("Prologue", code.prologue, "", ramp),
        section(f"Kernel, for i = {code.stages - 1} to n-1", code.kernel, "i", code.period),
        section("Epilogue", code.epilogue, "n", ramp),
    ]
