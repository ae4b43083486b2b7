"""JIT compilation of inner loops by numba. It takes seconds once after an installation, and the code is stored.

A process of its own does the compiling, and may outlive the caller. The caller only ever loads stored code, in its own
thread. So nothing is under way in the caller's process when that forks, is interrupted or ends.
"""

import math
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from rcmsp.runtime import jit_cache
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.lazy_imports import LazyModule, check_allowed, load

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING_SECONDS = 20  # for one module on a slow machine
# Reference counts would cost more than the work, so they are off, and no JIT code may allocate.
# numba does not document `_nrt`, which is why pyproject.toml has an upper bound on its version.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_FILL = "import pathlib, sys; from rcmsp.runtime.jit_cache import fill; fill(sys.argv[1], pathlib.Path(sys.argv[2]))"
_numba = LazyModule("numba")
_loaded: set[str] = set()


@contextmanager
def _cache_of(module: str) -> Iterator[bool]:
    """Point numba at the module's folder, if it has one. numba reads only from a folder that it could write."""
    folder = jit_cache.being_filled.get(module) or jit_cache.stored(module)
    if folder is None:
        yield False
        return
    copy = None
    if not os.access(folder, os.W_OK):
        with suppress(OSError):
            copy = tempfile.mkdtemp()
            folder = shutil.copytree(folder, Path(copy, "code"), copy_function=shutil.copyfile)
            for each in [folder, *folder.rglob("*")]:
                each.chmod(stat.S_IRWXU)
    before, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, str(folder)
    try:
        yield os.access(folder, os.W_OK)
    finally:
        _numba.config.CACHE_DIR = before
        if copy:
            shutil.rmtree(copy, ignore_errors=True)


def compiled(*types: Any, **options: Any) -> Callable[[Function], Function]:
    """Load the stored code on import, or else compile it."""

    def decorate(function: Function) -> Function:
        with _cache_of(function.__module__) as has_folder:
            return cast(Function, _numba.njit(types, cache=has_folder, nogil=True, **_OPTIONS, **options)(function))

    return decorate


def tuple_type(fields: Any, usual: Any, **others: Any) -> Any:
    """Build numba's type for a named tuple whose fields have the `usual` type, except those in `others`."""
    return _numba.types.BaseTuple.from_types([others.get(field, usual) for field in fields._fields], fields)


def subroutine(**options: Any) -> Callable[[Function], Function]:
    """Compile a function that only JIT code calls, without the wrappers that take most of the compile time."""
    return cast(Callable[[Function], Function], _numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options))


def inlined(function: Function) -> Function:
    return subroutine(forceinline=True)(function)


@cache
def _compiler(module: str, process: int) -> "subprocess.Popen[bytes] | None":
    """Start a module's compiler, once in each process: a forked one cannot wait for its parent's children."""
    root = jit_cache.writable_root()
    if root is None or not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _FILL, module, root],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError:
        return None


def _wait_until_stored(module: str, seconds: float) -> bool:
    """Whether to import the module now. Where nothing can be stored, that compiles it, if there is time."""
    if jit_cache.stored(module):
        return True
    if compiler := _compiler(module, os.getpid()):
        try:
            compiler.wait(None if math.isinf(seconds) else seconds)
        except subprocess.TimeoutExpired:
            return False
    return bool(jit_cache.stored(module)) or seconds >= COMPILING_SECONDS


def is_ready(module: str, clock: Clock) -> bool:
    """Load the code of a module. All waits of one solve together leave it half of its time for doing without."""
    check_allowed()
    if module not in _loaded:
        began = clock.elapsed()
        if module in sys.modules or _wait_until_stored(module, max(0, clock.left() - clock.waited) / 2):
            load(module)
            _loaded.add(module)
        clock.waited += clock.elapsed() - began
    return module in _loaded


def compile_unless_stored(module: str) -> None:
    """Wait until a module's code is stored, as a process can afford to before its clock starts."""
    if module not in _loaded:
        _wait_until_stored(module, math.inf)
