"""Reading and writing loops and schedules. The extension chooses the format."""

import importlib.util
import json
import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from rcmsp.errors import InputError, located, option, shown, unknown, warn_of_input
from rcmsp.formats import dot, jobshop, native
from rcmsp.formats.folders import OF_ANY_TEXT, files_in
from rcmsp.formats.jsontext import parse_json
from rcmsp.formats.machines import read_machine
from rcmsp.formats.minizinc import dzn, json_data, models
from rcmsp.formats.minizinc import writer as dzn_writer
from rcmsp.formats.projects import numbers, sm
from rcmsp.formats.projects.jobs import SINGLE_MODE_ONLY
from rcmsp.formats.ssp import reader as ssp_reader
from rcmsp.formats.ssp import writer as ssp_writer
from rcmsp.formats.text import read_text, stem, write_text
from rcmsp.frontend.programs.provenance import provenance_of, transformed, with_provenance
from rcmsp.height import checked_height, with_height
from rcmsp.instance import Instance
from rcmsp.machine import Machine
from rcmsp.schedule import Schedule

READABLE = (".json", ".dzn", ".graphml", ".mlir", ".sm", ".rcp", ".sch")
JOB_SHOPS = (".jsp", ".jss", ".txt", "")
SOURCES = (".c", ".cpp", ".cc", ".cxx")
GRAPHS = (".dot", ".gv")
PROGRAMS = (*SOURCES, ".ll", ".bc", *GRAPHS)  # these need a machine
WRITABLE = (".json", ".dzn", ".graphml", ".mlir", ".sm", ".dot")
_PROJECTS = {".sm": sm.parse, ".rcp": numbers.parse_patterson, ".sch": numbers.parse_rcpsp_max}
File = str | PathLike[str]
Loaders = dict[str, Callable[[], Instance]]


def _extension(path: Path, known: tuple[str, ...]) -> str:
    if path.suffix.lower() not in known:
        expected = ", ".join(extension or "or none for a job shop" for extension in known)
        raise InputError(f"unknown extension {shown(path.suffix)}; expected one of {expected}", file=str(path))
    return path.suffix.lower()


@dataclass(frozen=True)
class Options:
    """How a file becomes loops; see `read`. `warn` is told what was ignored or guessed."""

    resources: File | None = None
    clock: float | None = None
    machine: Machine | File | None = None
    cflags: str | Sequence[str] = ()
    restrict: bool = False
    cpu: str | None = None
    warn: Callable[[str], object] = warn_of_input
    height: int | None = None


def loaders(file: File, options: Options) -> Loaders:
    """For each loop in a file, by name, a function that gives it or raises `InputError`."""
    path, clock = Path(file), options.clock
    height = None if options.height is None else checked_height(options.height)

    def warn(text: str) -> None:
        options.warn(f"{path}: {text}")

    @located(file=str(path))
    def finished(load: Callable[[], Instance]) -> Instance:
        loop = load() if clock is None else transformed(load(), lambda loop: replace(loop, clock=clock))
        return at_height(loop, height, str(path), options.warn)

    with located(file=str(path)):
        if path.suffix.lower() in PROGRAMS:
            found = _of_program(path, replace(options, warn=warn))
        elif path.suffix.lower() in JOB_SHOPS:
            shops = jobshop.parse(read_text(path), stem(path), warn)
            found = {name: partial(shops.__getitem__, name) for name in shops}
        else:
            resources = None if options.resources is None else Path(options.resources)
            found = _parsed(path, resources, with_delays=clock is not None)
    return {name: partial(finished, load) for name, load in found.items()}


def loop_files(folder: Path, has_machine: bool, has_cpu: bool, warn: Callable[[str], object]) -> list[Path]:
    """The files below a folder that hold loops. Programs count only where a machine or a core gives them timing."""
    extensions = READABLE + (PROGRAMS if has_machine else SOURCES if has_cpu else ()) + JOB_SHOPS
    if files := files_in(folder, extensions, warn):
        return files
    listed = ", ".join(extension for extension in extensions if extension not in OF_ANY_TEXT)
    hint = "" if has_machine else f"; with {option('machine')} also {', '.join(PROGRAMS)}"
    raise InputError(f"holds no file with one of the extensions {listed}, and no job shop{hint}", file=str(folder))


