"""The fields of MiniZinc's cyclic-rcpsp and rcpsp models, from .dzn or from JSON, and what they mean as a loop."""

from collections.abc import Callable
from dataclasses import dataclass

from rcmsp import limits
from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.formats.projects.builder import ProjectBuilder, by_resource
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation

# The fields of each model, with the dimensions of their arrays.
CYCLIC = {"n_res": 0, "rcap": 1, "n_tasks": 0, "rreq": 2, "n_prec": 0, "prec": 2}
PROJECT = {"n_res": 0, "rc": 1, "n_tasks": 0, "d": 1, "rr": 2, "suc": 1}
FIELDS = CYCLIC | PROJECT
MULTI_MODE_FIELDS = {"n_opt", "modes", "mdur", "mrreq"}

LazyPlace = Callable[[], str]  # counting lines takes time, so it waits for an error
Entry = int | list[range]  # a number, or a set as its ranges


@dataclass(frozen=True)
class ArrayRow:
    entries: list[Entry]
    place: LazyPlace


@dataclass(frozen=True)
class Field:
    """The value of a field. A number is one row of one entry, and a list one row."""

    rows: list[ArrayRow]
    place: LazyPlace


def model_of(places: dict[str, LazyPlace]) -> dict[str, int]:
    """The model that these field names belong to. Raises unless they are exactly its fields."""
    if multi_mode := MULTI_MODE_FIELDS & places.keys():
        name = min(multi_mode)
        raise InputError(f"{name!r} belongs to a multi-mode project; only single-mode ones are read", places[name]())
    model = max((CYCLIC, PROJECT), key=lambda fields: len(fields.keys() & places.keys()))
    foreign = [name for name in places if name not in model]
    missing = [name for name in model if name not in places]
    if len(foreign) > 1 or (foreign and len(missing) > 1):
        names = ", ".join(map(shown, foreign[:8])) + (", ..." if len(foreign) > 8 else "")
        raise InputError(
            f"this is the data of another MiniZinc model, with the fields {names}; cpmod reads "
            f"cyclic-rcpsp ({', '.join(CYCLIC)}) and rcpsp ({', '.join(PROJECT)})",
            places[foreign[0]](),
        )
    if foreign:
        raise InputError(unknown("field", foreign[0], missing or model), places[foreign[0]]())
    if missing:
        raise InputError(f"missing field {missing[0]!r}", "end of file")
    return model


def to_loop(fields: dict[str, Field], name: str) -> Instance:
    data = _Data(fields)
    if not data.count("n_tasks"):
        raise InputError("a loop needs at least one task", fields["n_tasks"].place())
    with located(fields["n_tasks"].place()):
        limits.check_count(data.count("n_tasks"), limits.OPERATIONS, "operations")
    return _cyclic(data, name) if "prec" in fields else _project(data, name)


class _Data:
    """Fields, checked against the counts that give their sizes."""

    def __init__(self, fields: dict[str, Field]) -> None:
        self.fields = fields

    def count(self, name: str) -> int:
        return _numbers(self.fields[name].rows[0], name)[0]

    def _check_size(self, count: str, found: int, owner: str, unit: str, place: LazyPlace) -> None:
        if found != self.count(count):
            raise InputError(f"{count} is {self.count(count)}, but {owner} has {found} {unit}", place())

    def row(self, name: str, length: str) -> ArrayRow:
        [row] = self.fields[name].rows
        self._check_size(length, len(row.entries), name, "entries", self.fields[name].place)
        return row

    def rows(self, name: str, height: str) -> list[ArrayRow]:
        self._check_size(height, len(self.fields[name].rows), name, "rows", self.fields[name].place)
        return self.fields[name].rows

    def matrix(self, name: str, height: str, width: str) -> list[list[int]]:
        if not self.count(width) and not self.fields[name].rows:
            return [[] for _ in range(self.count(height))]
        for k, row in enumerate(self.rows(name, height), 1):
            self._check_size(width, len(row.entries), f"row {k} of {name}", "entries", row.place)
        return [_numbers(row, name) for row in self.fields[name].rows]


def _numbers(row: ArrayRow, name: str, signed: bool = False) -> list[int]:
    numbers = [entry for entry in row.entries if isinstance(entry, int)]
    if len(numbers) < len(row.entries):
        raise InputError(f"an entry of {name} must be a whole number, not a set", row.place())
    if not signed and min(numbers, default=0) < 0:
        raise InputError(f"an entry of {name} must not be negative, but is {min(numbers)}", row.place())
    return numbers


def _cyclic(data: _Data, name: str) -> Instance:
    with located(data.fields["n_prec"].place()):
        limits.check_count(data.count("n_prec"), limits.DEPENDENCES, "dependences")
    capacities, tasks = _numbers(data.row("rcap", "n_res"), "rcap"), data.count("n_tasks")
    operations, dependences = [], []
    for task, demands in enumerate(data.matrix("rreq", "n_tasks", "n_res"), 1):
        real = int(1 < task < tasks)  # the first and last tasks are dummies
        uses = {f"r{r}": amount for r, amount in enumerate(demands, 1) if amount}
        operations.append(Operation(str(task), uses, duration=real, weight=real))
    for k, row in enumerate(data.rows("prec", "n_prec"), 1):
        if len(row.entries) != 4:
            cause = f"row {k} of prec has {len(row.entries)} entries, not from, to, latency, distance"
            raise InputError(cause, row.place())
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
