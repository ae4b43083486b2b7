"""The experiments. Each takes loops and the keywords of `Settings`, solves in worker processes, and returns a `Run`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from crosscheck.engines import COMPARED, FORMULATIONS, Setup, family_of, with_cp_and_ilp
from crosscheck.experiments.loops import Loops, sources_of
from crosscheck.experiments.run import Run
from crosscheck.experiments.settings import OF_CERTIFYING, OF_ONE_PERIOD, OF_SEARCH, Engines, Settings, as_list
from crosscheck.exploration.allocations import Allocations, checked_prices
from crosscheck.exploration.pareto import Explorer, as_record
from crosscheck.report.report import Report
from crosscheck.runs import log as logs
from crosscheck.runs.campaign import Asked, Campaign, at_each_period, least_periods
from crosscheck.runs.environment import release
from crosscheck.runs.in_process import FunctionEnginePool
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.sources import only_loop
from crosscheck.runs.verdicts import data_points
from loopgraph.deadline import reading_within
from rcmsp import InputError, Instance
from rcmsp.errors import in_a_list, located, option, shown, warn_of_input
from rcmsp.limits import whole
from rcmsp.question import Question
from rcmsp.readers import READABLE, File

LONGEST_GIVEN_RANGE = 100_000  # periods of a sweep whose ends are both given
SIDES = 2  # with more engines or seeds than these, the cross-check also sums up their speed
USUAL_ABOVE = 3  # periods above the least, at which a sweep ends


def check_all(loops: Loops = None, engines: Engines = (), **settings: Any) -> Run:
    """Cross-check many loops, by default for Cmax and the weighted sum.

    `cp` always runs, and `fds` unless a formulation is among the `engines`.
    """
    given = Settings.of(settings)
    setups, questions = given.setups(_with_cp_and_ilp(engines)), given.questions("cmax", "weighted-sum")
    with _campaign(given) as campaign:
        campaign.solve(_asked(campaign, loops, questions, given), setups)
        _certify(campaign, given)
    return _run("the cross-check", campaign, given, shown=["questions", *(["speed"] if len(setups) > SIDES else [])])


def sweep(
    loops: Loops = None,
    engines: Engines = (),
    *,
    first: int | None = None,
    last: int | None = None,
    above: int = USUAL_ABOVE,
    repeat: int = 1,
    **settings: Any,
) -> Run:
    """Cross-check each period of a range, with the LP bounds of the formulations among the engines.

    The range is from `first`, or the usual bound, to `last`, or `above` the least period.
    """
    given = Settings.of(settings, without=OF_ONE_PERIOD)
    first, last = (None if end is None else whole(end, "period", 1) for end in (first, last))
    above, repeat = whole(above, "above", 0), whole(repeat, "repeat", 1)
    if first and last and not 0 <= last - first < LONGEST_GIVEN_RANGE:
        cause = f"must be at least {option('first')}, and less than {LONGEST_GIVEN_RANGE:,} above it"
        raise InputError(cause, option("last"))
    if last and above != USUAL_ABOVE:
        warn_of_input(f"{option('above')} has no effect beside {option('last')}")
    setups = given.setups(_with_cp_and_ilp(engines))
    with _campaign(given) as campaign:
        asked = _asked(campaign, loops, _cyclic(given), given)
        least = {} if last else least_periods(campaign.solve(asked, setups, repeat))
        asked = list(at_each_period(asked, least, first, last, above))
        campaign.solve(asked, setups, repeat)
        campaign.relax(asked, setups)
        _certify(campaign, given)
    return _run("a sweep", campaign, given, shown=["questions"], usual_figure="time")


def compare(
    loops: Loops = None, engines: Engines = COMPARED, *, below: int = 2, above: int = 2, **settings: Any
) -> Run:
    """Time the engines at each period from `below` the least one, but not under the usual bound, to `above` it."""
    given = Settings.of(settings, without=(*OF_ONE_PERIOD, *OF_CERTIFYING))
    below, above = whole(below, "below", 0), whole(above, "above", 0)
    if given.plain:
        raise InputError("compare runs the plain models beside the tuned engines; leave it out", option("plain"))
    setups = given.setups(engines if isinstance(engines, Mapping) and engines else as_list(engines) or COMPARED)
    with _campaign(given) as campaign:
        asked = _asked(campaign, loops, _cyclic(given), given)
        searched = campaign.solve(asked, [Setup(time_limit=given.time_limit, workers=given.workers)], keep=False)
        least = least_periods(searched)
        for row in (row for row in searched if row.loop not in least):
            warn_of_input(f"{row.loop}: left out: {row.result.message if row.result else row.error}")
        at_fixed_periods = [setup for setup in setups if not setup.variable_period]
        campaign.solve(at_each_period(asked, least, None, None, above, below), at_fixed_periods)
        if at_fixed_periods != setups:
            campaign.solve(asked, setups)
    tables = ["periods"]
    return _run("the models across periods", campaign, given, shown=tables, written=tables, usual_figure="periods")


def relax(loops: Loops = None, engines: Engines = FORMULATIONS, **settings: Any) -> Run:
    """Solve the LP relaxations of the published formulations, by default at each loop's least period."""
    given = Settings.of(settings, without=(*OF_SEARCH, *OF_CERTIFYING))
    engines = as_list(engines.values() if isinstance(engines, Mapping) else engines) or FORMULATIONS
    if others := {family_of(str(label)) for label in engines} - set(FORMULATIONS):
        raise InputError(f"only {', '.join(FORMULATIONS)} have a relaxation, not {min(others)!r}", option("engines"))
    setups, questions = given.setups(engines), given.questions("cmax")
    with _campaign(given) as campaign:
        placed, complete = _at_least_periods(campaign, _asked(campaign, loops, questions, given), given)
        campaign.relax(placed, setups)
    return _run("the LP bounds", campaign, given, shown=["bounds", "pricing"], complete=complete)


