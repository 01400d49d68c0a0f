"""Elementary functions on vectors."""

import math

from xhurst.kernels.compiling import inline
from xhurst.kernels.simd import Vector, fill, power_of_two, split_float, where

LN4 = math.log(4)
_ROOT2 = math.sqrt(2)
# The series of atanh(z) / (z ln 2) in z², long enough for |z| < 0.172.
_ATANH = tuple(1 / (math.log(2) * (2 * i + 1)) for i in range(9))
_EXP2 = tuple(math.log(2) ** i / math.factorial(i) for i in range(14))
TINY = 2.3e-308  # about the least normal number
# Not infinity: LLVM turns a comparison with that into several integer instructions.
HUGE = 1e308


@inline
def half_log2(x: Vector) -> Vector:
    """Return ½ log₂ x to 2e-16, for positive, finite, normal x."""
    mantissa, exponent = split_float(x)
    # ln(m / √2) = 2 atanh z with |z| < 0.172.
    z = (mantissa - _ROOT2) / (mantissa + _ROOT2)
    c, y = _ATANH, z * z
    y2 = y * y
    low = (c[0] + c[1] * y) + (c[2] + c[3] * y) * y2
    high = (c[4] + c[5] * y) + (c[6] + c[7] * y + c[8] * y2) * y2
    return z * (low + high * (y2 * y2)) + ((exponent - (2.0**52 + 1023)) * 0.5 + 0.25)


@inline
def any_half_log2(x: Vector) -> Vector:
    """Return ½ log₂ x for any x, as NumPy would; but −∞ where x is too small to be normal."""
    unusual = where(x >= HUGE, math.inf, where(x >= 0.0, -math.inf, math.nan))
    return where((x > TINY) & (x < HUGE), half_log2(x), unusual)


@inline
def exp2(x: Vector) -> Vector:
    """Return 2^x to rounding, for |x| under 1,000."""
    # Adding 2⁵² rounds to a whole number, which leaves a fraction within ±½ for the series.
    shifted = x + (2.0**52 + 1023)
    f = x - (shifted - (2.0**52 + 1023))
    f2, even, odd = f * f, fill(f, _EXP2[-2]), fill(f, _EXP2[-1])
    for i in range(len(_EXP2) - 4, -1, -2):
        even, odd = even * f2 + _EXP2[i], odd * f2 + _EXP2[i + 1]
    return (even + odd * f) * power_of_two(shifted)


@inline
def clamp(x: Vector, low: float, high: float) -> Vector:
    """Hold x within [low, high]. NaN passes through."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


@inline
def finite(x: Vector) -> Vector:
    return abs(x) < HUGE
