"""Presburger constraints on a loop's integers: the branch conditions that hold, and divisions, masks, min and max."""

from collections.abc import Iterator
from typing import NamedTuple

from loopgraph.analysis.control_flow import ControlFlowGraph
from loopgraph.analysis.polynomials import Polynomial, symbol
from loopgraph.analysis.scalar_evolution import ScalarEvolution, View, bits_of, symbol_of
from loopgraph.llvm.module import IrFunction
from loopgraph.llvm.syntax import IrInstruction, IrOperand

MOST_DEPTH = 4  # of conditions joined by `and` and `or`
_RELATIONS = {"eq": "=", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OPPOSITES = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_VIEWS = {"s": View.SIGNED, "a": View.SIGNED, "u": View.UNSIGNED, "l": View.UNSIGNED}  # by an opcode's first letter


class IntegerComparison(NamedTuple):
    """A comparison of two integers that is known to hold."""

    left: IrOperand
    relation: str
    right: IrOperand
    view: View

    def negated(self) -> "IntegerComparison":
        return self._replace(relation=_OPPOSITES[self.relation])


class Definition(NamedTuple):
    """A constraint in isl's notation on a value `{0}` and its inputs `{1}`, `{2}`. If `exact`, they determine it."""

    text: str
    inputs: list[Polynomial]
    exact: bool = True


def comparisons(
    function: IrFunction, condition: str, truth: bool, depth: int = MOST_DEPTH
) -> Iterator[IntegerComparison]:
    """Comparisons that are implied by a condition having this truth value. The list need not be complete."""
    made = function.definitions.get(condition)
    if made is None or not depth:
        return
    values = [operand.value for operand in made.operands]
    if made.opcode == "icmp" and (bits_of(made.type) or 0) > 1:
        predicate = made.parts[0][made.parts[0].index(made.type) - 1]
        unsigned = predicate.startswith("u") and "samesign" not in made.flags
        left, right = (IrOperand(made.type, value) for value in values)
        found = IntegerComparison(left, _RELATIONS[predicate[-2:]], right, View.UNSIGNED if unsigned else View.SIGNED)
        yield found if truth else found.negated()
        return
    both: list[str] = []
    if made.opcode == ("and" if truth else "or"):
        both = values
    elif made.opcode == "select" and truth and values[2] == "false":
        both = values[:2]
    elif made.opcode == "select" and not truth and values[1] == "true":
        both = [values[0], values[2]]
    for value in both:
        yield from comparisons(function, value, truth, depth - 1)


def edge_conditions(function: IrFunction, source: str, target: str) -> list[IntegerComparison]:
    """The comparisons that hold on an edge of the control-flow graph."""
    branch = function.blocks[source][-1]
    if branch.opcode != "br" or len(branch.successors) != 2:
        return []
    return list(comparisons(function, branch.operands[0].value, target == branch.successors[0]))


def dominating_conditions(flow: ControlFlowGraph, block: str) -> Iterator[IntegerComparison]:
    """The comparisons that hold on every path to a block, from the nearest dominator outward."""
    for dominator in flow.dominators(block):
        entering = _forward_predecessors(flow, dominator)
        if len(entering) == 1:
            yield from edge_conditions(flow.function, entering[0], dominator)
        elif entering:  # jump threading leaves joins all of whose paths have passed the same test
            first, *others = (_on_entry(flow, source, dominator) for source in entering)
            yield from (each for each in first if all(each in way for way in others))


def _forward_predecessors(flow: ControlFlowGraph, block: str) -> list[str]:
    """The predecessors of a block, without those of back edges."""
    return [each for each in flow.predecessors[block] if block not in flow.dominators(each)]


def _on_entry(flow: ControlFlowGraph, source: str, target: str) -> list[IntegerComparison]:
    """The comparisons that hold on an edge, and on the edge before it if there is only one."""
    earlier = _forward_predecessors(flow, source)
    before = edge_conditions(flow.function, earlier[0], source) if len(earlier) == 1 else []
    return edge_conditions(flow.function, source, target) + before


def definition(
    evolution: ScalarEvolution, made: IrInstruction | None, operand: IrOperand, view: View
) -> Definition | None:
    """The constraint that defines a value which is only a symbol in this view.

    A symbol that may wrap stands for the signed number.
    """
    bits = bits_of(operand.type)
    if not bits:
        return None
    wrapping = evolution.value(operand, View.WRAPPING)
    if view is View.UNSIGNED or wrapping != symbol(symbol_of(operand.value, View.WRAPPING)):
        return Definition(f"({{0}} - {{1}}) mod {2**bits} = 0", [wrapping])
    if made is None:
        return None
    name = made.callee.split(".")[1] if made.callee.startswith("@llvm.") else made.opcode
    if name in ("smax", "smin", "umax", "umin"):
        own = "{0}" if name[0] == "s" else f"({{0}} mod {2**bits})"
        inputs = [evolution.value(IrOperand(operand.type, each.value), _VIEWS[name[0]]) for each in made.operands]
        return Definition(f"{own} = {name[1:]}({{1}}, {{2}})", inputs)
    if name not in ("and", "sdiv", "udiv", "srem", "urem", "ashr", "lshr"):
        return None
    left, right = (each.value for each in made.operands)
    if not right.removeprefix("-").isdecimal():
        return None
    given = evolution.value(IrOperand(operand.type, left), View.WRAPPING if name == "and" else _VIEWS[name[0]])
    return _masked(given, int(right), bits) if name == "and" else _divided(name, given, int(right), bits)


def _masked(given: Polynomial, mask: int, bits: int) -> Definition | None:
    """The constraint for `and` with a constant. A run of ones from bit j below bit k gives x mod 2^k − x mod 2^j."""
    lowest = mask & -mask
    above = mask + lowest
    if mask > 0 and above & (above - 1) == 0:
        return Definition(f"{{0}} = ({{1}} mod {above}) - ({{1}} mod {lowest})", [given])
    if mask < 0 and above == 0:
        return Definition(f"({{0}} - {{1}} + ({{1}} mod {lowest})) mod {2**bits} = 0", [given])
    return Definition(f"0 <= {{0}} <= {mask}", [], exact=False) if mask >= 0 else None


def _divided(opcode: str, given: Polynomial, number: int, bits: int) -> Definition | None:
    if opcode.endswith("shr"):
        return Definition(f"{{0}} = floor({{1}} / {2**number})", [given]) if 0 < number < bits else None
    if number <= 1:
        return None
    if opcode.endswith("div"):
        upward, downward = f"floor({{1}} / {number})", f"ceil({{1}} / {number})"
    else:
        upward, downward = f"({{1}} mod {number})", f"-((-{{1}}) mod {number})"
    return Definition(f"(({{1}} >= 0 and {{0}} = {upward}) or ({{1}} < 0 and {{0}} = {downward}))", [given])
