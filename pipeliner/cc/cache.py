"""A content-addressed cache of compiled files, as in ccache. Any number of builds may share it."""

import gzip
import hashlib
import json
import os
import tempfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import loopgraph
import rcmsp
from rcmsp.runtime.jit_cache import writable_root

FOLDER = "compiled"
MOST_BYTES = 256 << 20  # beyond these, the entries that were used longest ago are removed


class CacheEntry(NamedTuple):
    """The result for one source file. `assembly` is empty where clang's stays."""

    assembly: str
    report: dict[str, Any]
    warnings: list[str]


def key_of(contents: Iterable[bytes]) -> str:
    """The hash of these contents and of our own source, so that a new release finds no stale entry."""
    folders = Path(__file__).parents[1], Path(loopgraph.__path__[0]), Path(rcmsp.__path__[0])
    own = [path for folder in folders for path in sorted(folder.rglob("*")) if path.suffix in (".py", ".toml")]
    digest = hashlib.sha256()
    for content in (*(path.read_bytes() for path in own), *contents):
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()


def cached(key: str, make: Callable[[], CacheEntry]) -> CacheEntry:
    """Look an entry up, or make and store it. Two builds that race both go on with the one that was stored first."""
    root = writable_root()
    if root is None:
        return make()
    path = root / FOLDER / f"{key}.json.gz"
    if entry := _read(path):
        return entry
    entry = make()
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent) as scratch:
            scratch.write(gzip.compress(json.dumps(entry).encode()))
            scratch.flush()
            os.link(scratch.name, path)
        _prune(path.parent)
    return _read(path) or entry


def _read(path: Path) -> CacheEntry | None:
    try:
        entry = CacheEntry(*json.loads(gzip.decompress(path.read_bytes())))
        os.utime(path)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError, EOFError, zlib.error):  # it is damaged
        with suppress(OSError):
            path.unlink()
        return None
    return entry


def _prune(folder: Path) -> None:
    entries = sorted(((path.stat(), path) for path in folder.glob("*.json.gz")), key=lambda each: -each[0].st_mtime)
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink()
