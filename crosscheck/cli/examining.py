"""The commands that examine a schedule or a period: `verify` and `explain`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import crosscheck
import rcmsp
from crosscheck.cli import options as o
from crosscheck.cli.terminal import complain, say, show_json
from crosscheck.explaining.reasons import culprits
from crosscheck.report import listing
from crosscheck.report.claims import in_words
from crosscheck.runs.points import BAD_INPUT, CONTRADICTION, PROVED, UNPROVED
from crosscheck.runs.sources import one_loop, readable, usable
from rcmsp import InputError
from rcmsp.errors import located
from rcmsp.formats.certificates import read_certificate


def verify(
    path: o.OnePath,
    schedule: Annotated[
        Path | None,
        Argument(metavar="SCHEDULE", help="A .json or .mlir schedule, or a certificate; an SSP file has its own."),
    ] = None,
    *,
    limits: o.Limits,
    files: o.Input,
    json: o.Json = False,
) -> None:
    """Check a schedule made by anyone and list every violation, or check a certificate."""
    if schedule and (certificate := read_certificate(schedule)):
        if limits != o.Limits():
            raise InputError("a certificate states its own limits; leave out --max-stages and --max-registers")
        raise Exit(_verify_certificate(str(path), one_loop(path, files.reading), certificate, json))
    from_ssp = path.suffix.lower() == ".mlir"
    if schedule is None and not from_ssp:
        raise InputError("holds no solution; give a schedule file after it", file=str(path))
    if schedule is None or (from_ssp and schedule.suffix.lower() == ".mlir"):
        loops = readable([path], files.reading)
    else:
        # With a loop of another format, --instance picks the schedule in an SSP file.
        reading = (
            files.reading if from_ssp or schedule.suffix.lower() != ".mlir" else replace(files.reading, instance=None)
        )
        loops = readable([path], reading) if files.resources else [(str(path), one_loop(path, reading))]
    documents = []
    for name, loop in loops:
        given = rcmsp.read_schedule(
            schedule or path, instance=loop.name if from_ssp and len(loops) > 1 else files.instance
        )
        with located(file=str(path)):
            wrong = rcmsp.verify(loop, given, **limits.keywords())
        facts = {} if wrong else listing.measures(loop, given)
        documents.append(
            {"format": 1, "loop": name, "valid": not wrong, **facts, "violations": list(map(asdict, wrong))}
        )
        if not json:
            summary = listing.as_words(facts)
            say(
                f"{name}: invalid" if wrong else f"{name}: valid; {summary}", *(f"  {violation}" for violation in wrong)
            )
    if json:
        show_json(documents[0] if len(documents) == 1 else documents)
    raise Exit(PROVED if all(document["valid"] for document in documents) else CONTRADICTION)


def _verify_certificate(name: str, loop: rcmsp.Instance, certificate: dict[str, Any], json: bool) -> int:
    wrong = rcmsp.check_certificate(loop, certificate)
    proves = [] if wrong else in_words(loop, certificate)
    if json:
        show_json(
            {"format": 1, "loop": name, "valid": not wrong, "proves": proves, "violations": list(map(asdict, wrong))}
        )
    else:
        say(f"{name}: {'invalid' if wrong else 'valid'} certificate", *(f"  {line}" for line in wrong or proves))
    return CONTRADICTION if wrong else PROVED


def explain(
    path: o.OnePath,
    period: Annotated[int | None, Option(min=1, metavar="N", help="Explain why this period fails.")] = None,
    *,
    limits: o.Limits,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For each step: period, reason and gains.")
    ] = 60,
    workers: o.Workers = 1,
    files: o.Input,
    full: Annotated[bool, Option("--full", help="Name every operation and dependence of each reason.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the graph with the culprit marked, as .png, .pdf or .svg.")
    ] = None,
    json: o.Json = False,
) -> None:
    """Say why the period is not smaller, and what more hardware gains."""
    loops, all_read = usable(path, files.reading, complain)
    if plot:
        from crosscheck.report.drawing import check_picture

        check_picture(plot)
        if len(loops) > 1:
            raise InputError(f"takes one loop, not {len(loops)}; name it with --instance or --resources", "--plot")
    explanations = []
    for name, loop in loops:
        with located(file=str(path)):
            found = crosscheck.explain(loop, period, time_limit=time_limit, workers=workers, **limits.keywords())
        explanations.append({"loop": name, **found.to_dict()})
        if not json:
            say(*([f"{name}:"] if len(loops) > 1 else []), *found.text(full=full).split("\n"))
        if plot:
            _draw(loop, found, plot)
    if json:
        show_json(explanations[0] if len(explanations) == 1 else explanations)
    proved = all(explanation["proved"] for explanation in explanations)
    raise Exit(BAD_INPUT if not all_read else PROVED if proved else UNPROVED)


def _draw(loop: rcmsp.Instance, explanation: crosscheck.Explanation, path: Path) -> None:
    from crosscheck.report.drawing import label
    from crosscheck.report.graph import draw_graph

    operations = {name for reason in explanation.reasons for name in culprits(reason)}
    dependences = [d for reason in explanation.reasons for d in reason.dependences]
    draw_graph(loop, f"{label(loop.name)}: {explanation.summary}", operations, dependences, path)
