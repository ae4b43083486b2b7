"""The instances of an SSP file as loops, and their solutions as schedules."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

from rcmsp.errors import InputError, shown, unknown
from rcmsp.formats.losses import numbered_results
from rcmsp.formats.ssp.syntax import Properties, Reference, SspNode, SspParser
from rcmsp.formats.text import position
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation
from rcmsp.schedule import Schedule


class ProblemKind(NamedTuple):
    cyclic: bool = False
    limits: bool = False
    chaining: bool = False


_PROBLEMS = {
    "Problem": ProblemKind(),
    "CyclicProblem": ProblemKind(cyclic=True),
    "SharedOperatorsProblem": ProblemKind(limits=True),
    "SharedResourcesProblem": ProblemKind(limits=True),
    "ModuloProblem": ProblemKind(cyclic=True, limits=True),
    "ChainingProblem": ProblemKind(chaining=True),
    "ChainingCyclicProblem": ProblemKind(cyclic=True, chaining=True),
}


class SspInstance:
    """One `ssp.instance` in a file, interpreted on demand so that one refusal leaves the others readable."""

    def __init__(self, text: str, node: SspNode, scope: SspNode, name: str) -> None:
        self._text, self._node, self._scope, self.name = text, node, scope, name

    def _fail(self, cause: str, offset: int) -> NoReturn:
        raise InputError(cause, position(self._text, offset))

    def _operations(self) -> dict[str, SspNode]:
        """The operations by name, which is the symbol, else the result such as `%0`, else `op` and the position."""
        graphs = [child for child in self._node.children if child.kind == "graph"]
        if len(graphs) != 1 or not graphs[0].children:
            self._fail(f"instance {shown(self.name)} needs one graph with at least one operation", self._node.offset)
        named: dict[str, SspNode] = {}
        for k, node in enumerate(graphs[0].children):
            name = node.results[0][0] if node.results else f"op{k}"
            if node.name is not None:
                name = node.name
            while node.name is None and (name in graphs[0].symbols or name in named):
                name += "_"
            if not name.strip():
                self._fail("the name of an operation must not be blank", node.offset)
            named[name] = node
        return named

    @property
    def kind(self) -> ProblemKind:
        if self._node.problem not in _PROBLEMS:
            self._fail(
                f"instance {shown(self.name)} is a {shown(self._node.problem)}, which cpmod does not model; "
                f"it models {', '.join(_PROBLEMS)}",
                self._node.offset,
            )
        return _PROBLEMS[self._node.problem]

    def loop(self) -> Instance:
        acyclic = not self.kind.cyclic
        nodes = self._operations()
        resources: dict[str, int] = {}
        labels: dict[int, str] = {}  # by identity, since two libraries may use one name
        operations = []
        for name, node in nodes.items():
            operator, limited = self._operator_and_resources(node)
            uses: Counter[str] = Counter()
            for reference, holder in limited:
                if id(holder) not in labels:
                    label = reference.path[-1] if reference.path[-1].strip() else "_"
                    label = "::".join(reference.path) if label in resources else label
                    while label in resources:
                        label += "_"
                    labels[id(holder)], resources[label] = label, holder.properties.values["limit"]
                uses[labels[id(holder)]] += 1
            latency, results = operator.properties.values["latency"], numbered_results(_result_count(node))
            operations.append(Operation(name, uses, latency, results=results, delay=self._delay(operator)))
        return Instance(resources, operations, self._dependences(nodes), name=self.name, acyclic=acyclic)

    def _operator_and_resources(self, node: SspNode) -> tuple[SspNode, list[tuple[Reference, SspNode]]]:
        """An operation's operator type, and what it holds that has a limit."""
        if node.operator is None:
            self._fail("the operation has no operator type", node.offset)
        operator = self._resolve(node.operator, "operator_type", "library")
        if "latency" not in operator.properties.values:
            self._fail(f"operator type {shown(operator.name)} has no latency", operator.offset)
        # Older files have no `uses`: there the operator type is the resource.
        resources = [(use, self._resolve(use, "resource_type", "resource")) for use in node.uses]
        held = resources or [(node.operator, operator)]
        if len({id(holder) for _, holder in held}) < len(held):
            self._fail("the operation lists a resource twice", node.offset)
        limited = [(use, holder) for use, holder in held if "limit" in holder.properties.values]
        for _, holder in limited:
            if not self.kind.limits:
                self._fail(f"a {self._node.problem} has no limits, but {shown(holder.name)} sets one", holder.offset)
            if not holder.properties.values["limit"]:
                self._fail("limit<0> is ambiguous: leave the limit out for an unlimited resource", holder.offset)
        return operator, limited

    def _resolve(self, reference: Reference, kind: str, container: str) -> SspNode:
        """Look in the instance's own library, then in the instance, then around it, as CIRCT does."""
        own = [child for child in self._node.children if child.kind == container]
        for scope in [*own, self._node, self._scope]:
            node: SspNode | None = scope
            for name in reference.path:
                node = node.symbols.get(name) if node else None
            if node and node.kind == kind:
                return node
        known = [name for child in own for name in child.symbols]
        self._fail(unknown(kind.replace("_", " "), "::".join(reference.path), known), reference.offset)

    def _delay(self, operator: SspNode) -> tuple[float, float]:
        times, name = operator.properties.times, shown(operator.name)
        if not self.kind.chaining:
            if times:
                self._fail(f"a {self._node.problem} has no delays, but operator type {name} sets one", operator.offset)
            return 0, 0
        if len(times) < 2:
            self._fail(f"operator type {name} needs both incDelay and outDelay", operator.offset)
        if not operator.properties.values["latency"] and times["incDelay"] != times["outDelay"]:
            self._fail(f"operator type {name} has latency 0, so its two delays must be equal", operator.offset)
        return times["incDelay"], times["outDelay"]

    def _dependences(self, nodes: dict[str, SspNode]) -> Iterator[Dependence]:
        symbols = {node.name: name for name, node in nodes.items() if node.name is not None}
        values: dict[str, tuple[str, range]] = {}  # the operation, and which of its results
        for name, node in nodes.items():
            first = 0
            for result, count in node.results:
                if result in values:
                    self._fail(f"duplicate value {shown(result)}", node.offset)
                values[result] = name, range(first, first + count)
                first += count
        for name, node in nodes.items():
            for operand in node.operands:
                source = "::".join(operand.path)
                if source not in (known := values if operand.is_value else symbols):
                    self._fail(unknown("operation", source, known), operand.offset)
                if operand.distance and not self.kind.cyclic:
                    self._fail(f"a {self._node.problem} has no distances", operand.offset)
                if not operand.is_value:
                    yield Dependence(symbols[source], name, None, operand.distance, "order")
                    continue
                if operand.distance and self.kind.chaining:
                    self._fail(f"in a {self._node.problem} a value cannot have a distance", operand.offset)
                producer, results = values[source]
                if operand.result >= len(results):
                    self._fail(
                        f"{source} has {len(results)} result(s), so none numbered {operand.result}", operand.offset
                    )
                value = str(results[operand.result]) if _result_count(nodes[producer]) > 1 else None
                yield Dependence(producer, name, None, operand.distance, "data", value)

    def schedule(self) -> Schedule:
        """The solution in the file. Operations without `t` are left for the verifier to name."""
        cyclic, period = not self.loop().acyclic, self._node.properties.values.get("II")
        stated = {name: node.properties for name, node in self._operations().items()}
        start = {name: properties.values["t"] for name, properties in stated.items() if "t" in properties.values}
        if not start or (cyclic and period is None):
            self._fail(f"instance {shown(self.name)} has no solution: it lacks [II<k>] or [t<k>]", self._node.offset)
        in_cycle = {name: properties.times["z"] for name, properties in stated.items() if "z" in properties.times}
        return Schedule(period if cyclic else None, start, start_in_cycle=in_cycle)

    def edits(self, schedule: Schedule, solutions: Mapping[str, str]) -> Iterator[tuple[Properties, str]]:
        if (schedule.period is not None) != self.kind.cyclic:
            self._fail(f"a {self._node.problem} cannot hold this kind of schedule", self._node.offset)
        yield self._node.properties, f" [II<{schedule.period}>]" if schedule.period else ""
        for name, node in self._operations().items():
            yield node.properties, solutions[name]


def _result_count(node: SspNode) -> int:
    return sum(count for _, count in node.results)


def parse_instances(text: str, name: str) -> list[SspInstance]:
    """The instances in a file. One without a name takes `name`; a repeated name gets `#2`, `#3` and so on."""
    found: list[SspInstance] = []
    seen: Counter[str] = Counter()

    def collect(module: SspNode) -> None:
        for node in module.children:
            if node.kind == "module":
                collect(node)
            elif node.kind == "instance":
                base = node.name or name
                seen[base] += 1
                found.append(SspInstance(text, node, module, base if seen[base] == 1 else f"{base}#{seen[base]}"))

    for part in SspParser(text).parts():
        collect(part)
    if not found:
        raise InputError("the file holds no ssp.instance", "end of file")
    return found
