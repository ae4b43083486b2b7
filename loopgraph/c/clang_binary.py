"""Finding clang: the one that the user names, the one on the path, or the one inside ziglang."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from rcmsp.errors import InputError

CLANG_VARIABLE = "CPMOD_CLANG"
_LINUX_TARGET = re.compile(r"(\w+)-(?:\w+-)?(linux-\w+)")


class ClangBinary(NamedTuple):
    """The command that starts a clang driver."""

    command: tuple[str, ...]
    is_bundled: bool = False

    def header_flags(self, language: str, target: str) -> tuple[str, ...]:
        """The flags that find the standard headers. Only the bundled clang needs any."""
        return _bundled_headers(self.command[0], language, target) if self.is_bundled and language != "ir" else ()


def find_clang(searches_path: bool) -> ClangBinary:
    """The user's clang, or else the bundled one.

    The back end does not search the path, since a clang there may be too new for its LLVM tools.
    """
    if found := os.environ.get(CLANG_VARIABLE) or (searches_path and shutil.which("clang")):
        return ClangBinary((found,))
    zig = bundled_zig()
    return ClangBinary((zig, "clang", "-resource-dir", str(Path(zig).with_name("lib"))), is_bundled=True)


def bundled_zig() -> str:
    spec = importlib.util.find_spec("ziglang")
    if spec is None or spec.origin is None:
        raise InputError("reading C needs clang on the path, or pip install 'cpmod[c]', which brings one")
    return shutil.which("zig", path=Path(spec.origin).parent) or str(Path(spec.origin).with_name("zig"))


@cache
def _bundled_headers(zig: str, language: str, target: str) -> tuple[str, ...]:
    """Take the include path and macros from `zig cc -###`, since `zig clang` knows no headers by itself."""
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
