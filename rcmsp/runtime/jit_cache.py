"""The cache of JIT code on disk, with one folder for each module.

A folder gets its name only once it is complete, and holds a checksum of its files. So code is either stored whole or
not at all, whatever other processes do and whatever has damaged the disk.
"""

import importlib
import importlib.util
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

FOLDER_VARIABLE = "CPMOD_CACHE_DIR"
_CHECKSUM = "checksum"
_OWNER_ONLY = 0o700
being_filled: dict[str, Path] = {}  # by module, in the process that compiles


def _digest(pieces: Iterable[bytes]) -> str:
    return f"{zlib.crc32(b''.join(pieces)):08x}"


def _candidates() -> Iterator[Path]:
    for variable in (FOLDER_VARIABLE, "NUMBA_CACHE_DIR"):
        if named := os.environ.get(variable):
            yield Path(named).absolute()
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cpmod")
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else 0
        shared = Path(tempfile.gettempdir(), f"cpmod-code-{user}")
        shared.mkdir(_OWNER_ONLY, exist_ok=True)
        if shared.lstat().st_uid == user:  # stored code is run, so it must not be another user's
            yield shared


@cache
def writable_root() -> Path | None:
    for root in _candidates():
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


@cache
def _name(module: str) -> str:
    """The cache key is `module-setting-sources`. It hashes the whole folder, as numba misses changes to callees."""
    from importlib.metadata import version

    from llvmlite import binding

    spec = importlib.util.find_spec(module)
    assert spec and spec.origin
    source = Path(spec.origin)
    setting = (source, sys.version, version("numba"), binding.get_host_cpu_name())
    files = [*sorted(source.parent.glob("*.py")), Path(__file__).with_name("jit.py")]
    return f"{module}-{_digest([repr(setting).encode()])}-{_digest(file.read_bytes() for file in files)}"


def _contents(folder: Path) -> str:
    return _digest(file.read_bytes() for file in sorted(folder.rglob("*.nb?")))


def _is_whole(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes().decode(errors="replace") == _contents(folder)
    except OSError:
        return False


def stored(module: str) -> Path | None:
    """Find the folder with the module's JIT code. It may be read-only."""
    return next((root / _name(module) for root in _candidates() if _is_whole(root / _name(module))), None)


def fill(module: str, root: Path) -> None:
    """Compile a module into the cache, unless another process has done so, and delete its outdated code."""
    family = _name(module).rpartition("-")[0]
    with (root / f"{family}.lock").open("w") as lock:
        with suppress(ImportError, OSError):  # the lock only saves work, so a system without `flock` does without
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        if stored(module):
            return
        for outdated in root.glob(f"{family}-*"):
            shutil.rmtree(outdated, ignore_errors=True)
        scratch = being_filled[module] = root / f"{family}-unfinished-{os.getpid()}"
        scratch.mkdir()
        importlib.import_module(module)
        (scratch / _CHECKSUM).write_text(_contents(scratch))
        scratch.rename(root / _name(module))
