"""One source file as clang compiles it: its assembly, and the innermost loops in that."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from rcmsp.errors import InputError
from rcmsp.frontend.llvm.module import Function, Module
from rcmsp.frontend.llvm.reader import NO_LOOP, FoundLoop, find_loops_of
from rcmsp.frontend.llvm.syntax import plain
from rcmsp.frontend.llvm.unit import Unit
from rcmsp.frontend.programs.body import Namer
from rcmsp.instance import Instance
from rcmsp.machinecode import listing, mir, tools
from rcmsp.machinecode.abi import rules_of
from rcmsp.machinecode.analysis import Analysis
from rcmsp.machinecode.cores.core import Core
from rcmsp.machinecode.driver import Job
from rcmsp.machinecode.extraction import names_of, only_defining, with_callers
from rcmsp.machinecode.hints import Hints
from rcmsp.machinecode.loops import ANOTHER_RUN, MachineLoop, Unsupported
from rcmsp.machinecode.overlaps import Context, Types
from rcmsp.machinecode.sources import compiled
from rcmsp.machinecode.trip_bounds import TripBounds

Warn = Callable[[str], object]


@dataclass(frozen=True)
class _Facts:
    """The job that is run for the machine IR."""

    job: Job

    @cached_property
    def functions(self) -> dict[str, listing.Function]:
        return {each.name: each for each in listing.functions_of(self.job.with_lines.assembly().split("\n"))}

    def describe(self, function: listing.Function) -> bool:
        return function.name in self.functions and self.functions[function.name].text == function.text


@dataclass(frozen=True)
class Build:
    """What a job makes of its source. clang runs again only if the assembly has a loop.

    If some functions are `asked` for by name, `loops` may lack those of the others.
    """

    job: Job
    assembly: str
    core: Core
    hints: Hints
    file: str
    is_cpp: bool
    asked: frozenset[str] = frozenset()

    @cached_property
    def lines(self) -> list[str]:
        return self.assembly.split("\n")

    @cached_property
    def functions(self) -> list[listing.Function]:
        return listing.functions_of(self.lines)

    @cached_property
    def machine_ir(self) -> mir.Module:
        return mir.Module(self._facts.job.machine_ir())

    @cached_property
    def _module(self) -> Module:
        return Module(self.machine_ir.ir, self.file)

    @cached_property
    def _in_ir(self) -> dict[str, Function]:
        return {function.name: function for function in self._module.functions}

    @cached_property
    def _by_block(self) -> dict[tuple[str, str], FoundLoop]:
        """By the names of a function and of each block of the loop."""
        loops = find_loops_of(self._module, Unit(self.machine_ir.ir, source_names=self.is_cpp))
        return {(each.loop.function.name, plain(block)): each for each in loops for block in each.loop.members}

    @cached_property
    def loops(self) -> dict[str, Analysis]:
        """In the order of the source. Of several from one line, the main one comes before its remainder."""
        if not any(function.has_loop for function in self.functions):
            return {}
        self.job.check_version()
        ir, facts = self.machine_ir.ir, self.machine_ir.functions
        defined = re.findall(r'^define (?!available_externally)[^@]*(@(?:"[^"]*"|[-\w$.]+))\(', ir, re.MULTILINE)
        described = self.functions if len(self.functions) == len(facts) else list(self._facts.functions.values())
        if not len(described) == len(facts) == len(defined):
            raise InputError("clang's machine IR does not have the functions of its assembly")
        is_skewed = any("enable-pipeliner" in option for option in self.job.values("-mllvm"))
        context, bounds, distinct, loops = Context(Types(ir), is_skewed), TripBounds(self._facts.job), Namer(), {}
        by_name = {each.name: (known, name) for each, known, name in zip(described, facts, defined, strict=True)}
        for function in (each for each in self.functions if each.name in by_name and each.has_loop):
            known, name = by_name[function.name]
            rules = rules_of(self._in_ir[name], self._module, self.job)
            headers = [block for block in function.blocks if block.heads_inner_loop]
            machine_loops = (MachineLoop(function, known, header, rules) for header in headers)
            pairs = [(loop, found) for loop in machine_loops if (found := self._origin(name, loop))]
            for loop, found in sorted(pairs, key=lambda pair: (pair[1].start or ("", 0), -pair[1].unrolled)):
                label = distinct(f"{found.function_name}:{found.start[1] if found.start else plain(found.loop.header)}")
                loops[label] = Analysis(label, loop, found, self.core, self.hints, bounds, context)
        return loops

    @cached_property
    def _facts(self) -> _Facts:
        """The job that compiles only the functions asked for, unless their code depends on the rest of the file."""
        if not self.asked:
            return _Facts(self.job)
        ir = self.job.unoptimised_ir()
        module = Module(ir, self.file)
        symbols = {each.name for each in module.functions if self.asked & names_of(module, each.name, self.is_cpp)}
        alone, names = (
            _Facts(self.job.on_ir(only_defining(ir, with_callers(module, symbols)))),
            set(map(plain, symbols)),
        )
        is_same = all(alone.describe(each) for each in self.functions if each.name.strip('"') in names)
        return alone if is_same else _Facts(self.job)

    def neighbours(self, analysis: Analysis) -> list[Analysis]:
        """All loops of its function, itself included."""
        return self.by_function[analysis.loop.function.begin]

    @cached_property
    def by_function(self) -> dict[int, list[Analysis]]:
        """The loops, by the first line of their function."""
        groups: dict[int, list[Analysis]] = {}
        for analysis in self.loops.values():
            groups.setdefault(analysis.loop.function.begin, []).append(analysis)
        return groups

    def check_facts(self, function: listing.Function) -> None:
        """Which registers are live and free is known from the machine IR, so that must be of this very code."""
        if not self._facts.describe(function):
            raise Unsupported(ANOTHER_RUN)

    def _origin(self, function: str, loop: MachineLoop) -> FoundLoop | None:
        """Nothing for a loop that the back end has made itself, as for an atomic operation."""
        names = [loop.facts.blocks[number].name for number in loop.blocks if number in loop.facts.blocks]
        found = [self._by_block.get((function, plain(f"%{name}"))) for name in names if name]
        return found[0] if found and all(each is found[0] for each in found) else None


@contextmanager
def built(
    path: Path, cpu: str, cflags: Sequence[str], restrict: bool, warn: Warn, out: Path | None = None
) -> Iterator[Build]:
    """With -O2 and the flags that keep results the same on every core. Its job lasts as long as the context."""
    core = Core.named(cpu)
    tools.folder()
    with tempfile.TemporaryDirectory() as folder:
        source = compiled(path, core.tables.llvm, cflags, restrict, out, Path(folder))
        for warning in (*core.tables.warnings, *source.warnings):
            warn(warning)
        hints = Hints(source.on_source, source.preprocessed, warn)
        yield Build(source.job, source.assembly, core, hints, path.name, source.is_cpp)


def loaders(
    path: Path, cpu: str, cflags: Sequence[str], restrict: bool, warn: Warn
) -> dict[str, Callable[[], Instance]]:
    def load(analysis: Analysis) -> Instance:
        try:
            return analysis.instance()
        except Unsupported as reason:
            raise InputError(f"cannot be modelled: {reason.cause}", f"loop {analysis.name}") from None

    with built(path, cpu, cflags, restrict, warn) as build:
        if not build.loops:
            raise InputError(NO_LOOP)
        return {name: partial(load, analysis) for name, analysis in build.loops.items()}
