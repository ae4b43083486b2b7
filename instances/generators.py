"""Seeded random instance generators, with a family for each kind of machine or constraint that stresses the engines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import isqrt
from random import Random

from instances.st200 import ST200, st200_operation
from rcmsp import Dependence, InputError, Instance, Operation, limits
from rcmsp.errors import unknown
from rcmsp.height import with_height

REACH = 12  # how far back in the loop body an operand comes from
TURN = 8  # units of a resource that one operation takes whole, and all others in its way cannot fill
MOST_TURNS = 64  # operations that get such a resource, since its uses are quadratic in them
TINY = 7  # operations, as in the loops of `fuzz`
LONGEST = 400  # cycles of an operation in the family `long`
LONGEST_IF_TINY = 3
MOST_HEIGHT = 3
DUMMIES = 2  # that a height adds


def _draw_arcs(random: Random, operations: list[Operation], carried: float) -> list[Dependence]:
    """Draw dependences: operands from shortly before, and a loop-carried one with the probability `carried`."""
    dependences = []
    for j, operation in enumerate(operations):
        earlier, later = operations[max(0, j - REACH) : j], operations[j : j + REACH]
        for source in random.sample(earlier, min(len(earlier), random.choice([0, 1, 1, 2]))):
            dependences.append(Dependence(source.name, operation.name))
        if random.random() < carried:
            kind = random.choice(["data", "data", "order"])
            dependences.append(Dependence(random.choice(later).name, operation.name, None, random.randint(1, 2), kind))
    return dependences


def _vliw(random: Random, size: int) -> Instance:
    """A loop for the ST200 VLIW processor, with a mix of arithmetic and memory operations and a closing branch."""
    kinds = [*random.choices(["alu", "multiply", "load", "store"], [11, 4, 3, 2], k=size - 1), "branch"]
    operations = [
        st200_operation(f"{kind}{k}", kind, long_immediate=kind == "alu" and random.random() < 0.15)
        for k, kind in enumerate(kinds)
    ]
    return Instance(dict(ST200), operations, _draw_arcs(random, operations, carried=0.15))


def _packing(random: Random, size: int) -> Instance:
    """A loop with large demands on a few resources, so that filling the slots is vector bin packing."""
    resources = {f"r{r}": 10 for r in range(random.randint(1, 4))}
    largest = random.choice([6, 8, 10])
    operations = []
    for k in range(size):
        uses = {r: random.randint(1, largest) for r in resources}
        operations.append(Operation(f"op{k}", uses, random.choice([1, 1, 3]), random.randint(1, 3)))
    return Instance(resources, operations, _draw_arcs(random, operations, carried=0.2))


def _recurrence(random: Random, size: int) -> Instance:
    """A loop of forks and joins closed by loop-carried arcs: operations on a critical cycle compete for a unit."""
    resources = {"port": random.randint(1, 2), "unit": 1}
    operations, dependences = [], []
    for k in range(size):
        uses = random.choice([{"port": 1}, {"port": 1}, {"unit": 1}, {}])
        operations.append(Operation(f"op{k}", uses, random.randint(1 if uses else 0, 3), random.randint(0, 2)))
    for first in range(0, size, REACH):
        names = [operation.name for operation in operations[first : first + REACH]]
        for k, name in enumerate(names[1:], 1):
            dependences.append(Dependence(names[random.randrange(k)], name))
        feeding = {dependence.source for dependence in dependences[-REACH:]}
        distance = random.choice([1, 1, 2])
        dependences += [Dependence(name, names[0], None, distance) for name in names if name not in feeding]
    return Instance(resources, operations, dependences)


def _tables(random: Random, size: int) -> Instance:
    """A loop with gaps in its reservation tables and latencies of any sign: feasibility is not monotone in λ."""
    resources = {f"r{r}": random.randint(1, 3) for r in range(random.randint(1, 2))}
    operations = []
    for k in range(size):
        held = [r for r in resources if random.random() < 0.7]
        uses = {r: [random.choice([0, 1, 1, resources[r]]) for _ in range(random.randint(1, 4))] for r in held}
        operations.append(Operation(f"op{k}", uses, random.randint(0, 4), random.randint(0, 3)))
    dependences = []
    for d in _draw_arcs(random, operations, carried=0.3):
        latency = random.randint(-1, 4)
        dependences.append(Dependence(d.source, d.target, latency, d.distance, d.kind))
        if not d.distance and random.random() < min(0.25, 2 / size):  # a maximum lag
            dependences.append(Dependence(d.target, d.source, -latency - random.randint(0, 3), 0, "order"))
    return Instance(resources, operations, dependences)


def _dense(random: Random, size: int) -> Instance:
    """A loop with small demands on many resources, so that two or three operations share a slot in many ways."""
    resources = {f"r{r}": 10 for r in range(6)}
    operations = [
        Operation(f"op{k}", {r: random.randint(1, 6) for r in resources}, random.choice([1, 1, 3])) for k in range(size)
    ]
    return Instance(resources, operations, _draw_arcs(random, operations, carried=0.15))


def _holds(random: Random, size: int) -> Instance:
    """A loop of tiles that each hold an accelerator's unit for long. Tiny loops hold briefly, so every engine ends."""
    resources = {"vector": 1, "matrix": 1, "copy": 1}
    tile = 2 if size <= TINY else 32
    operations = []
    for k in range(size):
        cycles = random.choice([1, tile, tile, 2 * tile, 4 * tile])
        uses = {random.choice(["vector", *resources]): {"cycles": cycles}}
        operations.append(Operation(f"op{k}", uses, cycles + random.choice([0, 0, tile])))
    return Instance(resources, operations, _draw_arcs(random, operations, carried=0.15))


