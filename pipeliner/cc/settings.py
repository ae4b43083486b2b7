"""Our own flags among clang's. Each begins with `--cpmod-`."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeliner.api import options_of
from pipeliner.options import SECONDS, CompileOptions
from rcmsp.errors import InputError, shown, unknown

PREFIX = "--cpmod-"
_NAMES = [PREFIX + name for name in ("core", "function", "max-growth", "report", "time-limit")]


class WrapperSettings(NamedTuple):
    """The values of our own flags in one run of `cpmod-cc`.

    `core` stands in for that of `-mcpu`. The report on each file is added to the file `report`.
    """

    options: CompileOptions
    core: str
    report: str


def split(arguments: Sequence[str]) -> tuple[WrapperSettings, list[str]]:
    """Separate our settings from the arguments that are clang's."""
    given: dict[str, list[str]] = {name.removeprefix(PREFIX): [] for name in _NAMES}
    for argument in (each for each in arguments if each.startswith(PREFIX)):
        name, _, value = argument.partition("=")
        if name not in _NAMES:
            raise InputError(unknown("flag", name, _NAMES))
        if not value:
            raise InputError("needs a value after `=`", name)
        given[name.removeprefix(PREFIX)].append(value)

    def number(name: str) -> float | None:
        try:
            return float(given[name][-1]) if given[name] else None
        except ValueError:
            raise InputError(f"must be a number, not {shown(given[name][-1])}", PREFIX + name) from None

    seconds, core, report = number("time-limit"), "".join(given["core"][-1:]), "".join(given["report"][-1:])
    options = options_of(number("max-growth"), SECONDS if seconds is None else seconds, given["function"])
    theirs = [each for each in arguments if not each.startswith(PREFIX)]
    if report in theirs:
        raise InputError("is a file of the build too; choose another name", PREFIX + "report")
    return WrapperSettings(options._replace(advises=bool(report), asks_llvm=False), core, report), theirs
