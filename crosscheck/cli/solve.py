"""The command `solve`, which schedules a loop, prints its kernel, and writes a schedule, a plot or a certificate."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import crosscheck
import rcmsp
from crosscheck.certification.certificate_files import write_certificate
from crosscheck.cli import options as o
from crosscheck.cli.common import monitored, refuse_overwrite
from crosscheck.cli.terminal import print_err, print_json, print_out, print_table
from crosscheck.engines import Setup, resolved_question
from crosscheck.explanation.targets import Target, check_target
from crosscheck.report import listing
from crosscheck.runs.campaign import Campaign
from crosscheck.runs.exit_codes import BAD_INPUT, CONTRADICTION, PROVED, UNPROVED, first_exit
from crosscheck.runs.in_process import FastPathPool
from crosscheck.runs.jobs import CertifyJob, LogRow
from crosscheck.runs.pool import LocalPool
from crosscheck.runs.sources import LoopSource, load_readable
from crosscheck.runs.verdicts import data_points
from rcmsp import InputError, Instance, Schedule
from rcmsp.errors import located
from rcmsp.files import fill_solutions
from rcmsp.provenance import provenance_of
from rcmsp.question import Question


def solve(
    path: o.OnePath,
    *,
    engine: o.Engines = None,
    objective: o.Objective = "cmax",
    question_options: o.QuestionOptions,
    engine_options: o.EngineOptions,
    files: o.InputOptions,
    memory_limit: o.MemoryLimit = None,
    pipeline: Annotated[bool, Option("--pipeline", help="List prologue, kernel and epilogue.")] = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the schedule as .png, .pdf or .svg.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the schedule as .json, .mlir or .dot.")] = None,
    certificate: Annotated[
        Path | None, Option(metavar="FILE", help="Write a certificate of the answer as .json.")
    ] = None,
    json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """Schedule a loop, with CP-SAT by default, and print its kernel."""
    setups = engine_options.settings.setups(engine or ["cp"])
    [question] = question_options.settings.questions(objective)
    named_loops, all_read = load_readable(path, files.reading, print_err)
    loops = dict(named_loops)
    with located(file=str(path)):
        asked = [(LoopSource(name, loop), resolved_question(question, loop)) for name, loop in loops.items()]
        if pipeline and any(question.acyclic for _, question in asked):
            raise InputError("an acyclic schedule has no pipeline; add --cyclic or --height, or leave out --acyclic")
    fills_in = out is not None and files.height is None and _fills_in(path, out, loops)
    _check_outputs(path, loops, out, plot, fills_in)
    for output in (out, certificate):
        refuse_overwrite(output, files.side_files)
    if certificate:
        _check_certificate_file(certificate, len(loops), [path, out])
    pool = LocalPool(1, memory_limit)
    hosts = pool if memory_limit or verbose else FastPathPool(pool)
    with monitored(verbose), closing(hosts):
        campaign = Campaign(hosts, None, lambda *_: None)
        rows = campaign.solve(asked, setups)
        codes = [_certify(campaign, *asked[0], rows, certificate)] if certificate else []

    targets = {source.name: _target(source, question, rows, engine_options.time_limit) for source, question in asked}
    has_seeds = len({setup.seed for setup in setups}) > 1
    if json:
        documents = [_document(row, pipeline) | _of_source(loops[row.loop], targets[row.loop]) for row in rows]
        if has_seeds:
            documents = [document | {"seed": row.setup.seed} for document, row in zip(documents, rows, strict=True)]
        print_json(documents[0] if len(documents) == 1 else documents)
    else:
        for row in rows:
            if row is not rows[0]:
                print_out("")
            if has_seeds:
                print_out(f"Seed {row.setup.seed}:")
            _print(row, loops[row.loop], pipeline, targets[row.loop], verbose)
    found = data_points(rows)
    for point in found:
        if point.check.wrong or any(row.error for row in point.rows):
            for reason in point.check.reasons:
                print_err(f"{point.loop}: {reason}")
        if point.against_best_known and point.against_best_known.note:
            print_err(f"{point.loop}: {point.against_best_known.note}")
    _write_outputs(path, loops, rows, out, plot, fills_in)
    own_code = PROVED if all(row.answer.proved for row in rows) else UNPROVED
    if not all_read:
        codes.append(BAD_INPUT)
    raise Exit(first_exit([own_code, *codes, *(point.exit_code for point in found)]))


def _check_certificate_file(file: Path, loops: int, others: list[Path | None]) -> None:
    if file.suffix.lower() != ".json":
        raise InputError("a certificate needs the extension .json", file=str(file))
    if loops > 1:
        raise InputError(f"takes one loop, not {loops}; name it with --instance or --resources", "--certificate")
    if any(other and other.resolve() == file.resolve() for other in others):
        raise InputError("is another file of this command; choose another name for the certificate", file=str(file))


def _certify(campaign: Campaign, source: LoopSource, question: Question, rows: list[LogRow], file: Path) -> int:
    """Seek a certificate of the first proved answer and write it. Return the exit code of that attempt."""
    row = next((row for row in rows if row.answer.proved), None)
    if row is None or row.result is None:
        print_err(f"{file}: not written, since there is no proof")
        return UNPROVED
    [done] = campaign.run([CertifyJob.of(source, question, row.result, row.setup.time_limit, wanted=True)], keep=False)
    found = done.certification or {}
    if found["status"] == "certified":
        write_certificate(found["certificate"], file)
        return PROVED
    if found["status"] == "not found":
        print_err(f"{file}: not written, since no certificate was found: {found['message']}")
        return UNPROVED
    evidence = found["message"] or f"the prover has found the schedule {found['better']}"
    print_err(f"contradiction: {row.setup.label} is wrong: {evidence}")
    return CONTRADICTION


def _schedule(row: LogRow) -> Schedule | None:
    return row.result.schedule if row.result and not row.faults else None


def _document(row: LogRow, pipeline: bool) -> dict[str, Any]:
    failure = "; ".join([*row.faults, row.error])
    empty = rcmsp.Result(status="unknown", engine=row.setup.engine, objective=row.question.objective, message=failure)
    document = {"loop": row.loop, **(row.result if row.result and not row.faults else empty).to_dict()}
    if pipeline and (schedule := _schedule(row)):
        code = rcmsp.pipeline(schedule)
        parts = ("prologue", "kernel", "epilogue")
        document["pipeline"] = {part: [issue._asdict() for issue in getattr(code, part)] for part in parts}
    return document


def _target(source: LoopSource, question: Question, rows: list[LogRow], seconds: float) -> Target | None:
    """Check the period that the loop's source asks for against the least period that was found."""
    periods = [schedule.period for row in rows if row.loop == source.name and (schedule := _schedule(row))]
    least = min(filter(None, periods), default=None)
    return check_target(source.required_loop(), question, Setup(time_limit=seconds), least)


