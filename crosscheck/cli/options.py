"""The options that several commands share, each declared once.

A command takes a group as one parameter, and `declaring.py` turns the group's fields into its options.
"""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import instances
from crosscheck.cli.terminal import warn
from crosscheck.engines import Setup
from crosscheck.runs.certificates import CertificateFolder
from crosscheck.runs.cluster import ClusterPool
from crosscheck.runs.environment import cores
from crosscheck.runs.pool import LocalPool, Pool
from crosscheck.runs.sources import Reading
from rcmsp import InputError, Machine, read_machine
from rcmsp.errors import located, shown
from rcmsp.files import split_flags
from rcmsp.formats.text import number
from rcmsp.instance import checked_clock
from rcmsp.question import Question
from rcmsp.registers import MaxRegisters

Paths = Annotated[
    list[Path] | None,
    Argument(metavar="PATH", help="Files, folders or names of bundled loops; all bundled loops if none."),
]
OnePath = Annotated[Path, Argument(metavar="PATH", help="A loop's file, or the name of a bundled loop.")]

_OBJECTIVES = "cmax, weighted-sum, registers or stages"
Objective = Annotated[str, Option(metavar="NAME", help=f"{_OBJECTIVES}.")]
Objectives = Annotated[list[str] | None, Option(metavar="NAME", help=f"{_OBJECTIVES}; repeatable.")]
Engines = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="cp, fd, fds, fdi, fdd, me or heuristic; a variant such as cp/plain, fds/variable-period or "
        "cp/no-NAME; "
        "or your own, as module:function. Repeatable.",
    ),
]
Solver = Annotated[str, Option(metavar="NAME", help="For the ILPs: highs, cbc, or another PuLP solver.")]
Disaggregated = Annotated[bool, Option("--disaggregated", help="Disaggregated dependences in me.")]
TimeLimit = Annotated[float, Option(min=0, metavar="SECONDS", help="For each solve; inf for none.")]
Workers = Annotated[int, Option(min=1, metavar="N", help="Threads for each solve.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="The random seed.")]
Seeds = Annotated[list[int] | None, Option(min=0, metavar="N", help="The random seed, by default 0; repeatable.")]
MemoryLimit = Annotated[int | None, Option(min=1, metavar="MB", help="Stop a solve that takes more memory.")]
CPUS = "cortex-a53, cortex-a55, cortex-a510, or a core's .toml file"
Cflags = Annotated[
    list[str] | None, Option(metavar="FLAGS", help="For the C compiler, such as '-Iinclude -DN=64'; repeatable.")
]
Restrict = Annotated[bool, Option("--restrict", help="Pointer and array parameters never overlap.")]
Height = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Make a job shop or a project cyclic, with at most N iterations in process."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Verbose = Annotated[bool, Option("--verbose", help="Show each schedule and bound as it comes, and each method's cost.")]


@dataclass(frozen=True)
class Input:
    """How files become loops."""

    resources: Annotated[
        list[Path] | None, Option(metavar="PATH", help="A resource file for GraphML, or a folder of them; repeatable.")
    ] = None
    instance: Annotated[str | None, Option(metavar="NAME", help="One of several loops in a file, or a function.")] = (
        None
    )
    machine: Annotated[
        str | None, Option(metavar="NAME", help="For C, LLVM IR and DOT: st200, hls, dual-issue, or a machine's file.")
    ] = None
    cpu: Annotated[str | None, Option(metavar="NAME", help=f"For C, in place of --machine: {CPUS}.")] = None
    cflags: Cflags = None
    restrict: Restrict = False
    clock: Annotated[float | None, Option(metavar="TIME", help="The clock period, under which delays chain.")] = None
    height: Height = None
    unroll: Annotated[int, Option(min=1, metavar="U", help="Schedule U iterations together.")] = 1

    @property
    def side_files(self) -> list[Path]:
        """What is read beside the loop, so that no output replaces it."""
        return [*(self.resources or ()), *([Path(self.machine)] if self.machine else ())]

    @property
    def reading(self) -> Reading:
        with located("--clock"):
            clock = None if self.clock is None else checked_clock(self.clock)
        machine = None if self.machine is None else _machine(self.machine)
        cflags = tuple(flag for text in self.cflags or () for flag in split_flags(text))
        return Reading(
            tuple(self.resources or ()),
            self.instance,
            clock,
            self.unroll,
            warn,
            machine,
            cflags,
            self.restrict,
            self.cpu,
            self.height,
        )


def _machine(name: str) -> Machine:
    if os.path.isfile(name) or Path(name).suffix:
        return read_machine(name)
    with located("--machine"):
        return instances.machine(name)


@dataclass(frozen=True)
class Limits:
    """The fields here and in `Asking` are those of a `Question`."""

    max_stages: Annotated[int | None, Option(min=1, metavar="N", help="Every start is below N periods.")] = None
    max_registers: Annotated[
        list[str] | None,
        Option(metavar="[FILE=]N", help="At most N is live in any slot (MaxLive); repeatable by register file."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        with located("--max-registers"):
            return asdict(self) | {"max_registers": _register_limits(self.max_registers or [])}

    def questions(self, objectives: Iterable[str]) -> list[Question]:
        """Options that suit no loop are a usage error, not an error of each file."""
        return [Question(objective, **self.keywords()).checked() for objective in dict.fromkeys(objectives)]


def _register_limits(words: list[str]) -> MaxRegisters:
    """From `8`, or from `vector=6` for each of some files."""
    limits: dict[str, int] = {}
    for word in words:
        file, _, text = word.rpartition("=")
        limit = number(text, "a register limit", 0)
        if limits.setdefault(file.strip(), limit) != limit:
            raise InputError(f"is given twice, as {limits[file.strip()]} and as {shown(word)}; give one")
    if "" in limits and len(limits) > 1:
        raise InputError("a bare number is for a loop with one register file, so it cannot stand beside FILE=N")
    return limits.get("", limits or None)


@dataclass(frozen=True)
class Asking(Limits):
    period: Annotated[
        int | None, Option(min=1, metavar="N", help="A fixed period, or initiation interval; by default the least one.")
    ] = None
    acyclic: Annotated[
        bool | None,
        Option(
            "--acyclic/--cyclic", show_default=False, help="One iteration without overlap; the default for projects."
        ),
    ] = None


@dataclass(frozen=True)
class Backend:
    """The fields here and in `Solving` are those of a `Setup`."""

    time_limit: TimeLimit = 60
    solver: Solver = "highs"
    disaggregated: Disaggregated = False

    def setups(self, labels: Iterable[str]) -> list[Setup]:
        """One for each engine. An option that none of them takes is named."""
        options = {name: value for name, value in asdict(self).items() if name != "seed"}
        setups = list(dict.fromkeys(Setup.labelled(label, **options) for label in labels))
        if self.disaggregated and not any(setup.disaggregated for setup in setups):
            raise InputError("applies to --engine me; fds and fdd are the disaggregated fd and fdi", "--disaggregated")
        for name in Setup.ignored_by_all(setups, **options):
            warn(f"--{name} has no effect on {', '.join(setup.label for setup in setups)}")
        for setup in setups:
            setup.check_solver()
        return setups


@dataclass(frozen=True)
class Solving(Backend):
    workers: Workers = 1
    plain: Annotated[bool, Option("--plain", help="The models as published, without shortcuts.")] = False
    seed: Seeds = None

    def setups(self, labels: Iterable[str]) -> list[Setup]:
        """One for each seed and engine."""
        setups = super().setups(labels)
        return [replace(setup, seed=seed) for seed in dict.fromkeys(self.seed or [0]) for setup in setups]


@dataclass(frozen=True)
class Hosts:
    """Where the solves run."""

    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Solves at a time; by default cores / workers.")] = None
    memory_limit: MemoryLimit = None
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help="Run the solves on this Dask scheduler.")] = None

    def pool(self, workers: int = 1) -> Pool:
        if self.cluster is None:
            return LocalPool(self.jobs or max(1, cores() // workers), self.memory_limit)
        if self.jobs is not None:
            warn("--jobs has no effect on a cluster, whose workers set their own threads")
        return ClusterPool(self.cluster, self.memory_limit)


@dataclass(frozen=True)
class Running(Hosts):
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Append each result to this .jsonl log, and resume from it.")
    ] = None
    json: Json = False
    verbose: Verbose = False


@dataclass(frozen=True)
class Certifying:
    certify: Annotated[bool, Option("--certify/--no-certify", help="Seek a certificate of each agreed answer.")] = True
    require_certificate: Annotated[
        bool, Option("--require-certificate", help="Count an answer without one as inconclusive.")
    ] = False
    certificates: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the certificate of each answer into this folder.")
    ] = None

    def __post_init__(self) -> None:
        for flag, given in (("--require-certificate", self.require_certificate), ("--certificates", self.certificates)):
            if given and not self.certify:
                raise InputError("cannot stand beside --no-certify", flag)

    def folder(self) -> CertificateFolder | None:
        return CertificateFolder(self.certificates) if self.certificates else None
