"""The check of a whole certificate: its schedule is valid, no smaller period has one, and none has a lower value."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from operator import mul
from typing import Any

from rcmsp.checking.certificate import data
from rcmsp.checking.certificate.clauses import CnfEncoding, check_lrat
from rcmsp.checking.certificate.data import Refusal, array, fields, integer, integers, mapping, tagged
from rcmsp.checking.certificate.difference_logic import DifferenceSystem, check_refutation
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.farkas import FarkasCombination
from rcmsp.checking.certificate.search_space import SearchSpace
from rcmsp.checking.certificate.time_scaling import in_units, stretched
from rcmsp.checking.verifier import Violation
from rcmsp.instance import Instance

FORMAT = 3
KEYS = ("format", "question", "claim", "schedule", "value", "chains", "points", "periods", "better")
DIFFERENCES = ("atoms", "axioms", "lemmas")
OPTIONAL: dict[str, Any] = {"unit": None, "stretch": None, "points": [], "lags": []}  # keys of a proof


def check_certificate(loop: Instance, certificate: Any, *, time_limit: float | None = data.SECONDS) -> list[Violation]:
    """List the first reason why a certificate does not prove its claim about this loop, or nothing if it does."""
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
    work = data.WorkBudget(seconds=time_limit)
    data.check_size(certificate, work)
    with _within("format"):
        if integer(mapping(certificate).get("format"), 1) > FORMAT:
            raise Refusal(f"it is newer than this release reads ({FORMAT}); upgrade cpmod")
    _, question, claim, schedule, value, chains, redundant_resources, periods, better = fields(certificate, *KEYS)
    with _within("question"):
        facts = Facts(loop, question, work)
    with _within("chains"):
        for chain in array(chains):
            facts.add_chain(chain)
    with _within("points"):
        for entries in array(redundant_resources):
            facts.add_redundant_resource(entries)
    period = None
    if claim == "optimal":
        with _within("schedule"):
            period = checked_period(facts, schedule, value)
        with _within("better"):
            if isinstance(better, list) and facts.objective == "registers":
                _check_register_partitions(facts, period, value - 1, better)
            else:
                _check_proof(facts, period, value - 1, better)
    elif claim != "infeasible" or [schedule, value, better] != [None] * 3:
        raise Refusal("the claim must be optimal, or infeasible and without a schedule")
    _check_periods(facts, periods, to_rule_out(facts, period, claim))


def checked_period(facts: Facts, schedule: Any, value: Any) -> int | None:
    """Check that a schedule answers the question and has this value, and return its period."""
    period, start, choice = fields(schedule, "period", "start", "choice")
    names = [operation.name for operation in facts.loop.operations]
    if mapping(start).keys() != set(names) or not mapping(choice).keys() <= set(names):
        raise Refusal("its operations are not those of the loop")
    if facts.acyclic != (period is None) or facts.period not in (None, period):
        raise Refusal("its period is not the one asked for")
    period = None if period is None else integer(period, 1)
    starts, choices = [integer(start[name]) for name in names], [integer(choice.get(name, 0)) for name in names]
    found = facts.value_of(period, starts, choices)
    if found != integer(value):
        raise Refusal(f"its value is {found}, not {value}")
    return period


def to_rule_out(facts: Facts, period: int | None, claim: str) -> range:
    """The periods that the claim says have no schedule. An acyclic question has one period, too long to wrap."""
    if facts.acyclic or facts.period:
        only = facts.period or 2 * facts.ceiling()
        return range(only, only + 1 if claim == "infeasible" else only)
    return range(1, period or facts.ceiling() + 1)


def _check_periods(facts: Facts, reasons: Any, periods: range) -> None:
    """Check that each entry refutes its period and all since the last entry, and that no period is left."""
    least = periods.start
    for number, reason in enumerate(array(reasons)):
        with _within(f"periods[{number}]"):
            kind, rest = tagged(reason, "count", "path", "search", "range")
            period, evidence = array(rest, 2)
            integer(period, least, periods.stop - 1)
            if kind == "search" and period > least and not facts.monotone:
                raise Refusal(f"period {least} is skipped")
            if kind == "search":
                _check_proof(facts, None if facts.acyclic else period, None, evidence)
            elif kind == "range":
                components, *refutation = fields(evidence, "parts", *DIFFERENCES)
                check_refutation(DifferenceSystem(SearchSpace(facts, period, None, components), least), *refutation)
            elif not (violates_resource_bound if kind == "count" else violates_path_bound)(facts, period, evidence):
                raise Refusal(f"this {kind} does not rule out period {period}")
        least = period + 1
    if least < periods.stop:
        raise Refusal(f"periods: period {least} is not ruled out")


def violates_resource_bound(facts: Facts, period: int, multipliers: Any) -> bool:
    """Whether the surrogate of the capacity constraints with these multipliers fails, even for the cheapest choices."""
    multipliers = integers(multipliers, len(facts.capacities), 0)
    tables = [list(options.values()) for options in facts.options]
    facts.work.spend(sum(1 + len(table) for each in tables for table in each))
    if not all(tables):  # some operation has no choice that fits the machine
        return True
    load = sum(min(sum(multipliers[h.resource] * h.amount * h.cycles for h in t) for t in each) for each in tables)
    return bool(load > period * sum(map(mul, multipliers, facts.capacities)))


def violates_path_bound(facts: Facts, period: int, numbers: Any) -> bool:
    """Whether these arcs are a cycle of positive lag, or a path that ends past the stage limit."""
    path = facts.path(numbers, facts.arcs)
    lag = path.latency - path.distance * period
    return lag > 0 if path.source == path.target else bool(facts.max_stages and lag >= facts.max_stages * period)


def _check_register_partitions(facts: Facts, period: int | None, cutoff: int, entries: list[Any]) -> None:
    """Check a proof within each entry's limits, and that every partition of the cutoff fits some entry."""
    partitions = []
    for number, entry in enumerate(entries):
        with _within(f"[{number}]"):
            limits, proof = array(entry, 2)
            partitions.append(integers(limits, len(facts.files), 0))
            _check_proof(facts, period, cutoff, proof, partitions[-1])
    used = sorted({facts.files.index(value.file) for value in facts.values}) or [0]
    facts.work.spend((cutoff + 1) ** (len(used) - 1) * len(used) * (1 + len(partitions)))
    for firsts in product(*(range(cutoff + 1) for _ in used[1:])):
        needs = dict(zip(used, [*firsts, cutoff - sum(firsts)], strict=True))
        facts.work.spend(0)
        if sum(firsts) <= cutoff and not any(all(need <= each[k] for k, need in needs.items()) for each in partitions):
            raise Refusal(f"no proof covers the needs {list(needs.values())}")


