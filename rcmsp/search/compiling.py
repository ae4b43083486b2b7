"""Inner loops that numba compiles. That takes seconds the first time after an installation, and is then stored."""

import importlib
import importlib.util
import inspect
import math
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from rcmsp.search.clock import Clock
from rcmsp.search.loading import OnDemand, check_allowed

Function = TypeVar("Function", bound=Callable[..., Any])

ANNEALER = "rcmsp.search.annealing.moves"
PACKER = "rcmsp.search.annealing.exchanges"
# Reference counts would cost more than the work, so they are off, and no compiled code may allocate.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_numba = OnDemand("numba")


def _version(source: Path) -> str:
    """Of all the code in a folder. numba itself notices no change to a function that is called from another file."""
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sorted(source.parent.glob('*.py')))):08x}"


def compiled(*types: Any, **options: Any) -> Callable[[Function], Function]:
    """Compile on import, or load what an earlier import has stored."""

    def compile_now(function: Function) -> Function:
        function.__qualname__ += "_" + _version(Path(inspect.getfile(function)))  # it names the stored files
        try:
            return cast(Function, _numba.njit(types, cache=True, nogil=True, **_OPTIONS, **options)(function))
        except RuntimeError:  # no folder can be written, so it is compiled in each process
            return cast(Function, _numba.njit(types, nogil=True, **_OPTIONS, **options)(function))

    return compile_now


def subroutine(**options: Any) -> Callable[[Function], Function]:
    """Only compiled code calls it, so it needs none of the wrappers that take most of the time to compile."""
    return cast(Callable[[Function], Function], _numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options))


def inlined(function: Function) -> Function:
    return subroutine(forceinline=True)(function)


@cache
def _loader(module: str) -> threading.Thread:
    """The thread outlives a short time limit, so that the code is stored for the next run."""
    thread = threading.Thread(target=importlib.import_module, args=[module])
    thread.start()
    return thread


def is_ready(module: str, clock: Clock) -> bool:
    """Wait for the code of a module. All waits of one solve together leave it half of its time for doing without."""
    check_allowed()
    loader, left = _loader(module), clock.left()
    if loader.is_alive():
        began = clock.elapsed()
        loader.join(None if math.isinf(left) else max(0, left - clock.waited) / 2)
        clock.waited += clock.elapsed() - began
    return not loader.is_alive()


def compile_unless_stored(module: str) -> None:
    """For a process that can do so before its clock starts."""
    spec = importlib.util.find_spec(module)
    assert spec and spec.origin
    source = Path(spec.origin)
    stored = source.parent.glob(f"__pycache__/{source.stem}.*_{_version(source)}-*.nbi")
    if not any(index.stat().st_mtime >= source.stat().st_mtime for index in stored):
        is_ready(module, Clock())
