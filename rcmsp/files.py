"""Reading and writing loops and schedules. The extension chooses the format."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from rcmsp.errors import InputError, located, option, shown, unknown
from rcmsp.formats import dot, native
from rcmsp.formats.folders import AMBIGUOUS_EXTENSIONS, files_in
from rcmsp.formats.jsontext import parse_json
from rcmsp.formats.minizinc import writer as dzn_writer
from rcmsp.formats.projects import psplib
from rcmsp.formats.ssp import reader as ssp_reader
from rcmsp.formats.ssp import writer as ssp_writer
from rcmsp.formats.text import read_text, stem, write_text
from rcmsp.height import checked_height, with_height
from rcmsp.instance import Instance
from rcmsp.machine import Machine
from rcmsp.provenance import provenance_of, transformed, with_provenance
from rcmsp.readers import BUILT_IN, File, Loaders, ReadOptions, TimingSource, program_extensions, reader_for, registered
from rcmsp.schedule import Schedule

WRITABLE = (".json", ".dzn", ".graphml", ".mlir", ".sm", ".dot")
_FOR_ONE_TARGET = (".ll", ".bc", ".s")  # a folder is not searched for these on a core: they are mostly for the host


def _extension(path: Path, known: tuple[str, ...]) -> str:
    if path.suffix.lower() not in known:
        raise InputError(f"unknown extension {shown(path.suffix)}; expected one of {', '.join(known)}", file=str(path))
    return path.suffix.lower()


def loaders(file: File, options: ReadOptions) -> Loaders:
    """Open a file, and map the name of each loop in it to a function that builds the loop or raises `InputError`."""
    path, clock = Path(file), options.clock
    height = None if options.height is None else checked_height(options.height)

    def warn(text: str) -> None:
        options.warn(f"{path}: {text}")

    @located(file=str(path))
    def finished(load: Callable[[], Instance]) -> Instance:
        loop = load() if clock is None else transformed(load(), partial(replace, clock=clock))
        return at_height(loop, height, str(path), options.warn)

    with located(file=str(path)):
        found = reader_for(path, options)(path, replace(options, warn=warn))
    return {name: partial(finished, load) for name, load in found.items()}


def loop_files(folder: Path, has_machine: bool, has_cpu: bool, warn: Callable[[str], object]) -> list[Path]:
    """The files below a folder that hold loops. Programs count only where a machine or a core gives them timing."""
    on_cpu = [extension for extension in registered(TimingSource.CPU) if extension not in _FOR_ONE_TARGET]
    programs = registered(TimingSource.MACHINE) if has_machine else on_cpu if has_cpu else ()
    extensions = (*BUILT_IN, *registered(TimingSource.IN_FILE), *programs)
    if files := files_in(folder, extensions, warn):
        return files
    listed = ", ".join(extension for extension in extensions if extension not in AMBIGUOUS_EXTENSIONS)
    hint = "" if has_machine else f"; with {option('machine', ...)} also {', '.join(registered(TimingSource.MACHINE))}"
    raise InputError(f"holds no file with one of the extensions {listed}, and no job shop{hint}", file=str(folder))


def at_height(loop: Instance, height: int | None, label: str, warn: Callable[[str], object]) -> Instance:
    """The cyclic version of a job shop or a project, if a height is given. Any other loop stays as it is."""
    if height is None:
        return loop
    if not loop.acyclic:
        warn(f"{option('height')} has no effect on {label}, which is cyclic already; it is for job shops and projects")
        return loop
    return with_height(loop, height)


def named(names: list[str], instance: str | None, file: File) -> list[str]:
    """The names that `instance` selects. In a program, the name of a function stands for all of its loops."""
    if instance is None or instance in names:
        return names if instance is None else [instance]
    is_program = Path(file).suffix.lower() in program_extensions()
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
        raise InputError(
            f"holds {len(names)} instances ({listed}); name one with {option('instance', ...)}", file=str(file)
        )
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
    found = loaders(path, ReadOptions(resources, clock, machine, cflags, restrict, cpu, height=height))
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
    options, loops = ReadOptions(resources, clock, machine, cflags, restrict, cpu, height=height), []
    is_folder = os.path.isdir(path)
    for file in loop_files(Path(path), machine is not None, cpu is not None, options.warn) if is_folder else [path]:
        subfolders = Path(file).relative_to(path).parts[:-1]
        with _reported_to(on_error if is_folder else None):
            for load in loaders(file, options).values():
                with _reported_to(on_error):
                    loops.append(_with_folder_prefix(subfolders, load()))
    return loops


@contextmanager
def _reported_to(on_error: Callable[[InputError], object] | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if on_error is None:
            raise
        on_error(error)


def _with_folder_prefix(folders: Sequence[str], loop: Instance) -> Instance:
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
        found = {entry.name: entry for entry in ssp_reader.parse_instances(text, stem(path))}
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
            from rcmsp.formats.hatschet.resource_file import resource_names

            text, resources = graphml_writer.render(loop)
            beside = [path.with_name(name) for name in resource_names(path)]
            taken = [file for file in beside if file.exists()]
            if taken and not path.exists() and read_text(taken[0]) != resources:
                raise InputError(f"its resource file would replace {taken[0].name}, which belongs to another graph")
            write_text((taken or beside)[0], resources)
        elif extension in (".mlir", ".dot"):
            text = (ssp_writer if extension == ".mlir" else dot).render(loop, schedule)
        else:
            text = {".json": native.render, ".dzn": dzn_writer.render, ".sm": psplib.render}[extension](loop)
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