def _check_proof(
    facts: Facts, period: int | None, cutoff: int | None, proof: Any, file_limits: list[int] | None = None
) -> None:
    own_keys = DIFFERENCES if "atoms" in mapping(proof) else ("paths", "steps")
    *_, lags, components = fields(OPTIONAL | proof, *own_keys, *OPTIONAL, "parts")
    if cutoff is not None and cutoff < 0:  # no objective is negative
        return
    if "stretch" in proof:
        facts, period = stretched(facts, period, cutoff, integer(proof.get("unit"), 1), proof["stretch"])
    elif "unit" in proof or "points" in proof:
        facts, period, cutoff = in_units(facts, period, cutoff, integer(proof.get("unit"), 1))
    for entries in array(proof.get("points", [])):
        facts.add_redundant_resource(entries)
    space = SearchSpace(facts, period, cutoff, components, file_limits, array(lags))
    if "atoms" not in proof:
        _check_steps(space, proof["paths"], proof["steps"])
    elif not space.root.empty:
        check_refutation(DifferenceSystem(space, space.period), *map(proof.get, DIFFERENCES))


def _check_steps(space: SearchSpace, paths: Any, steps: Any) -> None:
    """Replay a branch-and-bound tree depth first. Each step branches on or tightens a node; none may stay open."""
    paths = [space.path(numbers) for numbers in array(paths)]
    open_nodes = [] if space.root.empty else [space.root]
    for number, step in enumerate(array(steps)):
        with _within(f"steps[{number}]"):
            kind, rest = tagged(step, "time", "choice", "sum", "clauses")
            if not open_nodes:
                raise Refusal("no case is left for it")
            if len(open_nodes) > data.MOST_OPEN or len(open_nodes) * len(space.component) > data.MOST_OPEN_WINDOWS:
                raise Refusal("it keeps too many cases open at once")
            children = [open_nodes.pop()]
            if kind == "sum":
                FarkasCombination(space, paths, rest).tighten(children[0])
            elif kind == "clauses":
                check_lrat(CnfEncoding(space, children.pop()).clauses, rest, space.facts.work)
            else:
                children = space.branch(children[0], kind, *integers(rest, 2))
        open_nodes += [node for node in reversed(children) if not node.empty]
    if open_nodes:
        raise Refusal(f"{len(open_nodes)} case(s) are left open")
