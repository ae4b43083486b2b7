"""Points-to analysis: the arguments and symbols from which the address of each access may derive.

It is flow-sensitive in registers. Memory is two cells, the stack and all else, and stores only add to them.
"""

from collections.abc import Collection, Iterable

from pipeliner.aarch64 import abi, mnemonics
from pipeliner.aarch64.instructions import BASE, INDEX, SHIFTED, STORED, Instruction, Operand
from pipeliner.aarch64.registers import FIRST_VIRTUAL, STACK_POINTER
from pipeliner.inputs.assembly.listing import ROOT, Listing

# An origin is a register as a function begins, or one of these.
LOADED, VARIABLE, CONSTANT = range(FIRST_VIRTUAL, FIRST_VIRTUAL + 3)
Origins = frozenset[int]
ANYTHING, NOTHING = abi.ALL_REGISTERS | {LOADED, VARIABLE, CONSTANT}, Origins()
POINTER_LETTERS = "xdqv"  # a narrower register cannot hold an address


class PointsTo:
    """The least fixed point over these positions. `origins` is for each access, and is never empty."""

    def __init__(self, listing: Listing, positions: Collection[int]) -> None:
        self._listing = listing
        self.origins: dict[int, Origins] = {}
        self._pointers: set[int] = set()  # the origins that are known to be no integers
        self._cells = {True: Origins([LOADED]), False: Origins([LOADED, VARIABLE])}  # by whether it is the stack
        after = {ROOT: {register: Origins([register]) for register in abi.ALL_REGISTERS}}
        earlier = None
        while earlier != (earlier := (dict(after), set(self._pointers), dict(self._cells))):
            for position in sorted(positions):
                if entering := [after[k] for k in listing.graph.pred[position] if k in after]:
                    leaving = self._transfer(position, _joined(entering))
                    after[position] = _joined([leaving, after[position]]) if position in after else leaving
        self.origins = {position: origins or ANYTHING for position, origins in self.origins.items()}

    def _transfer(self, position: int, state: dict[int, Origins]) -> dict[int, Origins]:
        instruction = self._listing.code[position]
        if instruction.mnemonic in mnemonics.HINTS or self._listing.may_leave_file(position):
            return state
        if instruction.mnemonic in mnemonics.SYSTEM_MOVES:
            return state | dict.fromkeys(instruction.written, ANYTHING)
        if not instruction.known:
            self._cells = dict.fromkeys(self._cells, ANYTHING)
            kept = abi.PRESERVED if instruction.mnemonic in mnemonics.CALLS else {STACK_POINTER}
            return {register: state[register] if register in kept else ANYTHING for register in state}
        if instruction.loads or instruction.stores:
            value = self._access(position, instruction, state)
        elif instruction.mnemonic in mnemonics.TAKING_ADDRESS:
            value = Origins([CONSTANT if self._listing.is_read_only(instruction.target) else VARIABLE])
        elif instruction.is_literal_load:
            value = Origins([VARIABLE])
        else:
            sources = _values(state, (each for each in instruction.operands if each.reads and each.role != SHIFTED))
            may_be_pointers = sources if instruction.mnemonic in mnemonics.ADDING else []
            value = self._sum(
                sources, sources[:1] if instruction.mnemonic in mnemonics.SUBTRACTING else may_be_pointers
            )
            value = _with_unknown_offset(value) if len(instruction.read) > 1 else value
        results = (each for each in instruction.operands if each.writes and each.role != BASE)
        if (instruction.loads or instruction.stores) and instruction.address.step_register is not None:
            state = state | {instruction.base_register: _with_unknown_offset(state[instruction.base_register])}
        return state | {each.register: value if each.letter in POINTER_LETTERS else NOTHING for each in results}

    def _access(self, position: int, access: Instruction, state: dict[int, Origins]) -> Origins:
        """Record the origins of the address and of any stored value, and return those of a loaded value."""
        base, address = state[access.base_register], access.address
        if len(base) == 1:
            self._pointers |= base
        is_plain_index = address.index_register is not None and not address.index_modifier
        index = _values(state, (each for each in access.operands if each.role == INDEX and is_plain_index))
        origins = self._sum([base, *index], [base, *index]) | self.origins.get(position, NOTHING)
        self.origins[position] = origins if address.index_register is None else _with_unknown_offset(origins)
        cells = {origin == STACK_POINTER for origin in origins or ANYTHING}
        stored = _values(state, (each for each in access.operands if each.role == STORED))
        self._cells |= {cell: self._cells[cell].union(*stored) for cell in cells}
        kept_lanes = _values(state, (each for each in access.operands[: address.base] if each.reads))
        return NOTHING.union(*(self._cells[cell] for cell in cells), *kept_lanes)

    def _sum(self, summands: list[Origins], may_be_pointers: list[Origins]) -> Origins:
        """Whatever offsets a pointer is an integer, unless it derives from a pointer too, as a difference does."""
        has_pointer = any(each and each <= self._pointers for each in may_be_pointers)
        return NOTHING.union(*(each for each in summands if not has_pointer or each & self._pointers))


def _with_unknown_offset(origins: Origins) -> Origins:
    """An offset in a register may lead out of a read-only section, as in position-independent code."""
    return origins | {VARIABLE} if CONSTANT in origins else origins


def _values(state: dict[int, Origins], operands: Iterable[Operand]) -> list[Origins]:
    return [state[each.register] for each in operands if each.letter in POINTER_LETTERS]


def _joined(states: list[dict[int, Origins]]) -> dict[int, Origins]:
    first, *others = states
    if all(each == first for each in others):
        return first
    return {register: origins.union(*(each[register] for each in others)) for register, origins in first.items()}
