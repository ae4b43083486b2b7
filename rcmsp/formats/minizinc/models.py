"""What the fields of cyclic-rcpsp and rcpsp mean as a loop."""

from rcmsp import limits
from rcmsp.errors import InputError, located
from rcmsp.formats.minizinc.values import Field, Row
from rcmsp.formats.projects.builder import ProjectBuilder, by_resource
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation


def to_loop(fields: dict[str, Field], name: str) -> Instance:
    data = _Data(fields)
    if not data.count("n_tasks"):
        raise InputError("a loop needs at least one task", fields["n_tasks"].place())
    for field, most, what in (
        ("n_tasks", limits.OPERATIONS, "operations"),
        ("n_prec", limits.DEPENDENCES, "dependences"),
    ):
        if field in fields:
            with located(fields[field].place()):
                limits.check_count(data.count(field), most, what)
    return _cyclic(data, name) if "prec" in fields else _project(data, name)


class _Data:
    """Fields, checked against the counts that give their sizes."""

    def __init__(self, fields: dict[str, Field]) -> None:
        self.fields = fields

    def count(self, name: str) -> int:
        return _numbers(self.fields[name].rows[0], name)[0]

    def row(self, name: str, length: str) -> Row:
        [row] = self.fields[name].rows
        if len(row.entries) != self.count(length):
            cause = f"{length} is {self.count(length)}, but {name} has {len(row.entries)} entries"
            raise InputError(cause, self.fields[name].place())
        return row

    def rows(self, name: str, height: str) -> list[Row]:
        rows = self.fields[name].rows
        if len(rows) != self.count(height):
            cause = f"{height} is {self.count(height)}, but {name} has {len(rows)} rows"
            raise InputError(cause, self.fields[name].place())
        return rows

    def matrix(self, name: str, height: str, width: str) -> list[list[int]]:
        if not self.count(width) and not self.fields[name].rows:
            return [[] for _ in range(self.count(height))]
        for k, row in enumerate(self.rows(name, height), 1):
            if len(row.entries) != self.count(width):
                cause = f"{width} is {self.count(width)}, but row {k} of {name} has {len(row.entries)} entries"
                raise InputError(cause, row.place())
        return [_numbers(row, name) for row in self.fields[name].rows]


def _numbers(row: Row, name: str, signed: bool = False) -> list[int]:
    numbers = [entry for entry in row.entries if isinstance(entry, int)]
    if len(numbers) < len(row.entries):
        raise InputError(f"an entry of {name} must be a whole number, not a set", row.place())
    if not signed and min(numbers, default=0) < 0:
        raise InputError(f"an entry of {name} must not be negative, but is {min(numbers)}", row.place())
    return numbers


def _cyclic(data: _Data, name: str) -> Instance:
    capacities, tasks = _numbers(data.row("rcap", "n_res"), "rcap"), data.count("n_tasks")
    operations, dependences = [], []
    for task, demands in enumerate(data.matrix("rreq", "n_tasks", "n_res"), 1):
        real = int(1 < task < tasks)  # the first and last tasks are dummies
        uses = {f"r{r}": amount for r, amount in enumerate(demands, 1) if amount}
        operations.append(Operation(str(task), uses, duration=real, weight=real))
    for k, row in enumerate(data.rows("prec", "n_prec"), 1):
        if len(row.entries) != 4:
            raise InputError(
                f"row {k} of prec has {len(row.entries)} entries, not from, to, latency, distance", row.place()
            )
        source, target, latency, distance = _numbers(row, "prec", signed=True)
        for task in (source, target):
            if not 1 <= task <= tasks:
                raise InputError(f"row {k} of prec names unknown task {task}; tasks are 1 to {tasks}", row.place())
        if distance < 0:
            raise InputError(f"the distance in row {k} of prec must not be negative, but is {distance}", row.place())
        dependences.append(Dependence(str(source), str(target), latency, distance))
    resources = {f"r{r}": capacity for r, capacity in enumerate(capacities, 1)}
    return Instance(resources, operations, dependences, name=name, kinds_known=False)


def _project(data: _Data, name: str) -> Instance:
    capacities, tasks = _numbers(data.row("rc", "n_res"), "rc"), data.count("n_tasks")
    project, demands = ProjectBuilder(), data.matrix("rr", "n_res", "n_tasks")
    with located(data.fields["d"].place()):
        for task, duration in enumerate(_numbers(data.row("d", "n_tasks"), "d")):
            project.add_job(task + 1, duration, by_resource(row[task] for row in demands))
    successors = data.row("suc", "n_tasks")
    with located(successors.place()):
        for task, ranges in enumerate(successors.entries, 1):
            if isinstance(ranges, int):
                raise InputError(f"entry {task} of suc must be a set such as {{{ranges}}}, not a number")
            for successor in (member for members in ranges for member in members):
                if not 1 <= successor <= tasks:
                    raise InputError(f"entry {task} of suc names unknown task {successor}; tasks are 1 to {tasks}")
                project.add_precedence(task, successor)
    return project.build(name, by_resource(capacities))
