"""The library calls: `compile`, and the reader of machine loops. Each imports LLVM's bindings only when it runs."""

from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from loopgraph.readers import require_packages, split_flags
from pipeliner.options import MOST_GROWTH, SECONDS, CompileOptions
from pipeliner.results import Compilation
from rcmsp import InputError
from rcmsp.errors import located, warn_of_input
from rcmsp.limits import real
from rcmsp.readers import Loaders, ReadOptions
from rcmsp.runtime.clock import Clock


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
) -> Compilation:
    """Assembly for a file of C, C++ or LLVM IR, with each innermost loop pipelined where that simulates faster.

    `cpu` is the name of a core, or its `.toml` file. `out` ends in `.s`, or in `.o` for an object file. No loop's code
    becomes more than `max_growth` times as large. The time limit holds for each schedule. If `functions` are named,
    the others keep clang's code.
    """
    options = options_of(max_growth, time_limit, [functions] if isinstance(functions, str) else functions)
    target = None if out is None else Path(out)
    return compile_to(Path(path), cpu, target, split_flags(cflags), restrict, options, warn_of_input)


def options_of(max_growth: float | None, seconds: float | None, functions: Sequence[str]) -> CompileOptions:
    Clock(seconds)
    if max_growth is not None and real(max_growth, "max_growth") < 1:
        raise InputError(f"max_growth is a factor, and must be at least 1, not {max_growth}")
    return CompileOptions(MOST_GROWTH if max_growth is None else max_growth, seconds, tuple(functions))


def compile_to(
    path: Path,
    cpu: str,
    out: Path | None,
    cflags: Sequence[str],
    restrict: bool,
    options: CompileOptions,
    warn: Callable[[str], object],
    progress: Callable[[int, int, str], object] | None = None,
) -> Compilation:
    if out and out.suffix.lower() not in (".s", ".o"):
        raise InputError("the output needs the extension .s for assembly, or .o for an object file", file=str(out))
    if out and not out.parent.is_dir():
        raise InputError("cannot be written: its folder does not exist", file=str(out))

    def warn_of_file(text: str) -> None:
        warn(text if text.startswith((str(path), f"./{path}", f"{cpu}: ")) else f"{path}: {text}")

    with located(file=str(path)):
        require_packages("cpu")
        from pipeliner.inputs.clang.build import built
        from pipeliner.inputs.clang.compiler import compiled

        with built(path, cpu, cflags, restrict, warn_of_file, out) as build:
            compilation = compiled(build, str(path), options, warn_of_file, progress)
            if out:
                build.job.write(compilation.assembly, out, as_object=out.suffix.lower() == ".o")
    return compilation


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
