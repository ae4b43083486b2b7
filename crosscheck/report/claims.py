"""What a checked certificate proves, in words."""

from typing import Any

from rcmsp import Instance
from rcmsp.errors import shown
from rcmsp.registers import register_limits

_OBJECTIVES = {"cmax": "Cmax", "weighted-sum": "weighted sum", "registers": "register need", "stages": "stage count"}


def in_words(loop: Instance, certificate: dict[str, Any]) -> list[str]:
    """State the limits of a valid certificate's question, its claim, and why its last refuted period fails."""
    question, schedule = certificate["question"], certificate["schedule"]
    limits = [f"at most {question['max_stages']} stage(s)"] if question["max_stages"] else []
    limits += [
        f"at most {size} in register file {shown(file)}"
        for file, size in register_limits(loop, question["max_registers"]).items()
    ]
    if loop.clock is not None:
        limits.append(f"a clock period of {loop.clock:g}")
    lines = [f"With {', '.join(limits)}:"] if limits else []
    if question["acyclic"]:
        where = "without overlap"
    else:
        period = schedule["period"] if schedule else question["period"]
        where = f"of period {period}" if period else "of any period"
    if schedule is None:
        lines.append(f"There is no schedule {where}.")
    else:
        value = f"{_OBJECTIVES[question['objective']]} {certificate['value']}"
        lines.append(f"Its schedule {where} is valid and has the {value}. No schedule {where} has less.")
    if question["acyclic"]:
        return lines
    if schedule is not None:
        is_fixed = question["period"]
        lines.append("It says nothing about other periods." if is_fixed else "No smaller period has a schedule.")
    return lines + [f"Period {reason[1]} fails by {_reason(loop, *reason)}." for reason in certificate["periods"][-1:]]


def _reason(loop: Instance, kind: str, period: int, evidence: Any) -> str:
    if kind == "path":
        return f"a path of {len(evidence)} dependence(s)"
    if kind != "count":
        return f"a proof of {len(evidence['lemmas' if 'atoms' in evidence else 'steps'])} step(s)"
    counted = [shown(name) for name, multiplier in zip(loop.resources, evidence, strict=False) if multiplier]
    return f"a count of {', '.join(counted) or 'what fits into a slot'}"
