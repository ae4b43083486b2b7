"""The comment at the top of an output: its format version, and what the user has asserted of its source."""

import re

from pipeliner.aarch64 import registers
from pipeliner.inputs.assembly.splicing import comment
from pipeliner.options import Assumptions
from rcmsp.errors import InputError

FORMAT = 1
_NOTICE = re.compile(r"(?:\s*(?:/\*.*?\*/|//[^\n]*))*", re.DOTALL)
_FORMAT = re.compile(r"^\s*// Pipelined by cpmod, format (\d+)\b.*\n\s*// Assumed: (.*)", re.MULTILINE)
_RESTRICT = "--restrict"


def header_of(source_text: str, name: str, cpu: str, assumptions: Assumptions) -> str:
    """The comments that begin the source, which hold its licence, and then our own."""
    notice = _NOTICE.match(source_text)
    lines = (
        f"Pipelined by cpmod, format {FORMAT}, from {name} for {cpu}.",
        f"Assumed: {in_words(assumptions)}",
        "`cpmod verify` checks this file against its source, and needs these comments.",
        '"op 3 of 1" is the source loop\'s third instruction in iteration 1, from 0.',
    )
    return "\n\n".join(filter(None, [notice and notice[0].strip(), "\n".join(map(comment, lines))])) + "\n\n"


def in_words(assumptions: Assumptions) -> str:
    words = ["AAPCS64", *[_RESTRICT] * assumptions.restrict]
    for flag, numbers in (("--live-out", assumptions.live_out), ("--reserve", assumptions.reserved)):
        words += [flag, ",".join(map(registers.whole_name, sorted(numbers)))] if numbers else []
    return " ".join(words)


def assumptions_in(output: str) -> Assumptions:
    """Read the last header, since an earlier one belongs to the source."""
    headers = _FORMAT.findall(output)
    if not headers:
        raise InputError("it lacks the comment with which `cpmod compile` begins its output for assembly")
    version, words = headers[-1]
    if int(version) != FORMAT:
        raise InputError(f"this release reads format {FORMAT} of pipelined assembly, not {version}")
    live_out, reserved = (re.findall(rf"--{flag} (\S+)", words) for flag in ("live-out", "reserve"))
    return Assumptions(_RESTRICT in words.split(), *map(registers.all_named, (live_out, reserved)))
