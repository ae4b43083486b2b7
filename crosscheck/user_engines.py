"""The adapter for a user's engine, a function that is called like `cpmod.solve`.

It imports the function, passes the keywords that it takes, isolates it from the harness's data, and validates what it
returns.
"""

import hashlib
import importlib
import inspect
import json
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, replace
from functools import reduce
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, get_args

from rcmsp import InputError, Instance, Result
from rcmsp.errors import shown
from rcmsp.limits import TIME, whole
from rcmsp.result import Status

Solve = Callable[..., Result]
# What a function may leave out of its signature, as long as nothing else is asked for.
DEFAULTS = {
    "objective": "cmax",
    "period": None,
    "acyclic": False,
    "max_stages": None,
    "max_registers": None,
    "workers": 1,
    "plain": False,
    "seed": 0,
    "solver": "highs",
}
TUNING = ("workers", "plain", "seed")
_NUMBERS = ("period", "period_bound", "value", "bound", "stages", "registers")
_TEXTS = ("engine", "message", "proved_by", "found_by", "period_proved_by", "bound_proved_by")


class NoAnswer(Exception):
    """An engine gave nothing that could be judged. The message continues a sentence that begins with its name."""


class ImportFailed(NoAnswer):
    """The module of a user's engine cannot be imported, or does not hold the function."""


def is_user_engine(engine: str) -> bool:
    """Whether an engine's name has the form `module:function`."""
    return ":" in engine


def check_name(name: str) -> None:
    module, _, function = name.partition(":")
    if not all(word.isidentifier() for word in [*module.split("."), *function.split(".")]) or module.endswith(".py"):
        raise InputError(f"an engine of your own is named module:function, without folders or .py, not {shown(name)}")


def name_of(function: Solve) -> str:
    function = getattr(function, "func", function)  # unwrap a `functools.partial`
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__name__', type(function).__name__)}"


def fingerprint(name: str, folder: str) -> str:
    """Hash the file of an engine's module without importing it. The hash is empty if the file is not found."""
    places, file = [folder, *sys.path], None
    for word in name.partition(":")[0].split("."):
        spec = PathFinder.find_spec(word, places)
        places, file = list(spec.submodule_search_locations or ()) if spec else [], spec.origin if spec else None
    with suppress(OSError):
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16] if file else ""
    return ""


def load(name: str, folder: str) -> Solve:
    """Import `module:function`, looking in the folder first, as `python -m` does."""
    module, _, path = name.partition(":")
    if folder and folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        function = reduce(getattr, path.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise ImportFailed(f"cannot be imported: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ImportFailed(f"cannot be imported: it is no function, but {shown(function)}")
    return function


def _keywords(function: Solve, options: Mapping[str, Any]) -> dict[str, Any]:
    """Select the options that a function takes. One that it cannot take is refused, unless it has its default."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    keywords = {}
    for name, value in options.items():
        is_changed = value != DEFAULTS.get(name, value)
        has_own_default = name in parameters and parameters[name].default is not inspect.Parameter.empty
        if name not in parameters and not takes_any:
            if is_changed:
                raise NoAnswer(f"cannot be given {name}={value!r}: add that parameter, or **options")
        elif is_changed or not (name in TUNING and has_own_default):
            keywords[name] = value
    return keywords


def call(name: str, function: Solve, loop: Instance, options: Mapping[str, Any]) -> Result:
    """Call a user's engine, and return its validated result with the time that was measured here.

    The engine gets copies of the loop and of the register limits, so neither the judge nor another engine sees what it
    changes.
    """
    its_loop, its_limits = deepcopy(loop), deepcopy(options["max_registers"])
    began = time.monotonic()

    def finished(result: object) -> Result:
        return replace(_completed(_validated(result), name, loop, options), seconds=time.monotonic() - began)

    keywords = _keywords(function, {**options, "max_registers": its_limits})
    if keywords.get("progress"):
        keywords["progress"] = lambda result: options["progress"](finished(result))
    try:
        return finished(function(its_loop, **keywords))
    except SystemExit as error:
        raise NoAnswer(f"crashed: it called exit({error.code!r})") from error


def call_guarded(name: str, function: Solve, loop: Instance, options: Mapping[str, Any]) -> Result:
    """Call a user's engine on a loop and a question that are known to be sound, so an `InputError` is its refusal."""
    try:
        return call(name, function, loop, options)
    except InputError as error:
        raise NoAnswer(f"refused the question: {error}") from error


def _validated(result: object) -> Result:
    """Validate a result and copy it into built-in types, which are logged and unpickled without the user's module."""
    if not isinstance(result, Result):
        raise NoAnswer(f"returned {shown(result)}, which is no rcmsp.Result")
    if result.status not in get_args(Status):
        raise NoAnswer(f"returned the status {shown(result.status)}, which is none of {', '.join(get_args(Status))}")
    values = {field.name: getattr(result, field.name) for field in fields(Result)}
    try:
        numbers = [key for key in _NUMBERS if values[key] is not None]
        values |= {key: whole(values[key], key, -sys.maxsize, sys.maxsize) for key in numbers}
        values |= {key: str(values[key]) for key in _TEXTS if values[key] is not None}
        for key in ("start", "choice"):
            if values[key] is not None:
                values[key] = {str(op): whole(n, f"{key} of {op}", -TIME, TIME) for op, n in values[key].items()}
        return Result(**json.loads(json.dumps(values, default=_as_json)))
    except (InputError, AttributeError, TypeError, ValueError) as error:
        raise NoAnswer(f"returned a Result that cannot be read: {error}") from error


def _as_json(value: Any) -> object:
    return dict(value) if isinstance(value, Mapping) else value.tolist()  # numpy's numbers have `tolist`


def _completed(result: Result, name: str, loop: Instance, options: Mapping[str, Any]) -> Result:
    """Fill in the fields that follow from the question, the schedule and the status, which an engine may leave out."""
    acyclic, objective = bool(options["acyclic"]), options["objective"]
    result = replace(
        result,
        engine=result.engine or name,
        objective=objective,
        acyclic=acyclic,
        unrolled=loop.unrolled,
        period=options["period"] if result.period is None else result.period,
    )
    if result.value is None and result.schedule:
        with suppress(InputError, KeyError, ValueError, TypeError, ZeroDivisionError):  # the verifier will say why
            result = replace(result, value=result.schedule.value(loop, objective))
    if result.status == "optimal" and result.bound is None:
        result = replace(result, bound=result.value)
    if result.status == "optimal" and result.period_bound is None and options["period"] is None:
        result = replace(result, period_bound=result.period)
    return result