def _core(random: Random, size: int) -> Instance:
    """A loop for a processor with alternative units, some held for long, and results of several sizes in two files."""
    units = ["pipe0", "pipe1", "pipe2"][: random.randint(2, 3)]
    resources = {"issue": random.randint(2, 3), **{unit: random.choice([1, 1, 1, 2]) for unit in units}}
    operations = []
    for k in range(size):
        cycles = random.choice([1, 1, 2, 3])
        offered = random.sample(units, random.randint(1, len(units)))
        choices = [{unit: [1] * random.choice([cycles] * 5 + [1])} for unit in offered]
        results = {
            name: {"file": random.choice(["vector", "vector", "scalar"]), "size": random.choice([1, 1, 1, 2])}
            for name in ["low", "high"][: random.choice([1, 1, 2])]
        }
        operations.append(Operation(f"op{k}", {"issue": 1}, random.randint(1, 3), choices=choices, results=results))
    results_of = {operation.name: list(operation.results) for operation in operations}
    dependences = [
        replace(d, value=random.choice(results_of[d.source])) if d.kind == "data" else d
        for d in _draw_arcs(random, operations, carried=0.15)
    ]
    roomy = 2 + min(size, 2 * REACH)
    registers = {
        "vector": random.randint(roomy // 2, roomy) + size // 4,
        "scalar": random.choice([None, roomy + size // 8]),
    }
    return Instance(resources, operations, dependences, registers=registers)


def _chains(random: Random, size: int) -> Instance:
    """A datapath under a clock period of 1, for operator chaining: most of its operations are combinational."""
    operations = []
    for k in range(size):
        duration = random.choice([0, 0, 0, 1, 2])
        incoming, outgoing = random.randint(0, 8) / 10, random.randint(0, 8) / 10
        uses = {"port": 1} if random.random() < 0.3 else {}
        operations.append(Operation(f"op{k}", uses, duration, delay=(incoming, outgoing if duration else incoming)))
    return Instance({"port": random.randint(1, 2)}, operations, _draw_arcs(random, operations, carried=0.3), clock=1)


def _write_back(random: Random, size: int) -> Instance:
    """A dual-issue core that writes results back in order: a quick instruction cannot start just after a slow one.

    Meanwhile the slow one holds a little of the quick one's own resource. A test passes its flags to the next
    instruction, in a file of one register.
    """
    latencies = {"alu": 1, "test": 1, "load": 2 if size <= TINY else 3, "multiply": 3 if size <= TINY else 4}
    units = {"alu": "alu", "test": "alu", "load": "memory", "multiply": "multiplier"}
    kinds = random.choices(list(latencies), [8, min(1, REACH / size), 4, 4], k=size)
    turns = {f"turn of {kind}{k}": latencies[kind] for k, kind in enumerate(kinds[:MOST_TURNS])}
    operations = []
    for k, kind in enumerate(kinds):
        name, latency = f"{kind}{k}", latencies[kind]
        uses = {turn: [0] + [1] * (latency - other - 1) for turn, other in turns.items() if latency - other > 1}
        uses |= {"issue": [1], units[kind]: [1]} | ({f"turn of {name}": [TURN]} if k < MOST_TURNS else {})
        operations.append(Operation(name, uses, latency, results={"value": "flags" if kind == "test" else "general"}))
    dependences = [d for d in _draw_arcs(random, operations, carried=0.1) if not d.source.startswith("test")]
    dependences += [Dependence(a.name, b.name) for a, b in pairwise(operations) if a.name.startswith("test")]
    resources = {"issue": 2, "alu": 2, "memory": 1, "multiplier": 1, **dict.fromkeys(turns, TURN)}
    return Instance(resources, operations, dependences, registers={"general": None, "flags": 1})


def _pressure(random: Random, size: int) -> Instance:
    """A loop for the objective `registers`: arithmetic on loaded values, in two files, with both issue slots full."""
    operations = [Operation("next", {"issue": 1}, results={"value": "general"})]
    dependences, floats, address = [Dependence("next", "next", distance=1)], list[str](), ""
    for name in (f"op{k}" for k in range(1, size)):
        if address:
            operations.append(Operation(name, {"issue": 1, "memory": 1}, 3, results={"value": "float"}))
            dependences.append(Dependence(address, name))
            floats, address = [*floats, name], ""
        elif len(floats) > 1 and random.random() < 0.7:
            operations.append(Operation(name, {"issue": 1}, random.choice([1, 4]), results={"value": "float"}))
            dependences += [Dependence(operand, name) for operand in (floats.pop(), random.choice(floats[-3:]))]
            floats.append(name)
        else:
            operations.append(Operation(name, {"issue": 1}, results={"value": "general"}))
            dependences.append(Dependence("next", name, distance=1))
            address = name
    return Instance({"issue": 2, "memory": 1}, operations, dependences, registers={"general": None, "float": None})


def _task(name: str, demands: dict[str, int], duration: int) -> Operation:
    return Operation(name, {r: {"cycles": duration, "amount": amount} for r, amount in demands.items()}, duration)


def _job_shop(random: Random, durations: list[int]) -> Instance:
    """A job shop with about as many jobs as machines. Each job has a route of its own, and the last may end early."""
    machines = [f"M{k}" for k in range(max(2, isqrt(len(durations)) + random.randint(-1, 1)))]
    operations, dependences = [], []
    for job, first in enumerate(range(0, len(durations), len(machines)), 1):
        route = zip(random.sample(machines, len(machines)), durations[first : first + len(machines)], strict=False)
        steps = [_task(f"J{job}.{step}", {machine: 1}, time) for step, (machine, time) in enumerate(route, 1)]
        operations += steps
        dependences += [Dependence(a.name, b.name) for a, b in pairwise(steps)]
    return Instance(dict.fromkeys(machines, 1), operations, dependences)


def _project(random: Random, durations: list[int]) -> Instance:
    """An RCPSP project: activities with demands on cumulative resources, of which two or three fit side by side."""
    resources = {f"R{r}": random.randint(4, 12) for r in range(1, random.randint(1, 3) + 1)}
    operations = [
        _task(f"op{k}", {r: random.randint(1, 2 * capacity // 3) for r, capacity in resources.items()}, duration)
        for k, duration in enumerate(durations)
    ]
    return Instance(resources, operations, _draw_arcs(random, operations, carried=0))


def _dataflow(random: Random, durations: list[int]) -> Instance:
    """A dataflow graph: actors on identical processors and transfers on one bus, with loop-carried feedback."""
    operations = [
        _task(f"op{k}", {random.choice(["processor", "processor", "processor", "bus"]): 1}, duration)
        for k, duration in enumerate(durations)
    ]
    resources = {"processor": random.randint(2, 4), "bus": 1}
    return Instance(resources, operations, _draw_arcs(random, operations, carried=0.2))


def _long(shape: Callable[[Random, list[int]], Instance], random: Random, size: int) -> Instance:
    """A loop of irregular, long operations under a height. A tiny loop has short ones, so that every engine ends."""
    longest = LONGEST_IF_TINY if size <= TINY else LONGEST
    has_height = size > DUMMIES
    loop = shape(random, [random.randint(1, longest) for _ in range(size - DUMMIES if has_height else size)])
    return with_height(loop, random.randint(1, MOST_HEIGHT)) if has_height else loop


# The seed takes the builders of a family in turn.
_BUILDERS: dict[str, list[Callable[[Random, int], Instance]]] = {
    "vliw": [_vliw],
    "packing": [_packing],
    "recurrence": [_recurrence],
    "tables": [_tables],
    "core": [_core],
    "chains": [_chains],
    "dense": [_dense],
    "holds": [_holds],
    "write-back": [_write_back],
    "pressure": [_pressure],
    "long": [partial(_long, shape) for shape in (_job_shop, _project, _dataflow)],
}
FAMILIES = tuple(_BUILDERS)


def generate(family: str, size: int = 20, seed: int = 0) -> Instance:
    """A loop of `size` operations from one of `FAMILIES`. The same arguments give the same loop."""
    if family not in _BUILDERS:
        raise InputError(unknown("family", family, FAMILIES))
    name = f"{family}-{limits.whole(size, 'size', 1, limits.OPERATIONS)}-{limits.checked_seed(seed)}"
    description = f"Generated: family {family}, size {size}, seed {seed}."
    build = _BUILDERS[family][int(seed) % len(_BUILDERS[family])]
    return replace(build(Random(name), size), name=name, description=description)
