"""Running clang on a source file, on preprocessed text or on IR."""

import codecs
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from loopgraph import deadline
from loopgraph.c.clang_binary import ClangBinary
from rcmsp.errors import COMPILER_FAILED, InputError, option
from rcmsp.formats.text import read_bytes, read_text

LANGUAGES = {".c": "c", ".cpp": "c++", ".cc": "c++", ".cxx": "c++"}
AS_IR = ("-S", "-emit-llvm")
CACHED_RUNS = 4
_BYTE_ORDER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


@dataclass(frozen=True)
class ClangOutput:
    """What one run of clang wrote: its output and its diagnostics."""

    text: str
    diagnostics: str


@dataclass(frozen=True)
class Clang:
    """A compiler with its flags, for one language."""

    command: tuple[str, ...]
    language: str

    @classmethod
    def for_file(cls, path: Path, flags: Sequence[str], binary: ClangBinary) -> "Clang":
        language = LANGUAGES[path.suffix.lower()]
        return cls((*binary.command, *flags, *binary.header_flags(language, _target(flags))), language)

    def run(self, *arguments: str, given: str = "") -> ClangOutput:
        """Run clang with `given` on its standard input. Text is passed on byte for byte, whatever its encoding."""
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "output")
            command = [*self.command, "-Wno-unused-command-line-argument", "-o", str(output), *arguments]
            try:
                done = deadline.run(command, given.encode(errors="surrogateescape"))
            except OSError as error:
                raise InputError(f"the compiler {command[0]} cannot be run: {error.strerror}") from None
            except ValueError as error:
                raise InputError(str(error), option("cflags")) from None
            diagnostics = done.stderr.decode(errors="replace").rstrip()
            if done.returncode or not output.exists():
                raise InputError(COMPILER_FAILED + (diagnostics or "it wrote no IR"))
            return ClangOutput(output.read_bytes().decode(errors="surrogateescape").replace("\r\n", "\n"), diagnostics)

    def on_file(self, path: Path, *arguments: str) -> ClangOutput:
        if is_utf16_or_32(read_bytes(path)):
            beside = ("-iquote", str(path.absolute().parent))
            return self.run(*arguments, *beside, "-x", self.language, "-", given=renamed_source(path))
        source = f"./{path}" if str(path).startswith(("-", "@")) else str(path)  # not an option, nor a file of options
        return self.run(*arguments, "-x", self.language, source)

    def on_preprocessed(self, text: str, *arguments: str) -> ClangOutput:
        return _run_cached(self, text, *arguments, "-x", "cpp-output" if self.language == "c" else "c++-cpp-output")

    def on_ir(self, text: str, *arguments: str) -> ClangOutput:
        return _run_cached(self, text, *arguments, "-w", "-x", "ir")


def is_utf16_or_32(data: bytes) -> bool:
    """Whether a file's bytes are UTF-16 or UTF-32, which clang does not read."""
    return data.startswith(_BYTE_ORDER_MARKS) or b"\0" in data[:2]


def renamed_source(path: Path) -> str:
    """The file's text behind a `#line` directive, so that it keeps its name wherever clang reads it from."""
    name = str(path).replace("\\", "\\\\").replace('"', '\\"')
    return f'#line 1 "{name}"\n{read_text(path)}'


@lru_cache(CACHED_RUNS)
def _run_cached(clang: Clang, text: str, *arguments: str) -> ClangOutput:
    """Run clang on input that includes no files. `explain` reads a source many times, often with the same IR."""
    return clang.run(*arguments, "-", given=text)


def _target(flags: Sequence[str]) -> str:
    named = [after for flag, after in pairwise(flags) if flag == "-target"]
    named += [flag.partition("=")[2] for flag in flags if flag.startswith("--target=")]
    return named[-1] if named else ""