def at_height(loop: Instance, height: int | None, label: str, warn: Callable[[str], object]) -> Instance:
    """The cyclic version of a job shop or a project, if a height is given. Any other loop stays as it is."""
    if height is None:
        return loop
    if not loop.acyclic:
        warn(f"--height has no effect on {label}, which is cyclic already; it is for job shops and projects")
        return loop
    return with_height(loop, height)


def split_flags(text: str) -> list[str]:
    """As a shell would, but without expanding anything."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"cannot be split into words: {str(error).lower()}", "--cflags") from None


def flags_of(cflags: str | Sequence[str]) -> Sequence[str]:
    return split_flags(cflags) if isinstance(cflags, str) else cflags


def _of_program(path: Path, options: Options) -> Loaders:
    machine, flags = options.machine, flags_of(options.cflags)
    if options.cpu is not None:
        if machine is not None:
            raise InputError("cannot stand beside --machine; give one", "--cpu")
        require_packages("cpu")
        from rcmsp.machinecode import build

        return build.loaders(path, options.cpu, flags, options.restrict, options.warn)
    if machine is None:
        raise InputError(
            "its instructions need a machine to give them timing: add --machine, such as --machine hls, or --cpu"
        )
    model = machine if isinstance(machine, Machine) else read_machine(machine)
    if path.suffix.lower() in GRAPHS:
        from rcmsp.frontend.programs import dataflow

        return {stem(path): partial(dataflow.read, read_text(path), stem(path), model, options.warn)}
    require_packages("c" if path.suffix.lower() in SOURCES else "llvm")
    from rcmsp.frontend.sources import Program

    return Program(path, model, flags, options.restrict, options.warn).loaders()


def require_packages(extra: str) -> None:
    for package in ("llvmlite", "islpy", *(["ziglang"] if extra == "cpu" else [])):
        if importlib.util.find_spec(package) is None:
            raise InputError(f"reading it needs {package}: pip install 'cpmod[{extra}]'")


def _parsed(path: Path, resources: Path | None, with_delays: bool) -> Loaders:
    if path.suffix.lower() == ".mm":
        raise InputError(SINGLE_MODE_ONLY)
    text, extension, name = read_text(path), _extension(path, READABLE + PROGRAMS + JOB_SHOPS), stem(path)
    if extension == ".mlir":
        return {entry.name: entry.loop for entry in ssp_reader.entries(text, name)}
    if extension == ".json":
        loop = _from_json(parse_json(text), name)
    elif extension == ".dzn":
        loop = models.to_loop(dzn.parse_fields(text), name)
    elif extension == ".graphml":
        from rcmsp.formats.hatschet import reader as graphml_reader  # XML is slow to import

        loop = graphml_reader.parse(text, name, path, resources, with_delays)
    else:
        loop = _PROJECTS[extension](text, name)
    return {loop.name: lambda: loop}


def _from_json(document: Any, name: str) -> Instance:
    if json_data.is_data(document):
        return models.to_loop(json_data.parse_fields(document), name)
    return native.from_document(document, name)


def named(names: list[str], instance: str | None, file: File) -> list[str]:
    """Those that `instance` asks for. In a program, the name of a function stands for all of its loops."""
    if instance is None or instance in names:
        return names if instance is None else [instance]
    is_program = Path(file).suffix.lower() in PROGRAMS
    functions = {name: name.rpartition(":")[0] for name in names if is_program}
    if found := [name for name, function in functions.items() if instance in (function, _without_templates(function))]:
        return found
    raise InputError(unknown("instance", instance, names), file=str(file))


def _without_templates(function: str) -> str:
    while (shorter := re.sub(r"<[^<>]*>", "", function)) != function:
        function = shorter
    return function


def choose(names: list[str], instance: str | None, file: File) -> str:
    names = named(names, instance, file)
    if len(names) > 1:
        listed = ", ".join(map(shown, names[:10]))
        raise InputError(f"holds {len(names)} instances ({listed}); name one with --instance", file=str(file))
    return names[0]


def read(
    path: File,
    *,
    resources: File | None = None,
    instance: str | None = None,
    clock: float | None = None,
    machine: Machine | File | None = None,
    cflags: str | Sequence[str] = (),
    restrict: bool = False,
    cpu: str | None = None,
    height: int | None = None,
) -> Instance:
    """The loop in a file. `resources` is the resource file for GraphML; `instance` picks one of several loops.

    `clock` sets the clock period, under which the delays of operations chain. C, LLVM IR and DOT need a `machine`,
    its file or its name; C may take a `cpu` instead. `cflags` go to the C compiler, and `restrict` says that pointer
    parameters never overlap. `height` makes a job shop or a project cyclic: each operation ends within so many periods
    of its iteration's begin. What is ignored or guessed gives an `InputWarning`.
    """
    found = loaders(path, Options(resources, clock, machine, cflags, restrict, cpu, height=height))
    return found[choose(list(found), instance, path)]()


def read_all(
    path: File,
    *,
    resources: File | None = None,
    clock: float | None = None,
    machine: Machine | File | None = None,
    cflags: str | Sequence[str] = (),
    on_error: Callable[[InputError], object] | None = None,
    restrict: bool = False,
    cpu: str | None = None,
    height: int | None = None,
) -> list[Instance]:
    """Every loop in a file, or below a folder. The name of a loop from a subfolder begins with that folder's path.

    A loop that cannot be used raises its error, or is left out and reported to `on_error`.
    """
    options, loops = Options(resources, clock, machine, cflags, restrict, cpu, height=height), []
    is_folder = os.path.isdir(path)
    for file in loop_files(Path(path), machine is not None, cpu is not None, options.warn) if is_folder else [path]:
        subfolders = Path(file).relative_to(path).parts[:-1]
        with _reported_to(on_error if is_folder else None):
            for load in loaders(file, options).values():
                with _reported_to(on_error):
                    loops.append(_named_within(subfolders, load()))
    return loops


@contextmanager
def _reported_to(on_error: Callable[[InputError], object] | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if on_error is None:
            raise
        on_error(error)


def _named_within(folders: Sequence[str], loop: Instance) -> Instance:
    if not folders:
        return loop
    return with_provenance(replace(loop, name="/".join([*folders, loop.name])), provenance_of(loop))


def read_schedule(path: File, *, instance: str | None = None) -> Schedule:
    """A schedule from JSON, or the solution of an instance in an SSP file."""
    path = Path(path)
    with located(file=str(path)):
        text = read_text(path)
        if _extension(path, (".json", ".mlir")) == ".json":
            return native.schedule_from_document(parse_json(text))
        found = {entry.name: entry for entry in ssp_reader.entries(text, stem(path))}
        return found[choose(list(found), instance, path)].schedule()


def write(loop: Instance, path: File, *, schedule: Schedule | None = None) -> None:
    """Write a loop; .mlir and .dot also take its schedule, and .graphml adds its resource file beside it.

    Raises `InputError` where the format would change the problem, and warns with `ConversionWarning` of lesser losses.
    """
    path = Path(path)
    with located(file=str(path)):
        extension = _extension(path, (".mlir", ".dot") if schedule else WRITABLE)
        if schedule and schedule.start.keys() != {operation.name for operation in loop.operations}:
            raise InputError("the schedule does not have the loop's operations")
        if extension == ".graphml":
            from rcmsp.formats.hatschet import writer as graphml_writer
            from rcmsp.formats.hatschet.resources import resource_names

            text, resources = graphml_writer.render(loop)
            beside = [path.with_name(name) for name in resource_names(path)]
            taken = [file for file in beside if file.exists()]
            if taken and not path.exists() and read_text(taken[0]) != resources:
                raise InputError(f"its resource file would replace {taken[0].name}, which belongs to another graph")
            write_text((taken or beside)[0], resources)
        elif extension in (".mlir", ".dot"):
            text = (ssp_writer if extension == ".mlir" else dot).render(loop, schedule)
        else:
            text = {".json": native.render, ".dzn": dzn_writer.render, ".sm": sm.render}[extension](loop)
        write_text(path, text)


def fill_solutions(source: Path, path: Path, schedules: Mapping[str, Schedule]) -> None:
    """Copy an SSP file, with the solutions of these instances filled in."""
    with located(file=str(source)):
        text = ssp_writer.fill(read_text(source), stem(source), schedules)
    write_text(path, text)


def write_schedule(schedule: Schedule, path: File) -> None:
    """Write a schedule as JSON."""
    _extension(Path(path), (".json",))
    document = native.schedule_to_document(schedule)
    write_text(Path(path), json.dumps(document, indent=2, ensure_ascii=False) + "\n")
