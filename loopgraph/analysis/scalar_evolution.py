"""Scalar evolution: a loop's integers and pointers as polynomials in the iteration, invariants and unknown values.

A rule applies only where it is exact. At the width of a pointer, arithmetic is exact modulo 2^width, and so are
addresses. A narrower value is extended first, so its arithmetic must promise not to overflow, by `nsw` or `nuw`.
Whatever no rule covers is a symbol, which is `varying` if the loop defines it.

LLVM's own analysis does the same, but llvmlite does not expose it. Only `opt` prints it, as text without a stable
format, and reading C or IR for a machine must work without LLVM's tools.
"""

from enum import Enum

from loopgraph.analysis.control_flow import Loop
from loopgraph.analysis.polynomials import ITERATION, Polynomial, constant, plus, step_of, symbol, symbols, times
from loopgraph.llvm.module import IrModule
from loopgraph.llvm.syntax import IrInstruction, IrOperand, parts
from loopgraph.llvm.translation_unit import RESTRICT_MARKER

MOST_DEPTH = 100  # of a chain of definitions, within Python's limit on recursion
MOST_TERMS = 32
MOST_FACTORS = 4  # of a term; repeated squaring would otherwise grow without bound


class View(Enum):
    """How bits are interpreted as an integer. The value is the no-wrap flag that keeps arithmetic exact."""

    WRAPPING = ""
    SIGNED = "nsw"
    UNSIGNED = "nuw"


def bits_of(type: str) -> int | None:
    return int(type[1:]) if type.startswith("i") else None


def symbol_of(value: str, view: View) -> str:
    return f"={value} {view.value}"


