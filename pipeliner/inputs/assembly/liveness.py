"""Backward liveness analysis of a whole file, with the procedure call standard at its borders."""

from collections.abc import Collection

from pipeliner.aarch64 import abi, mnemonics
from pipeliner.aarch64.registers import FLAGS
from pipeliner.inputs.assembly.listing import ROOT, Listing


def live_registers(listing: Listing, further_results: Collection[int]) -> dict[int, frozenset[int]]:
    """The registers that are live before each instruction, by the worklist algorithm."""
    graph = listing.graph
    live = dict.fromkeys(graph, frozenset[int]())
    waiting = dict.fromkeys(sorted(graph))
    while waiting:
        position, _ = waiting.popitem()
        if position == ROOT:
            continue
        instruction, after = listing.code[position], frozenset[int]().union(*(live[k] for k in graph[position]))
        killed = instruction.written if instruction.known else ()
        before = after.difference(killed) | _uses(listing, position, further_results)
        if before != live[position]:
            live[position] = before
            waiting |= dict.fromkeys(graph.pred[position])
    return live


def _uses(listing: Listing, position: int, further_results: Collection[int]) -> frozenset[int]:
    instruction = listing.code[position]
    named = frozenset(instruction.read)
    if instruction.mnemonic in mnemonics.CALLS:
        return named | abi.ARGUMENTS
    if listing.may_leave_file(position):
        is_tail_call = instruction.is_branch or instruction.mnemonic in mnemonics.INDIRECT
        return named.union(abi.PRESERVED, abi.ARGUMENTS if is_tail_call else abi.RESULTS, further_results)
    if instruction.mnemonic in mnemonics.HINTS:
        return named if instruction.is_padding else abi.SIGNING_REGISTERS
    if instruction.mnemonic in mnemonics.SYSTEM_MOVES:
        return named.union(instruction.written, [FLAGS])
    return named if instruction.known else abi.ALL_REGISTERS
