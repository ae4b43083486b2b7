"""A lint for machine descriptions: keys and resources that have no effect on a file, and look like misspellings."""

import difflib
import re
from collections.abc import Collection, Iterator

from loopgraph.graph import opcodes
from loopgraph.graph.timing import OF_ARRAY
from rcmsp.errors import shown
from rcmsp.machine import DEFAULT_ENTRY, Machine
from rcmsp.operation import resources_of

LIKENESS = 0.8  # from which a name is taken for a misspelt one, by difflib's measure
_UNTYPED = ("getelementptr", "call", "br", "fence", DEFAULT_ENTRY)


def unused_parts(machine: Machine, vocabulary: Collection[str]) -> Iterator[str]:
    """Yield a warning for each suspect. A key that is like no opcode passes, as it may name a function elsewhere."""
    for key in machine.instructions:
        if key not in vocabulary and (meant := _corrected(key, vocabulary)) is not None:
            advice = f"; did you mean {shown(meant)}?" if meant else ""
            yield f"the key {shown(key)} of the machine {shown(machine.name)} matches nothing{advice}"
    held = {resource for entry in machine.instructions.values() for resource in resources_of(entry)}
    for resource in machine.resources:
        kind, _, array = resource.partition(OF_ARRAY)
        if resource in held or (kind in machine.per_array and re.split(r"[\[.,]", array)[0] in vocabulary):
            continue
        cause = f"there is no array {shown(array)}" if array and kind in machine.per_array else "no entry holds it"
        yield f"the resource {shown(resource)} of the machine {shown(machine.name)} is unused: {cause}"


def _corrected(key: str, vocabulary: Collection[str]) -> str | None:
    """The likely spelling of a misspelt key, which is empty if there is none; `None` for a good key."""
    known = {*opcodes.KNOWN, DEFAULT_ENTRY}
    if key.startswith("llvm."):
        name = key.split(".")[1]
        meant = None if name in known else _nearest(name, known)
        return key.replace(name, meant, 1) if meant else None
    name, point, type = key.partition(".")
    if name not in known and not opcodes.is_math(name) and name not in opcodes.SYNONYMS:
        meant = _nearest(name, known) or _nearest(name, vocabulary)
        return meant + point + type if meant and meant != name else None
    if not point or (opcodes.is_type(type) and name not in _UNTYPED):
        return None
    if name in _UNTYPED:
        return name
    usual_types = [*opcodes.FLOATS.values(), "i32", "i64", "ptr", "vector"]
    meant = opcodes.FLOATS.get(type.lower()) or _nearest(type, usual_types)
    return f"{name}.{meant}" if meant else ""


def _nearest(name: str, known: Collection[str]) -> str:
    return next(iter(difflib.get_close_matches(name.lower(), sorted(known), 1, LIKENESS)), "")
