"""From the paths on a command line to loops."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import instances
from rcmsp import InputError, Instance, Machine, unroll
from rcmsp.checking.delays import has_delays
from rcmsp.errors import located
from rcmsp.files import (
    GRAPHS,
    JOB_SHOPS,
    PROGRAMS,
    READABLE,
    SOURCES,
    Loaders,
    Options,
    at_height,
    choose,
    loaders,
    named,
)
from rcmsp.formats import jobshop
from rcmsp.formats.native import to_document
from rcmsp.formats.text import read_text
from rcmsp.frontend.programs.provenance import transformed


@dataclass(frozen=True)
class Reading:
    """The options that turn files into loops. `warn` is told of one that has no effect."""

    resources: tuple[Path, ...] = ()
    instance: str | None = None
    clock: float | None = None
    unroll: int = 1
    warn: Callable[[str], object] = warnings.warn
    machine: Machine | None = None
    cflags: tuple[str, ...] = ()
    restrict: bool = False
    cpu: str | None = None
    height: int | None = None


AS_WRITTEN = Reading()
_OF_SEVERAL_LOOPS = (".mlir", ".ll", ".bc", *SOURCES)
_OF_ANY_TEXT = (".txt", "")  # the extensions that job shops share with notes, licences and scripts


@dataclass(frozen=True)
class Source:
    """A loop, or why it cannot be read. `name` is its path with any `:instance` or `:allocation`, or bundled name."""

    name: str
    loop: Instance | None = None
    error: str = ""

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the loop's content, whatever its format, name and description."""
        if self.loop is None:
            return ""
        document = to_document(self.loop, canonical=True)
        content = {key: value for key, value in document.items() if key not in ("name", "description")}
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _files(folder: Path, extensions: tuple[str, ...], warn: Callable[[str], object]) -> list[Path]:
    """Hidden files and folders hold editors' copies and virtual environments, not loops."""
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in extensions
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    certain = [path for path in files if path.suffix.lower() not in _OF_ANY_TEXT]
    shops = [path for path in files if path.suffix.lower() in _OF_ANY_TEXT and _is_job_shop(path, bool(certain), warn)]
    return sorted(certain + shops)


def _is_job_shop(path: Path, among_other_loops: bool, warn: Callable[[str], object]) -> bool:
    """A text that only begins like a job shop is a damaged one, but among other loops it may be any table."""
    try:
        text = read_text(path) if path.is_file() else ""
    except InputError:  # such as a program, or an empty file
        return False
    if not jobshop.resembles(text):
        return False
    if among_other_loops:
        try:
            jobshop.parse(text, path.name, warn=lambda _: None)
        except InputError as error:
            warn(f"{_name(path)} is left out, since it is no job shop: {error}")
            return False
    return True


def _name(path: Path) -> str:
    return os.fsencode(path).decode(errors="backslashreplace")


def _allocations(graph: Path, reading: Reading) -> dict[str, Path | None]:
    """The resource files for a graph, by what they add to its name. One file alone adds nothing."""
    if graph.suffix.lower() != ".graphml" or not reading.resources:
        return {"": None}
    if len(reading.resources) == 1 and not os.path.isdir(reading.resources[0]):
        return {"": reading.resources[0]}
    from rcmsp.formats.hatschet.resources import allocations_in, mirrored_folder

    files: list[Path] = []
    for path in reading.resources:
        if not os.path.isdir(path):
            files.append(path)
        elif folder := mirrored_folder(path, graph):
            files += allocations_in(folder, graph)
    if not files:
        reading.warn(f"{_name(graph)} is left out, since --resources has no allocation for it")
    files = list(dict.fromkeys(files))
    distinct = len({file.name for file in files}) == len(files)
    return {f":{_name(Path(file.name) if distinct else file)}": file for file in files}


def _in_file(path: Path, reading: Reading) -> Iterator[Source]:
    try:
        allocations = _allocations(path, reading)
    except InputError as error:
        yield Source(_name(path), error=str(error))
        return
    for suffix, resources in allocations.items():
        options = Options(
            resources, reading.clock, reading.machine, reading.cflags, reading.restrict, reading.cpu, reading.warn
        )
        yield from _chosen(_name(path) + suffix, path, partial(loaders, path, options), reading)


