"""The test oracle of differential testing: it compares the engines' answers to one question, and gives a verdict.

Every schedule goes through the independent verifier. Only a verified schedule counts as evidence against a bound or a
claim of optimality or infeasibility, so a contradiction always names the engine that is wrong. Agreement needs proofs
from two independent sides, such as CP-SAT and an ILP.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from crosscheck.certification.prover import Certification
from crosscheck.engines import ENGINES, FORMULATIONS, family_of, own_methods
from crosscheck.user_engines import ImportFailed, NoAnswer
from rcmsp import EngineError, InputError, Instance, Result, Schedule, verify
from rcmsp.display import html_table
from rcmsp.question import Question
from rcmsp.runtime.method_profile import SHARED_METHODS

Verdict = Literal["agree", "disagree", "inconclusive"]
Ground = Literal["certificate", "engines", "shared"]
BRUTE_FORCE, PROVER = "brute force", "the prover"  # the engine names of their answers
_WITNESSES = ("heuristic", BRUTE_FORCE, PROVER)  # they can refute an answer, but make no agreement


@dataclass(frozen=True)
class Answer:
    """One engine's answer to a question. `faults` show it wrong without any comparison; `error` is a crash or stop."""

    engine: str
    result: Result | None = None
    faults: tuple[str, ...] = ()
    error: str = ""
    seed: int | None = None  # where the engine ran with several

    @property
    def _name(self) -> str:
        return self.engine if self.seed is None else f"{self.engine} with seed {self.seed}"

    @property
    def proved(self) -> bool:
        return self.result is not None and self.result.proved and not self.faults and not self.error


class MissingEngine(Answer):
    """The answer of a user's engine that cannot be imported, and so fails on every question."""


@dataclass(frozen=True)
class Check:
    """The outcome of a cross-check. It is true only for `agree`; `wrong` names the engines shown to be wrong."""

    verdict: Verdict
    answers: tuple[Answer, ...]
    wrong: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    certified: bool = False  # whether the checker has passed a certificate of the agreed answer
    certificate: dict[str, Any] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "agree"

    def __repr__(self) -> str:
        return "; ".join([self.verdict, *self.reasons])

    def _repr_html_(self) -> str:
        facts = ("status", "period", "value", "bound")
        rows = [
            [a._name, *(getattr(a.result, fact, None) for fact in facts), a.result and f"{a.result.seconds:.3f}"]
            for a in self.answers
        ]
        caption = self.verdict + (f"; ground: {self.ground}" if self.ground else "")
        return html_table(caption, ["engine", *facts, "seconds"], [*rows, *([reason] for reason in self.reasons)])

    @property
    def complete(self) -> bool:
        """Whether every exact engine finished its proof."""
        return all(a.proved or (_side(a) == "heuristic" and not a.error) for a in self.answers)

    @property
    def agreed(self) -> Result | None:
        """One of the agreeing results, or `None` if the verdict is not `agree`."""
        proofs = (answer.result for answer in self.answers if answer.proved)
        return next(proofs) if self.verdict == "agree" else None

    @property
    def ground(self) -> Ground | None:
        """What an agreement rests on: a certificate, else two engines' proofs by their own code, else shared code."""
        if self.verdict != "agree":
            return None
        if self.certified:
            return "certificate"
        proofs = [answer for answer in self.answers if answer.proved and _side(answer) not in _WITNESSES]
        return "engines" if len(set(filter(None, map(_code_behind_bound, proofs)))) > 1 else "shared"


def _code_behind_bound(answer: Answer) -> str | None:
    """The side whose own code proved the objective's bound or the infeasibility, or `None` if shared code did.

    The result says which engine made it, so a function that only calls one of ours counts as that one.
    """
    assert answer.result
    result = answer.result
    method = result.period_proved_by if result.status == "infeasible" else result.bound_proved_by
    if result.engine not in ENGINES:
        return None if method in SHARED_METHODS else _side(answer)
    if method not in own_methods(result.engine):  # results before format 3 name none
        return None
    return "ilp" if result.engine in FORMULATIONS else "cp"


