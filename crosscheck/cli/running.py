"""What the commands that run solves have in common."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from crosscheck.cli.terminal import Progress, complain
from crosscheck.engines import Question, Setup
from crosscheck.runs.campaign import Campaign
from crosscheck.runs.cluster import ClusterPool
from crosscheck.runs.environment import cores
from crosscheck.runs.jobs import Row
from crosscheck.runs.log import Log
from crosscheck.runs.pool import LocalPool, Pool
from rcmsp import InputError, Instance, Operation
from rcmsp.formats import READABLE


def setups_for(engines: Iterable[str], common: Setup, solver: str, disaggregated: bool = False) -> list[Setup]:
    setups = [
        replace(common, engine=name, solver=solver, disaggregated=disaggregated) for name in dict.fromkeys(engines)
    ]
    if disaggregated and not any(setup.disaggregated for setup in setups):
        raise InputError("applies to --engine me; fds and fdd are the disaggregated fd and fdi", "--disaggregated")
    for setup in setups:
        setup.check_solver()
    return setups


def questions_for(objectives: Iterable[str], common: Question) -> list[Question]:
    """Options that suit no loop are a usage error, not an error of each file."""
    questions = [replace(common, objective=objective) for objective in dict.fromkeys(objectives)]
    for question in questions:
        question.about(Instance({}, [Operation("any")]))
    return questions


def open_pool(jobs: int | None, workers: int, megabytes: int | None, cluster: str | None = None) -> Pool:
    return ClusterPool(cluster, megabytes) if cluster else LocalPool(jobs or max(1, cores() // workers), megabytes)


@contextmanager
def campaign_on(pool: Pool, out: Path | None, quiet: bool = False) -> Iterator[Campaign]:
    progress = Progress()

    def watch(done: int, total: int, row: Row | None) -> None:
        if total and not quiet:
            status = row.result.status if row and row.result else ""
            progress.update(
                done, total, f"{row.loop} {row.question.objective} {row.setup.label} {status}" if row else ""
            )

    with ExitStack() as stack:
        stack.enter_context(closing(pool))
        stack.callback(progress.clear)
        if out and out.suffix.lower() in READABLE:
            raise InputError("a run log should end in .jsonl, or it would be taken for a loop", file=str(out))
        campaign = Campaign(pool, stack.enter_context(closing(Log(out))) if out else None, watch)
        try:
            yield campaign
        except KeyboardInterrupt:
            progress.clear()
            complain(f"interrupted; the same command resumes from {out}" if out else "interrupted")
            raise SystemExit(130) from None
    if campaign.reused:
        complain(f"{campaign.reused} result(s) were reused from {out}")


def protect(out: Path | None, inputs: Sequence[Path | None]) -> None:
    """Refuse to write over an input."""
    if out and out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError("is an input of this command; choose another name for the output", file=str(out))
