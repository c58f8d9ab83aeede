"""The greatest common divisor of floating-point coefficients."""

import math
from collections.abc import Iterable
from fractions import Fraction

from .. import numerics

# A coefficient such as 0.1 * 3 / 7 has been rounded a few times, and its ratio to another twice as often.
_RATIO_ERROR = 32 * numerics.MACHINE_EPSILON


def common_step(coefficients: Iterable[float], largest_multiple: float = numerics.LARGEST_WELL_SCALED) -> float | None:
    """Returns the largest s > 0 of which every coefficient is an integer multiple.

    With integer x, the sum of c_j x_j then moves in steps of s, so that "> b" can be written ">= the next step".

    Args:
        coefficients: Signs and zeros are ignored.
        largest_multiple: No coefficient may be more than this many steps. A finer step is lost in a solver's tolerance.

    Returns:
        The step, or None if there is none that coarse, or no coefficient is nonzero, or one is not finite.
    """
    sizes = {abs(float(c)) for c in coefficients if c}
    if not sizes or not all(map(math.isfinite, sizes)):
        return None
    smallest = min(sizes)
    most_parts = largest_multiple * (1 + _RATIO_ERROR) * (smallest / max(sizes))
    if most_parts < 1:
        return None
    if all(size.is_integer() for size in sizes):
        divisor = math.gcd(*map(int, sizes))
        if smallest / divisor <= most_parts:
            return float(divisor)
    parts = 1
    for size in sizes:
        ratio = size / smallest
        fraction = Fraction(ratio).limit_denominator(int(most_parts))
        parts = math.lcm(parts, fraction.denominator)
        if parts > most_parts or not math.isclose(fraction, ratio, rel_tol=_RATIO_ERROR):
            return None
    return smallest / parts
