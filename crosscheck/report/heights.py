"""Hints for a schedule or a certificate that is refused because it was made with another `--height`."""

from collections.abc import Collection, Iterator
from typing import Any

from crosscheck.report.mismatch import missing_options
from rcmsp import Instance
from rcmsp.checking.certificate.data import Refusal
from rcmsp.height import dummy_names, with_height


def _has_dummies(loop: Instance, scheduled: Collection[str]) -> bool:
    """Whether a schedule has the dummies that a height would add to an acyclic loop, unrolled or not."""
    dummies = dummy_names({operation.name.partition("#")[0] for operation in loop.operations})
    return loop.acyclic and all(name in scheduled or f"{name}#0" in scheduled for name in dummies)


def height_hints(loop: Instance, height: int | None, scheduled: Collection[str]) -> Iterator[str]:
    """Yield what the names in a schedule show about its height. `loop` has been read with `height`."""
    begin = loop.operations[0].name
    if _has_dummies(loop, scheduled):
        yield "It was made with --height; give the same here."
    elif height and not {begin, begin.partition("#")[0], f"{begin}#0"} & set(scheduled):
        yield "It seems to have been made without --height."


def hints_for_certificate(
    loop: Instance, height: int | None, certificate: dict[str, Any], refusal: Refusal
) -> Iterator[str]:
    """Yield the options that a refused certificate seems to need. A certificate does not record its height."""
    schedule, question = certificate.get("schedule"), certificate.get("question")
    start = schedule.get("start") if isinstance(schedule, dict) else None
    scheduled = start if isinstance(start, dict) else {}
    # The dummies are unrolled too, so they count where the factor is read off the schedule.
    with_dummies = with_height(loop, 1) if _has_dummies(loop, scheduled) else loop
    others = list(missing_options(with_dummies, certificate, refusal))
    certain = list(height_hints(loop, height, scheduled)) if scheduled else []
    yield from certain + others
    is_cyclic = isinstance(question, dict) and not question.get("acyclic")
    if not certain and not others and (height or (loop.acyclic and is_cyclic)):
        yield f"If it was made with {'another ' if height else ''}--height, give the same here."
