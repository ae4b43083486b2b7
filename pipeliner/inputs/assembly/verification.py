"""Translation validation of a whole output against its source, from the two texts alone.

The output is read as the assembler reads it. The comments in its new code only guide the checker, so a wrong one can
make it fail, but never pass. The source's assumptions are trusted. `compile` runs this on all that it writes.
"""

import re
from itertools import zip_longest

from pipeliner.aarch64 import emit
from pipeliner.aarch64.instructions import decode
from pipeliner.aarch64.registers import whole_name
from pipeliner.checker import Hint, Obligation, Refuted, check, truncations, with_probes
from pipeliner.inputs.assembly.assembler import Assembler
from pipeliner.inputs.assembly.loops import Source, SourceLoop
from pipeliner.inputs.assembly.splicing import ALIGNMENT, Splice, spliced
from pipeliner.loop import Detour, Unsupported
from rcmsp.errors import InputError, shown

_SHAPE = re.compile(r"// ([1-9]) stage\(s\), ([1-9]) iteration\(s\)")
_HINT = re.compile(r"//.*\bop (\d{1,9}) of (\d{1,9})(?: \+(\d{1,9}))?")
_BLOCK_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*"|//[^\n]*)|/\*.*?\*/', re.DOTALL)  # or what can hide one
_FOR_PREPROCESSOR = re.compile(r"^\s*#\s*(if|el|define|include|undef).*|^\t.*\\$", re.MULTILINE)
_INSTRUCTION = re.compile(r"\s*[A-Za-z]")


def verified(source: Source, output: str) -> list[SourceLoop]:
    """Return the loops that the output has pipelined, or raise `Refuted` with the reason."""
    assembler = source.assembler
    output = _BLOCK_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), output)
    if directive := _FOR_PREPROCESSOR.search(output):
        raise Refuted(f"it has {shown(directive[0].strip())}, whose meaning depends on whether it is preprocessed")
    lines = assembler.printed(output)
    splices = [splice for loop in source.loops if (splice := _splice_in(lines, loop))]
    for ours, expected in zip_longest(lines, assembler.printed(spliced(source.listing, splices)), fillvalue=""):
        if ours != expected:
            found, wanted = (shown(" ".join(each.split())) if each else "nothing" for each in (ours, expected))
            raise Refuted(f"outside the new code it has {found} where its source has {wanted}")
    for splice in splices:
        try:
            check(_obligation(splice, _between(output.split("\n"), splice) or []))
        except Refuted as reason:
            raise Refuted(f"{splice.loop.name}: {reason}") from None
    try:
        assembler.assembled(output)
    except InputError as error:
        raise Refuted(f"it does not assemble: {error.cause}") from None
    if splices and (wrong := _truncated(assembler, lines) - _truncated(assembler, source.listing.lines)):
        raise Refuted(f"the distance between {' and '.join(min(wrong)[0])} no longer fits its place")
    return [splice.loop for splice in splices]


def _truncated(assembler: Assembler, lines: list[str]) -> set[tuple[tuple[str, ...], int]]:
    return {(each.labels, each.distance) for each in truncations(lines, assembler.assembled(with_probes(lines)))}


def _between(lines: list[str], splice: Splice) -> list[str] | None:
    stripped = [line.partition("//")[0].strip() for line in lines]
    first, last = f"{splice.stem}:", f"{splice.last_label}:"
    return lines[stripped.index(first) + 1 : stripped.index(last)] if {first, last} <= set(stripped) else None


def _splice_in(lines: list[str], loop: SourceLoop) -> Splice | None:
    """The new code for a loop, if it has any. It may hold only labels of its own, padding and known instructions."""
    for splice in (Splice(loop, replaces_loop=True), Splice(loop, replaces_loop=False)):
        if (new := _between(lines, splice)) is None:
            continue
        try:
            loop.machine_loop  # noqa: B018
        except Unsupported as reason:
            raise Refuted(f"{loop.name} must not be changed: {reason.cause}") from None
        harmless = re.compile(rf"{re.escape(splice.stem)}_(kernel|over\d+):|{re.escape(ALIGNMENT)}\t\d+(, , \d+)?")
        literals = {each.target for each in loop.code.values() if each.is_literal_load}
        for line, each in zip(new, map(decode, new), strict=True):
            is_known = line.startswith("\t") and each.known and (not each.is_literal_load or each.target in literals)
            if not is_known and not harmless.fullmatch(line):
                raise Refuted(f"{loop.name}: it has {shown(' '.join(line.split()))}, which cannot be checked")
        splice.lines = new
        return splice
    return None


def _obligation(splice: Splice, commented: list[str]) -> Obligation:
    """What the checker must prove of a splice, and what it may take on trust."""
    listing, loop, positions = splice.loop.source.listing, splice.loop.machine_loop, list(splice.loop.code)
    shape = _SHAPE.search("\n".join(commented))
    if shape is None:
        raise Refuted("the comment with its stages is missing")
    hints = {}
    places = (k for k, line in enumerate(splice.lines) if _INSTRUCTION.match(line))
    for place, line in zip(places, filter(_INSTRUCTION.match, commented), strict=False):
        if (hint := _HINT.search(line)) and 0 < int(hint[1]) <= len(positions):
            hints[place] = Hint(positions[int(hint[1]) - 1], int(hint[2]), int(hint[3] or 0))
    # The source's labels get names that new code cannot spell: in the output, the header's label leads to the splice.
    labels = {f"at#{position}": position for position in listing.code}
    labels |= {label: target for target, label in splice.exit_labels.items()}
    labels |= {} if splice.replaces_loop else {splice.last_label: splice.loop.header}
    old = dict.fromkeys(range(len(listing.lines)), "")
    for k, each in listing.code.items():
        line = listing.lines[k] if k in listing.origins else f"\t{each}"
        old[k] = f"{line.rpartition(each.target)[0]}at#{listing.targets[k]}" if k in listing.targets else line
    # The checker falls through to the next line, but other sections may lie between two instructions.
    jumps = {k + 1: after for k in positions if (after := listing.following.get(k, k + 1)) != k + 1}
    old |= {k: f"\t{emit.jump(f'at#{after}')}" for k, after in jumps.items()}
    live = {splice.loop.header: loop.live_in} | {each.target: each.live_out for each in loop.exits}
    return Obligation(
        old=old,
        loop={*positions, *jumps},
        header=splice.loop.header,
        new=splice.lines,
        before=splice.falls_to,
        labels=labels,
        hints=hints,
        unroll_factor=int(shape[2]),
        iterations=int(shape[1]) * int(shape[2]),
        live={position: set(map(whole_name, numbers)) for position, numbers in live.items()},
        writable=set(map(whole_name, loop.writable)),
        may_meet=loop.may_meet,
        preheader=[tuple(k for k, _ in each.lines) if isinstance(each, Detour) else each[0] for each in loop.preheader],
        replaces_loop=splice.replaces_loop,
    )
