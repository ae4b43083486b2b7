"""An ST200-like machine: four issue slots, one memory port, one branch unit, two odd and two even lanes."""

from collections import Counter

from rcmsp import InputError, Operation
from rcmsp.errors import unknown

ST200 = {"ISSUE": 4, "MEM": 1, "CTL": 1, "ODD": 2, "EVEN": 2}
_KINDS = {  # the latency, and what it holds beside one ISSUE
    "alu": (1, ()),
    "multiply": (3, ("ODD",)),
    "load": (3, ("MEM",)),
    "store": (1, ("MEM",)),
    "branch": (1, ("CTL", "ODD", "EVEN")),
}


def st200_operation(name: str, kind: str = "alu", *, long_immediate: bool = False) -> Operation:
    """An `alu`, `multiply`, `load`, `store` or `branch` operation, whose duration is its latency."""
    if kind not in _KINDS:
        raise InputError(unknown("kind of operation", kind, _KINDS))
    latency, resources = _KINDS[kind]
    uses = Counter(["ISSUE", *resources])
    if long_immediate:  # two neighbouring lanes, one of which is the operation's own
        uses |= Counter(ISSUE=2, ODD=1, EVEN=1)
    return Operation(name, uses, duration=latency)
