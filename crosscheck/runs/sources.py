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
from pipeliner.api import ASSEMBLY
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


def _allocations(graph: Path, options: LoadOptions) -> dict[str, Path | None]:
    """Map a suffix of the loop's name to each resource file of a GraphML graph. A single file adds no suffix."""
    if graph.suffix.lower() != ".graphml" or not options.resources:
        return {"": None}
    if len(options.resources) == 1 and not os.path.isdir(options.resources[0]):
        return {"": _files_at(options.resources[0], options)[0]}
    from crosscheck.runs.allocation_files import allocations_in, mirrored_folder

    files: list[Path] = []
    for path in options.resources:
        if not os.path.isdir(path):
            files += _files_at(path, options)
        elif folder := mirrored_folder(path, graph):
            files += allocations_in(folder, graph)
    if not files:
        options.warn(f"{name_of(graph)} is left out, since {option('resources')} has no allocation for it")
    files = list(dict.fromkeys(files))
    distinct = len({file.name for file in files}) == len(files)
    return {f":{name_of(Path(file.name) if distinct else file)}": file for file in files}


def _in_file(path: Path, options: LoadOptions) -> Iterator[LoopSource]:
    try:
        allocations = _allocations(path, options)
    except InputError as error:
        yield LoopSource(name_of(path), error=str(error))
        return
    for suffix, resources in allocations.items():
        read_options = ReadOptions(
            resources, options.clock, options.machine, options.cflags, options.restrict, options.cpu, options.warn
        )
        yield from _chosen(name_of(path) + suffix, path, partial(loaders, path, read_options), options)


def _chosen(label: str, path: Path, open_file: Callable[[], Loaders], options: LoadOptions) -> Iterator[LoopSource]:
    """Load the loops of one file that `instance` selects, each with its own error if it fails."""
    try:
        found = open_file()
        names = named(list(found), options.instance, path)
    except InputError as error:
        yield LoopSource(label, error=str(error))
        return
    for name in names:
        own_label = f"{label}:{name}" if path.suffix.lower() in _OF_SEVERAL_LOOPS or len(found) > 1 else label
        try:
            yield LoopSource(own_label, _transformed(found[name](), own_label, options))
        except InputError as error:
            yield LoopSource(own_label, error=str(error))


def _transformed(loop: Instance, label: str, options: LoadOptions) -> Instance:
    """Apply the clock period, the height and the unrolling to a loop that has been read."""
    with located(file=label):
        if options.clock not in (None, loop.clock):
            loop = replace(loop, clock=options.clock)
        if loop.clock is None and has_delays(loop):
            cause = f"{label} has delays but no clock period, so chains may be of any length"
            options.warn(f"{cause}; give {option('clock')}")
        if options.clock is not None and not has_delays(loop):
            options.warn(f"{option('clock')} has no effect on {label}, which has no delays")
        loop = at_height(loop, options.height, label, options.warn)  # first, since it counts the original iterations
        return transformed(loop, partial(unroll, factor=options.unroll)) if options.unroll > 1 else loop


def _bundled(name: str, options: LoadOptions) -> Iterator[LoopSource]:
    return _chosen(name, Path(name), lambda: {name: partial(instances.load, name)}, options)


def given_source(name: str, loop: Instance, options: LoadOptions) -> LoopSource:
    """Wrap a caller's own loop, and apply the clock period, the height and the unrolling to it."""
    return next(_chosen(name, Path(), lambda: {name: lambda: loop}, replace(options, instance=None)))


def _files_at(path: Path, options: LoadOptions) -> list[Path]:
    if os.path.isdir(path):
        return loop_files(path, bool(options.machine), bool(options.cpu), options.warn)
    if path.parts and path.parts[0] in SETS and not os.path.lexists(path.parts[0]):
        raise InputError(f"is not here; get this public set with: cpmod fetch {path.parts[0]}", file=str(path))
    return [path]


def find_sources(paths: Sequence[Path], options: LoadOptions) -> Iterator[LoopSource]:
    """Load the loops in files and folders. A missing path may name a bundled loop, and no path means all of those."""
    if not paths:
        for name in instances.names():
            yield from _bundled(name, options)
    seen: set[Path] = set()
    for path in dict.fromkeys(paths):
        if str(path) in instances.names() and not os.path.exists(path):
            yield from _bundled(str(path), options)
            continue
        try:
            files = _files_at(path, options)
        except InputError as error:
            yield LoopSource(name_of(path), error=str(error))
            continue
        for file in files:
            if file not in seen:
                seen.add(file)
                yield from _in_file(file, options)
    read = {file.suffix.lower() for file in seen}
    if options.resources and ".graphml" not in read:
        options.warn(f"{option('resources')} has no effect, since no loop comes from GraphML")
    if options.machine and read.isdisjoint(registered(TimingSource.MACHINE)):
        options.warn(f"{option('machine')} has no effect, since no loop comes from C, LLVM IR or DOT")
    if options.restrict and read.isdisjoint((*SOURCES, *IR, ASSEMBLY)):
        options.warn(f"{option('restrict')} has no effect, since no loop comes from C, LLVM IR or assembly")
    if options.cpu and read.isdisjoint(registered(TimingSource.CPU)):
        options.warn(f"{option('cpu')} has no effect, since no loop comes from C or assembly")
    if options.cflags and read.isdisjoint((*SOURCES, ASSEMBLY)):
        options.warn(f"{option('cflags')} has no effect, since no loop comes from C or assembly")


def load_all(paths: Sequence[Path], options: LoadOptions) -> list[tuple[str, Instance]]:
    """Load loops with their names, and raise the first error."""
    return [(source.name, source.required_loop()) for source in find_sources(paths, options)]


def load_readable(
    path: Path, options: LoadOptions, report: Callable[[str], object]
) -> tuple[list[tuple[str, Instance]], bool]:
    """Load the readable loops of a path, and say whether that is all. If there is none, raise the last error."""
    sources = list(find_sources([path], options))
    loops = [(source.name, source.loop) for source in sources if source.loop]
    errors = [source.error for source in sources if source.error]
    for error in errors if loops else errors[:-1]:
        report(f"error: {error}")
    if not loops:
        raise InputError(errors[-1] if errors else f"{path}: holds no loop that can be used")
    return loops, not errors


def one_loop(path: Path, options: LoadOptions) -> Instance:
    return only_loop(find_sources([path], options), path)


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