def reproduce(loops: Loops = None, **settings: Any) -> Run:
    """Make the paper's tables: `bounds` has the LP bounds of its five formulations, and `optima` their optima."""
    given = Settings.of(settings, without=(*OF_SEARCH, *OF_CERTIFYING))
    setups = given.setups(["cp", *(f"{formulation}/plain" for formulation in FORMULATIONS)])
    questions = given.questions("cmax")
    with _campaign(given) as campaign:
        placed, complete = _at_least_periods(campaign, _asked(campaign, loops, questions, given), given)
        campaign.relax(placed, setups)
        campaign.solve(placed, setups)
    tables = ["bounds", "optima"]
    return _run("the paper's tables", campaign, given, shown=tables, written=tables, complete=complete)


def explore(
    loop: File | Instance,
    cost: Mapping[str, float],
    engines: Engines = (),
    *,
    clock: float | Iterable[float] | None = None,
    **settings: Any,
) -> Run:
    """Find the Pareto front of period against cost, which is the table and the figure `front`.

    `cost` has the price of a unit of each resource that may vary. Several values of `clock` give a front each.
    """
    given = Settings.of(settings, without=("objective", "on_error", *OF_ONE_PERIOD, *OF_CERTIFYING))
    setups, [question] = given.setups(_with_cp_and_ilp(engines)), given.questions("cmax")
    if not isinstance(loop, Instance | str | PathLike):
        raise InputError(f"expected one Instance or path, not {shown(loop)}")
    path = Path(loop.name if isinstance(loop, Instance) else loop)
    readings = [replace(given, clock=each).reading() for each in dict.fromkeys(as_list(clock) or [None])]
    with reading_within(_seconds(given)):
        loops = [only_loop(sources_of(loop, reading), path) for reading in readings]
    with located(option("cost")):
        prices = checked_prices(cost, loops[0])
    with located(file=str(path)):
        question.about(loops[0])
    front, complete = [], True
    with _campaign(given) as campaign:
        for each in loops:
            name = f"{path}:clock={each.clock:g}" if each.clock else str(path)
            explorer = Explorer(name, Allocations(each, prices), question, setups, campaign)
            front += [as_record(point, each) for point in explorer.front()]
            complete &= explorer.complete
    tables = ["front"]
    return _run(loops[0].name, campaign, given, shown=tables, written=tables, front=front, complete=complete)


