"""All that is particular to AArch64: decoding, emitting, the procedure call standard, and the timing of cores."""

TRIPLE = "aarch64-linux-gnu"
INSTRUCTION_BYTES = 4


def is_our_target(triple: str) -> bool:
    return triple.startswith("aarch64-") and "linux" in triple and "ilp32" not in triple
