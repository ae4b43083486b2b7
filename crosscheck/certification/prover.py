"""The prover's entry points: from a result to a certificate, or to a counterexample that shows the result wrong."""

import time
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, Literal

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline, GaveUp
from crosscheck.certification.graphs import critical_chains, violated_path
from crosscheck.certification.portfolio import Goal, last_period_refuted, register_partitions
from crosscheck.certification.resource_bounds import ResourceMultipliers
from crosscheck.certification.time_scaling import Counterexample, refutation
from rcmsp import InputError, Instance, Result, check_certificate
from rcmsp.checking.certificate.claims import checked_period, to_rule_out, violates_resource_bound
from rcmsp.checking.certificate.data import Refusal, WorkBudget
from rcmsp.checking.certificate.facts import QUESTION, Facts
from rcmsp.question import Question


@dataclass(frozen=True)
class Certification:
    """What the prover made of a result.

    The status `invalid` means that the checker rejects the schedule or its value, and `refuted` that `better` is a
    schedule that beats it.
    """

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
    """Certify or refute a result. The question must say whether it is acyclic."""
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
    except Counterexample as counterexample:
        return Certification("refuted", better=counterexample.schedule, seconds=time.monotonic() - began)
    except (GaveUp, Refusal) as reason:
        return Certification("not found", str(reason), seconds=time.monotonic() - began)
    return Certification("certified", seconds=time.monotonic() - began, certificate=certificate)


class _Prover:
    """The builder of one certificate: a refutation of each period that must fail, and of any better value."""

    def __init__(self, loop: Instance, question: dict[str, Any], result: Result, deadline: Deadline) -> None:
        self.facts, self._deadline = Facts(loop, question, WorkBudget(budgets.MOST_WORK)), deadline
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
        document["chains"] = critical_chains(facts, self._deadline)
        for chain in document["chains"]:
            facts.add_chain(chain)
        self._multipliers = ResourceMultipliers(facts, self._deadline)
        reasons = self._rule_out(to_rule_out(facts, self._period, document["claim"]))
        if document["value"] is not None:
            document["better"] = self._optimality_proof(document["value"] - 1)
        for kind, _, multipliers in reasons:
            if kind == "count":  # a redundant resource may have been added since
                multipliers += [0] * (len(facts.capacities) - len(multipliers))
        return document | {"points": self._multipliers.redundant_resources, "periods": reasons}

    def _bound_reason(self, period: int) -> list[Any] | None:
        """An entry of `periods` that refutes this period by a resource bound or a path, without search."""
        for multipliers in self._multipliers.vectors or [[]]:
            if violates_resource_bound(self.facts, period, multipliers):
                return ["count", period, list(multipliers)]
        path = violated_path(self.facts, period, self._deadline)
        return ["path", period, path] if path else None

    def _rule_out(self, periods: range) -> list[list[Any]]:
        """The entries of `periods` that refute this range. For a monotone loop, its last period is enough."""
        if not periods:
            return []
        reason = self._bound_reason(periods[-1])
        if reason is None and self._multipliers.add_redundant_resource():
            reason = self._bound_reason(periods[-1])
        if reason:
            return [reason]
        if self.facts.monotone:
            if len(periods) > 1 and any(hold.end > 1 for table in self.facts.tables() for hold in table):
                self._needs_format(3)
            return [["search", periods[-1], self._proof(Goal(None if self.facts.acyclic else periods[-1]))]]
        first = bisect_left(periods, True, key=lambda period: self._bound_reason(period) is None)
        reasons = [reason] if first and (reason := self._bound_reason(periods[first - 1])) else []
        period = periods[first]
        while period in periods:
            proof = self._proof(Goal(None if self.facts.acyclic else period, for_range=period < periods[-1]))
            last = last_period_refuted(proof, period, periods[-1])
            reasons.append(["range" if last > period else "search", last, proof])
            period = last + 1
        return reasons

    def _needs_format(self, version: int) -> None:
        self._document["format"] = max(self._document["format"], version)

    def _proof(self, goal: Goal) -> dict[str, Any]:
        if goal.cutoff is not None and goal.cutoff < 0:
            return {"parts": None, "paths": [], "steps": []}
        proof = refutation(self._multipliers, self._start, goal)
        if "unit" in proof or "atoms" in proof:
            self._needs_format(3)
        elif goal.file_limits or "lags" in proof or any(step[0] == "clauses" for step in proof["steps"]):
            self._needs_format(2)
        return proof

    def _optimality_proof(self, cutoff: int) -> Any:
        partitions = register_partitions(self.facts, cutoff) if self.facts.objective == "registers" else []
        proofs = [[file_limits, self._proof(Goal(self._period, cutoff, file_limits))] for file_limits in partitions]
        return proofs or self._proof(Goal(self._period, cutoff))
