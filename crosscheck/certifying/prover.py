"""From a result to a certificate, or to a schedule that shows the result to be wrong."""

import time
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from crosscheck.certifying import effort
from crosscheck.certifying.counts import best_points, price_lists
from crosscheck.certifying.effort import Deadline, GaveUp
from crosscheck.certifying.graphs import failing_path, recurrences, slow_chains
from rcmsp import InputError, Instance, Result, check_certificate
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.claims import FORMAT, checked_period, count_fails, to_rule_out
from rcmsp.checking.certificate.data import Refusal, Work
from rcmsp.checking.certificate.facts import QUESTION, Facts
from rcmsp.question import Question


@dataclass(frozen=True)
class Certification:
    """`invalid`: the checker rejects the schedule or its value. `refuted`: `better` is a schedule that beats it."""

    status: Literal["certified", "not found", "invalid", "refuted"]
    message: str = ""
    better: dict[str, Any] | None = None  # period, start, choice and value
    seconds: float = 0.0
    certificate: dict[str, Any] | None = field(default=None, repr=False)


class _Beaten(Exception):
    def __init__(self, schedule: dict[str, Any]) -> None:
        self.schedule = schedule


def certify(
    loop: Instance, result: Result, time_limit: float | None = 10, *, period: int | None = None
) -> dict[str, Any] | None:
    """A certificate for an `optimal` or `infeasible` result, as plain JSON data; `None` if none is found in time.

    It claims that the result's period is the least, unless `period_bound` is lower or `period` says that it was fixed.
    """
    if not isinstance(loop, Instance) or not isinstance(result, Result):
        raise InputError("expected an Instance and a Result")
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit >= 0):
        raise InputError("time_limit must be a number of seconds from 0")
    if period is None and (result.status == "infeasible" or result.period_bound not in (None, result.period)):
        period = result.period
    question = Question(result.objective, period, result.acyclic, result.max_stages, result.max_registers)
    return examine(loop, question, result, time_limit).certificate if result.proved else None


def examine(loop: Instance, question: Question, result: Result, time_limit: float | None) -> Certification:
    """The question must say whether it is acyclic."""
    began = time.monotonic()
    stated = {key: getattr(question, key) for key in QUESTION}
    if isinstance(question.max_registers, dict):
        stated["max_registers"] = dict(question.max_registers)
    try:
        prover = _Prover(loop, stated, result, Deadline(time_limit))
    except Refusal as refusal:
        return Certification("invalid", str(refusal), seconds=time.monotonic() - began)
    try:
        certificate = prover.certificate()
        if violations := check_certificate(loop, certificate, time_limit=None):
            raise GaveUp(f"the checker refused it: {violations[0]}")
    except _Beaten as beaten:
        return Certification("refuted", better=beaten.schedule, seconds=time.monotonic() - began)
    except (GaveUp, Refusal) as reason:
        return Certification("not found", str(reason), seconds=time.monotonic() - began)
    return Certification("certified", seconds=time.monotonic() - began, certificate=certificate)


