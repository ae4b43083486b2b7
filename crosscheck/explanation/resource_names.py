"""The names of resources that a machine has once for each array, such as `port of a` or, for a bank, `port of a[0]`."""

from typing import NamedTuple

from loopgraph.graph.timing import OF_ARRAY


class ResourceName(NamedTuple):
    kind: str  # `port`; the whole name of a resource that belongs to no array
    array: str  # `a`, or empty
    without_bank: str  # `port of a`


def parse_resource(name: str) -> ResourceName:
    kind, separator, rest = name.partition(OF_ARRAY)
    array = rest.partition("[")[0]
    return ResourceName(kind, array, kind + separator + array)
