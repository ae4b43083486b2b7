"""Advice where a stage or register limit leaves no schedule: the limit is relaxed, to find what would be enough."""

from collections.abc import Callable
from dataclasses import replace

from rcmsp.errors import shown
from rcmsp.instance import Instance
from rcmsp.question import Question
from rcmsp.result import Result
from rcmsp.runtime.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem

Solve = Callable[[Instance, Question], Result]


def sufficient_limits(problem: Problem, solve: Solve) -> list[str]:
    """Lift each limit in turn, and then both. Every figure in the advice comes from a verified schedule."""
    question, advice = problem.question, []
    if problem.max_stages is not None:
        advice += _sufficient(solve(problem.loop, replace(question, objective="stages", max_stages=None)), question)
    if problem.register_limits:
        unlimited = _without_limits(problem.loop)
        fewest = replace(question, objective="registers", max_registers=None)
        if question.period is None and not problem.acyclic:  # with iterations apart, fewest values are live
            fewest = replace(fewest, period=problem.ceiling)
        found = None if question.period else _serial(Problem(unlimited, fewest))
        advice += _sufficient(found or solve(unlimited, fewest), question)
        if not advice and problem.max_stages is not None:
            both = solve(unlimited, replace(fewest, max_stages=None))
            texts = _sufficient(replace(both, status="feasible"), question)
            advice += [f"{text}, with {both.stages} stages" for text in texts]
    return advice


def known_to_be_enough(problem: Problem) -> list[str]:
    """Advise without search, by the serial schedule, on a register limit that is neither met nor refuted."""
    unlimited = _without_limits(problem.loop)
    question = replace(problem.question, objective="registers", max_registers=None, period=None, max_stages=None)
    found = _serial(Problem(unlimited, question))
    at_period = f", at period {found.period}" if found and found.period else ""
    return [text + at_period for text in _sufficient(replace(found, status="feasible"), question)] if found else []


def _without_limits(loop: Instance) -> Instance:
    return replace(loop, registers=dict.fromkeys(loop.registers))


def _serial(problem: Problem) -> Result | None:
    ledger = Ledger(problem, "serial", Clock())
    ledger.fall_back()
    return None if ledger.start is None else ledger.result()


def _sufficient(found: Result, question: Question) -> list[str]:
    if found.value is None:
        return []
    if found.objective == "registers" and len(found.register_files) > 1:
        needs = ", ".join(f"{need} in {shown(file)}" for file, need in found.register_files.items())
        return [f"these registers would be enough: {needs}"]
    if found.proved and question.period:
        return [f"period {question.period} needs {found.value} {found.objective}"]
    return [f"{found.value} {found.objective} would be enough"]
