"""Help and usage errors at the terminal's width. The parser's own wrapping would break words at their hyphens."""

import re
import sys
from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand

from crosscheck.cli.terminal import USUAL_WIDTH, print_err, width_of
from crosscheck.report.text import UNLIMITED, wrapped
from crosscheck.runs.exit_codes import BAD_INPUT

_PYTHON_TYPE = r"<[\w\[\]]+>(?=  )"  # which typer writes after an argument, as in `PATH <list[Path]>`


def _wrapped_help(text: str, width: int) -> Iterator[str]:
    """Wrap a help text, so that the description of an indented term continues in its own column."""
    for line in text.splitlines():
        line = re.sub(_PYTHON_TYPE, lambda found: " " * len(found[0]), line)
        before_description = re.match(r" +\S+(?: \S+){,3}  +| *", line)
        assert before_description
        yield from wrapped(line, width, indent=" " * min(before_description.end(), width // 2))


class WrappedCommand(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        ctx.terminal_width = UNLIMITED
        width = width_of(sys.stdout)
        return "\n".join(_wrapped_help(super().get_help(ctx), USUAL_WIDTH if width == UNLIMITED else width))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if not hasattr(error, "format_message"):  # typer exports no class for its usage errors
                raise
            print_err(f"error: {error.format_message()}")
            print_err(f"Try '{ctx.command_path} --help'.")
            raise SystemExit(BAD_INPUT) from None
