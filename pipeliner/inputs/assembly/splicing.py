"""Writing pipelined code as commented assembly, and splicing it into the expanded source at the loop's header."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

from pipeliner.aarch64 import emit
from pipeliner.aarch64.instructions import Instruction
from pipeliner.inputs.assembly.listing import LABEL, Listing
from pipeliner.inputs.assembly.loops import SourceLoop
from pipeliner.passes.expansion import ORIGINAL
from pipeliner.passes.items import BodyItem
from pipeliner.passes.kernel_body import KERNEL
from pipeliner.passes.planning import Plan

COMMENT_COLUMN = 36  # after the first tab
ALIGNMENT = "\t.p2align"


@dataclass
class Splice:
    """New code for a loop. Its `lines` stand between the label `stem` and the `last_label`."""

    loop: SourceLoop
    replaces_loop: bool
    lines: list[str] = field(default_factory=list)

    @property
    def stem(self) -> str:
        """The first label, with which all others begin. The source may itself be an output, and have such labels."""
        source = self.loop.source
        stems = (f".Lpipelined{source.loops.index(self.loop) + 1}{'x' * k}" for k in count())
        return next(stem for stem in stems if stem not in source.listing.defined_at)

    @property
    def last_label(self) -> str:
        return f"{self.stem}_{'end' if self.replaces_loop else ORIGINAL}"

    @property
    def exit_labels(self) -> dict[int, str]:
        """A label for the target of each exit, by the target's position."""
        return {each.target: f"{self.stem}_exit{k}" for k, each in enumerate(self.loop.machine_loop.exits, 1)}

    @property
    def falls_to(self) -> int:
        """The position that follows the new code in the new file."""
        if not self.replaces_loop:
            return self.loop.header
        return next(k for k in self.loop.source.listing.following_in_text(self.loop.header) if k not in self.loop.code)


def splice_of(loop: SourceLoop, plan: Plan) -> Splice:
    """Write a plan's code. The comments tell the checker which access or exit of the loop each new one stands for."""
    expansion, counted = plan.expansion, plan.expansion.body.count
    splice = Splice(loop, plan.deletes_loop)
    proof = "proved least" if plan.is_proved else f"not proved, at least {plan.least_period}"
    shape = f"{expansion.stages} stage(s), {expansion.body.unroll_factor} iteration(s) in the kernel"
    splice.lines += ["\t" + comment(f"{loop.name}: period {expansion.period}, {proof}"), "\t" + comment(shape)]
    for title, part in plan.code._asdict().items():
        if title == KERNEL:
            splice.lines += [*_alignment_before(loop.source.listing, loop.header), f"{splice.stem}_{KERNEL}:"]
        elif part:
            splice.lines.append("\t" + comment(title))
        for item in part:
            splice.lines += _lines_of(item, splice)
    if counted and splice.replaces_loop and counted.exit.target != splice.falls_to:
        splice.lines.append(_line(emit.jump(splice.exit_labels[counted.exit.target])))
    return splice


def _lines_of(item: BodyItem, splice: Splice) -> list[str]:
    loop, instruction = splice.loop, item.instruction
    notes = [f"cycle {item.issue.cycle}, stage {item.issue.stage}"] if item.issue else []
    if item.position in loop.code and (item.is_access or item.is_exit):
        number = list(loop.code).index(item.position) + 1
        notes.append(f"op {number} of {item.copy}" + (f" +{item.piece}" if item.piece else ""))
    if item.is_exit:
        goals = {each.position: splice.exit_labels[each.target] for each in loop.machine_loop.exits}
        instruction = instruction.aimed_at(goals.get(item.position, f"{splice.stem}_{instruction.target}"))
    line, over = _line(instruction, "; ".join(notes)), f"{splice.stem}_over{len(splice.lines)}"
    return [_line(item.guard.aimed_at(over)), line, f"{over}:"] if item.guard else [line]


def _alignment_before(listing: Listing, position: int) -> list[str]:
    line = next((line for line in reversed(listing.lines[:position]) if not LABEL.match(line)), "")
    return [line] if line.startswith(ALIGNMENT) else []


def comment(text: str) -> str:
    return "// " + " ".join(text.split())


def _line(instruction: Instruction, note: str = "") -> str:
    mnemonic, _, operands = str(instruction).partition(" ")
    text = f"{mnemonic:7} {operands}"
    return f"\t{text:{COMMENT_COLUMN - 1}} {comment(note)}" if note else f"\t{text}"


def spliced(listing: Listing, splices: Sequence[Splice]) -> str:
    """The file with each splice before its loop's header. The loop is deleted, or its back edges skip the splice."""
    lines, before = {k: [line] for k, line in enumerate(listing.lines)}, defaultdict[int, list[str]](list)
    for splice in splices:
        for position, each in splice.loop.code.items():
            if splice.replaces_loop:
                lines[position] = []
            elif listing.targets.get(position) == splice.loop.header:
                lines[position] = [_line(each.aimed_at(splice.last_label))]
            elif listing.following.get(position) == splice.loop.header:
                lines[position].append(_line(emit.jump(splice.last_label)))
        named = {word for line in splice.lines for word in line.split()}
        for target, label in splice.exit_labels.items():
            before[target][:0] = [f"{label}:"] if label in named else []
        before[splice.loop.header] += [f"{splice.stem}:", *splice.lines, f"{splice.last_label}:"]
    return "\n".join(line for k in lines for line in (*before[k], *lines[k])).strip("\n") + "\n"
