"""Strength reduction of affine addresses to pointers that advance once per kernel iteration, and induction-variable
elimination for the registers that this leaves unused.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from pipeliner.aarch64.addressing import at_offset, post_indexed
from pipeliner.aarch64.emit import add_constant, can_compute, is_power_of_two
from pipeliner.affine import DOUBLE_WORD, Affine, Terms
from pipeliner.passes.induction_variables import InductionAnalysis
from pipeliner.passes.items import BodyItem, VirtualRegisters
from pipeliner.passes.trip_count import MOST_STEP


class Pointer(NamedTuple):
    """A new induction variable: a register that follows an affine `value`, which gains `step` in each iteration.

    If it `is_post_indexed`, it has one access, which increments it: by `step_register` where no immediate fits.
    """

    register: int
    value: Affine
    step: int
    is_post_indexed: bool = False
    step_register: int | None = None


class EliminatedVariable(NamedTuple):
    """An induction variable that the kernel does not update. It gains `factor` times what its `basis` gains."""

    register: int
    bits: int
    basis: Pointer
    factor: int


def strength_reduced(
    items: Iterable[BodyItem], induction: InductionAnalysis, virtual: VirtualRegisters
) -> tuple[list[BodyItem], list[Pointer]]:
    """Address each access of constant stride from a new pointer, shared by those that differ by a constant.

    The write-back to a former base register stays as a separate addition, which is usually dead code.
    """
    shared: dict[Terms, Pointer] = {}
    step_registers: dict[int, int] = {}
    result, pointers = [], []
    for item in items:
        access, address = item.instruction, item.address
        step = induction.step_of(address) if address else None
        if not address or not step or abs(step) > MOST_STEP or not can_compute(address):
            result.append(item)
            continue
        if access.address.step_register is not None:
            result.append(item)
            continue
        if access.is_structure:  # it takes no offset
            by = None if step == access.access_bytes else step_registers.setdefault(step, virtual.new())
            pointers.append(Pointer(virtual.new(), address, step, True, by))
            result.append(replace(item, instruction=post_indexed(access, pointers[-1].register, step, by)))
        else:
            if address.terms not in shared:
                pointers.append(shared.setdefault(address.terms, Pointer(virtual.new(), Affine(address.terms), step)))
            result.append(replace(item, instruction=at_offset(access, shared[address.terms].register)))
        result += map(BodyItem, add_constant(access.base_register, access.base_register, access.address.step))
    return result, pointers


def reused_registers(
    pointers: Iterable[Pointer], unused: Iterable[int], induction: InductionAnalysis
) -> dict[int, int]:
    """Map each pointer that follows just one unused induction variable to that variable's register."""
    taken: dict[int, int] = {}
    for register in unused:
        following = (each for each in pointers if each.value.terms == ((register, 1),))
        if induction.steps[register][1] == DOUBLE_WORD and (pointer := next(following, None)):
            taken[pointer.register] = register
    return taken


def eliminated(register: int, induction: InductionAnalysis, bases: Iterable[Pointer]) -> EliminatedVariable | None:
    """Express an induction variable by the first basis whose step differs from its own by a shift."""
    step, bits = induction.steps[register]
    for basis in bases:
        if basis.value.bits >= bits and not step % basis.step and is_power_of_two(step // basis.step):
            return EliminatedVariable(register, bits, basis, step // basis.step)
    return None
