"""The commands that examine a schedule or a period: `verify` and `explain`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import rcmsp
from crosscheck import explaining
from crosscheck.cli import options as o
from crosscheck.cli.terminal import say, show_json
from crosscheck.report import listing
from crosscheck.runs.points import CONTRADICTION, UNPROVED
from crosscheck.runs.sources import one_loop, readable
from rcmsp import InputError
from rcmsp.errors import located


def verify(
    path: o.OnePath,
    schedule: Annotated[
        Path | None, Argument(metavar="SCHEDULE", help="A .json or .mlir schedule; an SSP file has its own.")
    ] = None,
    max_stages: o.MaxStages = None,
    max_registers: o.MaxRegisters = None,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
    json: o.Json = False,
) -> None:
    """Check a schedule made by anyone, and list every violation."""
    from_ssp = path.suffix.lower() == ".mlir"
    if schedule is None and not from_ssp:
        raise InputError("holds no solution; give a schedule file after it", file=str(path))
    if schedule is None or (from_ssp and schedule.suffix.lower() == ".mlir"):
        loops = readable([path], resources, instance)
    else:
        loops = [(str(path), one_loop(path, resources, instance if from_ssp else None))]
    documents = []
    for name, loop in loops:
        given = rcmsp.read_schedule(schedule or path, instance=loop.name if len(loops) > 1 else instance)
        with located(file=str(path)):
            wrong = rcmsp.verify(loop, given, max_stages=max_stages, max_registers=max_registers)
        facts = {} if wrong else listing.measures(loop, given)
        documents.append(
            {"format": 1, "loop": name, "valid": not wrong, **facts, "violations": list(map(asdict, wrong))}
        )
        if not json:
            summary = ", ".join(f"{key} {value}" for key, value in facts.items() if value is not None)
            say(
                f"{name}: invalid" if wrong else f"{name}: valid; {summary}", *(f"  {violation}" for violation in wrong)
            )
    if json:
        show_json(documents[0] if len(documents) == 1 else documents)
    raise Exit(CONTRADICTION * any(not document["valid"] for document in documents))


def explain(
    path: o.OnePath,
    period: Annotated[int | None, Option(min=1, metavar="N", help="Explain why this period fails.")] = None,
    max_stages: o.MaxStages = None,
    max_registers: o.MaxRegisters = None,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For each step: period, reason and gains.")
    ] = 60,
    workers: o.Workers = 1,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
    json: o.Json = False,
) -> None:
    """Say why the period is not smaller, and what more hardware gains."""
    loops, explanations = readable([path], resources, instance), []
    for name, loop in loops:
        with located(file=str(path)):
            found = explaining.explain(
                loop, period, max_stages=max_stages, max_registers=max_registers, time_limit=time_limit, workers=workers
            )
        explanations.append({"loop": name, **found.to_dict()})
        if not json:
            say(*([f"{name}:"] if len(loops) > 1 else []), *str(found).split("\n"))
    if json:
        show_json(explanations[0] if len(explanations) == 1 else explanations)
    raise Exit(UNPROVED * any(not explanation["proved"] for explanation in explanations))
