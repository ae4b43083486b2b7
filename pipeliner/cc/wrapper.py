"""One run of the compiler wrapper: run clang as asked, and then replace the output of each job that gains."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from loopgraph.c.clang_binary import find_clang
from pipeliner.aarch64 import TRIPLE, is_our_target
from pipeliner.aarch64.cores.tables import bundled, read_tables
from pipeliner.cc.cache import CacheEntry, cached, key_of
from pipeliner.cc.settings import PREFIX, WrapperSettings, split
from pipeliner.inputs.driver import OBJECT, DriverJob, jobs_of
from pipeliner.options import may_be_in, unmatched
from rcmsp.errors import InputError, options_as_flags

NAME = "cpmod-cc"
FAILED, KILLED = 1, 128  # exit codes; a signal's number is added to the second
_FOR_SPEED = ("-O", "-O1", "-O2", "-O3", "-Ofast")
_PLACES = ("-fdebug-compilation-dir", "-fcoverage-compilation-dir")  # if they matter, the output shows them


@options_as_flags({"cpu": f"-mcpu or {PREFIX}core", "cflags": "the flags for clang"})
def run(arguments: Sequence[str], is_cpp: bool) -> int:
    try:
        settings, theirs = split(arguments)
        for warning in read_tables(settings.core).warnings if settings.core else ():
            _warn(warning)
        clang = find_clang(searches_path=False).command
        command = [*clang, *["--driver-mode=g++"] * is_cpp, f"--target={TRIPLE}", *theirs]
        status = subprocess.run(command, close_fds=False).returncode
        if status == 0 and "-###" not in theirs:
            _improve(command, settings)
    except (InputError, OSError) as error:
        print(f"{NAME}: error: {error}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        return KILLED + 2
    return status if status >= 0 else KILLED - status


def _warn(text: str) -> None:
    print(f"{NAME}: warning: {text}", file=sys.stderr)


def _improve(command: list[str], settings: WrapperSettings) -> None:
    is_asked = bool(settings.core or settings.options.functions)
    if not (is_asked or settings.report or any(each.startswith(("-mcpu", "-mtune", "@")) for each in command)):
        return
    with tempfile.TemporaryDirectory() as folder:
        jobs, _ = jobs_of(command, folder)
        reasons = {job: _reason_to_leave(job, jobs, settings) for job in jobs if job.compiles}
        for job, reason in reasons.items():
            if reason:
                _leave(job, reason, settings, is_asked)
        # Where a job feeds another, its output is gone by now, and all jobs run again.
        are_chained = any(job.value("-o") in other.words for job in jobs for other in jobs if other is not job)
        for job in jobs if "" in reasons.values() else ():
            if are_chained:
                (job.quiet if job.words[1] == "-cc1" else job).run()
            if reasons.get(job) == "":
                _rewrite(job, settings)


def _leave(job: DriverJob, cause: str, settings: WrapperSettings, warns: bool) -> None:
    if warns:
        _warn(f"{job.source} keeps clang's code: {cause}")
    _report(settings, {"format": 1, "file": job.source, "loops": [], "cause": cause})


def _core_of(job: DriverJob, settings: WrapperSettings) -> str:
    named = job.value("-tune-cpu") or job.value("-target-cpu")
    return settings.core or (named if named in bundled() else "")


def _reason_to_leave(job: DriverJob, jobs: list[DriverJob], settings: WrapperSettings) -> str:
    levels = [word for word in job.words if word.startswith("-O")]
    if not is_our_target(job.value("-triple")):
        return f"its target is not {TRIPLE}"
    if not job.makes_code:
        return "it is compiled to bitcode, as with -flto, so the linker makes its code"
    if not _core_of(job, settings):
        return f"-mcpu names none of {', '.join(bundled())}"
    if not levels or levels[-1] not in _FOR_SPEED:
        return "it is not optimised for speed"
    if any(word.startswith("-coverage-notes-file") for word in job.words):
        return "it is compiled for coverage"
    files = [Path(each.source) for each in jobs if each.makes_code] + [Path(each.value("-o")) for each in jobs]
    are_special = (path.exists() and not path.is_file() for path in files)
    if any(are_special) or any(str(path) == "-" or path.is_relative_to("/dev/fd") for path in files):
        return "it is read from a stream or written to one"
    return ""


def _rewrite(job: DriverJob, settings: WrapperSettings) -> None:
    output, core = Path(job.value("-o")), _core_of(job, settings)
    try:
        if not may_be_in(settings.options, output.read_bytes().decode("latin-1")):
            _leave(job, "; ".join(unmatched(settings.options, ())), settings, warns=True)
            return
        preprocessed = job.preprocessed()
        words = job.quiet.without(*_PLACES, options=["-o"]).words
        files = [output, Path(job.source)] if job.language == "ir" else [output]
        files += [] if core in bundled() else [Path(core)]
        texts = [repr((words, core, settings.options, os.stat(job.words[0]).st_size)), preprocessed]
        contents = [text.encode(errors="surrogateescape") for text in texts] + [path.read_bytes() for path in files]
        entry = cached(key_of(contents), lambda: _compiled(job, core, preprocessed, settings))
        if entry.assembly:
            job.write(entry.assembly, output, as_object=OBJECT in job.words)
    except InputError as error:
        _leave(job, error.cause, settings, warns=True)
        return
    for warning in entry.warnings:
        _warn(f"{job.source}: {warning}")
    _report(settings, entry.report)


def _compiled(job: DriverJob, core: str, preprocessed: str, settings: WrapperSettings) -> CacheEntry:
    from pipeliner.aarch64.cores.core import Core
    from pipeliner.inputs.clang.build import Build
    from pipeliner.inputs.clang.compiler import compiled
    from pipeliner.inputs.clang.loop_pragmas import LoopPragmas

    warnings: list[str] = []
    pragmas, is_cpp = LoopPragmas(job, preprocessed, warnings.append), job.language.startswith("c++")
    build = Build(job, job.assembly(), Core.named(core), pragmas, Path(job.source).name, is_cpp)
    compilation = compiled(build, job.source, settings.options, warnings.append)
    is_unchanged = compilation.assembly == build.assembly
    return CacheEntry("" if is_unchanged else compilation.assembly, compilation.to_dict(), warnings)


def _report(settings: WrapperSettings, report: dict[str, object]) -> None:
    """Append a line to the report in a single write, so that parallel jobs do not mix theirs."""
    if settings.report:
        with open(settings.report, "ab", buffering=0) as file:
            file.write(json.dumps(report).encode() + b"\n")
