"""The `-cc1` jobs that clang's driver would run, and the variations of a compiling job that the back end needs."""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

from loopgraph.c.clang import is_utf16_or_32, renamed_source
from pipeliner import tools
from rcmsp.errors import InputError, option
from rcmsp.formats.text import atomic_write, read_bytes

LEAST_CLANG = 16  # earlier ones write typed pointers, or state no memory effects
ASSEMBLY, OBJECT = "-S", "-emit-obj"
_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"', re.DOTALL)
_JOB = re.compile(r'^(?: "(?:[^"\\]|\\.)*")+$', re.MULTILINE | re.DOTALL)
# Those that write further files. Only the user's own run of clang may do that.
_SIDE_FILES = ("-dependency-file", "-MT", "-stack-usage-file", "-serialize-diagnostic-file", "-opt-record-file")
_SIDE_FILES_TOO = ("-header-include-file", "-dependency-dot", "-diagnostic-log-file", "-opt-record-passes")
_SIDE_EFFECTS = ("-sys-header-deps", "-MP", "-H", "-v", "-ftime-trace", "-ftime-report", "-stats-file", "-Rpass")
_FOR_ASSEMBLER = ("-triple", "-target-cpu", "-mrelocation-model", "-main-file-name", "-split-dwarf-output")
_FOR_ASSEMBLER_TOO = ("-dwarf-version=", "-gdwarf64", "--compress-debug-sections", "-mnoexecstack", "--crel")
# LLVM's last pass that leaves instructions as they will be printed. Lines and names do not change the code.
_AS_MACHINE_IR = ("-mllvm", "-stop-after=unpack-mi-bundles")
_KIND_OF_DEBUG_INFO = re.compile(r"^(!\d+ = distinct !DICompileUnit\(.*, emissionKind: )\w+", re.MULTILINE)
_WITH_LINES = ("-debug-info-kind=line-tables-only", "-fdebug-info-for-profiling")


@dataclass(frozen=True)
class DriverJob:
    """One command of the driver. A compiling job ends with `-o OUTPUT -x LANGUAGE SOURCE`.

    `given` is its standard input, and `seconds` limits each of its runs.
    """

    words: tuple[str, ...]
    given: str = ""
    seconds: float = tools.MOST_SECONDS

    @property
    def compiles(self) -> bool:
        """Whether it makes code, or bitcode for link-time optimisation."""
        return self.makes_code or (self.words[1:2] == ("-cc1",) and "-emit-llvm-bc" in self.words)

    @property
    def makes_code(self) -> bool:
        return self.words[1:2] == ("-cc1",) and (ASSEMBLY in self.words or OBJECT in self.words)

    @property
    def source(self) -> str:
        return self.words[-1]

    @property
    def language(self) -> str:
        return self.value("-x")

    def value(self, name: str) -> str:
        """The word after the last use of an option, or an empty text."""
        return "".join(self.values(name)[-1:])

    def values(self, name: str) -> tuple[str, ...]:
        return tuple(after for word, after in pairwise(self.words) if word == name)

    def without(self, *flags: str, options: Sequence[str] = ()) -> "DriverJob":
        """Drop these flags, with any `=value`, and these options, each with the word after it."""
        kept, words = [], iter(self.words)
        for word in words:
            if word in options:
                next(words)
            elif word.partition("=")[0] not in flags:
                kept.append(word)
        return replace(self, words=tuple(kept))

    def plus(self, *words: str) -> "DriverJob":
        return replace(self, words=(*self.words[:-3], *words, *self.words[-3:]))

    def reading(self, language: str, text: str) -> "DriverJob":
        """The same job on this text in place of its source."""
        return replace(self, words=(*self.words[:-3], "-x", language, "-"), given=text)

    def on_preprocessed(self, text: str) -> "DriverJob":
        job = self.without(options=["-include", "-imacros", "-include-pch", "-D", "-U"])
        return job.reading("c++-cpp-output" if self.language.startswith("c++") else "cpp-output", text)

    def on_ir(self, ir: str) -> "DriverJob":
        """The same job on IR with source lines, which reach its assembly only if the user has asked for them."""
        return self.reading("ir", ir if self.has_debug_info else _KIND_OF_DEBUG_INFO.sub(r"\1NoDebug", ir))

    @property
    def has_debug_info(self) -> bool:
        return any(word.startswith("-debug-info-kind") for word in self.words)

    def giving(self, *action: str) -> "DriverJob":
        """The same job with another action, whose result goes to the standard output."""
        return self.without(ASSEMBLY, OBJECT, "-emit-llvm", options=["-o"]).plus(*action, "-o", "-")

    @property
    def quiet(self) -> "DriverJob":
        """The same job without warnings and side files."""
        return self.without(*_SIDE_EFFECTS, options=_SIDE_FILES + _SIDE_FILES_TOO).plus("-w")

    def run(self) -> tools.ToolOutput:
        return tools.run_command("clang", self.words, self.given, self.seconds)

    def check_version(self) -> None:
        if (version := _major_version(self.words[0])) < LEAST_CLANG:
            raise InputError(f"it is compiled by clang {version}, and we read the IR of clang {LEAST_CLANG} or later")

    def assembly(self) -> str:
        """Run the job for its assembly, with the comments that mark its loops."""
        return self.quiet.without("-fno-verbose-asm").giving(ASSEMBLY).run().text

    def preprocessed(self) -> str:
        return "" if self.language == "ir" else self.quiet.giving("-E").run().text

    @property
    def with_lines(self) -> "DriverJob":
        """The same job with the names and lines that tell loops apart. Now and then they change what is inlined."""
        dropped = "-discard-value-names", "-debug-info-kind", "-gkey-instructions"
        job = self.quiet.without(*dropped, options=["-split-dwarf-output", "-split-dwarf-file"])
        return job.plus(*_WITH_LINES)

    def unoptimised_ir(self) -> str:
        return self.with_lines.plus("-disable-llvm-passes").giving("-emit-llvm").run().text

    def machine_ir(self) -> str:
        return self.with_lines.plus(*_AS_MACHINE_IR).giving(ASSEMBLY).run().text

    def write(self, assembly: str, output: Path, as_object: bool) -> None:
        """Replace a file atomically by this assembly, or by the object that this job would have made of it."""
        with atomic_write(output) as scratch:
            if as_object:
                self._assemble(assembly, str(scratch))
            else:
                scratch.write_bytes(assembly.encode(errors="surrogateescape"))

    def _assemble(self, assembly: str, output: str) -> None:
        options = [word for name in _FOR_ASSEMBLER if self.value(name) for word in (name, self.value(name))]
        options += [word for word in self.words if word.startswith(_FOR_ASSEMBLER_TOO)]
        # A function may have features of its own, which its assembly does not declare.
        command = self.words[0], "-cc1as", *options, "-target-feature", "+all", "-filetype", "obj", "-o", output, "-"
        tools.run_command("the assembler", command, assembly)

    def assembled(self, assembly: str, cpu: str = "", features: Sequence[str] = ("+all",)) -> bytes:
        """Assemble a text for our own checks, on a core with these features, and return the object."""
        target = ["-triple", self.value("-triple"), "-target-cpu", cpu or self.value("-target-cpu")]
        target += [word for feature in features for word in ("-target-feature", feature)]
        target += [word for word in self.words if word.startswith("-dwarf-version=")]
        command = self.words[0], "-cc1as", *target, "-filetype", "obj", "-o", "-", "-"
        return tools.run_command("the assembler", command, assembly).text.encode(errors="surrogateescape")


