"""The commands for random loops: `generate` writes them, and `fuzz` runs random differential tests with shrinking."""

import itertools
import shlex
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, cast

from typer import Argument, Exit, Option

import instances
import rcmsp
from crosscheck.cli import options as o
from crosscheck.cli.terminal import Progress, print_command, print_err, print_json, print_out, warn, write
from crosscheck.engines import EXACT, Setup, with_cp_and_ilp
from crosscheck.fuzz.differential import FuzzCase, random_case
from crosscheck.fuzz.reduction import shrink
from crosscheck.judge import BRUTE_FORCE, Answer, Check, MissingEngine, judge
from crosscheck.runs.certificates import made_folder
from crosscheck.runs.exit_codes import CONTRADICTION, PROVED, UNPROVED
from crosscheck.runs.pool import Pool
from crosscheck.runs.sources import load_all
from crosscheck.runs.worker import TaskOutcome
from crosscheck.user_engines import is_user_engine
from rcmsp import InputError
from rcmsp.files import WRITABLE
from rcmsp.formats import native
from rcmsp.question import Question

FAMILIES = ", ".join(instances.FAMILIES)
Failure = Literal["disagreement", "crash"]


def generate(
    family: Annotated[str, Argument(metavar="FAMILY", help=f"One of {FAMILIES}.")],
    size: Annotated[int, Option(min=1, metavar="N", help="Operations in each loop.")] = 20,
    seed: o.Seed = 0,
    count: Annotated[int, Option(min=1, metavar="N", help="Loops, with seeds from --seed upward.")] = 1,
    out: Annotated[Path | None, Option(metavar="PATH", help="A file or a folder; by default standard output.")] = None,
) -> None:
    """Make seeded random loops."""
    one_file = out is None or out.suffix.lower() in WRITABLE
    if one_file and count > 1:
        raise InputError("several loops need a folder as --out", "--count")
    for loop in (instances.generate(family, size, seed + k) for k in range(count)):
        if out is None:
            write(native.render(loop), sys.stdout)
        else:
            rcmsp.write(loop, out if one_file else made_folder(out) / f"{loop.name}.json")


@dataclass(frozen=True)
class RandomLoops:
    count: Annotated[int, Option(min=1, metavar="N", help="Random loops, with seeds from --seed upward.")] = 100
    size: Annotated[int, Option(min=1, metavar="N", help="The most operations in a loop.")] = 6
    family: Annotated[list[str] | None, Option(metavar="NAME", help=f"Only some of {FAMILIES}; repeatable.")] = None


def fuzz(
    *,
    paths: Annotated[list[Path] | None, Argument(metavar="PATH", help="Examine these loops instead.")] = None,
    loops: RandomLoops,
    seed: o.Seed = 0,
    engine: Annotated[list[str] | None, Option(metavar="NAME", help="Only cp and these; by default all.")] = None,
    plain: Annotated[bool, Option("--plain/--no-plain", help="Also run each engine without its shortcuts.")] = True,
    solver: o.Solver = "highs",
    time_limit: o.TimeLimit = 2,
    objective: Annotated[str, Option(metavar="NAME", help="For given paths, like the next four options.")] = "cmax",
    question_options: o.QuestionOptions,
    height: o.Height = None,
    hosts: o.HostOptions,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where shrunk failures go.")] = Path("fuzz-failures"),
    json: o.Json = False,
) -> None:
    """Hunt for disagreements on random loops, and shrink them."""
    tuned = o.BackendOptions(time_limit, solver).settings.setups(with_cp_and_ilp(engine or list(EXACT)))
    setups = tuple(dict.fromkeys([*tuned, *(replace(s, plain=plain) for s in tuned if not is_user_engine(s.engine))]))
    [question] = question_options.settings.questions(objective)
    count, cases = _cases(paths, height, loops, question, setups, seed)
    flags = [word for name in engine or () for word in ("--engine", name)]
    if not plain:
        flags.append("--no-plain")
    if solver != "highs":
        flags += ["--solver", solver]

    counts, progress, failures = Counter[str](), Progress(), []
    with closing(hosts.settings.pool()) as pool:
        for done, (case, outcome) in enumerate(pool.run(cases), 1):
            check = _checked(case, outcome)
            _refuse_missing_engines(check)
            counts.update([check.verdict], certified=check.certified)
            counts.update(brute_force=sum(answer.engine == BRUTE_FORCE for answer in check.answers))
            counts.update(timed_out=sum(bool(a.result and not a.result.proved) for a in check.answers))
            if failure := _failure(check):
                progress.clear()
                print_err(f"{case.loop.name}: {check!r}")
                failures.append((failure, _save_shrunk(case, failure, pool, out, flags)))
            progress.update(done, count, f"{len(failures)} failure(s)")
    progress.clear()
    _sum_up(count, counts, failures, json)
    if counts["disagree"]:
        raise Exit(CONTRADICTION)
    raise Exit(UNPROVED if counts["inconclusive"] or failures else PROVED)


