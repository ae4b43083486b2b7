"""Typer signatures from dataclasses of options, and the check that no option is given twice with different values."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from crosscheck.experiments.settings import Settings
from loopgraph.deadline import reading_within
from rcmsp import InputError
from rcmsp.errors import shown

# --help shows these first
_COMMON = ("objective", "period", "engine", "time_limit", "machine", "cpu", "cflags", "restrict", "out", "json")


def with_flat_signature(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command for typer: each parameter that is a group of options is replaced by the group's fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    def run(**values: Any) -> None:
        seconds = values.get("time_limit", math.inf)
        Settings(height=values.get("height"), acyclic=values.get("acyclic"))  # checks options of two different groups
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        with reading_within(seconds):
            command(**values)

    parameters.sort(key=lambda each: _COMMON.index(each.name) if each.name in _COMMON else len(_COMMON))
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    run.__doc__ = command.__doc__
    return run


def refuse_repeated_options(parameters: Sequence[Any], words: Sequence[str]) -> None:
    """Refuse two different values for one option. The parser would keep the last, and drop the other in silence."""
    options = {
        flag: parameter
        for parameter in parameters
        if parameter.param_type_name == "option"
        for flag in [*parameter.opts, *parameter.secondary_opts]
    }
    given: dict[str, str] = {}
    rest = iter(words)
    for word in rest:
        if word == "--":
            return
        flag, equals, value = word.partition("=")
        if flag not in options:
            continue
        option = options[flag]
        if option.is_flag:
            value = flag
        elif not equals:
            value = next(rest, "")
        earlier = given.setdefault(option.name, value)
        if not option.multiple and not _same(earlier, value):
            raise InputError(f"is given twice, as {shown(earlier)} and as {shown(value)}; give one", flag)


def _same(first: str, second: str) -> bool:
    try:
        return first == second or float(first) == float(second)
    except ValueError:
        return False
