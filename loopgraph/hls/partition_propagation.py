"""Interprocedural propagation of `array_partition`, from an array to the parameters that it is passed to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from loopgraph.llvm.debuginfo import Declaration
from loopgraph.llvm.module import IrFunction, IrModule
from loopgraph.llvm.translation_unit import ArrayPartition

MOST_DEPTH = 16  # of calls within calls
MOVED = -1  # in place of a number of indices, for a pointer to some place within the array
Argument = tuple[Declaration | None, int]  # a variable, and how many indices follow it


def propagate_partitions(
    module: IrModule, partitions: Sequence[ArrayPartition]
) -> tuple[list[ArrayPartition], list[str]]:
    """Add the partitions that parameters inherit, and give a note on each that cannot. `module` is unoptimised IR.

    The analysis is context-insensitive: a function has one graph, so its callers must agree. An inlined copy has its
    caller's partition either way.
    """
    passed: dict[Declaration, set[Argument]] = defaultdict(set)
    for parameter, argument in _arguments(module):
        passed[parameter].add(argument)
    own: dict[Declaration | None, frozenset[ArrayPartition]] = defaultdict(frozenset)
    for partition in partitions:
        own[partition.variable] |= {partition}
    inherited: dict[Declaration | None, frozenset[ArrayPartition]] = defaultdict(frozenset)

    def offers(parameter: Declaration) -> list[frozenset[ArrayPartition]]:
        return [
            frozenset(_seen_by(parameter, own[variable] | inherited[variable], indices) if variable else ())
            for variable, indices in passed[parameter]
        ]

    def is_agreed(offered: list[frozenset[ArrayPartition]]) -> bool:
        return len({frozenset(each._replace(line=0) for each in offer) for offer in offered}) == 1

    for _ in range(MOST_DEPTH):
        offered = {parameter: offers(parameter) for parameter in passed}
        inherited.update({parameter: min(each, key=sorted) for parameter, each in offered.items() if is_agreed(each)})
    notes = []
    for parameter, arguments in passed.items():
        within = [variable for variable, indices in arguments if variable and indices == MOVED]
        moved = [each for variable in within for each in own[variable] | inherited[variable]]
        lost = moved or [each for offer in offers(parameter) for each in offer if not inherited[parameter]]
        if lost and not own[parameter]:
            cause = "it gets a place within the array" if moved else "its callers differ"
            where = f"{parameter.name} in line {parameter.line} of {parameter.file}"
            notes.append(f"the partition of line {min(lost).line} holds for {where} only in inlined copies: {cause}")
    return [*(each for found in inherited.values() for each in sorted(found)), *partitions], notes


def _seen_by(parameter: Declaration, partitions: frozenset[ArrayPartition], indices: int) -> Iterator[ArrayPartition]:
    """The partitions as the parameter sees them. A row of an array has those of the dimensions that are left."""
    for each in partitions if indices != MOVED else ():
        if each.member:
            yield each._replace(variable=parameter)
        elif each.dimension > indices:
            yield each._replace(variable=parameter, dimension=each.dimension - indices)


def _arguments(module: IrModule) -> Iterator[tuple[Declaration, Argument]]:
    """Each pointer parameter with an argument for it, in the functions that have a loop or call one that has."""
    debug, functions = module.debug, {each.name: each for each in module.functions}
    calls = [(f, each) for f in module.functions for each in f.instructions if each.opcode == "call"]
    looping = {f.name for f in module.functions if any("!llvm.loop" in each.text for each in f.instructions)}
    calls = [(f, call) for f, call in calls if "@llvm." not in call.text]
    for _ in range(MOST_DEPTH):
        looping |= {caller.name for caller, call in calls if call.callee in looping}
    for caller, call in calls:
        if call.callee in looping:
            callee = functions[call.callee]
            variables = {binding.value: binding.variable for binding in callee.bindings}
            stores = (each for each in next(iter(callee.blocks.values())) if each.opcode == "store")
            slots = {store.operands[0].value: store.operands[1].value for store in stores}
            for name, operand in zip(callee.arguments, call.operands, strict=False):
                if debug.is_pointer(variable := variables.get(slots.get(name, ""), "")):
                    yield debug.declaration(variable), _trace_pointer(module, caller, operand.value)


def _trace_pointer(module: IrModule, function: IrFunction, pointer: str) -> Argument:
    """Trace a pointer back to its variable, and count the subscripts on the way.

    clang emits one `getelementptr` for each subscript, and one more where an array decays to a pointer.
    """
    variables = module.global_variables | {binding.value: binding.variable for binding in function.bindings}
    indices, is_moved = 0, False
    while pointer not in variables and (made := function.definitions.get(pointer)):
        if made.opcode == "load":
            pointer = made.operands[0].value
            break
        if made.opcode != "getelementptr" or (made.type.startswith("%") and len(made.operands) > 2):
            break
        is_zero = all(index.value == "0" for index in made.operands[1:])
        gives_row = made.type.count("[") > len(made.operands) - 2
        if made.name.startswith("%arrayidx") and gives_row:
            indices += 1
        elif not is_zero:
            is_moved = True
        pointer = made.operands[0].value
    if pointer not in variables:
        return None, 0
    return module.debug.declaration(variables[pointer]), MOVED if is_moved else indices
