"""The first run of clang on a file that `compile` or `--cpu` is given."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from loopgraph import frontend
from loopgraph.c.clang import LANGUAGES
from loopgraph.c.clang_binary import find_clang
from loopgraph.c.preprocessed import Preprocessed
from loopgraph.llvm.debuginfo import DebugInfo
from pipeliner.aarch64 import TRIPLE, is_our_target
from pipeliner.inputs.driver import ASSEMBLY, DriverJob, jobs_of, source_arguments
from rcmsp.errors import COMPILER_FAILED, InputError, option
from rcmsp.formats.text import read_text

ANY_LANGUAGE = LANGUAGES | {".ll": "ir", ".bc": "ir"}


class FirstRun(NamedTuple):
    """A job that has run, with its results. Under `restrict`, `job` reads marked IR, and `on_source` the source."""

    job: DriverJob
    on_source: DriverJob
    assembly: str
    preprocessed: str
    warnings: list[str]
    is_cpp: bool


def compiled(path: Path, cpu: str, cflags: Sequence[str], restrict: bool, out: Path | None, folder: Path) -> FirstRun:
    """Run clang. Side files such as that of `-MD` are named after `out`, which is not written yet."""
    language = ANY_LANGUAGE.get(path.suffix.lower())
    if language is None:
        extensions = ", ".join([*ANY_LANGUAGE, ".S", ".s"])
        raise InputError(f"{option('cpu')} takes C, C++, LLVM IR or assembly, with an extension of {extensions}")
    if language == "ir" and restrict:
        raise InputError("needs the source; in LLVM IR, mark the arguments `noalias`", option("restrict"))
    clang = find_clang(searches_path=False)
    headers = clang.header_flags(language, TRIPLE)
    flags = [f"--target={TRIPLE}", f"-mcpu={cpu}+nosve", "-O2", *frontend.SAME_RESULTS, *cflags, *headers]
    output = "-c" if out and out.suffix.lower() == ".o" else "-S", "-o", str(out or folder / f"{path.stem}.s")
    command = [*clang.command, "-Wno-unused-command-line-argument", *flags, *output]
    jobs, said = jobs_of([*command, *source_arguments(path, language, folder)], str(folder))
    if len(jobs) != 1 or not jobs[0].makes_code or "-emit-llvm" in cflags:
        raise InputError(COMPILER_FAILED + (said or "these flags do not make one file of assembly"))
    job = on_source = jobs[0]
    if any(flag.startswith("-MJ") for flag in cflags):
        said = "\n".join(filter(None, [said, "-MJ is ignored; cpmod-cc writes its file"]))
    if not is_our_target(job.value("-triple")):
        raise InputError(f"the target must stay {TRIPLE}", option("cflags"))
    done = subprocess.run(job.without("-fno-verbose-asm").giving(ASSEMBLY).words, capture_output=True)
    diagnostics = done.stderr.decode(errors="replace").rstrip()
    if done.returncode:
        raise InputError(COMPILER_FAILED + diagnostics)
    if "-Woverride-module" in diagnostics and (triple := _triple_of(path)) and not is_our_target(triple):
        raise InputError(f"its target is {triple}, and must be {TRIPLE}")
    assembly, preprocessed = done.stdout.decode(errors="surrogateescape"), job.preprocessed()
    if restrict:
        job = _with_restrict(job, preprocessed)
        assembly = job.assembly()
    return FirstRun(job, on_source, assembly, preprocessed, list(filter(None, [said, diagnostics])), language == "c++")


def _triple_of(path: Path) -> str:
    if path.suffix.lower() == ".bc":
        return "another"
    return "".join(re.findall(r'^target triple = "(.*)"', read_text(path), re.MULTILINE))


def _with_restrict(job: DriverJob, preprocessed: str) -> DriverJob:
    """A job on the IR before any optimisation, in which the user's pointer arguments are marked."""
    with_types = job.quiet.without("-debug-info-kind", "-discard-value-names").plus("-debug-info-kind=constructor")
    with_types = with_types.plus("-fdebug-info-for-profiling")  # it records how often a loop is unrolled
    text = with_types.plus("-disable-llvm-passes").giving("-emit-llvm").run().text
    own_files = Preprocessed(preprocessed, lambda _: False, lambda _: False).own_files
    return job.on_ir(frontend.with_restrict(text, DebugInfo(text), own_files))