def _cases(
    paths: list[Path] | None,
    height: int | None,
    loops: RandomLoops,
    question: Question,
    setups: tuple[Setup, ...],
    seed: int,
) -> tuple[int, Iterable[FuzzCase]]:
    """The number of test cases and the cases themselves: those of the given paths, or else random ones."""
    if paths:
        if loops != RandomLoops():
            warn("--count, --size and --family have no effect on given paths")
        reading = o.InputOptions(height=height).reading
        given = [FuzzCase(loop, question.about(loop), setups, seed) for _, loop in load_all(paths, reading)]
        return len(given), given
    if question != Question():
        raise InputError("random loops get random questions; --objective, --period and the limits are for given paths")
    if height:
        warn("--height has no effect on random loops")
    families = loops.family or instances.FAMILIES
    for name in families:
        instances.generate(name, 1)
    return loops.count, (random_case(seed + k, families, loops.size, setups) for k in range(loops.count))


def _sum_up(count: int, counts: Counter[str], failures: list[tuple[Failure, str]], json: bool) -> None:
    verdicts = {verdict: counts[verdict] for verdict in ("agree", "disagree", "inconclusive")}
    if json:
        extra = {key: counts[key] for key in ("brute_force", "certified", "timed_out")}
        print_json({"format": 1, "loops": count, **verdicts, **extra, "failures": [line for _, line in failures]})
        return
    for failure, command in failures:
        print_command(f"{failure}: {command}")
    print_out(
        f"{count} loops: " + ", ".join(f"{number} {verdict}" for verdict, number in verdicts.items()),
        f"Brute force checked {counts['brute_force']}, and {counts['certified']} were certified.",
        f"{counts['timed_out']} single solves had no proof in time.",
    )


def _checked(case: FuzzCase, outcome: TaskOutcome) -> Check:
    """The verdict of a case. If its worker failed, the error is put down to the engine that was running."""
    culprit = outcome.value if outcome.error and outcome.value else "a solver"  # the last engine to report its start
    return judge([Answer(culprit, error=outcome.error)], case.question) if outcome.error else cast(Check, outcome.value)


def _refuse_missing_engines(check: Check) -> None:
    """Stop at an engine that cannot be imported. It fails on every loop, so there is nothing to find or to shrink."""
    for answer in check.answers:
        if isinstance(answer, MissingEngine):
            raise InputError(f"{answer.engine} {answer.error}", "--engine")


def _failure(check: Check) -> Failure | None:
    if check.wrong:
        return "disagreement"
    return "crash" if any(answer.error for answer in check.answers) else None


def _flags(question: Question) -> list[str]:
    """The command-line options that ask a question."""
    words = ["--acyclic" if question.acyclic else "--cyclic"]
    for name, value in asdict(question).items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, dict):
            words += [word for file, limit in value.items() for word in (flag, f"{file}={limit}")]
        elif value is not None and name != "acyclic":
            words += [flag, str(value)]
    return words


def _save_shrunk(case: FuzzCase, failure: Failure, pool: Pool, folder: Path, flags: list[str]) -> str:
    """Write the smallest loop that fails in the same way, and return the command that shows it."""

    def fails(loop: rcmsp.Instance) -> bool:
        [(tried, outcome)] = pool.run([replace(case, loop=loop)])
        return _failure(_checked(tried, outcome)) == failure

    stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in case.loop.name)[:80]
    names = (made_folder(folder) / f"{stem}{f'.{k}' if k else ''}.json" for k in itertools.count())
    file = next(name for name in names if not name.exists())
    command = shlex.join(
        ["python", "-m", "crosscheck", "fuzz", str(file), *_flags(case.question), "--seed", str(case.seed), *flags]
    )
    loop = replace(case.loop, description=f"Reproduce the {failure} with: {command}")
    rcmsp.write(loop, file)  # first as it is, in case shrinking is interrupted
    rcmsp.write(shrink(loop, fails), file)
    return command
