"""A loop as GraphML and a resource file, in the forms that HatScheT's reader takes.

That reader converts node ids with `stoi`, keeps a field of the last edge where an edge lacks it, and drops
the spaces from a node's resource but not from the resource's own name.
"""

import re
from xml.sax.saxutils import escape, quoteattr

from rcmsp.errors import shown
from rcmsp.formats.hatschet.reader import NAMED_BY
from rcmsp.formats.hatschet.resource_file import FULL_NAME, OperatorType
from rcmsp.formats.losses import Losses
from rcmsp.instance import Instance, latency_of
from rcmsp.operation import Operation
from rcmsp.rows import Block

_HEAD = '<?xml version="1.0" encoding="UTF-8"?>'
_KEYS = (
    ("graph", NAMED_BY, "string"),
    ("node", "uses_resource", "string"),
    ("node", "name", "string"),
    ("edge", "delay", "long"),
    ("edge", "distance", "long"),
    ("edge", "deptype", "string"),
)


def render(loop: Instance) -> tuple[str, str]:
    """The texts of the graph and of its resource file."""
    losses = Losses(loop, "GraphML", keeps_delays=True)
    for name in [*loop.resources, *(operation.name for operation in loop.operations)]:
        if name != name.strip() or not name.isprintable():
            losses.refuse(f"the name {shown(name)}")
    used = [_operator_of(operation, loop, losses) for operation in loop.operations]
    operators: dict[str, OperatorType] = {}
    for operator in used:
        if operators.setdefault(operator.name, operator) != operator:
            losses.refuse(f"operations of different lengths or delays on resource {shown(operator.name)}")
    for name, capacity in loop.resources.items():
        operators.setdefault(name, OperatorType(name, 1, capacity, 1))
    spelling = _sanitized_names(list(operators))
    losses.note_weights()
    losses.warn(keeps_acyclic=False)
    return _graph(loop, [spelling[operator.name] for operator in used]), _resources(operators, spelling)


def _graph(loop: Instance, resources: list[str]) -> str:
    names = [operation.name for operation in loop.operations]
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", name) for name in names)
    node = {name: name if numbered else str(k) for k, name in enumerate(names)}
    lines = [_HEAD, '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">']
    lines += [f'  <key id="{key}" for="{tag}" attr.name="{key}" attr.type="{kind}"/>' for tag, key, kind in _KEYS]
    lines += ['  <graph edgedefault="directed">', f"    {_data(**{NAMED_BY: 'name'})}"]
    for name, resource in zip(names, resources, strict=True):
        lines.append(f'    <node id="{node[name]}">{_data(name=name, uses_resource=resource)}</node>')
    duration = {operation.name: operation.duration for operation in loop.operations}
    for k, d in enumerate(loop.dependences):
        deptype = "Data" if d.kind == "data" else "Precedence"
        data = _data(delay=latency_of(d) - duration[d.source], distance=d.distance, deptype=deptype)
        lines.append(f'    <edge id="e{k}" source="{node[d.source]}" target="{node[d.target]}">{data}</edge>')
    return "\n".join([*lines, "  </graph>", "</graphml>\n"])


def _resources(operators: dict[str, OperatorType], spelling: dict[str, str]) -> str:
    lines = [_HEAD, "<ModelInformation>", "  <Resources>"]
    for name, operator in operators.items():
        full = "" if spelling[name] == name else f" {FULL_NAME}={quoteattr(name)}"
        lines.append(
            f'    <Resource name="{spelling[name]}"{full} limit="{-1 if operator.limit is None else operator.limit}" '
            f'latency="{operator.latency}" blockingTime="{operator.blocking_time}" physicalDelay="{operator.delay}"/>'
        )
    return "\n".join([*lines, "  </Resources>", "</ModelInformation>\n"])


def _sanitized_names(names: list[str]) -> dict[str, str]:
    """Map each name to a distinct one without spaces, and without characters that XML would escape."""
    spelling, taken = {}, set(names)
    for name in names:
        sanitized = re.sub(r"[^A-Za-z0-9_.:+*/-]", "_", name)
        while sanitized != name and sanitized in taken:
            sanitized += "_"
        spelling[name] = sanitized
        taken.add(sanitized)
    return spelling


def _data(**fields: object) -> str:
    return "".join(f'<data key="{key}">{escape(str(value))}</data>' for key, value in fields.items())


def _operator_of(operation: Operation, loop: Instance, losses: Losses) -> OperatorType:
    delay = operation.delay.incoming
    if delay != operation.delay.outgoing:
        losses.refuse(f"the two different delays of {shown(operation.name)}")
    if not operation.uses:
        name = f"unlimited_{operation.duration}" + (f"_{delay}" if delay else "")
        while name in loop.resources:
            name += "_"
        return OperatorType(name, operation.duration, None, 0, delay)
    (name, row), *others = operation.uses.items()
    if others or row.blocks != (Block(0, len(row), 1),):
        losses.refuse(f"the uses of {shown(operation.name)}: an operation holds one unit of one resource, without gaps")
    return OperatorType(name, operation.duration, loop.resources[name], len(row), delay)
