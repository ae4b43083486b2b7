"""Reading and writing loops and schedules. The extension chooses the format."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.formats import dot, native
from rcmsp.formats.hatschet import reader as graphml_reader
from rcmsp.formats.hatschet import writer as graphml_writer
from rcmsp.formats.hatschet.resources import resource_names
from rcmsp.formats.jsontext import parse_json
from rcmsp.formats.minizinc import dzn, json_data, models
from rcmsp.formats.minizinc import writer as dzn_writer
from rcmsp.formats.projects import numbers, sm
from rcmsp.formats.projects.jobs import SINGLE_MODE_ONLY
from rcmsp.formats.ssp import reader as ssp_reader
from rcmsp.formats.ssp import writer as ssp_writer
from rcmsp.formats.text import read_text, stem, write_text
from rcmsp.instance import Instance
from rcmsp.schedule import Schedule

READABLE = (".json", ".dzn", ".graphml", ".mlir", ".sm", ".rcp", ".sch")
WRITABLE = (".json", ".dzn", ".graphml", ".mlir", ".sm", ".dot")
_PROJECTS = {".sm": sm.parse, ".rcp": numbers.parse_patterson, ".sch": numbers.parse_rcpsp_max}
File = str | PathLike[str]
Loaders = dict[str, Callable[[], Instance]]


def _extension(path: Path, known: tuple[str, ...]) -> str:
    if path.suffix.lower() not in known:
        raise InputError(f"unknown extension {shown(path.suffix)}; expected one of {', '.join(known)}", file=str(path))
    return path.suffix.lower()


def loaders(file: File, resources: File | None = None, clock: float | None = None) -> Loaders:
    """For each loop in a file, by name, a function that gives it or raises `InputError`."""
    path = Path(file)

    @located(file=str(path))
    def finished(load: Callable[[], Instance]) -> Instance:
        return load() if clock is None else replace(load(), clock=clock)

    with located(file=str(path)):
        found = _parsed(path, None if resources is None else Path(resources), with_delays=clock is not None)
    return {name: partial(finished, load) for name, load in found.items()}


def _parsed(path: Path, resources: Path | None, with_delays: bool) -> Loaders:
    if path.suffix.lower() == ".mm":
        raise InputError(SINGLE_MODE_ONLY)
    text, extension, name = read_text(path), _extension(path, READABLE), stem(path)
    if extension == ".mlir":
        return {entry.name: entry.loop for entry in ssp_reader.entries(text, name)}
    if extension == ".json":
        loop = _from_json(parse_json(text), name)
    elif extension == ".dzn":
        loop = models.to_loop(dzn.parse_fields(text), name)
    elif extension == ".graphml":
        loop = graphml_reader.parse(text, name, path, resources, with_delays)
    else:
        loop = _PROJECTS[extension](text, name)
    return {loop.name: lambda: loop}


def _from_json(document: Any, name: str) -> Instance:
    if json_data.is_data(document):
        return models.to_loop(json_data.parse_fields(document), name)
    return native.from_document(document, name)


def choose(names: list[str], instance: str | None, file: File) -> str:
    if instance is None and len(names) > 1:
        listed = ", ".join(map(shown, names[:10]))
        raise InputError(f"holds {len(names)} instances ({listed}); name one with --instance", file=str(file))
    if instance is not None and instance not in names:
        raise InputError(unknown("instance", instance, names), file=str(file))
    return names[0] if instance is None else instance


def read(
    path: File, *, resources: File | None = None, instance: str | None = None, clock: float | None = None
) -> Instance:
    """The loop in a file. `resources` is the resource file for GraphML; `instance` picks one of several in SSP.

    `clock` sets the clock period, under which the delays of operations chain.
    """
    found = loaders(path, resources, clock)
    return found[choose(list(found), instance, path)]()


def read_all(path: File, *, resources: File | None = None, clock: float | None = None) -> list[Instance]:
    """Every loop in a file. Only SSP files hold more than one."""
    return [load() for load in loaders(path, resources, clock).values()]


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
