"""The instances of an SSP file as loops, and their solutions as schedules."""

from collections import Counter
from collections.abc import Iterator
from typing import NoReturn

from rcmsp.errors import InputError, shown, unknown
from rcmsp.formats.ssp.syntax import Node, Parser, Properties, Reference
from rcmsp.formats.text import position
from rcmsp.instance import Dependence, Instance, Operation
from rcmsp.schedule import Schedule

_PROBLEMS = {  # cyclic, and with limits
    "Problem": (False, False),
    "CyclicProblem": (True, False),
    "SharedOperatorsProblem": (False, True),
    "SharedResourcesProblem": (False, True),
    "ModuloProblem": (True, True),
}


class Entry:
    """One `ssp.instance` in a file, interpreted on demand so that one refusal leaves the others readable."""

    def __init__(self, text: str, node: Node, scope: Node, name: str) -> None:
        self._text, self._node, self._scope, self.name = text, node, scope, name

    def _fail(self, cause: str, offset: int) -> NoReturn:
        raise InputError(cause, position(self._text, offset))

    def _operations(self) -> dict[str, Node]:
        """By name: the symbol, else the result such as `%0`, else `op` and the position."""
        graphs = [child for child in self._node.children if child.kind == "graph"]
        if len(graphs) != 1 or not graphs[0].children:
            self._fail(f"instance {shown(self.name)} needs one graph with at least one operation", self._node.offset)
        named: dict[str, Node] = {}
        for k, node in enumerate(graphs[0].children):
            name = node.name if node.name is not None else next(iter(node.results), f"op{k}")
            while node.name is None and (name in graphs[0].symbols or name in named):
                name += "_"
            if not name.strip():
                self._fail("the name of an operation must not be blank", node.offset)
            named[name] = node
        return named

    def loop(self) -> Instance:
        kind = self._node.problem
        if kind not in _PROBLEMS:
            self._fail(
                f"instance {shown(self.name)} is a {shown(kind)}, which cpmod does not model; "
                f"it models {', '.join(_PROBLEMS)}",
                self._node.offset,
            )
        nodes = self._operations()
        resources: dict[str, int] = {}
        labels: dict[int, str] = {}  # by identity, since two libraries may use one name
        operations = {}
        for name, node in nodes.items():
            operator, limited = self._needs(node)
            uses: Counter[str] = Counter()
            for reference, holder in limited:
                if id(holder) not in labels:
                    label = reference.path[-1] if reference.path[-1].strip() else "_"
                    label = "::".join(reference.path) if label in resources else label
                    while label in resources:
                        label += "_"
                    labels[id(holder)], resources[label] = label, holder.properties.values["limit"]
                uses[labels[id(holder)]] += 1
            operations[name] = Operation(name, uses, operator.properties.values["latency"])
        dependences = self._dependences(nodes)
        return Instance(resources, operations.values(), dependences, name=self.name, acyclic=not _PROBLEMS[kind][0])

    def _needs(self, node: Node) -> tuple[Node, list[tuple[Reference, Node]]]:
        """An operation's operator type, and what it holds that has a limit."""
        if node.operator is None:
            self._fail("the operation has no operator type", node.offset)
        operator = self._resolve(node.operator, "operator_type", "library")
        if "latency" not in operator.properties.values:
            self._fail(f"operator type {shown(operator.name)} has no latency", operator.offset)
        if operator.properties.values.keys() - {"latency", "limit"}:
            self._fail(
                f"operator type {shown(operator.name)} has delays for chaining, which cpmod does not model",
                operator.offset,
            )
        # Older files have no `uses`: there the operator type is the resource.
        held = [(use, self._resolve(use, "resource_type", "resource")) for use in node.uses] or [
            (node.operator, operator)
        ]
        if len({id(holder) for _, holder in held}) < len(held):
            self._fail("the operation lists a resource twice", node.offset)
        limited = [(use, holder) for use, holder in held if "limit" in holder.properties.values]
        for _, holder in limited:
            if not _PROBLEMS[self._node.problem][1]:
                self._fail(f"a {self._node.problem} has no limits, but {shown(holder.name)} sets one", holder.offset)
            if not holder.properties.values["limit"]:
                self._fail("limit<0> is ambiguous: leave the limit out for an unlimited resource", holder.offset)
        return operator, limited

    def _resolve(self, reference: Reference, kind: str, container: str) -> Node:
        """Look in the instance's own library, then in the instance, then around it, as CIRCT does."""
        own = [child for child in self._node.children if child.kind == container]
        for scope in [*own, self._node, self._scope]:
            node: Node | None = scope
            for name in reference.path:
                node = node.symbols.get(name) if node else None
            if node and node.kind == kind:
                return node
        known = [name for child in own for name in child.symbols]
        self._fail(unknown(kind.replace("_", " "), "::".join(reference.path), known), reference.offset)

    def _dependences(self, nodes: dict[str, Node]) -> Iterator[Dependence]:
        sources: dict[tuple[bool, tuple[str, ...]], str] = {
            (False, (node.name,)): name for name, node in nodes.items() if node.name is not None
        }
        for name, node in nodes.items():
            for result in node.results:
                if (True, (result,)) in sources:
                    self._fail(f"duplicate value {shown(result)}", node.offset)
                sources[True, (result,)] = name
        for name, node in nodes.items():
            for operand in node.operands:
                if (operand.is_value, operand.path) not in sources:
                    others = [path[0] for is_value, path in sources if is_value == operand.is_value]
                    self._fail(unknown("operation", "::".join(operand.path), others), operand.offset)
                if operand.distance and not _PROBLEMS[self._node.problem][0]:
                    self._fail(f"a {self._node.problem} has no distances", operand.offset)
                kind = "data" if operand.is_value else "order"
                yield Dependence(sources[operand.is_value, operand.path], name, None, operand.distance, kind)

    def schedule(self) -> Schedule:
        """The solution in the file. Operations without `t` are left for the verifier to name."""
        cyclic, period = not self.loop().acyclic, self._node.properties.values.get("II")
        times = {name: node.properties.values.get("t") for name, node in self._operations().items()}
        start = {name: time for name, time in times.items() if time is not None}
        if not start or (cyclic and period is None):
            self._fail(f"instance {shown(self.name)} has no solution: it lacks [II<k>] or [t<k>]", self._node.offset)
        return Schedule(period if cyclic else None, start)

    def edits(self, schedule: Schedule) -> Iterator[tuple[Properties, str]]:
        if (schedule.period is not None) != _PROBLEMS[self._node.problem][0]:
            self._fail(f"a {self._node.problem} cannot hold this kind of schedule", self._node.offset)
        yield self._node.properties, f" [II<{schedule.period}>]" if schedule.period else ""
        for name, node in self._operations().items():
            yield node.properties, f" [t<{schedule.start[name]}>]"


def entries(text: str, name: str) -> list[Entry]:
    """The instances in a file. One without a name takes `name`; a repeated name gets `#2`, `#3` and so on."""
    found: list[Entry] = []
    seen: Counter[str] = Counter()

    def collect(module: Node) -> None:
        for node in module.children:
            if node.kind == "module":
                collect(node)
            elif node.kind == "instance":
                base = node.name or name
                seen[base] += 1
                found.append(Entry(text, node, module, base if seen[base] == 1 else f"{base}#{seen[base]}"))

    for part in Parser(text).parts():
        collect(part)
    if not found:
        raise InputError("the file holds no ssp.instance", "end of file")
    return found