class ScalarEvolution:
    """The induction variable analysis of one loop, which gives each integer and pointer its polynomial."""

    def __init__(self, module: IrModule, loop: Loop) -> None:
        self._module, self._loop = module, loop
        self.varying = {ITERATION}
        self.wrapped: set[str] = set()  # the symbols of arithmetic that may overflow
        self.meanings: dict[str, tuple[IrOperand, View]] = {}  # of the symbols that stand for a value
        self._known: dict[tuple[str, View], Polynomial] = {}
        self._depth = 0
        self._find_inductions()

    def of(self, pointer: str) -> Polynomial:
        """The polynomial of a pointer, with its coefficients reduced to the signed range of a pointer."""
        half = 1 << (self._module.pointer_bits - 1)
        polynomial = self.value(IrOperand("ptr", pointer), View.WRAPPING)
        return plus({}, {term: (factor + half) % (2 * half) - half for term, factor in polynomial.items()})

    def is_induction(self, phi: IrInstruction) -> bool:
        """Whether a phi is an induction variable, even one that may overflow."""
        return (phi.name, View.WRAPPING) in self._inductions

    def induction(self, phi: str, view: View) -> Polynomial | None:
        return self._inductions.get((phi, view))

    def value(self, operand: IrOperand, view: View) -> Polynomial:
        """The polynomial of an operand in this view. Where no rule applies, that is a symbol of its own."""
        name = operand.value
        if name.removeprefix("-").isdigit():
            unsigned = view is View.UNSIGNED and name.startswith("-")
            return constant(int(name) + (2 ** (bits_of(operand.type) or 0) if unsigned else 0))
        if (name, view) not in self._known:
            definition = self._loop.function.definitions.get(name) or IrInstruction.of_constant(name)
            found = None
            if definition and self._depth < MOST_DEPTH:
                self._depth += 1
                found = self._of_instruction(definition, view)
                self._depth -= 1
            if found is None or len(found) > MOST_TERMS or any(len(term) > MOST_FACTORS for term in found):
                found = symbol(symbol_of(name, view))
                self.meanings[symbol_of(name, view)] = operand._replace(attributes=()), view
                if name in ("undef", "poison") or (definition and definition.block in self._loop.members):
                    self.varying |= symbols(found)
            self._known[name, view] = found
        return self._known[name, view]

    def _find_inductions(self) -> None:
        """Find the induction variables by iterating to a fixed point, since one phi may be derived from another."""
        phis = [each for each in self._loop.function.blocks[self._loop.header] if each.opcode == "phi"]
        wanted = [(phi, view) for phi in phis if phi.type == "ptr" or bits_of(phi.type) for view in View]
        self._inductions: dict[tuple[str, View], Polynomial] = {}
        while True:
            self._known = dict(self._inductions)
            found = {
                (phi.name, view): polynomial
                for phi, view in wanted
                if (phi.name, view) not in self._inductions and (polynomial := self._induction(phi, view)) is not None
            }
            if not found:
                return
            self._inductions |= found

    def _induction(self, phi: IrInstruction, view: View) -> Polynomial | None:
        """The closed form start + step × iteration of a header phi, if its step is loop-invariant."""
        back = self._common([value for value, block in phi.incoming if block in self._loop.members], phi.type, view)
        if back is None:
            return None
        first = self._common([value for value, b in phi.incoming if b not in self._loop.members], phi.type, view)
        if first is None or symbols(first) & self.varying:
            first = symbol(f"first {phi.name} {view.value}")
        step = plus(back, self.value(IrOperand(phi.type, phi.name), view), -1)
        if symbols(step) & self.varying:
            # It may still trail another induction by one iteration, if it begins where that one would have been.
            step = step_of(back)
            if symbols(step) & self.varying or back != plus(first, times(step, {(ITERATION,): 1, (): 1})):
                return None
        return plus(first, times(step, symbol(ITERATION)))

    def _common(self, values: list[str], type: str, view: View) -> Polynomial | None:
        first, *others = (self.value(IrOperand(type, value), view) for value in values)
        return first if all(other == first for other in others) else None

    def _of_instruction(self, instruction: IrInstruction, view: View) -> Polynomial | None:
        opcode = instruction.opcode
        if instruction.callee.startswith((RESTRICT_MARKER, "@llvm.threadlocal.address")):
            return self.value(instruction.operands[0], view)
        if instruction.type.startswith("<") and opcode != "getelementptr":
            return None
        if opcode in ("add", "sub", "mul", "shl", "or"):
            return self._arithmetic(instruction, view)
        if opcode == "getelementptr" and view is View.WRAPPING:
            return self._element_address(instruction)
        if opcode == "phi" and instruction.block in self._loop.members and instruction.block != self._loop.header:
            return self._common([value for value, _ in instruction.incoming], instruction.type, view)
        if opcode in ("sext", "zext", "trunc", "ptrtoint", "inttoptr", "bitcast"):
            return self._cast(instruction, view)
        return None

    def _arithmetic(self, instruction: IrInstruction, view: View) -> Polynomial | None:
        opcode, flags = instruction.opcode, instruction.flags
        if opcode != "or" and view.value and view.value not in flags:
            return None
        left, right = (self.value(IrOperand(instruction.type, each.value), view) for each in instruction.operands)
        number = right.get((), 0) if right.keys() <= {()} else -1
        if opcode == "or":
            below_all_bits = number >= 0 and all(factor % (1 << number.bit_length()) == 0 for factor in left.values())
            return plus(left, right) if "disjoint" in flags or below_all_bits else None
        if "nsw" not in flags:
            self.wrapped |= symbols(left) | symbols(right)
        if opcode == "shl":
            return times(left, constant(1 << number)) if 0 <= number < (bits_of(instruction.type) or 0) else None
        return times(left, right) if opcode == "mul" else plus(left, right, 1 if opcode == "add" else -1)

    def _cast(self, cast: IrInstruction, view: View) -> Polynomial | None:
        [source] = cast.operands
        if cast.opcode == "sext":
            return None if view is View.UNSIGNED else self.value(source, View.SIGNED)
        if cast.opcode == "zext":
            signed = self.value(source, View.SIGNED)
            both_hold = "nneg" in cast.flags and signed != symbol(symbol_of(source.value, View.SIGNED))
            return signed if both_hold else self.value(source, View.UNSIGNED)
        if cast.opcode == "trunc":
            return self.value(source, view) if not view.value or view.value in cast.flags else None
        widths = {self._module.pointer_bits if type == "ptr" else bits_of(type) for type in (source.type, cast.type)}
        return self.value(source, view) if view is View.WRAPPING and widths == {self._module.pointer_bits} else None

    def _element_address(self, instruction: IrInstruction) -> Polynomial | None:
        """The polynomial of a `getelementptr`: its base, the offsets of its fields, and its scaled indices."""
        base, *indices = instruction.operands
        if base.type != "ptr" or "addrspace" in instruction.text or not all(bits_of(each.type) for each in indices):
            return None
        address, type = self.value(base, View.WRAPPING), instruction.type
        for position, index in enumerate(indices):
            narrow = (bits_of(index.type) or 0) < self._module.pointer_bits
            number = self.value(index, View.SIGNED if narrow else View.WRAPPING)
            if position and (member := self._module.member(type, number.get((), 0))):
                type, address = member[0], plus(address, constant(member[1]))
                continue
            if position:  # into an array or a vector: [count x type]
                type = " ".join(parts(type[1:-1])[0][2:])
            if (size := self._module.size(type)) is None:
                return None
            if instruction.flags.isdisjoint({"inbounds", "nusw"}):
                self.wrapped |= symbols(number)
            address = plus(address, number, size)
        return address
