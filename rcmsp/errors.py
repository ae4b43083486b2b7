"""The library's errors and warnings, and the helpers that word their messages."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

BEFORE_QUOTATION = ":\n"  # a cause is one line, unless this is followed by the lines of another program
COMPILER_FAILED = "the compiler failed" + BEFORE_QUOTATION
_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


class InputError(ValueError):
    """A file, loop or option that cannot be used. Its text is `file: place: cause`."""

    def __init__(self, cause: str, place: str = "", file: str = "") -> None:
        super().__init__(cause, place, file)
        self.cause, self.place, self.file = cause, place, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class EngineError(RuntimeError):
    """An engine failed its own check: an invalid schedule, or a proof that its own schedule contradicts."""


class ModelTooLarge(RuntimeError):
    """A model was refused before it was built. The text gives its size and what to try instead."""


class ConversionWarning(UserWarning):
    """A file was written, but its format cannot hold everything that the loop says."""


class InputWarning(UserWarning):
    """A file was read, but something in it was ignored or guessed."""


def warn_of_input(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


@contextmanager
def located(place: str = "", file: str = "") -> Iterator[None]:
    """Fill in the place and file of any `InputError` that lacks them."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.place or place, error.file or file) from None


@contextmanager
def options_as_flags(irregular: Mapping[str, str]) -> Iterator[None]:
    """Let messages name flags of the command line. `irregular` has those that are not spelled like their keywords."""
    token = _flags.set(irregular)
    try:
        yield
    finally:
        _flags.reset(token)


def option(keyword: str, value: object = None) -> str:
    """Name an option, with any value, as the reader of a message gives it: `clock=5` in a call, or `--clock 5`.

    The value `...` shows in a call only, where a bare keyword would read as a word of the sentence.
    """
    flags = _flags.get()
    if flags is None:
        return keyword if value is None else f"{keyword}={'...' if value is ... else repr(value)}"
    flag = flags.get(keyword, "--" + keyword.replace("_", "-"))
    if value is None or value is True or value is ...:
        return flag
    return f"{flag}={value}" if str(value).startswith("-") else f"{flag} {value}"


def shown(value: object) -> str:
    """Quote a user's value for a message, on one line and in at most 80 characters."""
    text = repr(value) if not isinstance(value, int) or value.bit_length() < 200 else "a huge number"
    return text if len(text) <= 80 else text[:77] + "..."


def listed(names: Iterable[str], most: int) -> str:
    """Quote the first few of a user's names, and count the others."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more


def in_a_list(words: Sequence[str], most: int | None = None) -> str:
    """Join words as in `a, b and c`."""
    if most is not None and len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The cause for a name that is not among the known ones, with the likeliest repair."""
    names = list(known)
    close = difflib.get_close_matches(str(name)[:80], names[:2000], n=1)
    if close:
        return f"unknown {what} {shown(name)}; did you mean {shown(close[0])}?"
    choices = f"; expected one of {', '.join(map(shown, names))}" if 0 < len(names) <= 10 else ""
    return f"unknown {what} {shown(name)}{choices}"
