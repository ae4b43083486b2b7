"""The options that several commands share, each declared once.

A command takes a group as one parameter, and `with_flat_signature` turns the group's fields into its options.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from crosscheck.experiments.settings import Settings
from crosscheck.runs.sources import LoadOptions
from loopgraph.readers import split_flags
from rcmsp import InputError
from rcmsp.errors import located, shown
from rcmsp.formats.text import number
from rcmsp.registers import MaxRegisters

# The flags that are not spelled like the keywords of the library
FLAGS = {"engines": "--engine", "first": "--from", "last": "--to", "certify=False": "--no-certify"}
FLAGS |= {"loops": "--loop", "functions": "--function"}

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
        "cp/no-NAME; or your own, as module:function. Repeatable.",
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
Cflags = Annotated[list[str] | None, Option(metavar="FLAGS", help="For clang, such as '-Iinclude -DN=64'; repeatable.")]
Restrict = Annotated[bool, Option("--restrict", help="Pointer and array parameters never overlap.")]
Height = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Make a job shop or a project cyclic, with at most N iterations in process."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Verbose = Annotated[
    bool, Option("--verbose", help="Show each schedule and bound as it comes, and the methods behind them.")
]


@dataclass(frozen=True)
class OptionGroup:
    """A group of options, whose fields are named like the keywords of the library's experiments."""

    def keywords(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def settings(self) -> Settings:
        return Settings(**self.keywords())


@dataclass(frozen=True)
class InputOptions(OptionGroup):
    """The options that say how files are read as loops."""

    resources: Annotated[
        list[Path] | None, Option(metavar="PATH", help="A resource file for GraphML, or a folder of them; repeatable.")
    ] = None
    instance: Annotated[str | None, Option(metavar="NAME", help="One of several loops in a file, or a function.")] = (
        None
    )
    machine: Annotated[
        str | None,
        Option(metavar="NAME", help="For C, LLVM IR and DOT: vitis, hls, st200, dual-issue, or a machine's file."),
    ] = None
    cpu: Annotated[str | None, Option(metavar="NAME", help=f"For C or assembly, in place of --machine: {CPUS}.")] = None
    cflags: Cflags = None
    restrict: Restrict = False
    clock: Annotated[float | None, Option(metavar="TIME", help="The clock period, under which delays chain.")] = None
    height: Height = None
    unroll: Annotated[int, Option(min=1, metavar="U", help="Schedule U iterations together.")] = 1

    @property
    def side_files(self) -> list[Path]:
        """The resource and machine files that are read beside the loop, which no output may replace."""
        return [*(self.resources or ()), *([Path(self.machine)] if self.machine else ())]

    def keywords(self) -> dict[str, Any]:
        return asdict(self) | {"cflags": [flag for text in self.cflags or () for flag in split_flags(text)]}

    @property
    def reading(self) -> LoadOptions:
        return self.settings.reading()


@dataclass(frozen=True)
class LimitOptions(OptionGroup):
    """The limits of a `Question` on stages and registers."""

    max_stages: Annotated[int | None, Option(min=1, metavar="N", help="Every start is below N periods.")] = None
    max_registers: Annotated[
        list[str] | None,
        Option(metavar="[FILE=]N", help="At most N is live in any slot (MaxLive); repeatable by register file."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        with located("--max-registers"):
            return asdict(self) | {"max_registers": _register_limits(self.max_registers or [])}


def _register_limits(words: list[str]) -> MaxRegisters:
    """Parse `--max-registers`: a bare number such as `8`, or a word such as `vector=6` for each limited file."""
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
class QuestionOptions(LimitOptions):
    """All the fields of a `Question` except its objective."""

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
class BackendOptions(OptionGroup):
    """The fields of a `Setup` that also apply to an LP relaxation."""

    time_limit: TimeLimit = 60
    solver: Solver = "highs"
    disaggregated: Disaggregated = False


@dataclass(frozen=True)
class EngineOptions(BackendOptions):
    """The fields of a `Setup` for a search."""

    workers: Workers = 1
    plain: Annotated[bool, Option("--plain", help="The models as published, without shortcuts.")] = False
    seed: Seeds = None


@dataclass(frozen=True)
class HostOptions(OptionGroup):
    """The options that say where the solves run, and with how much memory."""

    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Solves at a time; by default cores / workers.")] = None
    memory_limit: MemoryLimit = None
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help="Run the solves on this Dask scheduler.")] = None


@dataclass(frozen=True)
class RunOptions(HostOptions):
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Append each result to this .jsonl log, and resume from it.")
    ] = None
    json: Json = False
    verbose: Verbose = False

    def keywords(self) -> dict[str, Any]:
        return {"jobs": self.jobs, "memory_limit": self.memory_limit, "cluster": self.cluster, "log": self.out}


@dataclass(frozen=True)
class CertificateOptions(OptionGroup):
    certify: Annotated[bool, Option("--certify/--no-certify", help="Seek a certificate of each agreed answer.")] = True
    require_certificate: Annotated[
        bool, Option("--require-certificate", help="Count an answer without one as inconclusive.")
    ] = False
    certificates: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the certificate of each answer into this folder.")
    ] = None
