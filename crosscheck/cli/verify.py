"""The command `verify`, which checks a schedule or a certificate against a loop, or pipelined assembly against its
source. It uses no solver.
"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import rcmsp
from crosscheck.certification.certificate_files import read_certificate
from crosscheck.cli import options as o
from crosscheck.cli.terminal import print_json, print_out, warn
from crosscheck.engines import resolved_question
from crosscheck.report import listing
from crosscheck.report.claims import in_words
from crosscheck.report.heights import height_hints, hints_for_certificate
from crosscheck.report.mismatch import other_question
from crosscheck.runs.exit_codes import CONTRADICTION, PROVED
from crosscheck.runs.sources import load_all, one_loop
from loopgraph.readers import split_flags
from pipeliner.api import is_assembly, verify_assembly
from rcmsp import InputError
from rcmsp.checking.certificate.claims import check_claim
from rcmsp.checking.certificate.data import SECONDS, Refusal
from rcmsp.errors import located
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock


def verify(
    path: o.OnePath,
    schedule: Annotated[
        Path | None,
        Argument(
            metavar="SCHEDULE",
            help="A .json or .mlir schedule, a certificate, or what compile made of assembly; an SSP file has its own.",
        ),
    ] = None,
    *,
    objective: Annotated[
        str | None, Option(metavar="NAME", help="The objective that a certificate must prove.")
    ] = None,
    question_options: o.QuestionOptions,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For reading and checking a certificate.")
    ] = SECONDS,
    files: o.InputOptions,
    json: o.Json = False,
) -> None:
    """Check anyone's schedule, a certificate, or pipelined assembly.

    With --objective, --period or a limit, a certificate must answer the question that `solve` would be asked.
    """
    if schedule and is_assembly(path) and schedule.suffix.lower() == ".o":
        raise InputError("has lost the comments that the check needs; compile to a .s file", file=str(schedule))
    if schedule and is_assembly(schedule):
        if objective or question_options != o.QuestionOptions() or files.instance:
            warn("--instance and the options of a question have no effect on assembly")
        raise Exit(_verify_assembly(path, schedule, files, json))
    [question] = question_options.settings.questions(objective or "cmax")
    clock = Clock(time_limit)
    if schedule and (certificate := read_certificate(schedule)):
        seconds = clock.left()
        loop = one_loop(path, files.reading)
        with located(file=str(path)):
            asked = resolved_question(question, loop) if objective or question_options != o.QuestionOptions() else None
        raise Exit(_verify_certificate(str(path), loop, certificate, asked, files.height, seconds, json))
    if objective or question_options.acyclic is not None:
        warn("--objective and --acyclic have no effect on a schedule")
    from_ssp = path.suffix.lower() == ".mlir"
    if schedule is None and not from_ssp:
        raise InputError("holds no solution; give a schedule file after it", file=str(path))
    if schedule is None or (from_ssp and schedule.suffix.lower() == ".mlir"):
        loops = load_all([path], files.reading)
    else:
        # With a loop of another format, --instance picks the schedule in an SSP file.
        reading = replace(files.reading, instance=None) if schedule.suffix.lower() == ".mlir" else files.reading
        loops = load_all([path], reading) if files.resources else [(str(path), one_loop(path, reading))]
    documents = []
    for name, loop in loops:
        instance = loop.name if from_ssp and len(loops) > 1 else files.instance
        given = rcmsp.read_schedule(schedule or path, instance=instance)
        with located(file=str(path)):
            wrong = rcmsp.verify(loop, given, max_stages=question.max_stages, max_registers=question.max_registers)
        if question.period not in (None, given.period):
            wrong.append(rcmsp.Violation("period", f"the period is {given.period}, but {question.period} was asked"))
        facts = {} if wrong else listing.measures(loop, given)
        violations = list(map(asdict, wrong))
        documents.append({"format": 1, "loop": name, "valid": not wrong, **facts, "violations": violations})
        if not json:
            summary = listing.as_words(facts)
            lines = [*wrong, *height_hints(loop, files.height, given.start)] if wrong else []
            print_out(f"{name}: invalid" if wrong else f"{name}: valid; {summary}", *(f"  {line}" for line in lines))
    if json:
        print_json(documents[0] if len(documents) == 1 else documents)
    raise Exit(PROVED if all(document["valid"] for document in documents) else CONTRADICTION)


def _verify_assembly(source: Path, output: Path, files: o.InputOptions, json: bool) -> int:
    """Check pipelined assembly, print what the verdict rests on, and return the exit code."""
    if not is_assembly(source):
        raise InputError("is not assembly; only what compile has made of a .S or .s file is checked", file=str(source))
    flags = [flag for text in files.cflags or () for flag in split_flags(text)]
    verdict = verify_assembly(source, output, flags, files.restrict, warn)
    if json:
        violations = [asdict(rcmsp.Violation("assembly", verdict.violation))] if verdict.violation else []
        facts = {"assumed": verdict.assumed, "loops": list(verdict.loops), "violations": violations}
        print_json({"format": 1, "file": str(output), "valid": not violations, **facts})
    elif verdict.violation:
        print_out(f"{output}: invalid", f"  {verdict.violation}")
    else:
        proved = (f"  {name} is equivalent, with no new branch or address from data" for name in verdict.loops)
        print_out(f"{output}: valid", *proved, f"  all else is as in {source}", f"  assumed: {verdict.assumed}")
    return CONTRADICTION if verdict.violation else PROVED


def _verify_certificate(
    name: str,
    loop: rcmsp.Instance,
    certificate: dict[str, Any],
    asked: Question | None,
    height: int | None,
    seconds: float,
    json: bool,
) -> int:
    """Check a certificate, print what it proves or why it fails, and return the exit code."""
    try:
        check_claim(loop, certificate, seconds)
        wrong, hints = [], []
    except Refusal as refusal:
        wrong = [rcmsp.Violation("certificate", str(refusal))]
        hints = list(hints_for_certificate(loop, height, certificate, refusal))
    if not wrong and asked:
        wrong = [rcmsp.Violation("certificate", text) for text in other_question(loop, certificate, asked)]
    proves = [] if wrong else in_words(loop, certificate)
    # A script must not be able to take an unproved claim for a fact.
    facts = dict.fromkeys(["question", "claim", "period", "value"])
    if not wrong:
        period = (certificate["schedule"] or certificate["question"])["period"]
        facts = {key: period if key == "period" else certificate[key] for key in facts}
    if json:
        details = {"proves": proves, "violations": list(map(asdict, wrong)), "hints": hints}
        print_json({"format": 1, "loop": name, "valid": not wrong, **facts, **details})
    else:
        verdict = "invalid" if wrong else "valid"
        print_out(f"{name}: {verdict} certificate", *(f"  {line}" for line in [*wrong, *hints, *proves]))
    return CONTRADICTION if wrong else PROVED
