"""Running clang: the one that the user names, the one on the path, or the one inside ziglang."""

import codecs
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

from rcmsp.errors import COMPILER_FAILED, InputError
from rcmsp.formats.text import read_bytes, read_text
from rcmsp.frontend import deadline

CLANG_VARIABLE = "CPMOD_CLANG"
LANGUAGES = {".c": "c", ".cpp": "c++", ".cc": "c++", ".cxx": "c++"}
REMEMBERED_RUNS = 4
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_LINUX_TARGET = re.compile(r"(\w+)-(?:\w+-)?(linux-\w+)")


@dataclass(frozen=True)
class Output:
    """What one run of clang wrote: its output and its diagnostics."""

    text: str
    diagnostics: str


@dataclass(frozen=True)
class Clang:
    """A compiler with its flags, for one language."""

    command: tuple[str, ...]
    language: str

    @classmethod
    def for_file(cls, path: Path, flags: Sequence[str], bundled: bool = False) -> "Clang":
        language = LANGUAGES[path.suffix.lower()]
        if not bundled and (found := named_clang() or shutil.which("clang")):
            return cls((found, *flags), language)
        zig = bundled_zig()
        return cls((zig, "clang", *flags, *bundled_headers(zig, language, _target(flags))), language)

    def run(self, *arguments: str, given: str = "") -> Output:
        """Text is passed on byte for byte, whatever its encoding."""
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "output")
            command = [*self.command, "-Wno-unused-command-line-argument", "-o", str(output), *arguments]
            try:
                done = deadline.run(command, given.encode(errors="surrogateescape"))
            except OSError as error:
                raise InputError(f"the compiler {command[0]} cannot be run: {error.strerror}") from None
            except ValueError as error:
                raise InputError(str(error), "--cflags") from None
            diagnostics = done.stderr.decode(errors="replace").rstrip()
            if done.returncode or not output.exists():
                raise InputError(COMPILER_FAILED + (diagnostics or "it wrote no IR"))
            return Output(output.read_bytes().decode(errors="surrogateescape").replace("\r\n", "\n"), diagnostics)

    def on_file(self, path: Path, *arguments: str) -> Output:
        if is_wide(read_bytes(path)):
            beside = ("-iquote", str(path.absolute().parent))
            return self.run(*arguments, *beside, "-x", self.language, "-", given=renamed_source(path))
        source = f"./{path}" if str(path).startswith(("-", "@")) else str(path)  # not an option, nor a file of options
        return self.run(*arguments, "-x", self.language, source)

    def on_preprocessed(self, text: str, *arguments: str) -> Output:
        return _remembered(self, text, *arguments, "-x", "cpp-output" if self.language == "c" else "c++-cpp-output")

    def on_ir(self, text: str, *arguments: str) -> Output:
        return _remembered(self, text, *arguments, "-w", "-x", "ir")


def named_clang() -> str:
    """The clang that the user has named for every command, or nothing."""
    return os.environ.get(CLANG_VARIABLE, "")


def is_wide(data: bytes) -> bool:
    """Whether it is UTF-16 or UTF-32, which clang does not read."""
    return data.startswith(_WIDE_MARKS) or b"\0" in data[:2]


def renamed_source(path: Path) -> str:
    """Its text, which keeps the file's name wherever clang reads it from."""
    name = str(path).replace("\\", "\\\\").replace('"', '\\"')
    return f'#line 1 "{name}"\n{read_text(path)}'


def bundled_zig() -> str:
    spec = importlib.util.find_spec("ziglang")
    if spec is None or spec.origin is None:
        raise InputError("reading C needs clang on the path, or pip install 'cpmod[c]', which brings one")
    return shutil.which("zig", path=Path(spec.origin).parent) or str(Path(spec.origin).with_name("zig"))


@lru_cache(REMEMBERED_RUNS)
def _remembered(clang: Clang, text: str, *arguments: str) -> Output:
    """For input that includes no files. `explain` reads a source many times, often with the same IR."""
    return clang.run(*arguments, "-", given=text)


def _target(flags: Sequence[str]) -> str:
    named = [after for flag, after in pairwise(flags) if flag == "-target"]
    named += [flag.partition("=")[2] for flag in flags if flag.startswith("--target=")]
    return named[-1] if named else ""


@cache
def bundled_headers(zig: str, language: str, target: str) -> tuple[str, ...]:
    """`zig clang` takes clang's own flags, but knows no headers. `zig cc` knows them, and shows them when asked."""
    own_headers = ("-isystem", str(Path(zig).with_name("lib") / "include"))
    linux = _LINUX_TARGET.fullmatch(target)
    if target and not linux:
        return own_headers
    chosen = ["-target", f"{linux[1]}-{linux[2]}"] if linux else []
    with tempfile.TemporaryDirectory() as folder:
        empty = Path(folder, "empty.c" if language == "c" else "empty.cpp")
        empty.touch()
        variables = {"ZIG_LOCAL_CACHE_DIR": folder, "ZIG_GLOBAL_CACHE_DIR": folder}  # the home may be read-only
        command = [zig, "cc" if language == "c" else "c++", *chosen, "-E", "-###", str(empty)]
        done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, errors="replace")
        words = next((shlex.split(line) for line in done.stderr.splitlines() if '"-cc1"' in line), None)
        if words is None:
            return own_headers
        flags = ["-nostdinc"]
        for flag, value in pairwise(words):
            if flag == "-isystem":
                flags += [flag, str(Path(folder, value).resolve())]
            elif flag == "-D":
                flags += [flag, value]
            elif flag == "-triple" and not target:
                flags.insert(0, f"--target={value}")
    return tuple(flags)