class _Prover:
    def __init__(self, loop: Instance, question: dict[str, Any], result: Result, deadline: Deadline) -> None:
        self.facts, self._deadline = Facts(loop, question, Work(effort.MOST_WORK)), deadline
        self._document: dict[str, Any] = {"format": FORMAT, "question": question, "claim": result.status}
        self._document |= {"schedule": None, "value": None, "chains": [], "points": [], "periods": [], "better": None}
        self._period, self._start = None, None
        if result.status == "optimal":
            schedule: dict[str, Any] = {
                "period": result.period,
                "start": dict(result.start or {}),
                "choice": dict(result.choice),
            }
            self._period = checked_period(self.facts, schedule, result.value)
            self._start = [schedule["start"][operation.name] for operation in loop.operations]
            self._document |= {"schedule": schedule, "value": result.value}
        self._points_sought = False

    def certificate(self) -> dict[str, Any]:
        document, facts = self._document, self.facts
        document["chains"] = slow_chains(facts, self._deadline)
        for chain in document["chains"]:
            facts.add_chain(chain)
        self._prices = list(price_lists(facts, self._deadline))
        reasons = self._rule_out(to_rule_out(facts, self._period, document["claim"]))
        if document["value"] is not None:
            document["better"] = self._proof(self._period, document["value"] - 1)
        for kind, _, prices in reasons:
            if kind == "count":  # points may have come since
                prices += [0] * (len(facts.capacities) - len(prices))
        return document | {"periods": reasons}

    def _add_points(self) -> bool:
        """Once, when resources alone do not suffice."""
        points = None if self._points_sought else best_points(self.facts, self._deadline)
        self._points_sought = True
        if points:
            self.facts.add_points(points)
            self._document["points"].append(points)
            self._prices = list(price_lists(self.facts, self._deadline))
        return bool(points)

    def _simple_reason(self, period: int) -> list[Any] | None:
        for prices in self._prices or [[]]:
            if count_fails(self.facts, period, prices):
                return ["count", period, list(prices)]
        path = failing_path(self.facts, period, self._deadline)
        return ["path", period, path] if path else None

    def _rule_out(self, periods: range) -> list[list[Any]]:
        if not periods:
            return []
        reason = self._simple_reason(periods[-1])
        if reason is None and self._add_points():
            reason = self._simple_reason(periods[-1])
        if reason:
            return [reason]
        reasons, searched = [], periods[-1:]
        if not self.facts.monotone():
            first = bisect_left(periods, True, key=lambda period: self._simple_reason(period) is None)
            reasons = [reason] if first and (reason := self._simple_reason(periods[first - 1])) else []
            searched = periods[first:]
        return reasons + [
            ["search", period, self._proof(None if self.facts.acyclic else period, None)] for period in searched
        ]

    def _proof(self, period: int | None, cutoff: int | None) -> dict[str, Any]:
        """Raises `_Beaten` if there is a schedule."""
        facts = self.facts
        if cutoff is not None and cutoff < 0:
            return {"parts": None, "paths": [], "steps": []}
        parts = None
        if not facts.acyclic and not facts.max_stages and (cutoff is None or facts.objective == "registers"):
            parts = self._parts(period, cutoff)
            if len(parts) > 1 and len(parts[0]) > 1:
                with suppress(GaveUp):
                    outcome = self._search(
                        period,
                        cutoff,
                        parts[:1],
                        self._deadline.share(effort.LARGEST_PART_SHARE, effort.NO_LIMIT_SECONDS),
                    )
                    if isinstance(outcome, dict):
                        return outcome
        outcome = self._search(period, cutoff, parts, self._deadline)
        if isinstance(outcome, dict):
            return outcome
        raise _Beaten(self._schedule(period, cutoff, *outcome))

    def _parts(self, period: int | None, cutoff: int | None) -> list[list[int]]:
        space = Space(self.facts, period, cutoff, [])
        wanted = {i for i, options in enumerate(self.facts.options) if any(options.values())}
        parts = recurrences(space, wanted | {value.producer for value in space.values})
        for part in parts:  # the anchor that leaves the narrowest windows goes first
            candidates = [i for i in part if i in wanted] or part
            if len(candidates) > 1:
                sample = candidates[:: 1 + len(candidates) // effort.TRIED_ANCHORS]
                anchor = min(sample, key=partial(self._width_around, period, cutoff, part, candidates))
                part.insert(0, part.pop(part.index(anchor)))
        return parts

    def _width_around(
        self, period: int | None, cutoff: int | None, part: list[int], counted: list[int], anchor: int
    ) -> int:
        self._deadline.check()
        root = Space(self.facts, period, cutoff, [[anchor, *(i for i in part if i != anchor)]]).root
        return 0 if root.empty else sum(root.last[i] - root.first[i] for i in counted)

    def _search(
        self, period: int | None, cutoff: int | None, parts: list[list[int]] | None, deadline: Deadline
    ) -> dict[str, Any] | tuple[Space, Case]:
        space = Space(self.facts, period, cutoff, parts)
        if space.root.empty:
            return {"parts": parts, "paths": [], "steps": []}
        from crosscheck.certifying.search import Search

        search = Search(space, self._start, deadline)
        if not search.by_counting(self._prices):
            if self._add_points():
                return self._search(period, cutoff, parts, deadline)
            if found := search.run():
                return space, found
        return search.proof(parts)

    def _schedule(self, period: int | None, cutoff: int | None, space: Space, case: Case) -> dict[str, Any]:
        """Parts move later by whole periods, and other operations by cycles, until all arcs hold."""
        facts = self.facts
        start = [case.first.get(i, 0) for i in facts.operations]
        while late := [
            (arc.target, gap)
            for arc in space.arcs
            if (gap := start[arc.source] + space.lag(arc) - start[arc.target]) > 0
        ]:
            self._deadline.check()
            j, gap = late[0]
            for i in [i for i in space.part if space.together(i, j)] or [j]:
                start[i] += -(-gap // space.period) * space.period if i in space.part else gap
        start = [time - min(0, *start) for time in start]
        choice = [min(case.choices.get(i, facts.options[i])) for i in facts.operations]
        value = facts.value_of(period, start, choice)
        if cutoff is not None and value > cutoff:
            raise GaveUp("the LP lost its precision")
        operations = facts.loop.operations
        return {
            "period": period,
            "start": {operation.name: time for operation, time in zip(operations, start, strict=True)},
            "choice": {operation.name: k for operation, k in zip(operations, choice, strict=True) if operation.choices},
            "value": value,
        }
