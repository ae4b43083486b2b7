"""Why a certificate does not answer the user's question, or does not fit the loop as it was read."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rcmsp import InputError, Instance, check_certificate, unroll
from rcmsp.checking.certificate.data import ClockRefusal, Refusal, TimeLimitRefusal
from rcmsp.checking.chaining import has_delays
from rcmsp.question import Question
from rcmsp.registers import register_limits

MOST_FACTOR = 8  # of unrolling that is tried where no schedule shows it
TRIAL_SECONDS = 0.1


def other_question(loop: Instance, certificate: dict[str, Any], asked: Question) -> Iterator[str]:
    """Each option in which the question of a valid certificate differs."""
    stated = Question(**certificate["question"])
    pairs = {
        "--objective": (stated.objective, asked.objective),
        "--period": (stated.period, asked.period),
        "--acyclic": (stated.acyclic, asked.acyclic),
        "--max-stages": (stated.max_stages, asked.max_stages),
        "--max-registers": (register_limits(loop, stated.max_registers), register_limits(loop, asked.max_registers)),
    }
    for flag, (proved, wanted) in pairs.items():
        if proved != wanted:
            yield f"it answers another question: it has {_option(flag, proved)}, but {_option(flag, wanted)} was asked"


def _option(flag: str, value: object) -> str:
    if not value:
        return f"no {flag}"
    if isinstance(value, dict):
        return " ".join(f"{flag} {file}={limit}" for file, limit in value.items())
    return flag if value is True else f"{flag} {value}"


def missing_options(loop: Instance, certificate: dict[str, Any], refusal: Refusal) -> Iterator[str]:
    """The options that a refused certificate seems to need."""
    if isinstance(refusal, TimeLimitRefusal):
        yield "A longer --time-limit may let it pass."
        return
    schedule = certificate.get("schedule")
    start = schedule.get("start") if isinstance(schedule, dict) else None
    if isinstance(start, dict):
        factor = len(start) // len(loop.operations)
        if factor > 1 and f"{loop.operations[0].name}#{factor - 1}" in start:
            yield f"It was made with --unroll {factor}; give that here too."
    elif factor := next((k for k in range(2, MOST_FACTOR + 1) if _holds_unrolled(loop, certificate, k)), 0):
        yield f"It holds with --unroll {factor}."
    if has_delays(loop) and (isinstance(refusal, ClockRefusal) or (certificate.get("chains") and loop.clock is None)):
        yield f"It was made with {'another' if loop.clock else 'a'} clock period; give the same --clock here."


def _holds_unrolled(loop: Instance, certificate: dict[str, Any], factor: int) -> bool:
    with suppress(InputError):  # the unrolled loop is too large
        return not check_certificate(unroll(loop, factor), certificate, time_limit=TRIAL_SECONDS)
    return False
