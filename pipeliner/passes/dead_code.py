"""Dead-code elimination round a loop, by iterating backward liveness to its least fixed point."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pipeliner.aarch64.emit import without_flags
from pipeliner.aarch64.registers import FLAGS
from pipeliner.passes.items import BodyItem, live_before


def without_dead_code(items: Sequence[BodyItem], needed: Iterable[int]) -> tuple[list[BodyItem], set[int]]:
    """Return the live items, and the registers that are live between two iterations. Accesses and exits always stay."""
    loop_carried = set(needed)
    while True:
        kept, live = live_items(items, loop_carried)
        if live <= loop_carried:
            return kept, loop_carried
        loop_carried |= live


def live_items(items: Sequence[BodyItem], live_after: Iterable[int]) -> tuple[list[BodyItem], set[int]]:
    """One backward pass over straight-line code, which gives the live items and the registers live before them."""
    kept, live = [], set(live_after)
    for item in reversed(items):
        if item.is_access or item.is_exit or live.intersection(item.written):
            kept.append(item if FLAGS in live else replace(item, instruction=without_flags(item.instruction)))
            live = live_before(kept[-1:], live)
    return kept[::-1], live
