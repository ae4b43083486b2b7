"""The commands that examine a schedule or a period: `verify` and `explain`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import crosscheck
import rcmsp
from crosscheck.cli import options as o
from crosscheck.cli.terminal import complain, say, show_json, warn
from crosscheck.engines import posed
from crosscheck.explaining.reasons import culprits
from crosscheck.report import listing
from crosscheck.report.claims import in_words
from crosscheck.report.heights import height_hints, hints_for_certificate
from crosscheck.report.mismatch import other_question
from crosscheck.runs.points import BAD_INPUT, CONTRADICTION, PROVED, UNPROVED
from crosscheck.runs.sources import one_loop, readable, usable
from rcmsp import InputError
from rcmsp.checking.certificate.data import SECONDS
from rcmsp.errors import located
from rcmsp.formats.certificates import read_certificate
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock


def verify(
    path: o.OnePath,
    schedule: Annotated[
        Path | None,
        Argument(metavar="SCHEDULE", help="A .json or .mlir schedule, or a certificate; an SSP file has its own."),
    ] = None,
    *,
    objective: Annotated[
        str | None, Option(metavar="NAME", help="The objective that a certificate must prove.")
    ] = None,
    asking: o.Asking,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For reading and checking a certificate.")
    ] = SECONDS,
    files: o.Input,
    json: o.Json = False,
) -> None:
    """Check anyone's schedule, or a certificate.

    With --objective, --period or a limit, a certificate must answer the question that `solve` would be asked.
    """
    [question] = asking.questions([objective or "cmax"])
    clock = Clock(time_limit)
    if schedule and (certificate := read_certificate(schedule)):
        seconds = clock.left()
        loop = one_loop(path, files.reading)
        with located(file=str(path)):
            asked = posed(question, loop) if objective or asking != o.Asking() else None
        raise Exit(_verify_certificate(str(path), loop, certificate, asked, files.height, seconds, json))
    if objective or asking.acyclic is not None:
        warn("--objective and --acyclic have no effect on a schedule")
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
            wrong = rcmsp.verify(loop, given, max_stages=question.max_stages, max_registers=question.max_registers)
        if question.period not in (None, given.period):
            wrong.append(rcmsp.Violation("period", f"the period is {given.period}, but {question.period} was asked"))
        facts = {} if wrong else listing.measures(loop, given)
        documents.append(
            {"format": 1, "loop": name, "valid": not wrong, **facts, "violations": list(map(asdict, wrong))}
        )
        if not json:
            summary = listing.as_words(facts)
            lines = [*wrong, *height_hints(loop, files.height, given.start)] if wrong else []
            say(f"{name}: invalid" if wrong else f"{name}: valid; {summary}", *(f"  {line}" for line in lines))
    if json:
        show_json(documents[0] if len(documents) == 1 else documents)
    raise Exit(PROVED if all(document["valid"] for document in documents) else CONTRADICTION)


def _verify_certificate(
    name: str,
    loop: rcmsp.Instance,
    certificate: dict[str, Any],
    asked: Question | None,
    height: int | None,
    seconds: float,
    json: bool,
) -> int:
    wrong = rcmsp.check_certificate(loop, certificate, time_limit=seconds)
    hints = list(hints_for_certificate(loop, height, certificate, str(wrong[0]))) if wrong else []
    if not wrong and asked:
        wrong = [rcmsp.Violation("certificate", text) for text in other_question(loop, certificate, asked)]
    proves = [] if wrong else in_words(loop, certificate)
    # A script must not be able to take an unproved claim for a fact.
    facts = dict.fromkeys(["question", "claim", "period", "value"])
    if not wrong:
        period = (certificate["schedule"] or certificate["question"])["period"]
        facts = {key: period if key == "period" else certificate[key] for key in facts}
    if json:
        violations = list(map(asdict, wrong))
        show_json(
            {
                "format": 1,
                "loop": name,
                "valid": not wrong,
                **facts,
                "proves": proves,
                "violations": violations,
                "hints": hints,
            }
        )
    else:
        say(
            f"{name}: {'invalid' if wrong else 'valid'} certificate",
            *(f"  {line}" for line in [*wrong, *hints, *proves]),
        )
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
