"""HatScheT's resource files: where that of a graph lies, and the operator types that it defines."""

import re
from dataclasses import dataclass
from pathlib import Path

from rcmsp.errors import InputError, located, option, shown, unknown
from rcmsp.formats.text import exact_integer, fraction, number, read_text
from rcmsp.formats.xmltree import Element, parse_xml

FULL_NAME = "fullName"  # our own attribute, for a name that HatScheT could not match


@dataclass(frozen=True)
class OperatorType:
    name: str
    latency: int
    limit: int | None
    blocking_time: int
    delay: float = 0.0


def design_name(graph: Path) -> str:
    """The name of a graph's file without the extension and any clock frequency, as in `X.200MHz.graphml`."""
    return re.sub(r"\.\d+MHz$", "", graph.stem, flags=re.IGNORECASE)


def resource_names(graph: Path) -> list[str]:
    """What the resource file of a graph may be called; a writer takes the first."""
    return [f"{design_name(graph)}_RM.xml", f"{design_name(graph)}RM.xml"]


def find_resources(graph: Path) -> Path:
    names = resource_names(graph)
    found = [path for name in names if (path := graph.with_name(name)).is_file()]
    if not found:
        wanted = {name.lower() for name in names}
        found = sorted(path for path in graph.parent.iterdir() if path.name.lower() in wanted)
    if len(found) != 1:
        problem = f"both {found[0].name} and {found[1].name} are" if found else f"neither {' nor '.join(names)} is"
        raise InputError(f"needs one resource file, but {problem} beside it; name one with {option('resources')}")
    return found[0]


def read_operators(path: Path, with_delays: bool) -> dict[str, OperatorType]:
    """Read the operator types of a resource file, keyed by the name that nodes use."""
    with located(file=str(path)):
        root = parse_xml(read_text(path))
        groups = [root] if root.tag == "Resources" else list(root.each("Resources"))
        if not groups:
            raise InputError("expected <Resources>, as in a HatScheT resource file", root.place)
        operators: dict[str, OperatorType] = {}
        names: set[str] = set()
        for element in (child for group in groups for child in group.children):
            with located(element.place):
                operator = _operator(element, with_delays)
                if element.required("name") in operators or operator.name in names:
                    raise InputError(f"duplicate resource {shown(element.required('name'))}")
                names.add(operator.name)
                operators[element.required("name")] = operator
    return operators


def _operator(element: Element, with_delays: bool) -> OperatorType:
    if element.tag != "Resource":
        raise InputError(unknown("element", element.tag, ["Resource"]))
    name, limit = element.attributes.get(FULL_NAME, element.required("name")), element.required("limit")
    latency = number(element.required("latency"), f"latency of {shown(name)}", 0)
    delay = fraction(element.attributes.get("physicalDelay", "0"), "physicalDelay") if with_delays else 0.0
    if limit.lower() == "inf" or exact_integer(limit) == -1:
        return OperatorType(name, latency, None, 0, delay)
    units = number(limit, f"limit of {shown(name)}", 0)
    blocking_time = number(element.required("blockingTime"), "blockingTime", 0)
    if not blocking_time:
        raise InputError(
            f"resource {shown(name)} has a limit, but with blockingTime 0 it is never held; "
            "give blockingTime 1, or the limit -1 for an unlimited resource"
        )
    return OperatorType(name, latency, units, blocking_time, delay)
