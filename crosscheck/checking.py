"""The cross-check as a library call."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import partial

from crosscheck.certifying.prover import examine
from crosscheck.engines import Setup, posed, with_both_sides
from crosscheck.judge import Check, ask, judge, with_certification
from rcmsp import InputError, Instance, Result
from rcmsp.question import Question
from rcmsp.registers import MaxRegisters


def check(
    loop: Instance,
    engines: Iterable[str] | Mapping[str, Callable[..., Result]] = ("cp", "fds"),
    *,
    objective: str = "cmax",
    period: int | None = None,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    time_limit: float | None = 60,
    workers: int = 1,
    solver: str = "highs",
    plain: bool = False,
    seed: int = 0,
    certify: bool = True,
    require_certificate: bool = False,
) -> Check:
    """Solve a loop with each engine in this process, and judge the answers: `assert crosscheck.check(loop)`.

    `engines` may also map names to functions, which get the loop and the keywords from `objective` to
    `time_limit`. The name `cp` then stands for the CP side, and any other for the ILP side.

    An agreed answer is then certified, within the time limit again. With `require_certificate`, one that stays
    without a certificate is inconclusive.
    """
    if require_certificate and not certify:
        raise InputError("require_certificate needs certify")
    question = posed(Question(objective, period, acyclic, max_stages, max_registers), loop)
    calls: dict[str, Callable[[], Result]]
    if isinstance(engines, Mapping):
        calls = {
            name: partial(solve, loop, time_limit=time_limit, **asdict(question)) for name, solve in engines.items()
        }
    else:
        names = with_both_sides([engines] if isinstance(engines, str) else list(engines))
        setups = [
            Setup.labelled(name, solver=solver, plain=plain, time_limit=time_limit, workers=workers, seed=seed)
            for name in names
        ]
        calls = {setup.label: partial(setup.solve, loop, question) for setup in setups}
    outcome = judge([ask(name, call, loop, question) for name, call in calls.items()], question)
    if outcome.agreed is None or not certify:
        return outcome
    return with_certification(
        outcome, examine(loop, question, outcome.agreed, time_limit), question, require_certificate
    )
