"""The table of readers, by extension. The built-in formats come first, and entry points add the others.

An entry point's name is an extension such as `.c`, and its value is a `Reader`. Its group says where the timing of the
operations comes from; see `TimingSource`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from rcmsp.errors import InputError, option, shown, warn_of_input
from rcmsp.formats import jobshop, native
from rcmsp.formats.jsontext import parse_json
from rcmsp.formats.minizinc import dzn, json_data, models
from rcmsp.formats.projects import patterson, psplib
from rcmsp.formats.projects.builder import SINGLE_MODE_ONLY
from rcmsp.formats.ssp import reader as ssp_reader
from rcmsp.formats.text import read_text, stem
from rcmsp.instance import Instance
from rcmsp.machine import Machine

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

File = str | PathLike[str]
JOB_SHOPS = (".jsp", ".jss", ".txt", "")


@dataclass(frozen=True)
class ReadOptions:
    """How a file becomes loops; see `rcmsp.read`. `warn` is told what was ignored or guessed."""

    resources: File | None = None
    clock: float | None = None
    machine: Machine | File | None = None
    cflags: str | Sequence[str] = ()
    restrict: bool = False
    cpu: str | None = None
    warn: Callable[[str], object] = warn_of_input
    height: int | None = None


Loaders = dict[str, Callable[[], Instance]]  # by the loop's name; lazy, so that one bad loop does not spoil its file
Reader = Callable[[Path, ReadOptions], Loaders]


class TimingSource(Enum):
    """Where the timing of a format's operations comes from. The values are groups of entry points."""

    IN_FILE = "cpmod.readers"
    MACHINE = "cpmod.readers.machine"
    CPU = "cpmod.readers.cpu"


@cache
def registered(timing: TimingSource) -> Mapping[str, Callable[[], Reader]]:
    """The installed readers of one group by extension, each as a function that imports it."""
    from importlib.metadata import entry_points  # it is slow to import

    return {entry.name.lower(): partial(_imported, entry) for entry in entry_points(group=timing.value)}


def _imported(entry: "EntryPoint") -> Reader:
    try:
        return cast(Reader, entry.load())
    except (ImportError, AttributeError) as error:
        raise InputError(f"its reader {entry.value} cannot be imported: {error}") from None


def program_extensions() -> list[str]:
    """The extensions of the formats that need a machine or a core."""
    return list({**registered(TimingSource.MACHINE), **registered(TimingSource.CPU)})


def reader_for(path: Path, options: ReadOptions) -> Reader:
    extension = path.suffix.lower()
    if extension in BUILT_IN:
        return BUILT_IN[extension]
    if extension in registered(TimingSource.IN_FILE):
        return registered(TimingSource.IN_FILE)[extension]()
    if extension in program_extensions():
        return _program_reader(extension, options)
    if extension == ".mm":
        raise InputError(SINGLE_MODE_ONLY)
    read_text(path)  # a missing file is the more telling cause
    expected = ", ".join(filter(None, [*BUILT_IN, *registered(TimingSource.IN_FILE), *program_extensions()]))
    cause = f"unknown extension {shown(path.suffix)}; expected one of {expected}, or none for a job shop"
    raise InputError(cause if program_extensions() else f"{cause}. For C, LLVM IR and DOT, install cpmod again")


def _program_reader(extension: str, options: ReadOptions) -> Reader:
    machine, cpu = option("machine", ...), option("cpu", ...)
    if options.cpu is not None and options.machine is not None:
        raise InputError(f"cannot stand beside {machine}; give one", option("cpu"))
    if options.cpu is None and options.machine is None:
        example = option("machine", "hls")
        raise InputError(
            f"its instructions need a machine to give them timing: add {machine}, such as {example}, or {cpu}"
        )
    given, readers = (
        (machine, registered(TimingSource.MACHINE)) if options.cpu is None else (cpu, registered(TimingSource.CPU))
    )
    if extension not in readers:
        raise InputError(f"{given} takes a file with an extension of {', '.join(readers)}")
    return readers[extension]()


def _single_loop_reader(parse: Callable[[str, str], Instance]) -> Reader:
    """Make a reader of a parser that takes a file's text and a default name."""

    def read(path: Path, _: ReadOptions) -> Loaders:
        loop = parse(read_text(path), stem(path))
        return {loop.name: lambda: loop}

    return read


def _parse_json(text: str, name: str) -> Instance:
    document: Any = parse_json(text)
    if json_data.is_data(document):
        return models.to_loop(json_data.parse_fields(document), name)
    return native.from_document(document, name)


def _read_graphml(path: Path, options: ReadOptions) -> Loaders:
    from rcmsp.formats.hatschet import reader  # XML is slow to import

    resources = None if options.resources is None else Path(options.resources)
    loop = reader.parse(read_text(path), stem(path), path, resources, with_delays=options.clock is not None)
    return {loop.name: lambda: loop}


def _read_ssp(path: Path, _: ReadOptions) -> Loaders:
    return {entry.name: entry.loop for entry in ssp_reader.parse_instances(read_text(path), stem(path))}


def _read_job_shops(path: Path, options: ReadOptions) -> Loaders:
    shops = jobshop.parse(read_text(path), stem(path), options.warn)
    return {name: partial(shops.__getitem__, name) for name in shops}


BUILT_IN: dict[str, Reader] = {
    ".json": _single_loop_reader(_parse_json),
    ".dzn": _single_loop_reader(lambda text, name: models.to_loop(dzn.parse_fields(text), name)),
    ".graphml": _read_graphml,
    ".mlir": _read_ssp,
    ".sm": _single_loop_reader(psplib.parse),
    ".rcp": _single_loop_reader(patterson.parse_patterson),
    ".sch": _single_loop_reader(patterson.parse_rcpsp_max),
    **dict.fromkeys(JOB_SHOPS, _read_job_shops),
}
READABLE = tuple(extension for extension in BUILT_IN if extension not in JOB_SHOPS)
