"""The reader of HatScheT's GraphML, which makes a loop of a graph and its resource file."""

import difflib
from pathlib import Path

from rcmsp import limits
from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.formats.hatschet.resource_file import OperatorType, find_resources, read_operators
from rcmsp.formats.text import number
from rcmsp.formats.xmltree import Element, parse_xml
from rcmsp.instance import Dependence, Instance, table_cycles
from rcmsp.operation import Operation

_FIELDS = {"node": ("uses_resource", "name"), "edge": ("delay", "latency", "distance", "deptype", "backward")}
_KINDS = {"data": "data", "precedence": "order"}
NAMED_BY = "operations_named_by"  # a field of the graph: with the value `name`, ids are only numbers


def parse(text: str, name: str, path: Path, resources: Path | None, with_delays: bool) -> Instance:
    root = parse_xml(text)
    graph = _only_graph(root)
    operators = read_operators(resources or find_resources(path), with_delays)
    with located(graph.place):
        limits.check_count(sum(1 for _ in graph.each("node")), limits.OPERATIONS, "operations")
    keys = _Keys(root)
    by_name = any(keys.of_graph(data) == NAMED_BY and data.text == "name" for data in graph.each("data"))
    operations: dict[str, Operation] = {}  # by id
    names: set[str] = set()
    cycles = 0
    for node in graph.each("node"):
        with located(node.place):
            if (node_id := node.required("id")) in operations:
                raise InputError(f"duplicate node id {shown(node_id)}")
            if node_id != "modsched_info":
                fields = keys.fields(node)
                label = fields.get("name", node_id) if by_name else node_id
                if label in names:
                    raise InputError(f"duplicate operation name {shown(label)}")
                names.add(label)
                operations[node_id] = _operation(label, fields, operators)
                cycles = limits.checked_table_cycles(cycles + table_cycles(operations[node_id]))
    dependences = []
    for edge in graph.each("edge"):
        with located(edge.place):
            undirected = graph.attributes.get("edgedefault") == "undirected"
            if edge.attributes.get("directed", "false" if undirected else "true") in ("false", "0"):
                raise InputError("the edge is undirected, but a dependence needs a direction")
            dependences.append(_dependence(edge, keys.fields(edge), operations))
    capacities = {operator.name: operator.limit for operator in operators.values() if operator.limit is not None}
    return Instance(capacities, operations.values(), dependences, name=name)


def _only_graph(root: Element) -> Element:
    graphs = [root] if root.tag == "graph" else list(root.each("graph"))
    if len(graphs) != 1:
        raise InputError(f"expected one <graph> in <graphml>, found {len(graphs)}", root.place)
    for child in graphs[0].children:
        if child.tag not in (known := ("node", "edge", "data", "desc")):
            raise InputError(unknown("element", child.tag, known), child.place)
    return graphs[0]


class _Keys:
    """The `<key>` declarations, by which networkx and yEd rename fields and give them defaults."""

    def __init__(self, root: Element) -> None:
        self.names: dict[tuple[str, str], str | None] = {}  # None for a field that means nothing to a scheduler
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._declared: dict[str, str] = {}
        for key in root.each("key"):
            name = self._declared[key.required("id")] = key.attributes.get("attr.name", key.required("id"))
            for tag, fields in _FIELDS.items():
                if key.attributes.get("for", "all") not in (tag, "all"):
                    continue
                if (tag, key.required("id")) in self.names:
                    raise InputError(f"duplicate key id {shown(key.required('id'))}", key.place)
                if name not in fields and difflib.get_close_matches(name[:80].lower(), fields, cutoff=0.8):
                    raise InputError(unknown("key", name, fields), key.place)
                self.names[tag, key.required("id")] = name if name in fields else None
                for default in key.each("default"):
                    if default.text and name in fields:
                        self.defaults[tag][name] = default.text

    def of_graph(self, data: Element) -> str:
        key = data.attributes.get("key", "")
        return self._declared.get(key, key)

    def fields(self, element: Element) -> dict[str, str]:
        found: dict[str, str] = {}
        for child in element.children:
            if child.tag in ("desc", "port"):
                continue
            if child.tag != "data":
                raise InputError(f"<{child.tag}> inside <{element.tag}> is not supported", child.place)
            name = self.names.get((element.tag, child.required("key")), child.required("key"))
            if name is None:
                continue
            if name not in _FIELDS[element.tag]:
                raise InputError(unknown("key", name, _FIELDS[element.tag]), child.place)
            if name in found:
                raise InputError(f"duplicate key {shown(name)}", child.place)
            found[name] = child.text
        if "delay" in found and "latency" in found:
            raise InputError("the edge has both 'delay' and 'latency', its older spelling")
        if "latency" in found:
            found["delay"] = found.pop("latency")
        return self.defaults[element.tag] | found


def _operation(name: str, fields: dict[str, str], operators: dict[str, OperatorType]) -> Operation:
    if "uses_resource" not in fields:
        raise InputError(f"node {shown(name)} lacks the key 'uses_resource'")
    resource = fields["uses_resource"]
    if resource not in operators and resource.replace(" ", "") in operators:  # HatScheT drops all spaces
        resource = resource.replace(" ", "")
    if resource not in operators:
        raise InputError(f"node {shown(name)} uses {unknown('resource', resource, operators)}")
    operator = operators[resource]
    uses = {operator.name: {"cycles": operator.blocking_time}} if operator.blocking_time else {}
    return Operation(name, uses, operator.latency, delay=operator.delay)


def _dependence(edge: Element, fields: dict[str, str], operations: dict[str, Operation]) -> Dependence:
    source, target = edge.required("source"), edge.required("target")
    for end in (source, target):
        if end not in operations:
            raise InputError(unknown("node", end, operations))
    kind = fields.get("deptype", "Data")
    if kind.lower() not in _KINDS:
        raise InputError(unknown("deptype", kind, ("Data", "Precedence")))
    latency = operations[source].duration + number(fields.get("delay", fields.get("latency", "0")), "delay")
    distance = number(fields.get("distance", "0"), "distance", 0)
    return Dependence(operations[source].name, operations[target].name, latency, distance, _KINDS[kind.lower()])
