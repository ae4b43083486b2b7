"""A whole certificate: its schedule, the periods that it rules out, and the values."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

from rcmsp.checking.certificate import data
from rcmsp.checking.certificate.cases import Space
from rcmsp.checking.certificate.clauses import Clauses, refute
from rcmsp.checking.certificate.data import Refusal, fields, integers, listed, mapping, tagged, whole
from rcmsp.checking.certificate.differences import System, refute_differences
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.sums import Sum
from rcmsp.checking.certificate.units import in_units, stretched
from rcmsp.checking.verifier import Violation
from rcmsp.instance import Instance

FORMAT = 3
KEYS = ("format", "question", "claim", "schedule", "value", "chains", "points", "periods", "better")
DIFFERENCES = ("atoms", "axioms", "lemmas")
OPTIONAL: dict[str, Any] = {"unit": None, "stretch": None, "points": [], "lags": []}  # keys of a proof


def check_certificate(loop: Instance, certificate: Any, *, time_limit: float | None = data.SECONDS) -> list[Violation]:
    """The first reason why a certificate does not prove its claim about this loop. It does if the list is empty."""
    try:
        check_claim(loop, certificate, time_limit)
    except Refusal as refusal:
        return [Violation("certificate", str(refusal))]
    return []


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise type(refusal)(f"{place}: {refusal}") from None


def check_claim(loop: Instance, certificate: Any, time_limit: float | None) -> None:
    """Raise a `Refusal` unless the certificate proves its claim about this loop."""
    work = data.Work(seconds=time_limit)
    data.check_size(certificate, work)
    with _within("format"):
        if whole(mapping(certificate).get("format"), 1) > FORMAT:
            raise Refusal(f"it is newer than this release reads ({FORMAT}); upgrade cpmod")
    _, question, claim, schedule, value, chains, points, periods, better = fields(certificate, *KEYS)
    with _within("question"):
        facts = Facts(loop, question, work)
    with _within("chains"):
        for chain in listed(chains):
            facts.add_chain(chain)
    with _within("points"):
        for entries in listed(points):
            facts.add_points(entries)
    period = None
    if claim == "optimal":
        with _within("schedule"):
            period = checked_period(facts, schedule, value)
        with _within("better"):
            if isinstance(better, list) and facts.objective == "registers":
                _check_shares(facts, period, value - 1, better)
            else:
                _check_proof(facts, period, value - 1, better)
    elif claim != "infeasible" or [schedule, value, better] != [None] * 3:
        raise Refusal("the claim must be optimal, or infeasible and without a schedule")
    _check_periods(facts, periods, to_rule_out(facts, period, claim))


def checked_period(facts: Facts, schedule: Any, value: Any) -> int | None:
    """The period of a schedule that answers the question and has this value."""
    period, start, choice = fields(schedule, "period", "start", "choice")
    names = [operation.name for operation in facts.loop.operations]
    if mapping(start).keys() != set(names) or not mapping(choice).keys() <= set(names):
        raise Refusal("its operations are not those of the loop")
    if facts.acyclic != (period is None) or facts.period not in (None, period):
        raise Refusal("its period is not the one asked for")
    period = None if period is None else whole(period, 1)
    starts, choices = [whole(start[name]) for name in names], [whole(choice.get(name, 0)) for name in names]
    found = facts.value_of(period, starts, choices)
    if found != whole(value):
        raise Refusal(f"its value is {found}, not {value}")
    return period


def to_rule_out(facts: Facts, period: int | None, claim: str) -> range:
    """The periods that the claim says have no schedule. Without overlap, one long period stands for none."""
    if facts.acyclic or facts.period:
        only = facts.period or 2 * facts.ceiling()
        return range(only, only + 1 if claim == "infeasible" else only)
    return range(1, period or facts.ceiling() + 1)


def _check_periods(facts: Facts, reasons: Any, periods: range) -> None:
    """Each reason rules out a period, and all below it unless it is a search where that does not follow."""
    least = periods.start
    for number, reason in enumerate(listed(reasons)):
        with _within(f"periods[{number}]"):
            kind, rest = tagged(reason, "count", "path", "search", "range")
            period, evidence = listed(rest, 2)
            whole(period, least, periods.stop - 1)
            if kind == "search" and period > least and not facts.monotone:
                raise Refusal(f"period {least} is skipped")
            if kind == "search":
                _check_proof(facts, None if facts.acyclic else period, None, evidence)
            elif kind == "range":
                parts, *refutation = fields(evidence, "parts", *DIFFERENCES)
                refute_differences(System(Space(facts, period, None, parts), least), *refutation)
            elif not (count_fails if kind == "count" else path_fails)(facts, period, evidence):
                raise Refusal(f"this {kind} does not rule out period {period}")
        least = period + 1
    if least < periods.stop:
        raise Refusal(f"periods: period {least} is not ruled out")


def count_fails(facts: Facts, period: int, prices: Any) -> bool:
    """At these prices for the resources, the cheapest choices cost more than a period offers."""
    prices = integers(prices, len(facts.capacities), 0)
    tables = [list(options.values()) for options in facts.options]
    facts.work.spend(sum(1 + len(table) for each in tables for table in each))
    if not all(tables):  # some operation fits no machine
        return True
    cost = sum(min(sum(prices[h.resource] * h.amount * h.cycles for h in table) for table in each) for each in tables)
    return bool(cost > period * sum(price * size for price, size in zip(prices, facts.capacities, strict=True)))


def path_fails(facts: Facts, period: int, numbers: Any) -> bool:
    """A cycle is longer than its distance allows, or a path ends past the stage limit."""
    path = facts.path(numbers, facts.arcs)
    lag = path.latency - path.distance * period
    return lag > 0 if path.source == path.target else bool(facts.max_stages and lag >= facts.max_stages * period)


def _check_shares(facts: Facts, period: int | None, cutoff: int, entries: list[Any]) -> None:
    """Each entry has a limit for each file, and a proof within those. Any needs up to the cutoff must fit one."""
    shares = []
    for number, entry in enumerate(entries):
        with _within(f"[{number}]"):
            limits, proof = listed(entry, 2)
            shares.append(integers(limits, len(facts.files), 0))
            _check_proof(facts, period, cutoff, proof, shares[-1])
    used = sorted({facts.files.index(value.file) for value in facts.values}) or [0]
    facts.work.spend((cutoff + 1) ** (len(used) - 1) * len(used) * (1 + len(shares)))
    for firsts in product(*(range(cutoff + 1) for _ in used[1:])):
        needs = dict(zip(used, [*firsts, cutoff - sum(firsts)], strict=True))
        facts.work.spend(0)
        if sum(firsts) <= cutoff and not any(all(need <= share[k] for k, need in needs.items()) for share in shares):
            raise Refusal(f"no proof covers the needs {list(needs.values())}")


def _check_proof(
    facts: Facts, period: int | None, cutoff: int | None, proof: Any, share: list[int] | None = None
) -> None:
    own_keys = DIFFERENCES if "atoms" in mapping(proof) else ("paths", "steps")
    *_, lags, parts = fields(OPTIONAL | proof, *own_keys, *OPTIONAL, "parts")
    if cutoff is not None and cutoff < 0:  # no objective is negative
        return
    if "stretch" in proof:
        facts, period = stretched(facts, period, cutoff, whole(proof.get("unit"), 1), proof["stretch"])
    elif "unit" in proof or "points" in proof:
        facts, period, cutoff = in_units(facts, period, cutoff, whole(proof.get("unit"), 1))
    for entries in listed(proof.get("points", [])):
        facts.add_points(entries)
    space, refutation = Space(facts, period, cutoff, parts, share, listed(lags)), map(proof.get, own_keys)
    if "atoms" not in proof:
        _check_steps(space, *refutation)
    elif not space.root.empty:
        refute_differences(System(space, space.period), *refutation)


def _check_steps(space: Space, paths: Any, steps: Any) -> None:
    """Each step works on the first open case: it splits it, or narrows it. No case may be left."""
    paths = [space.path(numbers) for numbers in listed(paths)]
    cases = [] if space.root.empty else [space.root]
    for number, step in enumerate(listed(steps)):
        with _within(f"steps[{number}]"):
            kind, rest = tagged(step, "time", "choice", "sum", "clauses")
            if not cases:
                raise Refusal("no case is left for it")
            if len(cases) > data.MOST_OPEN or len(cases) * len(space.part) > data.MOST_OPEN_WINDOWS:
                raise Refusal("it keeps too many cases open at once")
            outcomes = [cases.pop()]
            if kind == "sum":
                Sum(space, paths, rest).narrow(outcomes[0])
            elif kind == "clauses":
                refute(Clauses(space, outcomes.pop()).clauses, rest, space.facts.work)
            else:
                outcomes = space.split(outcomes[0], kind, *integers(rest, 2))
        cases += [case for case in reversed(outcomes) if not case.empty]
    if cases:
        raise Refusal(f"{len(cases)} case(s) are left open")
