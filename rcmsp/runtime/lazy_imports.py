"""Lazy imports of solvers, which take longer to import than most loops take to schedule."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from types import ModuleType
from typing import Any

# OR-Tools imports this module, which refuses to be imported once the main thread has ended.
with suppress(RuntimeError):
    importlib.import_module("concurrent.futures.thread")

_allowed = ContextVar("solvers_allowed", default=True)
_one_at_a_time = threading.RLock()


class SolverNeeded(Exception):
    """A solver was asked for within `without_solvers`."""


@contextmanager
def without_solvers() -> Iterator[None]:
    token = _allowed.set(False)
    try:
        yield
    finally:
        _allowed.reset(token)


def check_allowed() -> None:
    if not _allowed.get():
        raise SolverNeeded


@cache
def load(module: str) -> ModuleType:
    """Import a solver or JIT code, while no other worker does.

    numba goes through `builtins` as it starts, and would crash on the entry that OR-Tools adds there on import.
    """
    with _one_at_a_time:
        return importlib.import_module(module)


class LazyModule:
    """A proxy for a module, which imports it when one of its names is first used."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        check_allowed()
        return getattr(load(self._module), name)
