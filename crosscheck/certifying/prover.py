"""From a result to a certificate, or to a schedule that shows the result to be wrong."""

import time
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, Literal

from crosscheck.certifying import effort
from crosscheck.certifying.counts import Prices
from crosscheck.certifying.effort import Deadline, GaveUp
from crosscheck.certifying.graphs import failing_path, slow_chains
from crosscheck.certifying.refuting import last_period_refuted, shares
from crosscheck.certifying.rescaling import Beaten, refutation
from rcmsp import InputError, Instance, Result, check_certificate
from rcmsp.checking.certificate.claims import checked_period, count_fails, to_rule_out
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
    except Beaten as beaten:
        return Certification("refuted", better=beaten.schedule, seconds=time.monotonic() - began)
    except (GaveUp, Refusal) as reason:
        return Certification("not found", str(reason), seconds=time.monotonic() - began)
    return Certification("certified", seconds=time.monotonic() - began, certificate=certificate)


class _Prover:
    def __init__(self, loop: Instance, question: dict[str, Any], result: Result, deadline: Deadline) -> None:
        self.facts, self._deadline = Facts(loop, question, Work(effort.MOST_WORK)), deadline
        self._document: dict[str, Any] = {"format": 1, "question": question, "claim": result.status}
        self._document |= {"schedule": None, "value": None, "chains": [], "points": [], "periods": [], "better": None}
        self._period, self._start = None, None
        if result.status == "optimal":
            start = dict(result.start or {})
            schedule = {"period": result.period, "start": start, "choice": dict(result.choice)}
            self._period = checked_period(self.facts, schedule, result.value)
            self._start = [start[operation.name] for operation in loop.operations]
            self._document |= {"schedule": schedule, "value": result.value}

    def certificate(self) -> dict[str, Any]:
        document, facts = self._document, self.facts
        document["chains"] = slow_chains(facts, self._deadline)
        for chain in document["chains"]:
            facts.add_chain(chain)
        self._prices = Prices(facts, self._deadline)
        reasons = self._rule_out(to_rule_out(facts, self._period, document["claim"]))
        if document["value"] is not None:
            document["better"] = self._nothing_better(document["value"] - 1)
        for kind, _, prices in reasons:
            if kind == "count":  # points may have come since
                prices += [0] * (len(facts.capacities) - len(prices))
        return document | {"points": self._prices.points, "periods": reasons}

    def _simple_reason(self, period: int) -> list[Any] | None:
        for prices in self._prices.lists or [[]]:
            if count_fails(self.facts, period, prices):
                return ["count", period, list(prices)]
        path = failing_path(self.facts, period, self._deadline)
        return ["path", period, path] if path else None

    def _rule_out(self, periods: range) -> list[list[Any]]:
        if not periods:
            return []
        reason = self._simple_reason(periods[-1])
        if reason is None and self._prices.add_points():
            reason = self._simple_reason(periods[-1])
        if reason:
            return [reason]
        if self.facts.monotone:
            if len(periods) > 1 and any(hold.end > 1 for table in self.facts.tables() for hold in table):
                self._needs_format(3)
            return [["search", periods[-1], self._proof(None if self.facts.acyclic else periods[-1], None)]]
        first = bisect_left(periods, True, key=lambda period: self._simple_reason(period) is None)
        reasons = [reason] if first and (reason := self._simple_reason(periods[first - 1])) else []
        period = periods[first]
        while period in periods:
            proof = self._proof(None if self.facts.acyclic else period, None, for_range=period < periods[-1])
            last = last_period_refuted(proof, period, periods[-1])
            reasons.append(["range" if last > period else "search", last, proof])
            period = last + 1
        return reasons

    def _needs_format(self, version: int) -> None:
        self._document["format"] = max(self._document["format"], version)

    def _proof(
        self, period: int | None, cutoff: int | None, share: list[int] | None = None, for_range: bool = False
    ) -> dict[str, Any]:
        if cutoff is not None and cutoff < 0:
            return {"parts": None, "paths": [], "steps": []}
        proof = refutation(self._prices, self._start, period, cutoff, share, for_range)
        if "unit" in proof or "atoms" in proof:
            self._needs_format(3)
        elif share or "lags" in proof or any(step[0] == "clauses" for step in proof["steps"]):
            self._needs_format(2)
        return proof

    def _nothing_better(self, cutoff: int) -> Any:
        ways = shares(self.facts, cutoff) if self.facts.objective == "registers" else []
        proofs = [[share, self._proof(self._period, cutoff, share)] for share in ways]
        return proofs or self._proof(self._period, cutoff)
