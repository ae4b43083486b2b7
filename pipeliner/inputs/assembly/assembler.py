"""clang's preprocessor and integrated assembler, which expand a source into one statement on each line."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from loopgraph.c.clang_binary import find_clang
from pipeliner import tools
from pipeliner.aarch64 import TRIPLE, is_our_target
from pipeliner.inputs.driver import jobs_of, source_arguments
from pipeliner.options import Warn
from rcmsp.errors import COMPILER_FAILED, InputError, option, shown
from rcmsp.formats.text import atomic_write, read_text

SYMBOLIC = "is a symbolic register, which no assembler takes; give it a register with .req"
# These need no -march. Others would make LLVM print portable hints and system registers under names that need one.
_EXTENSIONS = "crc aes sha2 sha3 sm4 dotprod fullfp16 fp16fml rdm lse rcpc i8mm bf16 complxnum jsconv sve2"
_WITH_LINES = ("-debug-info-kind=limited", "-dwarf-version=4")
_INSTRUCTION = re.compile(r"\t[a-z]")
_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//.*')  # or a string, which is kept
_FILE, _LOCATION = re.compile(r'\t\.file\t(\d+) .*"(.*)"'), re.compile(r"\t\.loc\t(\d+) (\d+)")
_ERROR = re.compile(r": (?:fatal )?error: (.*)\n(?: *\d+ \|)?(.*)")
_PLACE = re.compile(r"^(?!<instantiation>)(.*?):(\d+):\d+: (?:error|fatal error|note: while in)", re.MULTILINE)
_SYMBOLIC_REGISTER = re.compile(r"\b[A-Za-z]<\w+>")
_FOR_PREPROCESSOR = re.compile(r"^\s*#\s*(include\s*[\"<]|(define|if|ifdef|ifndef)\s)", re.MULTILINE)
_STANDARD_INPUT = "<stdin>"


class Expanded(NamedTuple):
    """Assembly as LLVM prints it, with the file and line that the instruction at each position came from."""

    lines: list[str]
    origins: dict[int, tuple[str, int]]


@dataclass(frozen=True)
class Assembler:
    """The command of the integrated assembler, with the user's include path and symbols."""

    command: tuple[str, ...]

    def printed(self, text: str) -> list[str]:
        """The statements in their canonical form, with all macros, aliases, repetitions and conditionals expanded."""
        lines = (_COMMENT.sub(r"\1", line).rstrip() for line in self._run(text, "-filetype", "asm").split("\n"))
        return list(filter(None, lines))

    def expanded(self, text: str) -> Expanded:
        """Print a text, and take the origins from a second run with debug lines."""
        lines = self.printed(text)
        files, origin, origins = dict[str, str](), ("", 0), []
        for line in self._run(text, "-filetype", "asm", *_WITH_LINES).split("\n"):
            if declared := _FILE.match(line):
                files[declared[1]] = Path(declared[2]).name
            elif location := _LOCATION.match(line):
                origin = files.get(location[1], ""), int(location[2])
            elif _INSTRUCTION.match(line):
                origins.append(origin)
        positions = [k for k, line in enumerate(lines) if _INSTRUCTION.match(line)]
        return Expanded(lines, dict(zip(positions, origins, strict=True)))

    def assembled(self, text: str) -> bytes:
        return self._run(text, "-filetype", "obj").encode(errors="surrogateescape")

    def write(self, text: str, output: Path, as_object: bool) -> None:
        with atomic_write(output) as scratch:
            scratch.write_bytes(self.assembled(text) if as_object else text.encode(errors="surrogateescape"))

    def _run(self, text: str, *action: str) -> str:
        try:
            return tools.run_command("the assembler", [*self.command, *action, "-o", "-", "-"], text).text
        except tools.ToolFailed as failure:
            raise _first_error(failure) from None


def preprocessed(path: Path, cflags: Sequence[str], warn: Warn) -> tuple[str, Assembler]:
    """Run the C preprocessor on a source, as clang would with these flags. Returns its text, and its assembler."""
    if _FOR_PREPROCESSOR.search(read_text(path)) and path.suffix == ".s":
        warn("its directives for the C preprocessor are obeyed, as they would be in a .S file")
    clang, language = find_clang(searches_path=False), "assembler-with-cpp"
    with tempfile.TemporaryDirectory() as folder:
        flags = f"--target={TRIPLE}", *cflags, *clang.header_flags("c", TRIPLE), "-Wno-unused-command-line-argument"
        source = source_arguments(path, language, Path(folder))
        jobs, said = jobs_of([*clang.command, *flags, "-c", "-o", str(Path(folder, "out.o")), *source], folder)
        if [job.words[1] for job in jobs] != ["-cc1", "-cc1as"]:
            raise InputError(COMPILER_FAILED + (said or "these flags do not assemble one file"))
        preprocessing, assembling = jobs
        if not is_our_target(assembling.value("-triple")):
            raise InputError(f"the target must stay {TRIPLE}", option("cflags"))
        try:
            text, log = preprocessing.giving().run()
        except tools.ToolFailed as failure:
            raise _first_error(failure) from None
    for warning in filter(None, [said, log.rstrip()]):
        warn(warning)
    passed_on = "-target-cpu", "-target-feature", "-I", "--defsym"
    options = [word for name in passed_on for value in assembling.values(name) for word in (name, value)]
    options += [word for extension in _EXTENSIONS.split() for word in ("-target-feature", f"+{extension}")]
    return text, Assembler((assembling.words[0], "-cc1as", "-triple", TRIPLE, *options, "-I", str(path.parent)))


def _first_error(failure: tools.ToolFailed) -> InputError:
    """The first diagnostic, at the line that the user wrote. Within a macro, that is the outermost call."""
    error = _ERROR.search(failure.log)
    if error is None:
        return failure
    following = _ERROR.search(failure.log, error.end())
    places = _PLACE.findall(failure.log[: failure.log.rfind("\n", 0, following.start()) if following else None])
    file, line = places[-1] if places else ("", "")
    statement = " ".join(error[2].split())
    if symbolic := _SYMBOLIC_REGISTER.search(statement):
        cause = f"{symbolic[0]} {SYMBOLIC}"
    else:
        cause = f"{error[1]}, in {shown(statement)}" if statement else error[1]
    return InputError(cause, line and f"line {line}", "" if file == _STANDARD_INPUT else file)
