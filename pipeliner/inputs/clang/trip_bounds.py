"""Upper bounds on trip counts. They only weigh costs, and never decide what the code does."""

from functools import cached_property

from loopgraph.analysis.innermost_loops import InnermostLoop, find_loops_of
from loopgraph.analysis.polyhedral import IterationDomain
from loopgraph.analysis.scalar_evolution import ScalarEvolution
from loopgraph.llvm.debuginfo import SourcePosition
from loopgraph.llvm.module import IrModule
from loopgraph.llvm.translation_unit import TranslationUnit
from pipeliner.inputs.driver import DriverJob

_Place = tuple[str, tuple[SourcePosition, ...]]  # the function that holds a loop, and where the loop was inlined from


class TripBounds:
    """The bounds for the loops of one job.

    Unrolling and vectorising hide a small count behind the joins of their remainders. So the bound of a widened loop
    also comes from one more run of the optimiser, without those passes.
    """

    def __init__(self, job: DriverJob) -> None:
        self._job = job

    def most_trips(self, found: InnermostLoop) -> int | None:
        bounds = [_most_trips(found)]
        rolled = self._rolled.get(_place(found), []) if found.unrolled > 1 and found.positions else []
        of_source = [_most_trips(each) if each.unrolled == 1 else None for each in rolled]
        if of_source and None not in of_source:
            bounds.append(max(each or 0 for each in of_source) // found.unrolled)
        return min((bound for bound in bounds if bound is not None), default=None)

    @cached_property
    def _rolled(self) -> dict[_Place, list[InnermostLoop]]:
        job = self._job.with_lines.without("-funroll-loops", "-vectorize-loops", "-vectorize-slp")
        ir = job.plus("-fno-unroll-loops").giving("-emit-llvm").run().text
        loops: dict[_Place, list[InnermostLoop]] = {}
        for found in find_loops_of(IrModule(ir, ""), TranslationUnit(ir)):
            loops.setdefault(_place(found), []).append(found)
        return loops


def _place(found: InnermostLoop) -> _Place:
    return found.loop.function.name, tuple(found.positions)


def _most_trips(found: InnermostLoop) -> int | None:
    module, loop = found.module, found.loop
    return IterationDomain(module, loop, ScalarEvolution(module, loop)).most_trips() if loop.has_one_entry else None
