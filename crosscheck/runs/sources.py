"""From the paths on a command line to loops."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import instances
from rcmsp import InputError, Instance
from rcmsp.formats import READABLE, choose, loaders
from rcmsp.formats.native import to_document


@dataclass(frozen=True)
class Source:
    """A loop, or why it cannot be read. `name` is its path, with `:instance` for SSP, or its bundled name."""

    name: str
    loop: Instance | None = None
    error: str = ""

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the loop's content, whatever its format, name and description."""
        if self.loop is None:
            return ""
        content = {key: value for key, value in to_document(self.loop).items() if key not in ("name", "description")}
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _files(folder: Path) -> list[Path]:
    """Hidden files and folders hold editors' copies and virtual environments, not loops."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in READABLE
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def _name(path: Path) -> str:
    return os.fsencode(path).decode(errors="backslashreplace")


def _in_file(path: Path, resources: Path | None, instance: str | None) -> Iterator[Source]:
    try:
        found = loaders(path, resources)
        names = list(found) if instance is None else [choose(list(found), instance, path)]
    except InputError as error:
        yield Source(_name(path), error=str(error))
        return
    for name in names:
        label = f"{_name(path)}:{name}" if path.suffix.lower() == ".mlir" else _name(path)
        try:
            yield Source(label, found[name]())
        except InputError as error:
            yield Source(label, error=str(error))


def find_sources(paths: Sequence[Path], resources: Path | None = None, instance: str | None = None) -> Iterator[Source]:
    """The loops in files and folders. A path that does not exist may name a bundled loop; none means all of them."""
    if not paths:
        yield from (Source(name, instances.load(name)) for name in instances.names())
    seen: set[Path] = set()
    for path in dict.fromkeys(paths):
        if str(path) in instances.names() and not os.path.exists(path):
            yield Source(str(path), instances.load(str(path)))
            continue
        files = _files(path) if os.path.isdir(path) else [path]
        if not files:
            yield Source(_name(path), error=f"{path}: holds no file with one of the extensions {', '.join(READABLE)}")
        for file in files:
            if file not in seen:
                seen.add(file)
                yield from _in_file(file, resources, instance)


def readable(paths: Sequence[Path], resources: Path | None, instance: str | None) -> list[tuple[str, Instance]]:
    """For commands that stop at the first bad input."""
    loops = []
    for source in find_sources(paths, resources, instance):
        if source.loop is None:
            raise InputError(source.error)
        loops.append((source.name, source.loop))
    return loops


def one_loop(path: Path, resources: Path | None, instance: str | None) -> Instance:
    loops = [loop for _, loop in readable([path], resources, instance)]
    if len(loops) > 1 and os.path.isdir(path):
        raise InputError("this command takes one loop, not a folder", file=str(path))
    choose([loop.name for loop in loops], None, path)
    return loops[0]
