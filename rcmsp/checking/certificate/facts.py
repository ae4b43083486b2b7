"""The checker's own model of a loop and a question: it evaluates schedules, and takes derived constraints."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise
from operator import add, le
from typing import Any, NamedTuple

from rcmsp.checking.certificate import data
from rcmsp.checking.certificate.data import ClockRefusal, Refusal, array, brief, fields, index, integer, mapping
from rcmsp.checking.certificate.tables import Demand, Hold, Table, demands, never_rises, summed, wrapped
from rcmsp.instance import DEFAULT_FILE, Instance

COPIES_IN_STEP = 16  # entries of a dictionary that are copied in the time of one step
QUESTION = ("objective", "period", "acyclic", "max_stages", "max_registers")


class Arc(NamedTuple):
    source: int
    target: int
    latency: int
    distance: int


class RegisterValue(NamedTuple):
    producer: int
    file: str
    size: int
    reads: list[tuple[int, int]]  # consumer and distance


class Facts:
    """The constraints, numbered as the loop lists them. An acyclic question has no loop-carried arcs."""

    def __init__(self, loop: Instance, question: Any, work: data.WorkBudget) -> None:
        self.loop, self.work = loop, work
        self._read_question(question)
        self.operations = range(len(loop.operations))
        number = {operation.name: i for i, operation in enumerate(loop.operations)}
        self.dependences = [d for d in loop.dependences if not (self.acyclic and d.distance)]
        self.arcs = [Arc(number[d.source], number[d.target], d.latency or 0, d.distance) for d in self.dependences]
        self.capacities = list(loop.resources.values())
        self.durations = [operation.duration for operation in loop.operations]
        self.options = [self._options(i) for i in self.operations]
        # Whether a schedule of one period gives one of each longer period. Redundant resources do not count.
        self.monotone = all(map(never_rises, self.tables())) and all(arc.latency >= 0 for arc in self.arcs)
        self.values = self._values() if self.limits or self.objective == "registers" else []

    def _read_question(self, question: Any) -> None:
        self.objective, period, self.acyclic, stages, registers = fields(question, *QUESTION)
        if self.objective not in ("cmax", "weighted-sum", "registers", "stages") or type(self.acyclic) is not bool:
            raise Refusal("the question needs a known objective, and true or false for acyclic")
        self.period = None if period is None else integer(period, 1)
        self.max_stages = None if stages is None else integer(stages, 1)
        if self.acyclic and (self.period or self.max_stages or self.objective == "stages"):
            raise Refusal("an acyclic question has neither a period nor stages")
        sizes = dict(self.loop.registers or {DEFAULT_FILE: None})
        if registers is not None:
            overrides = registers if isinstance(registers, dict) or len(sizes) > 1 else dict.fromkeys(sizes, registers)
            for file, limit in mapping(overrides).items():
                if file not in sizes:
                    raise Refusal(f"the loop has no register file {brief(file)}")
                sizes[file] = integer(limit, 0)
        self.files = list(sizes)
        self.limits = {file: size for file, size in sizes.items() if size is not None}
        if not self.loop.kinds_known and (self.limits or self.objective == "registers"):
            raise Refusal("the loop does not say which dependences carry values")

    def _options(self, i: int) -> dict[int, Table]:
        """The reservation table of operation i under each choice that fits an idle machine."""
        operation, column, options = self.loop.operations[i], list(self.loop.resources).index, {}
        for k, choice in enumerate(operation.choices or [{}]):
            table = summed(
                Hold(column(resource), offset, offset + cycles, amount)
                for resource, row in [*operation.uses.items(), *choice.items()]
                for offset, cycles, amount in row.blocks
            )
            if self._fits(table):
                options[k] = table
        return options

    def _fits(self, table: Table) -> bool:
        return all(hold.amount <= self.capacities[hold.resource] for hold in table)

    def tables(self) -> list[Table]:
        return [table for options in self.options for table in options.values()]

    def _values(self) -> list[RegisterValue]:
        """The values that occupy a file that is limited or minimised, in the order of their first reads."""
        values: dict[tuple[int, str], RegisterValue] = {}
        for d, (i, j, _, distance) in zip(self.dependences, self.arcs, strict=True):
            results = self.loop.operations[i].results
            name = d.value or next(iter(results), "")
            file, size = results.get(name, (self.files[0], 1))
            if d.kind == "data" and size and (file in self.limits or self.objective == "registers"):
                values.setdefault((i, name), RegisterValue(i, file, size, [])).reads.append((j, distance))
        return list(values.values())

    def ceiling(self) -> int:
        """The bound H on the least feasible period, and on the starts of a left-shifted acyclic schedule."""
        cover = [max([1, *(hold.end for table in options.values() for hold in table)]) for options in self.options]
        for arc in self.arcs:
            cover[arc.source] = max(cover[arc.source], arc.latency)
        return sum(cover)

    # Derived constraints

    def path(self, numbers: Any, arcs: list[Arc]) -> Arc:
        """Concatenate the arcs with these numbers into one."""
        self.work.spend(0)  # checks the time limit; `check_size` has limited the length
        steps = [arcs[index(number, arcs)] for number in array(numbers)]
        if not steps or any(before.target != after.source for before, after in pairwise(steps)):
            raise Refusal("the arcs of a path do not follow one another")
        return Arc(steps[0].source, steps[-1].target, sum(a.latency for a in steps), sum(a.distance for a in steps))

    def may_chain(self, number: int) -> bool:
        d, arc = self.dependences[number], self.arcs[number]
        return d.kind == "data" and 0 <= arc.latency <= self.loop.operations[arc.source].duration

    def delays(self, i: int) -> tuple[Fraction, Fraction]:
        incoming, outgoing = self.loop.operations[i].delay
        return Fraction(str(incoming)), Fraction(str(outgoing))

    def add_chain(self, numbers: Any) -> None:
        """Add a chain-breaking arc: the last reader of a path whose delays exceed the clock waits one more cycle."""
        chain = self.path(numbers, self.arcs[: len(self.dependences)])
        combinational = all(map(self.may_chain, numbers)) and not any(self.arcs[k].latency for k in numbers[1:])
        time = sum(self.delays(self.arcs[k].source)[1] for k in numbers) + self.delays(chain.target)[0]
        if not combinational or self.loop.clock is None or time <= Fraction(str(self.loop.clock)):
            raise ClockRefusal("a chain does not pass the clock period")
        self.arcs.append(chain._replace(latency=chain.latency + 1))

    def demand_cycles(self, tables: list[Table]) -> Counter[Demand]:
        """Count the cycles in which these tables make each demand."""
        cycles: Counter[Demand] = Counter()
        for table in tables:
            self.work.spend(1 + len(table))
            for offset, end, demand in demands(table, len(self.loop.resources)):
                cycles[demand] += end - offset
        return cycles

    def knapsack(self, weights: dict[Demand, int]) -> tuple[int, list[Demand]]:
        """The greatest weight of demands that fit one slot together, and those demands, by dynamic programming."""
        copies = self.demand_cycles(self.tables())
        best: dict[Demand, tuple[int, list[Demand]]] = {(0,) * len(self.loop.resources): (0, [])}  # by load
        for demand, weight in weights.items():
            self.work.spend(0 if not weight else len(best) // COPIES_IN_STEP)
            fresh = dict(best)
            for taken in range(copies[demand] if weight else 0):
                if not fresh:
                    break
                self.work.spend(len(fresh) * max(len(demand), taken))
                extended, fresh = fresh, {}
                for before, (total, held) in extended.items():
                    load, pair = tuple(map(add, before, demand)), (total + weight, [*held, demand])
                    if all(map(le, load, self.capacities)) and pair > best.get(load, (0, [])):
                        fresh[load] = pair
                best.update(fresh)
        return max(best.values())

    def add_redundant_resource(self, entries: Any) -> None:
        """Add a resource of which each demand takes its weight, and whose capacity is the optimum of `knapsack`."""
        pairs, count = (array(entry, 2) for entry in array(entries)), len(self.loop.resources)
        weights = {tuple(map(integer, array(demand, count))): integer(weight, 0) for demand, weight in pairs}
        resource = len(self.capacities)
        self.capacities.append(self.knapsack(weights)[0])
        for options in self.options:
            for k, table in options.items():
                stretches = demands(table, count)
                options[k] += summed(Hold(resource, offset, end, weights.get(d, 0)) for offset, end, d in stretches)

    # Schedules

    def value_of(self, period: int | None, start: list[int], choice: list[int]) -> int:
        """Return the objective value of a valid schedule, and raise `Refusal` for any other."""
        cycle = period or max(start) + self.ceiling() + 1  # so long that nothing wraps
        if min(start) < 0 or (self.max_stages and max(start) >= self.max_stages * cycle):
            raise Refusal("the schedule starts an operation before 0 or past the stage limit")
        for i, j, latency, distance in self.arcs[: len(self.dependences)]:
            if start[i] + latency > start[j] + distance * cycle:
                raise Refusal(f"the schedule starts {brief(self.loop.operations[j].name)} too early")
        load: list[Hold] = []
        for i, options in enumerate(self.options):
            if choice[i] not in options:
                raise Refusal(f"the schedule gives {brief(self.loop.operations[i].name)} no table that fits")
            load += wrapped(options[choice[i]], start[i], cycle)
        needs = self._register_needs(cycle, start)
        if not self._fits(summed(load)):
            raise Refusal("the schedule overloads a resource")
        if any(needs[file] > limit for file, limit in self.limits.items()):
            raise Refusal("the schedule overloads a register file")
        if self.loop.clock is not None:
            self._check_delays(cycle, start, Fraction(str(self.loop.clock)))
        values: dict[str, int] = {
            "cmax": max(map(add, start, self.durations)),
            "weighted-sum": sum(time * op.weight for time, op in zip(start, self.loop.operations, strict=True)),
            "registers": sum(needs.values()),
            "stages": max(start) // cycle + 1,
        }
        return values[self.objective]

    def _register_needs(self, period: int, start: list[int]) -> Counter[str]:
        """MaxLive of each file. Only the slots in which a value is born can raise it."""
        lives = defaultdict(list)
        for i, file, size, reads in self.values:
            last_read = max(start[j] + distance * period for j, distance in reads)
            lives[file].append((size, start[i], max(start[i], last_read)))
        needs: Counter[str] = Counter()
        for file, each in lives.items():
            for slot in {born % period for _, born, _ in each}:
                self.work.spend(len(each))
                live = (n * (slot_visits(end, slot, period) - slot_visits(born, slot, period)) for n, born, end in each)
                needs[file] = max(needs[file], sum(live))
        return needs

    def _check_delays(self, period: int, start: list[int], clock: Fraction) -> None:
        tight = [
            arc
            for number, arc in enumerate(self.arcs[: len(self.dependences)])
            if self.may_chain(number) and start[arc.source] + arc.latency == start[arc.target] + arc.distance * period
        ]
        delays, arrival = [self.delays(i) for i in self.operations], [Fraction(0) for _ in self.operations]
        for _ in range(len(arrival) + 1):  # more rounds than operations would go round a combinational cycle
            self.work.spend(len(tight))
            before = list(arrival)
            for i, j, latency, _distance in tight:
                arrival[j] = max(arrival[j], delays[i][1] + (0 if latency else arrival[i]))
            if any(time + incoming > clock for time, (incoming, _) in zip(arrival, delays, strict=True)):
                break
            if arrival == before:
                return
        raise ClockRefusal("the schedule chains delays past the clock period")


def slot_visits(time: int, slot: int, period: int) -> int:
    """The number of cycles from 0 up to `time` that fall into this slot."""
    return -((slot - time) // period)
