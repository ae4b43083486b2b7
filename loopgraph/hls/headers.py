"""Preprocessing with our stand-ins for the vendor's simulation models: `ap_int.h`, `hls_stream.h` and others."""

import re
from collections.abc import Sequence
from pathlib import Path

from loopgraph.c.clang import Clang
from loopgraph.c.clang_binary import find_clang
from rcmsp.errors import InputError

FOLDER = Path(__file__).with_name("include")
FLAGS = ("-I", str(FOLDER))  # before the user's, so that ours win
_PUBLIC = sorted(path.name for path in FOLDER.glob("*.h") if not path.name.startswith("cpmod_"))
_INCLUDED = re.compile(rf'(?:^# 1 "|^In file included from |^)([^"\n:]*\b({"|".join(_PUBLIC)}))[":]', re.MULTILINE)
_TOO_OLD = "need clang 19 or later"
_ANY_WIDTH = ("-Xclang", "-fexperimental-max-bitint-width=1048576")  # for Arm, clang stops at 128 bits
_MISSING = re.compile(r"'((?:hls|ap)_\w+\.h)' file not found")


def preprocess(path: Path, flags: Sequence[str]) -> tuple[Clang, str, list[str]]:
    """Preprocess a file. Returns the compiler that can read the text, the text, and notes on replaced headers.

    If the clang on the path is too old for our headers, the bundled one takes over.
    """
    binary = find_clang(searches_path=True)
    try:
        return _with_stand_ins(Clang.for_file(path, flags, binary), path)
    except InputError as error:
        if _TOO_OLD not in error.cause or not (fallback := find_clang(searches_path=False)).is_bundled:
            raise
        return _with_stand_ins(Clang.for_file(path, [*_ANY_WIDTH, *flags], fallback), path)


def _with_stand_ins(clang: Clang, path: Path) -> tuple[Clang, str, list[str]]:
    """Preprocess, and remap each vendor's header to ours, since a copy beside the source is found before any `-I`."""
    replaced: dict[str, str] = {}
    while True:
        remapping = [
            word for pair in replaced.items() for word in ("-Xclang", "-remap-file", "-Xclang", ";".join(pair))
        ]
        try:
            output, failure = clang.on_file(path, "-E", "-dD", *remapping).text, None
        except InputError as error:
            output, failure = error.cause, error
        theirs = {found: str(FOLDER / name) for found, name in _INCLUDED.findall(output) if _is_vendors(found)}
        if theirs.keys() <= replaced.keys():
            break
        replaced |= theirs
    if failure and (missing := _MISSING.search(failure.cause)):
        raise InputError(f"{failure.cause}\ncpmod has no {missing[1]}. Its headers are {', '.join(_PUBLIC)}.")
    if failure:
        raise failure
    return clang, output, [f"cpmod's own header is read in place of {name}" for name in replaced]


def _is_vendors(found: str) -> bool:
    return Path(found).is_file() and not Path(found).is_relative_to(FOLDER)
