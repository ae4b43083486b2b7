"""HatScheT's GraphML, with the resource file that gives each operator's latency and limit."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from rcmsp import limits
from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.formats.losses import Losses
from rcmsp.formats.text import exact_integer, number, read_text
from rcmsp.formats.xmltree import Element, parse_xml
from rcmsp.instance import Dependence, Instance, Operation, latency_of

_FIELDS = {"node": ("uses_resource", "name"), "edge": ("delay", "latency", "distance", "deptype", "backward")}
_KINDS = {"data": "data", "precedence": "order"}


@dataclass(frozen=True)
class _Operator:
    latency: int
    limit: int | None
    busy: int


def resource_names(graph: Path) -> list[str]:
    """What the resource file of a graph may be called; a writer takes the first."""
    stem = re.sub(r"\.\d+MHz$", "", graph.stem, flags=re.IGNORECASE)
    return [f"{stem}_RM.xml", f"{stem}RM.xml"]


def find_resources(graph: Path) -> Path:
    names = resource_names(graph)
    found = [path for name in names if (path := graph.with_name(name)).is_file()]
    if not found:
        wanted = {name.lower() for name in names}
        found = sorted(path for path in graph.parent.iterdir() if path.name.lower() in wanted)
    if len(found) != 1:
        problem = f"both {found[0].name} and {found[1].name} are" if found else f"neither {' nor '.join(names)} is"
        raise InputError(f"needs one resource file, but {problem} beside it; name one with --resources")
    return found[0]


def parse(text: str, name: str, path: Path, resources: Path | None) -> Instance:
    root = parse_xml(text)
    graph = _only_graph(root)
    resources = resources or find_resources(path)
    with located(file=str(resources)):
        operators = _operators(parse_xml(read_text(resources)))
    with located(graph.place):
        limits.check_count(sum(1 for _ in graph.each("node")), limits.OPERATIONS, "operations")
    keys = _Keys(root)
    operations: dict[str, Operation] = {}
    cycles = 0
    for node in graph.each("node"):
        with located(node.place):
            if node.needs("id") in operations:
                raise InputError(f"duplicate node id {shown(node.needs('id'))}")
            if node.needs("id") != "modsched_info":
                operation = operations[node.needs("id")] = _operation(node, keys.fields(node), operators)
                cycles += sum(map(len, operation.uses.values()))
                limits.check_count(cycles, limits.ALL_TABLE_CYCLES, "cycles in all reservation tables")
    dependences = []
    for edge in graph.each("edge"):
        with located(edge.place):
            undirected = graph.attributes.get("edgedefault") == "undirected"
            if edge.attributes.get("directed", "false" if undirected else "true") in ("false", "0"):
                raise InputError("the edge is undirected, but a dependence needs a direction")
            dependences.append(_dependence(edge, keys.fields(edge), operations))
    capacities = {key: operator.limit for key, operator in operators.items() if operator.limit is not None}
    return Instance(capacities, operations.values(), dependences, name=name)


def _only_graph(root: Element) -> Element:
    graphs = [root] if root.tag == "graph" else list(root.each("graph"))
    if len(graphs) != 1:
        raise InputError(f"expected one <graph> in <graphml>, found {len(graphs)}", root.place)
    for child in graphs[0].children:
        if child.tag not in ("node", "edge", "data", "desc"):
            raise InputError(unknown("element", child.tag, ("node", "edge", "data", "desc")), child.place)
    return graphs[0]


class _Keys:
    """The `<key>` declarations, by which networkx and yEd rename fields and give them defaults."""

    def __init__(self, root: Element) -> None:
        self.names: dict[tuple[str, str], str | None] = {}  # None for a field that means nothing to a scheduler
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        for key in root.each("key"):
            name = key.attributes.get("attr.name", key.needs("id"))
            for tag, fields in _FIELDS.items():
                if key.attributes.get("for", "all") not in (tag, "all"):
                    continue
                if (tag, key.needs("id")) in self.names:
                    raise InputError(f"duplicate key id {shown(key.needs('id'))}", key.place)
                if name not in fields and difflib.get_close_matches(name[:80].lower(), fields, cutoff=0.8):
                    raise InputError(unknown("key", name, fields), key.place)
                self.names[tag, key.needs("id")] = name if name in fields else None
                for default in key.each("default"):
                    if default.text and name in fields:
                        self.defaults[tag][name] = default.text

    def fields(self, element: Element) -> dict[str, str]:
        found: dict[str, str] = {}
        for child in element.children:
            if child.tag in ("desc", "port"):
                continue
            if child.tag != "data":
                raise InputError(f"<{child.tag}> inside <{element.tag}> is not supported", child.place)
            name = self.names.get((element.tag, child.needs("key")), child.needs("key"))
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


def _operators(root: Element) -> dict[str, _Operator]:
    operators: dict[str, _Operator] = {}
    groups = [root] if root.tag == "Resources" else list(root.each("Resources"))
    if not groups:
        raise InputError("expected <Resources>, as in a HatScheT resource file", root.place)
    for element in (child for group in groups for child in group.children):
        with located(element.place):
            if element.tag != "Resource":
                raise InputError(unknown("element", element.tag, ["Resource"]))
            name, limit = element.needs("name"), element.needs("limit")
            if name in operators:
                raise InputError(f"duplicate resource {shown(name)}")
            unlimited = limit.lower() == "inf" or exact_integer(limit) == -1
            operators[name] = _Operator(
                number(element.needs("latency"), f"latency of {shown(name)}", 0),
                None if unlimited else number(limit, f"limit of {shown(name)}", 0),
                0 if unlimited else number(element.needs("blockingTime"), "blockingTime", 0, limits.TABLE_CYCLES),
            )
    return operators


def _operation(node: Element, fields: dict[str, str], operators: dict[str, _Operator]) -> Operation:
    if "uses_resource" not in fields:
        raise InputError(f"node {shown(node.needs('id'))} lacks the key 'uses_resource'")
    resource = fields["uses_resource"]
    if resource not in operators and resource.replace(" ", "") in operators:  # HatScheT drops all spaces
        resource = resource.replace(" ", "")
    if resource not in operators:
        raise InputError(f"node {shown(node.needs('id'))} uses {unknown('resource', resource, operators)}")
    operator = operators[resource]
    return Operation(node.needs("id"), {resource: [1] * operator.busy} if operator.busy else {}, operator.latency)


def _dependence(edge: Element, fields: dict[str, str], operations: dict[str, Operation]) -> Dependence:
    source, target = edge.needs("source"), edge.needs("target")
    for end in (source, target):
        if end not in operations:
            raise InputError(unknown("node", end, operations))
    kind = fields.get("deptype", "Data")
    if kind.lower() not in _KINDS:
        raise InputError(unknown("deptype", kind, ("Data", "Precedence")))
    latency = operations[source].duration + number(fields.get("delay", fields.get("latency", "0")), "delay")
    return Dependence(source, target, latency, number(fields.get("distance", "0"), "distance", 0), _KINDS[kind.lower()])


def render(loop: Instance) -> tuple[str, str]:
    """The graph and its resource file."""
    losses = Losses(loop, "GraphML")
    for name in [*loop.resources, *(operation.name for operation in loop.operations)]:
        if name != name.strip() or not name.isprintable() or name == "modsched_info":
            losses.refuse(f"the name {shown(name)}")
    operators: dict[str, _Operator] = {}
    lines = ['<graphml xmlns="http://graphml.graphdrawing.org/xmlns">']
    for tag, key, kind in [
        *(("node", key, "string") for key in _FIELDS["node"]),
        *(("edge", key, "long") for key in ("delay", "distance")),
        ("edge", "deptype", "string"),
    ]:
        lines.append(f'  <key id="{key}" for="{tag}" attr.name="{key}" attr.type="{kind}"/>')
    lines.append('  <graph edgedefault="directed">')
    for operation in loop.operations:
        name, operator = _operator_of(operation, loop, losses)
        if operators.setdefault(name, operator) != operator:
            losses.refuse(f"operations of different lengths on resource {shown(name)}")
        data = _data(name=operation.name, uses_resource=name)
        lines.append(f"    <node id={quoteattr(operation.name)}>{data}</node>")
    duration = {operation.name: operation.duration for operation in loop.operations}
    for k, d in enumerate(loop.dependences):
        deptype = "Data" if d.kind == "data" else "Precedence"
        data = _data(delay=latency_of(d) - duration[d.source], distance=d.distance, deptype=deptype)
        lines.append(f'    <edge id="e{k}" source={quoteattr(d.source)} target={quoteattr(d.target)}>{data}</edge>')
    for name, capacity in loop.resources.items():
        operators.setdefault(name, _Operator(1, capacity, 1))
    resources = [
        f'    <Resource name={quoteattr(name)} limit="{-1 if o.limit is None else o.limit}" latency="{o.latency}" '
        f'blockingTime="{o.busy}" physicalDelay="0.0"/>'
        for name, o in operators.items()
    ]
    losses.note_weights()
    losses.warn(keeps_acyclic=False)
    head = '<?xml version="1.0" encoding="UTF-8"?>'
    return (
        "\n".join([head, *lines, "  </graph>", "</graphml>\n"]),
        "\n".join([head, "<ModelInformation>", "  <Resources>", *resources, "  </Resources>", "</ModelInformation>\n"]),
    )


def _data(**fields: object) -> str:
    return "".join(f'<data key="{key}">{escape(str(value))}</data>' for key, value in fields.items())


def _operator_of(operation: Operation, loop: Instance, losses: Losses) -> tuple[str, _Operator]:
    if not operation.uses:
        name = f"unlimited_{operation.duration}"
        while name in loop.resources:
            name += "_"
        return name, _Operator(operation.duration, None, 0)
    (name, row), *others = operation.uses.items()
    if others or set(row) != {1}:
        losses.refuse(f"the uses of {shown(operation.name)}: an operation holds one unit of one resource, without gaps")
    return name, _Operator(operation.duration, loop.resources[name], len(row))