def ask(engine: str, solve: Callable[[], Result], loop: Instance, question: Question) -> Answer:
    """Run an engine and audit its result. Only bad input is raised; any other failure becomes part of the answer."""
    try:
        return audited(engine, solve(), loop, question)
    except InputError:
        raise
    except ImportFailed as error:
        return MissingEngine(engine, error=str(error))
    except NoAnswer as error:
        return Answer(engine, error=str(error))
    except EngineError as error:
        return Answer(engine, faults=(str(error),))
    except Exception as error:
        return Answer(engine, error=f"crashed: {type(error).__name__}: {error}")


def audited(engine: str, result: Result, loop: Instance, question: Question, error: str = "") -> Answer:
    """Make an answer of a result, with the faults that the verifier finds in its schedule, status and value."""
    return Answer(engine, result, tuple(_faults(result, loop, question)), error)


def _faults(result: Result, loop: Instance, question: Question) -> Iterator[str]:
    schedule = result.schedule
    if schedule is None:
        if result.status not in ("infeasible", "unknown"):
            yield f"it reports {result.status} without a schedule"
        return
    if result.status == "infeasible":
        yield "it reports infeasible, yet gives a schedule"
    if (schedule.period is None) != bool(question.acyclic) or question.period not in (None, schedule.period):
        yield f"its schedule has period {schedule.period}, which was not asked for"
    elif wrong := verify(loop, schedule, max_stages=question.max_stages, max_registers=question.max_registers):
        yield f"its schedule is invalid: {'; '.join(map(str, wrong[:3]))}"
    elif (value := schedule.value(loop, question.objective)) != result.value:
        yield f"it reports the value {result.value}, but its schedule has {value}"


def _side(answer: Answer) -> str:
    """The group of engines that count as one for agreement: `ilp` for the five formulations, else the engine itself."""
    family = family_of(answer.engine)
    return "ilp" if family in FORMULATIONS else family


def contradiction(claim: Result, witness: Result, question: Question) -> str:
    """The claim of a result that a verified schedule disproves, in words. It is empty if there is none."""
    if claim.status == "infeasible":
        return "reports infeasible"
    if witness.period is not None:
        if claim.period_bound is not None and claim.period_bound > witness.period:
            return f"refutes every period below {claim.period_bound}"
        if claim.status == "optimal" and question.period is None and (claim.period or 0) > witness.period:
            return f"calls period {claim.period} the least"
    if claim.period == witness.period and witness.value is not None:
        if claim.status == "optimal" and (claim.value or 0) > witness.value:
            return f"calls the value {claim.value} optimal"
        if claim.bound is not None and claim.bound > witness.value:
            return f"bounds the value from below by {claim.bound}"
    return ""


