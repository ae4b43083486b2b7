"""Running LLVM's parser and verifier on a .ll or .bc file or on clang's output, which gives IR in one spelling."""

import re
import sys
from functools import lru_cache
from pathlib import Path

from loopgraph import deadline
from loopgraph.llvm import normalise
from loopgraph.llvm.translation_unit import TranslationUnit
from rcmsp.errors import InputError
from rcmsp.formats.text import read_bytes, read_text

_PARSE_ERROR = re.compile(r"<string>:(\d+):(\d+): (?:error: )?(.*)")


def read_ir(path: Path) -> TranslationUnit:
    if path.suffix.lower() == ".ll":
        text = read_text(path)
        return TranslationUnit(normalised(text.encode(errors="replace")), text)
    data = read_bytes(path)
    if not data.startswith(normalise.BITCODE_MARKS):
        raise InputError("does not begin as LLVM bitcode does; IR as text needs the extension .ll")
    return TranslationUnit(normalised(data))


@lru_cache(1)
def normalised(data: bytes, what: str = "the IR") -> str:
    done = deadline.run([sys.executable, "-P", normalise.__file__], data)
    if not done.returncode:
        return done.stdout.decode(errors="replace")
    from llvmlite.binding import llvm_version_info

    message = done.stderr.decode(errors="replace").strip()
    lead = f"LLVM {llvm_version_info[0]} cannot read {what}"
    if match := _PARSE_ERROR.search(message):
        raise InputError(f"{lead}: {match[3]}", f"line {match[1]}, column {match[2]}")
    raise InputError(f"{lead}: {' '.join(message.splitlines()[:2]) or 'it is damaged'}")