def _of_source(loop: Instance, target: Target | None) -> dict[str, Any]:
    """The JSON keys for what the loop's source declares: its target period and its waived dependences."""
    facts = {"target": target and asdict(target), "waived": provenance_of(loop).waived}
    return {key: value for key, value in facts.items() if value}


def _print(row: LogRow, loop: Instance, pipeline: bool, target: Target | None, verbose: bool) -> None:
    if row.result and not row.faults:
        of_target = [target.text, *(f"  {line}" for line in target.why)] if target else []
        print_out(*listing.headline(row.loop, row.result, verbose), *of_target, *provenance_of(loop).waived)
    if not (schedule := _schedule(row)):
        return
    print_out("")
    if not pipeline:
        print_table(listing.kernel(loop, schedule))
        return
    code = rcmsp.pipeline(schedule)
    for table in listing.sections(code, listing.notes(loop, schedule)):
        print_out(table.title if table.rows else f"{table.title}: none")
        if table.rows:
            print_table(table)
        print_out("")
    cycles = f"{code.period} (n - 1) + {schedule.value(loop, 'cmax')}"
    print_out(f"This code needs a trip count n of at least {max(1, code.stages - 1)}, and takes {cycles} cycles.")
    if loop.unrolled > 1:
        print_out(f"Here n counts passes of the unrolled body, each of {loop.unrolled} iterations.")


def _fills_in(path: Path, out: Path, loops: dict[str, Instance]) -> bool:
    """Whether the output is a copy of the SSP input with the solutions filled in, which may hold several loops."""
    unchanged = all(loop.unrolled == 1 for loop in loops.values())
    return path.suffix.lower() == out.suffix.lower() == ".mlir" and path.is_file() and unchanged


def _check_outputs(path: Path, loops: dict[str, Instance], out: Path | None, plot: Path | None, fills_in: bool) -> None:
    """Refuse output files that cannot be written. This comes before the solve, so that its time is not lost."""
    if plot:
        from crosscheck.report.drawing import check_picture

        check_picture(plot)
    if out and out.suffix.lower() not in (".json", ".mlir", ".dot"):
        raise InputError("a schedule needs one of the extensions .json, .mlir, .dot", file=str(out))
    separate = None if fills_in else out
    refuse_overwrite(separate, [path])
    if len(loops) > 1 and (plot or separate):
        cause = f"holds {len(loops)} loops, but the output takes one; name it with --instance or --resources"
        raise InputError(cause, file=str(path))


def _write_outputs(
    path: Path, loops: dict[str, Instance], rows: list[LogRow], out: Path | None, plot: Path | None, fills_in: bool
) -> None:
    """Write and draw the best schedule that any engine has found for each loop."""
    best: dict[str, Schedule] = {}
    ranked = sorted(rows, key=lambda row: (row.result.period or 0, row.result.value or 0) if row.result else (0, 0))
    for row in ranked:
        if found := _schedule(row):
            best.setdefault(row.loop, found)
    if not best:
        for file in filter(None, (out, plot)):
            print_err(f"{file}: not written, since there is no schedule")
        return
    name, schedule = next(iter(best.items()))
    if out and fills_in:
        fill_solutions(path, out, {loops[name].name: schedule for name, schedule in best.items()})
    elif out and out.suffix.lower() == ".json":
        rcmsp.write_schedule(schedule, out)
    elif out:
        rcmsp.write(loops[name], out, schedule=schedule)
    if plot:
        from crosscheck.report.drawing import save

        save(crosscheck.plot(loops[name], schedule), plot)