def stretched(schedule: Schedule, period: int) -> Schedule:
    """The schedule at a period that is no shorter, with the new slots inserted after the last slot of each period.

    It stays valid if the loop is monotone: no latency is negative, and no row of a reservation table rises from offset
    0 on. Proof: no gap of at least 0 shrinks, so dependences hold and nothing new chains. In an old slot each operation
    is at least as far into its table as before, and so holds no more. A new slot holds no more, of resources and of
    values, than the slot before it. Stages stay.
    """
    assert schedule.period
    old = schedule.period
    start = {name: time + (period - old) * (time // old) for name, time in schedule.start.items()}
    return Schedule(period, start, schedule.choice)


def borrowed_witness(loop: Instance, question: Question, others: Iterable[Answer]) -> Answer | None:
    """A verified schedule for this question, made from an answer to another question about the same loop.

    Only the verifier decides, so a loop that is not monotone, or an answer within other limits, charges nobody falsely.
    """
    for answer in () if question.acyclic else others:
        schedule = answer.result and answer.result.schedule
        if answer.faults or not schedule or not schedule.period or schedule.period > (question.period or math.inf):
            continue
        longer = stretched(schedule, question.period or schedule.period)
        if not verify(loop, longer, max_stages=question.max_stages, max_registers=question.max_registers):
            value = longer.value(loop, question.objective)
            result = Result(
                status="feasible", period=longer.period, value=value, start=longer.start, choice=longer.choice
            )
            how = ", stretched," if longer.period != schedule.period else ""
            return Answer(f"{answer.engine} at period {schedule.period}{how}", result)
    return None


def _charges(answers: Sequence[Answer], question: Question, borrowed: Answer | None) -> list[tuple[Answer, str]]:
    """Each answer that is wrong, with why: a fault of its own, or a claim that a verified schedule disproves."""
    charges = [(answer, fault) for answer in answers for fault in answer.faults]
    evident = [*answers, borrowed] if borrowed else answers
    witnesses = [(a._name, a.result) for a in evident if a.result and a.result.start is not None and not a.faults]
    for answer in answers:
        for engine, witness in witnesses:
            if answer.result and (claim := contradiction(answer.result, witness, question)):
                charges.append((answer, f"it {claim}, but {engine} has a verified schedule with {figures_of(witness)}"))
                break
    return charges


def figures_of(result: Result) -> str:
    """A schedule's figures in words, such as `period 4 and value 11`."""
    return (f"period {result.period} and " if result.period else "") + f"value {result.value}"


def _blamed(check: Check, charges: Sequence[tuple[Answer, str]], other_reasons: Iterable[str] = ()) -> Check:
    """The check as a disagreement, whose first reasons are the charges."""
    wrong = tuple(dict.fromkeys(answer.engine for answer, _ in charges))
    reasons = [*(f"{answer._name} is wrong: {charge}" for answer, charge in charges), *other_reasons]
    return replace(check, verdict="disagree", wrong=wrong, reasons=tuple(dict.fromkeys(reasons)))


def why_unproved(answer: Answer) -> str:
    """The sentence that says why an answer has no proof. It is empty for a proof, and for a heuristic's schedule."""
    if answer.error:
        return f"{answer._name} {answer.error}"
    if answer.result and not answer.result.proved and _side(answer) != "heuristic":
        return f"{answer._name} has no proof: {answer.result.message or answer.result.status}"
    return ""


def judge(answers: Sequence[Answer], question: Question, borrowed: Answer | None = None) -> Check:
    """Give the verdict on the answers to one question. A `borrowed` witness is evidence, but not one of them."""
    reasons = tuple(dict.fromkeys(filter(None, map(why_unproved, answers))))
    if charges := _charges(answers, question, borrowed):
        return _blamed(Check("disagree", tuple(answers)), charges, reasons)
    # Two proofs that differ would have produced a charge, so proofs on two sides are the same answer.
    sides = {_side(answer) for answer in answers if answer.proved}.difference(_WITNESSES)
    if len(sides) <= 1 and answers and not reasons:
        names = ", ".join(dict.fromkeys(answer.engine for answer in answers))
        reasons = (f"an agreement needs proofs by two independent engines, but only {names} ran",)
    return Check("agree" if len(sides) > 1 else "inconclusive", tuple(answers), reasons=reasons)


def with_certification(check: Check, found: Certification, question: Question, required: bool = False) -> Check:
    """Update an agreement with the outcome of its certification, which may confirm it or overturn it."""
    if found.status == "certified":
        return replace(check, certified=True, certificate=found.certificate)
    if found.status == "not found":
        reasons = (*check.reasons, f"no certificate was found: {found.message}")
        return replace(check, verdict="inconclusive" if required else check.verdict, reasons=reasons)
    if found.better:
        witness = Answer(PROVER, Result(status="feasible", objective=question.objective, **found.better))
        return _blamed(check, _charges([*check.answers, witness], question, None))
    wrong = tuple(dict.fromkeys(answer.engine for answer in check.answers if answer.proved))
    reasons = tuple(f"{engine} is wrong: the certificate checker says that {found.message}" for engine in wrong)
    return replace(check, verdict="disagree", wrong=wrong, reasons=reasons)


def proving_methods(result: Result) -> str:
    """Name the methods that proved the period and the bound. A result of format 2 has only `proved_by`."""
    names = dict.fromkeys(filter(None, [result.period_proved_by, result.bound_proved_by]))
    return " + ".join(names) or result.proved_by or ""


def provers(check: Check) -> str:
    """Name the solvers that proved an agreed answer. An engine that needed no model counts as `bounds`.

    Most of those bounds are code that both engines share.
    """
    proofs = [answer for answer in check.answers if answer.proved]
    by_solver = {_side(answer) for answer in proofs if answer.result and answer.result.proved_by != "bounds"}
    names = [name for side, name in (("cp", "CP-SAT"), ("ilp", "ILP")) if side in by_solver]
    names += sorted(set(map(_side, proofs)).difference(["cp", "ilp", *_WITNESSES]))
    return " and ".join(names if len(names) > 1 else [*names, "bounds"])
