"""Structural analysis of a loop: one path from the header round to it, with exits and if-then-else regions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pipeliner.aarch64.cores.simulator import Executed
from pipeliner.aarch64.instructions import Instruction
from pipeliner.loop import Exit, IfThenElse, Line, Part, Unsupported

UNSTRUCTURED = "it has branches that are nested, or that do not join again"


@dataclass(frozen=True)
class LoopRegion:
    """The instructions of one innermost loop and its control-flow edges, all by position.

    `following` has the successor that each instruction falls through to, and `targets` that of each branch.
    """

    code: Mapping[int, Instruction]
    header: int
    following: Mapping[int, int]
    targets: Mapping[int, int]
    live_at: Callable[[int], frozenset[int]]

    def parts(self) -> list[Part]:
        """One iteration without its unconditional jumps. Raises `Unsupported` for any other shape of control flow."""
        parts: list[Part] = []
        position = start = self._threaded(self.header)
        while position != start or not parts:
            if position not in self.code or len(parts) > len(self.code):
                raise Unsupported(UNSTRUCTURED)
            part: Part = self._line(position)
            if self.code[position].is_conditional_branch:
                part, position = self._branch(position, start)
            else:
                position = self._threaded(self.following[position])
            parts.append(part)
        return parts

    def traces(self, parts: list[Part]) -> list[list[Executed]]:
        """One iteration as written, first with no if-then-else taken, and then with each taken, if there is any."""
        inner = {part.position for part in parts if isinstance(part, IfThenElse)}
        return [self._trace(inner, taken) for taken in ((False, True) if inner else (False,))]

    def _trace(self, inner_branches: set[int], taken: bool) -> list[Executed]:
        trace: list[Executed] = []
        position = self.header
        while position != self.header or not trace:
            jumps = taken if position in inner_branches else self.targets.get(position) in self.code
            trace.append(Executed(self.code[position], jumps))
            position = self.targets[position] if jumps else self.following[position]
        return trace

    def _line(self, position: int) -> Line:
        return Line(position, self.code[position])

    def _threaded(self, position: int) -> int:
        """Jump threading: the next instruction that is not a jump, or the first position outside the loop."""
        for _ in range(len(self.code) + 1):
            if position not in self.code or not self.code[position].is_jump:
                return position
            position = self.targets[position]
        raise Unsupported("it does nothing")

    def _branch(self, position: int, start: int) -> tuple[Part, int]:
        """The exit or the if-then-else that a conditional branch begins, and where the iteration goes on."""
        branch = self.code[position]
        taken, not_taken = self._threaded(self.targets[position]), self._threaded(self.following[position])
        for leaving, staying, exit_branch in ((taken, not_taken, branch), (not_taken, taken, branch.inverted())):
            if leaving not in self.code:
                return Exit(position, exit_branch, leaving, self.live_at(leaving)), staying
        paths = self._straight_line(taken, start), self._straight_line(not_taken, start)
        join = next((each for each in paths[0] if each in paths[1]), None)
        if join is None:
            raise Unsupported(UNSTRUCTURED)
        arms = (tuple(map(self._line, path[: path.index(join)])) for path in paths)
        return IfThenElse(position, branch, *arms), join

    def _straight_line(self, position: int, start: int) -> list[int]:
        """The positions up to the next conditional branch, or to the start of the next iteration."""
        path = [position]
        while position != start and not self.code[position].is_conditional_branch:
            position = self._threaded(self.following[position])
            if position not in self.code or position in path:
                break
            path.append(position)
        return path
