"""The library calls: `compile`, and the readers of machine loops. Each imports LLVM's bindings only when it runs."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from loopgraph.readers import require_packages, split_flags
from pipeliner.aarch64.registers import all_named
from pipeliner.options import MOST_GROWTH, SECONDS, Assumptions, CompileOptions, Progress, Warn
from pipeliner.results import Compilation, Verification
from rcmsp import InputError
from rcmsp.errors import located, option, warn_of_input
from rcmsp.formats.text import read_text
from rcmsp.limits import real
from rcmsp.readers import Loaders, ReadOptions
from rcmsp.runtime.clock import Clock

if TYPE_CHECKING:
    from pipeliner.aarch64.cores.core import Core

ASSEMBLY = ".s"  # the extension, in either case


def compile(
    path: str | PathLike[str],
    cpu: str,
    out: str | PathLike[str] | None = None,
    *,
    cflags: str | Sequence[str] = (),
    restrict: bool = False,
    max_growth: float | None = None,
    time_limit: float | None = SECONDS,
    functions: str | Sequence[str] = (),
    loops: str | Sequence[str] = (),
    live_out: str | Sequence[str] = (),
    reserve: str | Sequence[str] = (),
    split_loads: bool | None = None,
) -> Compilation:
    """Assembly for C, C++, LLVM IR or assembly, with each innermost loop pipelined where that simulates faster.

    `cpu` is the name of a core, or its `.toml` file. `out` ends in `.s`, or in `.o` for an object file. No loop's code
    becomes more than `max_growth` times as large. The time limit holds for each schedule. If `functions` are named,
    the others keep their code. `split_loads` lets 128-bit loads be split, which is the default except for assembly.

    For assembly, `loops` are labels or lines, `live_out` are further registers that hold results, and new code takes no
    register of `reserve` for itself. See docs/assembly.md.
    """
    source, target = Path(path), None if out is None else Path(out)
    options = options_of(max_growth, time_limit, _listed(functions))
    options = options_for(source, options, _listed(loops), split_loads)
    assumptions = assumptions_of(source, restrict, _listed(live_out), _listed(reserve))
    return compile_to(source, cpu, target, split_flags(cflags), assumptions, options, warn_of_input)


def _listed(given: str | Sequence[str]) -> list[str]:
    return [str(each) for each in ([given] if isinstance(given, str | int) else given)]


def is_assembly(path: Path) -> bool:
    return path.suffix.lower() == ASSEMBLY


def options_of(max_growth: float | None, seconds: float | None, functions: Sequence[str]) -> CompileOptions:
    Clock(seconds)
    if max_growth is not None and real(max_growth, "max_growth") < 1:
        raise InputError(f"max_growth is a factor, and must be at least 1, not {max_growth}")
    return CompileOptions(MOST_GROWTH if max_growth is None else max_growth, seconds, tuple(functions))


def options_for(path: Path, options: CompileOptions, loops: Sequence[str], split_loads: bool | None) -> CompileOptions:
    """Add the options that depend on the kind of source. Assembly also runs on cores that splitting slows."""
    if loops and not is_assembly(path):
        raise InputError(f"is for assembly; name a function with {option('functions', ...)}", option("loops"))
    splits = not is_assembly(path) if split_loads is None else split_loads
    return options._replace(loops=tuple(loops), splits_vector_loads=splits, is_deterministic=is_assembly(path))


def assumptions_of(path: Path, restrict: bool, live_out: Sequence[str], reserve: Sequence[str]) -> Assumptions:
    def registers(keyword: str, names: Sequence[str]) -> frozenset[int]:
        with located(option(keyword)):
            if names and not is_assembly(path):
                raise InputError("is for assembly; in C, the compiler decides on registers")
            return all_named(names)

    return Assumptions(restrict, registers("live_out", live_out), registers("reserve", reserve))


def compile_to(
    path: Path,
    cpu: str,
    out: Path | None,
    cflags: Sequence[str],
    assumptions: Assumptions,
    options: CompileOptions,
    warn: Warn,
    progress: Progress | None = None,
) -> Compilation:
    if out and out.suffix.lower() not in (".s", ".o"):
        raise InputError("the output needs the extension .s for assembly, or .o for an object file", file=str(out))
    if out and not out.parent.is_dir():
        raise InputError("cannot be written: its folder does not exist", file=str(out))
    if out and out.exists() and path.exists() and out.samefile(path):
        raise InputError("is the source too; choose another name", file=str(out))

    def warn_of_file(text: str) -> None:
        warn(text if text.startswith((str(path), f"./{path}", f"{cpu}: ")) else f"{path}: {text}")

    with located(file=str(path)):
        require_packages("cpu")
        if is_assembly(path):
            from pipeliner.inputs.assembly import compiler
            from pipeliner.inputs.assembly.loops import Source

            core, source = _core(cpu, warn_of_file), Source(path, cflags, assumptions, warn_of_file)
            compilation = compiler.compiled(source, core, options, progress)
            if out:
                source.assembler.write(compilation.assembly, out, as_object=out.suffix.lower() == ".o")
            return compilation
        from pipeliner.inputs.clang.build import built
        from pipeliner.inputs.clang.compiler import compiled

        with built(path, cpu, cflags, assumptions.restrict, warn_of_file, out) as build:
            compilation = compiled(build, str(path), options, warn_of_file, progress)
            if out:
                build.job.write(compilation.assembly, out, as_object=out.suffix.lower() == ".o")
    return compilation


def _core(cpu: str, warn: Warn) -> "Core":
    from pipeliner.aarch64.cores.core import Core

    core = Core.named(cpu)
    for warning in core.tables.warnings:
        warn(warning)
    return core


def verify_assembly(path: Path, output: Path, cflags: Sequence[str], restrict: bool, warn: Warn) -> Verification:
    """Check what `compile` has made of a file of assembly, under the assumptions that the output records."""
    with located(file=str(path)):
        require_packages("cpu")
    from pipeliner.checker import Refuted
    from pipeliner.inputs.assembly.header import assumptions_in, in_words
    from pipeliner.inputs.assembly.loops import Source
    from pipeliner.inputs.assembly.verification import verified

    with located(file=str(output)):
        text = read_text(output)
        recorded = assumptions_in(text)
    assumptions = recorded._replace(restrict=recorded.restrict or restrict)
    with located(file=str(path)):
        source = Source(path, cflags, assumptions, lambda warning: warn(f"{path}: {warning}"))
    try:
        with located(file=str(output)):
            return Verification(in_words(assumptions), tuple(loop.name for loop in verified(source, text)))
    except Refuted as reason:
        return Verification(in_words(assumptions), (), str(reason))


def read_machine_loops(path: Path, options: ReadOptions) -> Loaders:
    """The reader behind the option `cpu` of `rcmsp.read`: clang's machine loops, timed by a core."""
    assert options.cpu is not None
    flags = split_flags(options.cflags)
    require_packages("cpu")
    from loopgraph.analysis.innermost_loops import NO_LOOP
    from pipeliner.inputs.clang.build import built

    with built(path, options.cpu, flags, options.restrict, options.warn) as build:
        if not build.loops:
            raise InputError(NO_LOOP)
        return {name: partial(build.instance, name) for name in build.loops}


def read_assembly_loops(path: Path, options: ReadOptions) -> Loaders:
    """The reader behind the option `cpu` of `rcmsp.read` for assembly: its loops as written, timed by a core."""
    assert options.cpu is not None
    require_packages("cpu")
    from pipeliner.inputs.assembly.loops import Source

    core = _core(options.cpu, options.warn)
    source = Source(path, split_flags(options.cflags), Assumptions(options.restrict), options.warn)
    if not source.loops:
        raise InputError("has no loop")
    return {loop.name: partial(loop.instance, core) for loop in source.loops}
