"""From a C, .ll or .bc file to verified IR in one spelling."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from rcmsp.errors import COMPILER_FAILED, InputError
from rcmsp.formats.llvm import normalise
from rcmsp.formats.text import read_bytes, read_text

_FLAGS = (
    *("-O2", "-fno-vectorize", "-fno-slp-vectorize", "-fno-unroll-loops"),
    *("-gline-tables-only", "-fno-discard-value-names"),
    "-fno-math-errno",  # or `sqrt` would write to memory
    "-ffp-contract=off",  # versions differ in whether they fuse a multiplication with an addition
)
_KEEP_LOOPS = ("-mllvm", "-disable-loop-idiom-all")  # or a loop that copies would become a call
_PARSE_ERROR = re.compile(r"<string>:(\d+):(\d+): (?:error: )?(.*)")


def to_ir(path: Path, cflags: Sequence[str]) -> tuple[str, str]:
    """The IR, and the text of the file if that is IR too."""
    extension = path.suffix.lower()
    if importlib.util.find_spec("llvmlite") is None:
        extra = "c" if extension == ".c" else "llvm"
        raise InputError(f"reading it needs llvmlite: pip install 'cpmod[{extra}]'")
    if extension == ".ll":
        text = read_text(path)
        return _normalised(text.encode()), text
    data = read_bytes(path)
    if extension == ".c":
        return _normalised(_compiled(path, cflags), "clang's output"), ""
    if not data.startswith(normalise.BITCODE_MARKS):
        raise InputError("does not begin as LLVM bitcode does; IR as text needs the extension .ll")
    return _normalised(data), ""


def _clang() -> list[str]:
    if found := shutil.which("clang"):
        return [found]
    if importlib.util.find_spec("ziglang") is None:
        raise InputError("reading C needs clang on the path, or pip install 'cpmod[c]', which brings one")
    # Unlike clang, it would compile for this very processor, drop assertions, and warn of an option of its own.
    as_clang = ["-mcpu=baseline", "-UNDEBUG", "-Wno-unused-command-line-argument"]
    return [sys.executable, "-P", "-m", "ziglang", "cc", *as_clang]


def _compiled(path: Path, cflags: Sequence[str]) -> bytes:
    source = f"./{path}" if str(path).startswith(("-", "@")) else str(path)  # not an option, nor a file of options
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "loops.ll"
        command = [*_clang(), *_FLAGS, *_KEEP_LOOPS, *cflags, "-S", "-emit-llvm", "-o", str(output), "-x", "c", source]
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        except OSError as error:
            raise InputError(f"the compiler {command[0]} cannot be run: {error.strerror}") from None
        if done.returncode or not output.exists():
            raise InputError(COMPILER_FAILED + (done.stderr.decode(errors="replace").rstrip() or "it wrote no IR"))
        return output.read_text(encoding="utf-8", errors="replace").encode()


def _normalised(data: bytes, what: str = "the IR") -> str:
    done = subprocess.run([sys.executable, "-P", normalise.__file__], input=data, capture_output=True)
    if not done.returncode:
        return done.stdout.decode(errors="replace")
    from llvmlite.binding import llvm_version_info

    message = done.stderr.decode(errors="replace").strip()
    lead = f"LLVM {llvm_version_info[0]} cannot read {what}"
    if match := _PARSE_ERROR.search(message):
        raise InputError(f"{lead}: {match[3]}", f"line {match[1]}, column {match[2]}")
    raise InputError(f"{lead}: {' '.join(message.splitlines()[:2]) or 'it is damaged'}")
