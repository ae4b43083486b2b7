"""Benchmark statistics: times to a proof over seeds and repeats, performance ratios, and distances between periods."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median

from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import DataPoint

RESOLUTION = 0.001  # seconds; shorter times are not told apart in a ratio


@dataclass(frozen=True)
class TimedRun:
    """One solve as the statistics count it. Without a proof it costs its whole time limit, as in the PAR1 score."""

    seed: int
    repeat: int
    seconds: float
    proved: bool
    needed_no_model: bool


def runs_of(point: DataPoint, engine: str) -> list[TimedRun]:
    """The timed runs of an engine at a point. An engine that is wrong there has proved nothing."""

    def timed(row: LogRow) -> TimedRun:
        proved = row.answer.proved and engine not in point.check.wrong
        seconds = row.result.seconds if row.result else 0.0
        by_bounds = proved and row.result is not None and row.result.proved_by == "bounds"
        cost = seconds if proved else row.setup.time_limit or seconds
        return TimedRun(row.setup.seed, row.repeat, cost, proved, by_bounds)

    return [timed(row) for row in point.solves.get(engine, ())]


def median_and_range(seconds: Sequence[float]) -> str:
    """Format times as in `0.120 (0.100..0.310)`. A single time has no range."""
    middle = f"{median(seconds):.3f}"
    return middle if len(seconds) == 1 else f"{middle} ({min(seconds):.3f}..{max(seconds):.3f})"


def performance_ratios(points: Iterable[DataPoint], engines: Sequence[str]) -> tuple[dict[str, list[float]], int]:
    """Dolan and Moré's ratios: each proof's time over the fastest, and the number of problems.

    A problem is a question with a seed and a repeat that every engine has run. Without a proof there is no ratio.
    """
    ratios: dict[str, list[float]] = {engine: [] for engine in engines}
    problems = 0
    for point in points:
        runs = {engine: {(run.seed, run.repeat): run for run in runs_of(point, engine)} for engine in engines}
        for key in set.intersection(*(set(of_engine) for of_engine in runs.values())):
            problems += 1
            times = {e: max(RESOLUTION, runs[e][key].seconds) for e in engines if runs[e][key].proved}
            for engine, seconds in times.items():
                ratios[engine].append(seconds / min(times.values()))
    return ratios, problems


def above_least(points: Sequence[DataPoint]) -> list[tuple[DataPoint, int]]:
    """Pair each point that has a fixed period with its distance above the least period with a verified schedule."""

    def setting(point: DataPoint) -> tuple[object, ...]:
        return point.loop, point.question.max_stages, point.question.max_registers

    least: dict[tuple[object, ...], int] = {}
    for point in points:
        for row in point.rows:
            if row.result and row.result.start is not None and row.result.period and not row.faults:
                least[setting(point)] = min(row.result.period, least.get(setting(point), row.result.period))
    return [(p, p.question.period - least[setting(p)]) for p in points if p.question.period and setting(p) in least]


def place_name(distance: int) -> str:
    """Name a period by its distance from the least one, as in `least-1`."""
    return f"least{distance:+}" if distance else "least"
