"""Loading the loops that paths name: files, folders, resource allocations and bundled loops.

A loop that cannot be read is kept with its error, so that one bad file does not stop a run.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import instances
from instances.public_sets import SETS
from loopgraph.readers import IR, SOURCES
from rcmsp import InputError, Instance, Machine, unroll
from rcmsp.checking.chaining import has_delays
from rcmsp.errors import located, option, warn_of_input
from rcmsp.files import at_height, choose, loaders, loop_files, named
from rcmsp.formats.folders import name_of
from rcmsp.formats.native import to_document
from rcmsp.provenance import transformed
from rcmsp.readers import Loaders, ReadOptions, TimingSource, registered


@dataclass(frozen=True)
class LoadOptions:
    """The options that turn files into loops. `warn` is told of one that has no effect."""

    resources: tuple[Path, ...] = ()
    instance: str | None = None
    clock: float | None = None
    unroll: int = 1
    warn: Callable[[str], object] = warn_of_input
    machine: Machine | None = None
    cflags: tuple[str, ...] = ()
    restrict: bool = False
    cpu: str | None = None
    height: int | None = None


_OF_SEVERAL_LOOPS = (".mlir", *IR, *SOURCES)


@dataclass(frozen=True)
class LoopSource:
    """A named loop, or the error from reading it.

    `name` is that of a bundled loop, or a path with any `:instance` or `:allocation`.
    """

    name: str
    loop: Instance | None = None
    error: str = ""

    def required_loop(self) -> Instance:
        """Return the loop, or raise the error that reading it gave."""
        if self.loop is None:
            raise InputError(self.error)
        return self.loop

    @cached_property
    def hash(self) -> str:
        """The SHA-256 of the loop's content, whatever its format, name and description."""
        if self.loop is None:
            return ""
        document = to_document(self.loop, canonical=True)
        content = {key: value for key, value in document.items() if key not in ("name", "description")}
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _allocations(graph: Path, reading: LoadOptions) -> dict[str, Path | None]:
    """Map a suffix of the loop's name to each resource file of a GraphML graph. A single file adds no suffix."""
    if graph.suffix.lower() != ".graphml" or not reading.resources:
        return {"": None}
    if len(reading.resources) == 1 and not os.path.isdir(reading.resources[0]):
        return {"": _files_at(reading.resources[0], reading)[0]}
    from crosscheck.runs.allocation_files import allocations_in, mirrored_folder

    files: list[Path] = []
    for path in reading.resources:
        if not os.path.isdir(path):
            files += _files_at(path, reading)
        elif folder := mirrored_folder(path, graph):
            files += allocations_in(folder, graph)
    if not files:
        reading.warn(f"{name_of(graph)} is left out, since {option('resources')} has no allocation for it")
    files = list(dict.fromkeys(files))
    distinct = len({file.name for file in files}) == len(files)
    return {f":{name_of(Path(file.name) if distinct else file)}": file for file in files}


def _in_file(path: Path, reading: LoadOptions) -> Iterator[LoopSource]:
    try:
        allocations = _allocations(path, reading)
    except InputError as error:
        yield LoopSource(name_of(path), error=str(error))
        return
    for suffix, resources in allocations.items():
        options = ReadOptions(
            resources, reading.clock, reading.machine, reading.cflags, reading.restrict, reading.cpu, reading.warn
        )
        yield from _chosen(name_of(path) + suffix, path, partial(loaders, path, options), reading)


def _chosen(label: str, path: Path, open_file: Callable[[], Loaders], reading: LoadOptions) -> Iterator[LoopSource]:
    """Load the loops of one file that `instance` selects, each with its own error if it fails."""
    try:
        found = open_file()
        names = named(list(found), reading.instance, path)
    except InputError as error:
        yield LoopSource(label, error=str(error))
        return
    for name in names:
        own_label = f"{label}:{name}" if path.suffix.lower() in _OF_SEVERAL_LOOPS or len(found) > 1 else label
        try:
            yield LoopSource(own_label, _transformed(found[name](), own_label, reading))
        except InputError as error:
            yield LoopSource(own_label, error=str(error))


