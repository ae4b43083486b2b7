"""The words by which a core's rules tell the forms of one mnemonic apart. docs/cores.md lists them."""

import re

from pipeliner.aarch64.instructions import MODIFIER, Instruction

TRAITS = frozenset(
    """general float simd w x b h s d q wide elements-b elements-h elements-s elements-d elements-q lane by-element
    immediate shifted writeback from-general to-general list-1 list-2 list-3 list-4""".split()  # noqa: SIM905
)
_WHOLE_REGISTER = (".16b", ".8h", ".4s", ".2d", ".1q")
_ZERO_REGISTERS = ("wzr", "xzr")


def traits_of(instruction: Instruction) -> frozenset[str]:
    is_access = any(field.startswith("[") for field in instruction.fields)
    data = [each for each in instruction.operands if each.role not in ("base", "index")]
    letters = [each.letter for each in data]
    zeros = [field[0] for field in instruction.fields if field in _ZERO_REGISTERS]
    begins_with_zero = instruction.fields[:1] and instruction.fields[0] in _ZERO_REGISTERS
    letters = zeros + letters if begins_with_zero else letters + zeros
    in_general = [letter in "wx" for letter in letters]
    members = sum(each.member is not None for each in data)
    has_immediate = any(field.startswith("#") for field in instruction.fields)
    holds = {
        "general": all(in_general),
        "float": not all(in_general) and "v" not in letters,
        "simd": "v" in letters,
        "wide": bool(data) and data[0].suffix in _WHOLE_REGISTER,
        "lane": bool(data) and (data[0].suffix.endswith("]") or instruction.fields[0].endswith("]")),
        "by-element": len(data) > 1 and data[-1].suffix.endswith("]"),
        "immediate": has_immediate and not is_access,
        "shifted": not has_immediate and any(map(MODIFIER.match, instruction.fields)),
        "writeback": any(each.writes and each.role == "base" for each in instruction.operands),
        "from-general": any(in_general[1:]) and not in_general[0],
        "to-general": not all(in_general) and in_general[0],
        f"list-{members}": members > 0,
    }
    found = {trait for trait, does in holds.items() if does} | set(letters[:1])
    if data and (element := re.match(r"\.\d*([bhsdq])", data[0].suffix)):
        found.add(f"elements-{element[1]}")
    return frozenset(found & TRAITS)
