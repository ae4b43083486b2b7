"""Structural analysis of a loop's blocks: one path from the header round to it, with exits and if-then-else regions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pipeliner.aarch64.cores.simulator import Executed
from pipeliner.inputs.clang.listing import AsmBlock, AsmFunction
from pipeliner.loop import Exit, IfThenElse, Line, Part, Unsupported

UNSTRUCTURED = "it has branches that are nested, or that do not join again"
Point = tuple[int, int]  # the number of a block, and an index into its instructions


@dataclass(frozen=True)
class LoopRegion:
    """The `blocks` of one innermost loop, by their numbers."""

    function: AsmFunction
    header: AsmBlock
    blocks: Mapping[int, AsmBlock]
    live_at: Callable[[AsmBlock], frozenset[int]]

    def parts(self) -> list[Part]:
        """One iteration without its unconditional jumps. Raises `Unsupported` for any other shape of control flow."""
        parts: list[Part] = []
        point, start = self._within((self.header.number, 0)), None
        instructions = sum(len(block.code) for block in self.blocks.values())
        while point != start:
            if point is None or len(parts) > instructions:
                raise Unsupported(UNSTRUCTURED)
            start = start or point
            part: Part = self._line(point)
            if self._line(point).instruction.is_conditional_branch:
                part, point = self._branch(point, start)
            else:
                point = self._within((point[0], point[1] + 1))
            parts.append(part)
        return parts

    def traces(self, parts: list[Part]) -> list[list[Executed]]:
        """One iteration as written, first with no if-then-else taken, and then with each taken, if there is any."""
        inner = {part.position for part in parts if isinstance(part, IfThenElse)}
        return [self._trace(inner, taken) for taken in ((False, True) if inner else (False,))]

    def _trace(self, inner_branches: set[int], taken: bool) -> list[Executed]:
        trace: list[Executed] = []
        block: AsmBlock | None = self.header
        while block and not (trace and block is self.header):
            following = self.function.after(block)
            for position, each in block.code:
                target = self.function.by_label[each.target] if each.is_branch else None
                jumps = taken if position in inner_branches else target is not None and target.number in self.blocks
                trace.append(Executed(each, jumps))
                if jumps:
                    following = target
                    break
            block = following
        return trace

    def _line(self, point: Point) -> Line:
        return Line(*self.blocks[point[0]].code[point[1]])

    def _threaded(self, point: Point) -> Point:
        """Jump threading: the next instruction that is not a jump, or the start of the first block outside the loop."""
        for _ in range(len(self.function.blocks) + 1):
            if point[0] not in self.blocks:
                return point
            block = self.blocks[point[0]]
            if point[1] == len(block.code):
                following = self.function.after(block)
            elif self._line(point).instruction.is_jump:
                following = self.function.by_label[self._line(point).instruction.target]
            else:
                return point
            if following is None:
                break
            point = following.number, 0
        raise Unsupported("it does nothing")

    def _within(self, point: Point) -> Point | None:
        point = self._threaded(point)
        return point if point[0] in self.blocks else None

    def _branch(self, point: Point, start: Point) -> tuple[Part, Point | None]:
        """The exit or the if-then-else that a conditional branch begins, and the point where the iteration goes on."""
        position, branch = self._line(point)
        taken = self._threaded((self.function.by_label[branch.target].number, 0))
        not_taken = self._threaded((point[0], point[1] + 1))
        for leaving, staying, exit_branch in ((taken, not_taken, branch), (not_taken, taken, branch.inverted())):
            if leaving[0] not in self.blocks:
                target = next(block for block in self.function.blocks if block.number == leaving[0])
                return Exit(position, exit_branch, target.line, self.live_at(target)), self._within(staying)
        paths = self._straight_line(taken, start), self._straight_line(not_taken, start)
        join = next((each for each in paths[0] if each in paths[1]), None)
        if join is None:
            raise Unsupported(UNSTRUCTURED)
        arms = (tuple(map(self._line, path[: path.index(join)])) for path in paths)
        return IfThenElse(position, branch, *arms), join

    def _straight_line(self, point: Point, start: Point) -> list[Point]:
        """The points up to the next conditional branch, or to the start of the next iteration."""
        points = [point]
        while point != start and not self._line(point).instruction.is_conditional_branch:
            following = self._within((point[0], point[1] + 1))
            if following is None or following in points:
                break
            points.append(point := following)
        return points
