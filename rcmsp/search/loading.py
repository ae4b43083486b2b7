"""Solvers take longer to import than most loops take to schedule, so they are loaded at their first use."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

# OR-Tools imports this module, which refuses to be imported once the main thread has ended.
with suppress(RuntimeError):
    importlib.import_module("concurrent.futures.thread")

_allowed = ContextVar("solvers_allowed", default=True)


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


class OnDemand:
    """Stands for a module."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        check_allowed()
        return getattr(importlib.import_module(self._module), name)
