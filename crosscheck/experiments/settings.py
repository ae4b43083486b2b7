"""The keywords that the experiments share, and the questions, engines, load options and pool that they stand for."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import instances
from crosscheck.engines import Setup
from crosscheck.runs.certificates import CertificateFolder
from crosscheck.runs.cluster import ClusterPool
from crosscheck.runs.environment import cores
from crosscheck.runs.pool import LocalPool, Pool
from crosscheck.runs.sources import LoadOptions
from crosscheck.user_engines import Solve
from loopgraph.readers import split_flags
from rcmsp import InputError, Machine, read_machine
from rcmsp.errors import located, option, shown, unknown, warn_of_input
from rcmsp.instance import checked_clock
from rcmsp.limits import whole
from rcmsp.question import Question
from rcmsp.readers import File
from rcmsp.registers import MaxRegisters

Engines = str | Solve | Iterable[str | Solve] | Mapping[str, Solve]
# The keywords that some experiments have no use for
OF_ONE_PERIOD = ("period", "acyclic")
OF_SEARCH = ("workers", "plain", "seed")
OF_CERTIFYING = ("certify", "require_certificate", "certificates")


def as_list(given: Any) -> list[Any]:
    """Turn `None`, one value or an iterable into a list. A string counts as one value."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of an experiment. docs/library.md describes them."""

    objective: str | Iterable[str] | None = None
    period: int | None = None
    acyclic: bool | None = None
    max_stages: int | None = None
    max_registers: MaxRegisters = None

    time_limit: float | None = 60
    solver: str = "highs"
    disaggregated: bool = False
    workers: int = 1
    plain: bool = False
    seed: int | Iterable[int] | None = None

    certify: bool = True
    require_certificate: bool = False
    certificates: File | None = None

    resources: File | Iterable[File] | None = None
    instance: str | None = None
    machine: Machine | File | None = None
    cpu: str | None = None
    cflags: str | Sequence[str] = ()
    restrict: bool = False
    clock: float | None = None
    height: int | None = None
    unroll: int = 1
    on_error: Callable[[InputError], object] | None = None

    jobs: int | None = None
    memory_limit: int | None = None
    cluster: str | None = None
    log: File | None = None
    progress: Callable[[int, int, str], object] | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], without: Collection[str] = ()) -> "Settings":
        """Build the settings from a call's keywords. Unknown keywords and those in `without` are refused."""
        known = [field.name for field in fields(cls) if field.name not in without]
        for name in keywords:
            if name in without:
                raise InputError("does not apply to this experiment", option(name))
            if name not in known:
                raise InputError(unknown("keyword", name, [*known, "engines"]))
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name in ("require_certificate", "certificates"):
            if getattr(self, name) and not self.certify:
                raise InputError(f"cannot stand beside {option('certify=False')}", option(name))
        if self.height and self.acyclic:
            cause = f"makes the problem cyclic, so it cannot stand beside {option('acyclic')}; give one"
            raise InputError(cause, option("height"))
        for name in ("on_error", "progress"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise InputError(f"must be a function, not {shown(getattr(self, name))}", name)
        for name in ("unroll", "jobs", "memory_limit"):
            if getattr(self, name) is not None:
                vars(self)[name] = whole(getattr(self, name), name, 1)

    def questions(self, *usual_objectives: str) -> list[Question]:
        """Make a question for each objective. Options that suit no loop are an error of the call, not of each file."""
        objectives = dict.fromkeys(as_list(self.objective) or usual_objectives)
        limits = self.max_stages, self.max_registers
        return [Question(objective, self.period, self.acyclic, *limits).checked() for objective in objectives]

    def setups(self, engines: Engines) -> list[Setup]:
        """Make a setup for each seed and engine. An option that no engine takes gets a warning."""
        options = {name: getattr(self, name) for name in ("time_limit", "solver", "disaggregated", "workers", "plain")}
        setups: list[Setup] = []
        unnamed = ((None, engine) for engine in dict.fromkeys(as_list(engines)))
        for name, engine in engines.items() if isinstance(engines, Mapping) else unnamed:
            if isinstance(engine, str) and name is None:
                setups.append(Setup.from_label(engine, **options))
            else:
                setups.append(Setup.of_function(engine, name, {setup.engine for setup in setups}, **options))
        setups = list(dict.fromkeys(setups))
        if self.disaggregated and not any(setup.disaggregated for setup in setups):
            cause = "applies to the engine me; fds and fdd are the disaggregated fd and fdi"
            raise InputError(cause, option("disaggregated"))
        for name in Setup.ignored_by_all(setups, **options):
            warn_of_input(f"{option(name)} has no effect on {', '.join(setup.label for setup in setups)}")
        functions = ", ".join(setup.label for setup in setups if setup.function)
        for name in ("memory_limit", "cluster"):
            if functions and getattr(self, name) is not None:
                warn_of_input(f"{option(name)} has no effect on {functions}, which runs in this process")
        for setup in setups:
            setup.check_solver()
        return [replace(setup, seed=seed) for seed in dict.fromkeys(as_list(self.seed) or [0]) for setup in setups]

    def reading(self) -> LoadOptions:
        with located(option("clock")):
            clock = None if self.clock is None else checked_clock(self.clock)
        return LoadOptions(
            resources=tuple(map(Path, as_list(self.resources))),
            instance=self.instance,
            clock=clock,
            unroll=self.unroll,
            machine=self._machine(),
            cflags=tuple(split_flags(self.cflags)),
            restrict=self.restrict,
            cpu=self.cpu,
            height=self.height,
        )

    def _machine(self) -> Machine | None:
        if self.machine is None or isinstance(self.machine, Machine):
            return self.machine
        if os.path.isfile(self.machine) or Path(self.machine).suffix:
            return read_machine(self.machine)
        with located(option("machine")):
            return instances.machine(str(self.machine))

    def pool(self) -> Pool:
        if self.cluster is None:
            return LocalPool(self.jobs or max(1, cores() // self.workers), self.memory_limit)
        if self.jobs is not None:
            warn_of_input(f"{option('jobs')} has no effect on a cluster, whose workers set their own threads")
        return ClusterPool(self.cluster, self.memory_limit)

    def certificate_folder(self) -> CertificateFolder | None:
        return CertificateFolder(Path(self.certificates)) if self.certificates else None