def _chosen(label: str, path: Path, open_file: Callable[[], Loaders], reading: Reading) -> Iterator[Source]:
    try:
        found = open_file()
        names = named(list(found), reading.instance, path)
    except InputError as error:
        yield Source(label, error=str(error))
        return
    for name in names:
        own_label = f"{label}:{name}" if path.suffix.lower() in _OF_SEVERAL_LOOPS or len(found) > 1 else label
        try:
            yield Source(own_label, _finished(found[name](), own_label, reading))
        except InputError as error:
            yield Source(own_label, error=str(error))


def _finished(loop: Instance, label: str, reading: Reading) -> Instance:
    with located(file=label):
        if reading.clock not in (None, loop.clock):
            loop = replace(loop, clock=reading.clock)
        if loop.clock is None and has_delays(loop):
            reading.warn(f"{label} has delays but no clock period, so chains may be of any length; give --clock")
        if reading.clock is not None and not has_delays(loop):
            reading.warn(f"--clock has no effect on {label}, which has no delays")
        loop = at_height(loop, reading.height, label, reading.warn)  # first, since it counts the original iterations
        return transformed(loop, lambda each: unroll(each, reading.unroll)) if reading.unroll > 1 else loop


def _bundled(name: str, reading: Reading) -> Iterator[Source]:
    return _chosen(name, Path(name), lambda: {name: partial(instances.load, name)}, reading)


def find_sources(paths: Sequence[Path], reading: Reading = AS_WRITTEN) -> Iterator[Source]:
    """The loops in files and folders. A path that does not exist may name a bundled loop; none means all of them."""
    if not paths:
        for name in instances.names():
            yield from _bundled(name, reading)
    seen: set[Path] = set()
    extensions = READABLE + (PROGRAMS if reading.machine else SOURCES if reading.cpu else ()) + JOB_SHOPS
    for path in dict.fromkeys(paths):
        if str(path) in instances.names() and not os.path.exists(path):
            yield from _bundled(str(path), reading)
            continue
        files = _files(path, extensions, reading.warn) if os.path.isdir(path) else [path]
        if not files:
            hint = "" if reading.machine else f"; with --machine also {', '.join(PROGRAMS)}"
            listed = ", ".join(extension for extension in extensions if extension not in _OF_ANY_TEXT)
            cause = f"holds no file with one of the extensions {listed}, and no job shop{hint}"
            yield Source(_name(path), error=f"{path}: {cause}")
        for file in files:
            if file not in seen:
                seen.add(file)
                yield from _in_file(file, reading)
    read = {file.suffix.lower() for file in seen}
    if reading.resources and ".graphml" not in read:
        reading.warn("--resources has no effect, since no loop comes from GraphML")
    if reading.machine and read.isdisjoint(PROGRAMS):
        reading.warn("--machine has no effect, since no loop comes from C, LLVM IR or DOT")
    if reading.restrict and read.isdisjoint(set(PROGRAMS) - set(GRAPHS)):
        reading.warn("--restrict has no effect, since no loop comes from C or LLVM IR")
    if reading.cpu and read.isdisjoint(SOURCES):
        reading.warn("--cpu has no effect, since no loop comes from C")
    if reading.cflags and read.isdisjoint(SOURCES):
        reading.warn("--cflags has no effect, since no loop comes from C")


def readable(paths: Sequence[Path], reading: Reading = AS_WRITTEN) -> list[tuple[str, Instance]]:
    """For commands that stop at the first bad input."""
    loops = []
    for source in find_sources(paths, reading):
        if source.loop is None:
            raise InputError(source.error)
        loops.append((source.name, source.loop))
    return loops


def usable(path: Path, reading: Reading, report: Callable[[str], object]) -> tuple[list[tuple[str, Instance]], bool]:
    """The loops that can be read, and whether that is all of them. Without any, the last error is raised."""
    sources = list(find_sources([path], reading))
    loops = [(source.name, source.loop) for source in sources if source.loop]
    errors = [source.error for source in sources if source.error]
    for error in errors if loops else errors[:-1]:
        report(f"error: {error}")
    if not loops:
        raise InputError(errors[-1])
    return loops, not errors


def one_loop(path: Path, reading: Reading) -> Instance:
    loops = [loop for _, loop in readable([path], reading)]
    if len(loops) > 1 and os.path.isdir(path):
        raise InputError("this command takes one loop, not a folder", file=str(path))
    if len(loops) > 1 and path.suffix.lower() == ".graphml":
        raise InputError(f"this command takes one resource file, not {len(loops)}", "--resources")
    choose([loop.name for loop in loops], None, path)
    return loops[0]
