"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Paths = Annotated[
    list[Path] | None,
    Argument(metavar="PATH", help="Files, folders or names of bundled loops; all bundled loops if none."),
]
OnePath = Annotated[Path, Argument(metavar="PATH", help="A loop's file, or the name of a bundled loop.")]
Resources = Annotated[Path | None, Option(metavar="FILE", help="The resource file for GraphML.")]
InstanceName = Annotated[str | None, Option(metavar="NAME", help="One of several instances in an SSP file.")]

Period = Annotated[int | None, Option(min=1, metavar="N", help="A fixed period; by default the least one.")]
Objective = Annotated[str, Option(metavar="NAME", help="cmax, weighted-sum or registers.")]
Objectives = Annotated[list[str] | None, Option(metavar="NAME", help="cmax, weighted-sum or registers; repeatable.")]
Acyclic = Annotated[
    bool | None,
    Option("--acyclic/--cyclic", show_default=False, help="One iteration without overlap; the default for .sm."),
]
MaxStages = Annotated[int | None, Option(min=1, metavar="N", help="Every start is below N periods.")]
MaxRegisters = Annotated[int | None, Option(min=0, metavar="N", help="At most N values are live in any slot.")]

Engines = Annotated[
    list[str] | None, Option(metavar="NAME", help="cp, fd, fds, fdi, fdd, me or heuristic; repeatable.")
]
Solver = Annotated[str, Option(metavar="NAME", help="For the ILPs: highs, cbc, or another PuLP solver.")]
Plain = Annotated[bool, Option("--plain", help="The models as published, without shortcuts.")]
Disaggregated = Annotated[bool, Option("--disaggregated", help="Disaggregated dependences in me.")]
TimeLimit = Annotated[float, Option(min=0, metavar="SECONDS", help="For each solve; inf for none.")]
Workers = Annotated[int, Option(min=1, metavar="N", help="Threads for each solve.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="The random seed.")]

Jobs = Annotated[int | None, Option(min=1, metavar="N", help="Solves at a time; by default cores / workers.")]
MemoryLimit = Annotated[int | None, Option(min=1, metavar="MB", help="Stop a solve that takes more memory.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run the solves on this Dask scheduler.")]
LogFile = Annotated[
    Path | None, Option(metavar="FILE", help="Append each result to this .jsonl log, and resume from it.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
