"""`crosscheck.check`: differential testing of several engines on one loop, in the caller's process."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict
from functools import partial
from inspect import signature
from typing import Any

from crosscheck import user_engines
from crosscheck.certification.prover import examine
from crosscheck.engines import Setup, resolved_question, with_cp_and_ilp
from crosscheck.judge import Check, ask, judge, with_certification
from crosscheck.user_engines import DEFAULTS, TUNING, Solve
from rcmsp import InputError, Instance, Result
from rcmsp.errors import shown
from rcmsp.question import Question
from rcmsp.registers import MaxRegisters

Calls = dict[str, Callable[[], Result]]
Options = dict[str, Any]


def check(
    loop: Instance,
    engines: Iterable[str | Solve] | Mapping[str, Solve] = ("cp", "fds"),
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

    An engine is a name such as `fds/plain` or `module:function`, or a function that is called like `cpmod.solve`.
    `cp` always runs, and `fds` unless a formulation is named.

    `engines` may also map names to functions, and then only those run. They get the keywords from `objective` to
    `time_limit`, and the later ones that differ from their defaults.

    An agreed answer is then certified, within the time limit again. With `require_certificate`, one that stays
    without a certificate is inconclusive.
    """
    if require_certificate and not certify:
        raise InputError("require_certificate needs certify")
    loop = deepcopy(loop)  # an engine may hold the caller's own object, and change it
    question = resolved_question(Question(objective, period, acyclic, max_stages, max_registers), loop)
    options: Options = {"solver": solver, "plain": plain, "time_limit": time_limit, "workers": workers, "seed": seed}
    Setup("fds", **options).check_solver()
    if isinstance(engines, Mapping):
        calls = _mapped(engines, loop, question, options)
    else:
        listed = [engines] if isinstance(engines, str) else list(engines)
        calls = _listed(listed, loop, question, options)
    outcome = judge([ask(name, call, loop, question) for name, call in calls.items()], question)
    if outcome.agreed is None or not certify:
        return outcome
    found = examine(loop, question, outcome.agreed, time_limit)
    return with_certification(outcome, found, question, require_certificate)


def _listed(engines: Sequence[str | Solve], loop: Instance, question: Question, options: Options) -> Calls:
    """Make a call for each engine of a list, to which `cp` and a formulation are added if they are missing."""
    names = with_cp_and_ilp([engine for engine in engines if isinstance(engine, str)])
    setups = [Setup.from_label(name, **options) for name in names]
    calls: Calls = {setup.label: partial(setup.solve, loop, question) for setup in setups}
    for function in dict.fromkeys(engine for engine in engines if not isinstance(engine, str)):
        name = user_engines.name_of(function)
        while name in calls:  # two lambdas, say
            name += "'"
        keywords = _options_for(function, question, options)
        calls[name] = partial(user_engines.call_guarded, name, function, loop, keywords)
    return calls


def _mapped(engines: Mapping[str, Solve], loop: Instance, question: Question, options: Options) -> Calls:
    """Make a call for each function of a mapping. No engine of ours is added."""
    if not engines:
        raise InputError("engines is empty")
    changed = {name: value for name, value in options.items() if name not in TUNING or value != DEFAULTS[name]}
    given = {name: _options_for(function, question, changed) for name, function in engines.items()}
    if options["solver"] != DEFAULTS["solver"] and not any("solver" in keywords for keywords in given.values()):
        raise InputError(f"solver={options['solver']!r} cannot be passed on: no function has a parameter of that name")
    return {name: partial(user_engines.call, name, engines[name], loop, given[name]) for name in engines}


def _options_for(function: Solve, question: Question, options: Options) -> Options:
    """The keywords for a function. `cpmod.solve` takes no `solver`, so only a function that names one gets it."""
    if not callable(function):
        raise InputError(f"an engine must be a name or a function, not {shown(function)}")
    gets_solver = options["solver"] != DEFAULTS["solver"] and "solver" in signature(function).parameters
    return asdict(question) | {name: value for name, value in options.items() if name != "solver" or gets_solver}
