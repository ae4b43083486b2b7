"""The classical dependence tests for two affine addresses in a loop without bounds: ZIV, SIV and the GCD test.

All take the difference c of the two addresses, second minus first. The accesses overlap where −second size < c < first
size. No loop is taken to run so long that its addresses go round the address space.
"""

from math import gcd

MOST_OFFSETS = 256  # that are solved one by one; larger blocks get the least distance that is asked about


def least_distance(offset: int, strides: tuple[int, int], sizes: tuple[int, int], least: int) -> int | None:
    """The least d from `least` on for which, in some iteration n ≥ 0, the first at n meets the second at n + d.

    Then c = offset + (second stride − first stride) n + second stride × d.
    """
    drift, stride = strides[1] - strides[0], strides[1]
    low, high = 1 - sizes[1] - offset, sizes[0] - 1 - offset  # of drift × n + stride × d
    if not drift:
        if stride < 0:
            stride, low, high = -stride, -high, -low
        distance = max(least, -(-low // stride)) if stride else least
        return distance if low <= stride * distance <= high else None
    if high - low > MOST_OFFSETS:
        return least
    found = (_least_solution(drift, stride, total, least) for total in range(low, high + 1))
    return min((distance for distance in found if distance is not None), default=None)


def _least_solution(drift: int, stride: int, total: int, least: int) -> int | None:
    """Solve a linear Diophantine equation: the least d ≥ `least` with drift × n + stride × d = total and n ≥ 0."""
    if drift < 0:
        drift, stride, total = -drift, -stride, -total
    common = gcd(drift, stride)
    if total % common:
        return None
    if stride < 0:  # n grows with d, and is at least 0 from here on
        least = max(least, -(-total // stride))
    modulus = drift // common
    residue = total // common * pow(stride // common, -1, modulus)
    distance = least + (residue - least) % modulus
    return distance if stride * distance <= total else None


def gcd_test(offset: int, step: int, sizes: tuple[int, int]) -> bool:
    """The GCD test: whether the accesses overlap for some c = offset + any multiple of `step`."""
    nearest = offset if not step else (offset + sizes[1] - 1) % step + 1 - sizes[1]
    return -sizes[1] < nearest < sizes[0]