@cache
def _major_version(clang: str) -> int:
    macros = tools.run_command("clang", [clang, "-cc1", "-E", "-P", "-"], "__clang_major__").text
    return int(macros.split()[-1])


def jobs_of(command: Sequence[str], temporary: str) -> tuple[list[DriverJob], str]:
    """The jobs of a command by `-###`, and the driver's diagnostics. Files between two jobs lie in `temporary`."""
    # Even with -### the driver deletes the file of -MJ. Only the last one counts.
    scratch = "-MJ", os.path.join(temporary, "command.json")
    try:
        done = subprocess.run(
            [command[0], *_with_options(command[1:], *scratch, "-###")],
            capture_output=True,
            env=os.environ | {"TMPDIR": temporary},
        )
    except OSError as error:
        raise tools.ToolFailed(f"the compiler {command[0]} cannot be run: {error.strerror}") from None
    except ValueError as error:
        raise tools.ToolFailed(str(error), option("cflags")) from None
    log = os.fsdecode(done.stderr)
    lines = [] if done.returncode else _JOB.findall(log)
    jobs = [DriverJob(tuple(re.sub(r"\\(.)", r"\1", word) for word in _WORD.findall(line))) for line in lines]
    return jobs, "\n".join(line for line in _JOB.sub("", log).splitlines() if re.search("(warning|error): ", line))


def source_arguments(path: Path, language: str, folder: Path) -> list[str]:
    """The driver's arguments for a source file. One that clang cannot decode is copied into `folder` as UTF-8."""
    if is_utf16_or_32(read_bytes(path)) and language != "ir":
        copy = folder / path.name
        copy.write_text(renamed_source(path), encoding="utf-8")
        return ["-x", language, "-iquote", str(path.absolute().parent), str(copy)]
    is_like_option = str(path).startswith(("-", "@"))
    return ["-x", language, f"./{path}" if is_like_option else str(path)]


def _with_options(arguments: Sequence[str], *options: str) -> list[str]:
    """Append the options, but before any `--`, after which every word is a file."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return [*arguments[:end], *options, *arguments[end:]]