def _transformed(loop: Instance, label: str, reading: LoadOptions) -> Instance:
    """Apply the clock period, the height and the unrolling to a loop that has been read."""
    with located(file=label):
        if reading.clock not in (None, loop.clock):
            loop = replace(loop, clock=reading.clock)
        if loop.clock is None and has_delays(loop):
            reading.warn(
                f"{label} has delays but no clock period, so chains may be of any length; give {option('clock')}"
            )
        if reading.clock is not None and not has_delays(loop):
            reading.warn(f"{option('clock')} has no effect on {label}, which has no delays")
        loop = at_height(loop, reading.height, label, reading.warn)  # first, since it counts the original iterations
        return transformed(loop, partial(unroll, factor=reading.unroll)) if reading.unroll > 1 else loop


def _bundled(name: str, reading: LoadOptions) -> Iterator[LoopSource]:
    return _chosen(name, Path(name), lambda: {name: partial(instances.load, name)}, reading)


def given_source(name: str, loop: Instance, reading: LoadOptions) -> LoopSource:
    """Wrap a caller's own loop, and apply the clock period, the height and the unrolling to it."""
    return next(_chosen(name, Path(), lambda: {name: lambda: loop}, replace(reading, instance=None)))


def _files_at(path: Path, reading: LoadOptions) -> list[Path]:
    if os.path.isdir(path):
        return loop_files(path, bool(reading.machine), bool(reading.cpu), reading.warn)
    if path.parts and path.parts[0] in SETS and not os.path.lexists(path.parts[0]):
        raise InputError(f"is not here; get this public set with: cpmod fetch {path.parts[0]}", file=str(path))
    return [path]


def find_sources(paths: Sequence[Path], reading: LoadOptions) -> Iterator[LoopSource]:
    """Load the loops in files and folders. A missing path may name a bundled loop, and no path means all of those."""
    if not paths:
        for name in instances.names():
            yield from _bundled(name, reading)
    seen: set[Path] = set()
    for path in dict.fromkeys(paths):
        if str(path) in instances.names() and not os.path.exists(path):
            yield from _bundled(str(path), reading)
            continue
        try:
            files = _files_at(path, reading)
        except InputError as error:
            yield LoopSource(name_of(path), error=str(error))
            continue
        for file in files:
            if file not in seen:
                seen.add(file)
                yield from _in_file(file, reading)
    read = {file.suffix.lower() for file in seen}
    if reading.resources and ".graphml" not in read:
        reading.warn(f"{option('resources')} has no effect, since no loop comes from GraphML")
    if reading.machine and read.isdisjoint(registered(TimingSource.MACHINE)):
        reading.warn(f"{option('machine')} has no effect, since no loop comes from C, LLVM IR or DOT")
    if reading.restrict and read.isdisjoint(SOURCES + IR):
        reading.warn(f"{option('restrict')} has no effect, since no loop comes from C or LLVM IR")
    if reading.cpu and read.isdisjoint(registered(TimingSource.CPU)):
        reading.warn(f"{option('cpu')} has no effect, since no loop comes from C")
    if reading.cflags and read.isdisjoint(SOURCES):
        reading.warn(f"{option('cflags')} has no effect, since no loop comes from C")


def load_all(paths: Sequence[Path], reading: LoadOptions) -> list[tuple[str, Instance]]:
    """Load loops with their names, and raise the first error."""
    return [(source.name, source.required_loop()) for source in find_sources(paths, reading)]


def load_readable(
    path: Path, reading: LoadOptions, report: Callable[[str], object]
) -> tuple[list[tuple[str, Instance]], bool]:
    """Load the readable loops of a path, and say whether that is all. If there is none, raise the last error."""
    sources = list(find_sources([path], reading))
    loops = [(source.name, source.loop) for source in sources if source.loop]
    errors = [source.error for source in sources if source.error]
    for error in errors if loops else errors[:-1]:
        report(f"error: {error}")
    if not loops:
        raise InputError(errors[-1] if errors else f"{path}: holds no loop that can be used")
    return loops, not errors


def one_loop(path: Path, reading: LoadOptions) -> Instance:
    return only_loop(find_sources([path], reading), path)


def only_loop(sources: Iterable[LoopSource], path: Path) -> Instance:
    """The loop of a command that takes exactly one. No loop, or several, are an error."""
    loops = [source.required_loop() for source in sources]
    if not loops:
        raise InputError("holds no loop that can be used", file=str(path))
    if len(loops) > 1 and os.path.isdir(path):
        raise InputError("this command takes one loop, not a folder", file=str(path))
    if len(loops) > 1 and path.suffix.lower() == ".graphml":
        raise InputError(f"this command takes one resource file, not {len(loops)}", option("resources"))
    choose([loop.name for loop in loops], None, path)
    return loops[0]
