"""Random numbers for JIT code. The generator's state is the one entry of the array `s.random`."""

import math
from typing import Any

from rcmsp.runtime.jit import inlined


@inlined
def uniform(s: Any) -> float:
    """Draw from [0, 1) by Knuth's 64-bit linear congruential generator."""
    s.random[0] = s.random[0] * 6364136223846793005 + 1442695040888963407
    return float((s.random[0] >> 33) & 0x7FFFFFFF) / 0x80000000


@inlined
def below(s: Any, count: int) -> int:
    return int(uniform(s) * count)


@inlined
def metropolis_threshold(s: Any, temperature: float) -> float:
    """Draw the greatest rise in cost at which the Metropolis rule accepts a move."""
    return -temperature * math.log(1 - uniform(s))
