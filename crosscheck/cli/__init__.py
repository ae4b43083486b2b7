"""The command line, `cpmod` or `python -m crosscheck`: the table of commands, and the mapping of errors to exit codes.

Only the commands that need them import solvers and plotting libraries.
"""

import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from crosscheck.cli import bench, compile, experiments, explain, explore, fetch, files, fuzz, solve, speedups, verify
from crosscheck.cli.help import WrappedCommand
from crosscheck.cli.options import FLAGS
from crosscheck.cli.signatures import refuse_repeated_options, with_flat_signature
from crosscheck.cli.terminal import print_err, warnings_shown
from crosscheck.runs.exit_codes import BAD_INPUT, CONTRADICTION
from rcmsp import EngineError, InputError, ModelTooLarge
from rcmsp.errors import options_as_flags

JOBS: dict[str, dict[str, Callable[..., None]]] = {
    "Schedule a loop": {"solve": solve.solve, "explain": explain.explain, "verify": verify.verify},
    "Compile C, and size hardware": {
        "compile": compile.compile_source,
        "speedups": speedups.speedups,
        "explore": explore.explore,
    },
    "Run experiments": {
        "fetch": fetch.fetch,
        "sweep": experiments.sweep,
        "compare": experiments.compare,
        "reproduce": experiments.reproduce,
        "relax": experiments.relax,
        "report": files.report,
        "bench": bench.bench,
    },
    "Make and convert files, and test engines": {
        "convert": files.convert,
        "export": files.export,
        "generate": fuzz.generate,
        "fuzz": fuzz.fuzz,
    },
}
COMMANDS = {name: command for commands in JOBS.values() for name, command in commands.items()}
TERMS = {
    "period": "The initiation interval (II, λ): cycles between two iterations",
    "resource bound": "ResMII, the least period that the busiest resource allows",
    "recurrence bound": "RecMII, the least period that the dependence cycles allow",
    "registers": "MaxLive, the most values that are live in one cycle",
    "kernel": "The steady-state code of one period, slot by slot",
    "register copies": "Modulo variable expansion, for values that outlive a period",
    "cmax": "The length of one iteration's schedule",
}
EXITS = "Exit codes: 0 proved; 1 contradiction or invalid schedule; 2 bad input; 3 something is unproved."
_AS_WRITTEN = "\b"  # click does not rewrap a paragraph that begins with this line


def _overview() -> str:
    paragraphs = [experiments.check.__doc__ or "", "Or give a command first. Each has its own --help."]
    for job, commands in JOBS.items():
        lines = (f"  {name:11}{(command.__doc__ or '').splitlines()[0]}" for name, command in commands.items())
        paragraphs.append("\n".join([_AS_WRITTEN, f"{job}:", *lines]))
    return "\n\n".join(paragraphs)


def _glossary() -> str:
    return "\n".join([_AS_WRITTEN, "Terms:", *(f"  {term:18}{meaning}" for term, meaning in TERMS.items()), "", EXITS])


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that the first word names. Without a command, the arguments are those of the cross-check."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    name = words.pop(0) if words and words[0] in COMMANDS else ""
    settings: dict[str, Any] = {"help_option_names": ["-h", "--help"], "ignore_unknown_options": name == "bench"}
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    exits = bench.EXITS if name == "bench" else EXITS
    texts: dict[str, Any] = {"epilog": exits} if name else {"help": _overview(), "epilog": _glossary()}
    command = with_flat_signature(COMMANDS.get(name, experiments.check))
    app.command(**texts, cls=WrappedCommand, context_settings=settings)(command)
    program = "python -m crosscheck" if Path(sys.argv[0]).name == "__main__.py" else "cpmod"
    try:
        refuse_repeated_options(typer.main.get_command(app).params, words)
        with options_as_flags(FLAGS), warnings_shown():
            app(words, prog_name=f"{program} {name}".strip())
    except (InputError, ModelTooLarge) as error:
        print_err(f"error: {error}")
        sys.exit(BAD_INPUT)
    except MemoryError:
        print_err("error: the input is too large for the memory that this process may take")
        sys.exit(BAD_INPUT)
    except EngineError as error:
        print_err(f"contradiction: {error}")
        sys.exit(CONTRADICTION)
