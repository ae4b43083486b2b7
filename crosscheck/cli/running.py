"""What the commands that run solves have in common."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from os.path import realpath
from pathlib import Path

from crosscheck.cli.terminal import Progress, complain, log_shown
from crosscheck.runs.campaign import Campaign
from crosscheck.runs.jobs import Row
from crosscheck.runs.log import Log
from crosscheck.runs.points import INTERRUPTED
from crosscheck.runs.pool import Pool
from rcmsp import InputError
from rcmsp.files import READABLE


@contextmanager
def campaign_on(pool: Pool, out: Path | None, quiet: bool = False, verbose: bool = False) -> Iterator[Campaign]:
    progress = Progress()

    def watch(done: int, total: int, row: Row | None) -> None:
        if total and not quiet and not verbose:
            status = row.result.status if row and row.result else ""
            progress.update(
                done, total, f"{row.loop} {row.question.objective} {row.setup.label} {status}" if row else ""
            )

    with ExitStack() as stack:
        stack.enter_context(closing(pool))
        stack.callback(progress.clear)
        if verbose:
            stack.enter_context(log_shown())
        if out and out.suffix.lower() in READABLE:
            raise InputError("a run log should end in .jsonl, or it would be taken for a loop", file=str(out))
        campaign = Campaign(pool, stack.enter_context(closing(Log(out))) if out else None, watch)
        try:
            yield campaign
        except KeyboardInterrupt:
            progress.clear()
            complain(f"interrupted; the same command resumes from {out}" if out else "interrupted")
            raise SystemExit(INTERRUPTED) from None
    if campaign.reused:
        complain(f"{campaign.reused} result(s) were reused from {out}")


def protect(out: Path | None, others: Sequence[Path | None]) -> None:
    """Refuse to write over an input, or over another output that may not exist yet."""
    for other in filter(None, others):
        if out and (out.samefile(other) if out.exists() and other.exists() else realpath(out) == realpath(other)):
            raise InputError("is an input or output of this command too; choose another name", file=str(out))
