"""One source file as clang compiles it: its assembly, and the innermost loops in that."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from loopgraph.analysis.innermost_loops import InnermostLoop, find_loops_of
from loopgraph.graph.body import Namer
from loopgraph.llvm.module import IrModule
from loopgraph.llvm.syntax import bare_name
from loopgraph.llvm.translation_unit import TranslationUnit
from pipeliner import tools
from pipeliner.aarch64.cores.core import Core
from pipeliner.inputs.clang import listing, mir
from pipeliner.inputs.clang.alias_analysis import AliasFacts, TypeBasedAliasAnalysis
from pipeliner.inputs.clang.allow_list import rules_of
from pipeliner.inputs.clang.analysis import ClangLoop
from pipeliner.inputs.clang.extraction import names_of, only_defining, with_callers
from pipeliner.inputs.clang.first_run import compiled
from pipeliner.inputs.clang.loop_pragmas import LoopPragmas
from pipeliner.inputs.clang.loops import ANOTHER_RUN, AsmLoop
from pipeliner.inputs.clang.trip_bounds import TripBounds
from pipeliner.inputs.driver import DriverJob
from pipeliner.loop import Unsupported
from pipeliner.options import Warn
from rcmsp import InputError, Instance


@dataclass(frozen=True)
class _Facts:
    """A job that is run for its machine IR, which tells of liveness and memory operands."""

    job: DriverJob

    @cached_property
    def functions(self) -> dict[str, listing.AsmFunction]:
        return {each.name: each for each in listing.functions_of(self.job.with_lines.assembly().split("\n"))}

    def describe(self, function: listing.AsmFunction) -> bool:
        return function.name in self.functions and self.functions[function.name].text == function.text


@dataclass(frozen=True)
class Build:
    """The assembly that a job makes of its source, and its loops. clang runs again only if there is a loop.

    If some functions are `asked` for by name, `loops` may lack those of the others.
    """

    job: DriverJob
    assembly: str
    core: Core
    pragmas: LoopPragmas
    file: str
    is_cpp: bool
    asked: frozenset[str] = frozenset()

    @cached_property
    def lines(self) -> list[str]:
        return self.assembly.split("\n")

    @cached_property
    def functions(self) -> list[listing.AsmFunction]:
        return listing.functions_of(self.lines)

    @cached_property
    def machine_ir(self) -> mir.MirModule:
        return mir.MirModule(self._facts.job.machine_ir())

    @cached_property
    def _module(self) -> IrModule:
        return IrModule(self.machine_ir.ir, self.file)

    @cached_property
    def _by_block(self) -> dict[tuple[str, str], InnermostLoop]:
        """The IR loops, by the names of their function and of each of their blocks."""
        loops = find_loops_of(self._module, TranslationUnit(self.machine_ir.ir, source_names=self.is_cpp))
        return {(each.loop.function.name, bare_name(block)): each for each in loops for block in each.loop.members}

    @cached_property
    def loops(self) -> dict[str, ClangLoop]:
        """The loops by name, in the order of the source. A main loop precedes its remainder."""
        if not any(function.has_loop for function in self.functions):
            return {}
        self.job.check_version()
        ir, facts = self.machine_ir.ir, self.machine_ir.functions
        defined = [each for each in self._module.functions if each.linkage != "available_externally"]
        described = self.functions if len(self.functions) == len(facts) else list(self._facts.functions.values())
        if not len(described) == len(facts) == len(defined):
            raise InputError("clang's machine IR does not have the functions of its assembly")
        is_skewed = any("enable-pipeliner" in option for option in self.job.values("-mllvm"))
        alias_facts, bounds = AliasFacts(TypeBasedAliasAnalysis(ir), is_skewed), TripBounds(self._facts.job)
        distinct, loops = Namer(), {}
        by_name = {each.name: (in_mir, in_ir) for each, in_mir, in_ir in zip(described, facts, defined, strict=True)}
        for function in (each for each in self.functions if each.name in by_name and each.has_loop):
            in_mir, in_ir = by_name[function.name]
            rules = rules_of(in_ir, self._module, self.job)
            asm_loops = (AsmLoop(function, in_mir, block, rules) for block in function.blocks if block.heads_inner_loop)
            pairs = [(loop, found) for loop in asm_loops if (found := self._origin(in_ir.name, loop))]
            for loop, found in sorted(pairs, key=lambda pair: (pair[1].start or ("", 0), -pair[1].unrolled)):
                place = found.start[1] if found.start else bare_name(found.loop.header)
                name = distinct(f"{found.function_name}:{place}")
                loops[name] = ClangLoop(name, loop, found, self.pragmas, bounds, alias_facts)
        return loops

    @cached_property
    def _facts(self) -> _Facts:
        """The job that compiles only the functions asked for, unless their code depends on the rest of the file."""
        if not self.asked:
            return _Facts(self.job)
        ir = self.job.unoptimised_ir()
        module = IrModule(ir, self.file)
        symbols = {each.name for each in module.functions if self.asked & names_of(module, each.name, self.is_cpp)}
        alone = _Facts(self.job.on_ir(only_defining(ir, with_callers(module, symbols))))
        names = set(map(bare_name, symbols))
        is_same = all(alone.describe(each) for each in self.functions if each.name.strip('"') in names)
        return alone if is_same else _Facts(self.job)

    def instance(self, name: str) -> Instance:
        try:
            return self.loops[name].instance(self.core)
        except Unsupported as reason:
            raise InputError(f"cannot be modelled: {reason.cause}", f"loop {name}") from None

    def neighbours(self, analysis: ClangLoop) -> list[ClangLoop]:
        """All loops in the function of this one, itself included."""
        return self.by_function[analysis.asm.function.begin]

    @cached_property
    def by_function(self) -> dict[int, list[ClangLoop]]:
        """The loops, by the first line of their function."""
        groups: dict[int, list[ClangLoop]] = {}
        for analysis in self.loops.values():
            groups.setdefault(analysis.asm.function.begin, []).append(analysis)
        return groups

    def check_facts(self, function: listing.AsmFunction) -> None:
        """Raise `Unsupported` unless the machine IR is of this very code, since liveness is taken from it."""
        if not self._facts.describe(function):
            raise Unsupported(ANOTHER_RUN)

    def _origin(self, function: str, loop: AsmLoop) -> InnermostLoop | None:
        """The IR loop of a machine loop, or None if the back end has made that, as for an atomic operation."""
        names = [loop.facts.blocks[number].name for number in loop.blocks if number in loop.facts.blocks]
        found = [self._by_block.get((function, bare_name(f"%{name}"))) for name in names if name]
        return found[0] if found and all(each is found[0] for each in found) else None


@contextmanager
def built(
    path: Path, cpu: str, cflags: Sequence[str], restrict: bool, warn: Warn, out: Path | None = None
) -> Iterator[Build]:
    """Compile a file with -O2 and the flags that keep results the same on every core. The job lasts for the context."""
    core = Core.named(cpu)
    tools.folder()
    with tempfile.TemporaryDirectory() as folder:
        source = compiled(path, core.tables.llvm, cflags, restrict, out, Path(folder))
        for warning in (*core.tables.warnings, *source.warnings):
            warn(warning)
        pragmas = LoopPragmas(source.on_source, source.preprocessed, warn)
        yield Build(source.job, source.assembly, core, pragmas, path.name, source.is_cpp)