def read_log(path: File | Iterable[File]) -> Run:
    """Read one or several run logs as a `Run`. Of several rows for one solve, the last counts."""
    paths = [Path(each) for each in as_list(path)]
    rows = [row for each in paths for row in logs.read_log(each)]
    if not rows:
        raise InputError("holds no results", file=str(paths[0]) if paths else "")
    report = Report.of_log(", ".join(each.name for each in paths), rows)
    if report.replaced:
        again = "ran the same loop, engine and seed again, or read it anew, as with another height or unrolling"
        warn_of_input(f"{report.replaced} row(s) are left out, since later ones {again}")
    return Run(replace(report, inputs=paths))


def _with_cp_and_ilp(engines: Engines) -> Engines:
    """Add `cp` and a formulation. As in `check`, the functions of a mapping run alone."""
    if isinstance(engines, Mapping) and engines:
        return engines
    listed = as_list(engines)
    names = with_cp_and_ilp([engine for engine in listed if isinstance(engine, str)])
    return [*names, *(engine for engine in listed if not isinstance(engine, str))]


def _cyclic(given: Settings) -> list[Question]:
    return [replace(question, acyclic=False) for question in given.questions("cmax")]


def _seconds(given: Settings) -> float:
    return math.inf if given.time_limit is None else given.time_limit


@contextmanager
def _campaign(given: Settings) -> Iterator[Campaign]:
    """Open the pool and the log of an experiment. At the end, warn if rows of another release were reused."""

    def watch(done: int, total: int, row: LogRow | None) -> None:
        if total and given.progress:
            status = row.result.status if row and row.result else ""
            text = f"{row.loop} {row.question.objective} {row.setup.label} {status}" if row else ""
            given.progress(done, total, text)

    path = Path(given.log) if given.log else None
    if path and path.suffix.lower() in READABLE:
        raise InputError("a run log should end in .jsonl, or it would be taken for a loop", file=str(path))
    given.certificate_folder()  # before the solves, so that their time is not lost
    with ExitStack() as stack:
        pool = stack.enter_context(closing(FunctionEnginePool(given.pool())))
        campaign = Campaign(pool, stack.enter_context(closing(logs.Log(path))) if path else None, watch)
        yield campaign
    releases = {row.release for row in campaign.rows} - {None, release()}
    if releases and campaign.reused:
        others = in_a_list(sorted(map(str, releases)))
        warn_of_input(f"{path} holds results of release {others}; start a new log to measure release {release()}")


def _asked(campaign: Campaign, loops: Loops, questions: Sequence[Question], given: Settings) -> list[Asked]:
    """Read the loops, and pair each with each question. A bad loop raises its error, unless `on_error` takes it."""
    with reading_within(_seconds(given)):
        return campaign.questions(sources_of(loops, given.reading()), questions, given.on_error)


def _certify(campaign: Campaign, given: Settings) -> None:
    if given.certify:
        campaign.certify(given.time_limit, given.certificate_folder())


def _at_least_periods(campaign: Campaign, asked: list[Asked], given: Settings) -> tuple[list[Asked], bool]:
    """Fix each free period at the least that `cp` finds. Also return whether all those periods are proved least."""
    free = {source.name: (source, q) for source, q in asked if q.period is None and not q.acyclic}
    searched = campaign.solve(free.values(), [Setup(time_limit=given.time_limit)], keep=False)
    least, complete = least_periods(searched), True
    for row in searched:
        if not (row.result and row.result.period and row.result.period == row.result.period_bound):
            warn_of_input(f"{row.loop}: no least period was proved: {row.result.message if row.result else row.error}")
            complete &= row.answer.proved
    placed = [(source, replace(q, period=least[source.name]) if source.name in least else q) for source, q in asked]
    return [(source, question) for source, question in placed if question.period or question.acyclic], complete


def _run(title: str, campaign: Campaign, given: Settings, **presentation: Any) -> Run:
    found = data_points(campaign.rows, given.require_certificate, loops=campaign.loops)
    inputs = [Path(given.log)] if given.log else []
    return Run(Report(title, found, waived=campaign.waived, reused=campaign.reused, inputs=inputs, **presentation))
