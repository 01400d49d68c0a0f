"""Elementary functions on vectors."""

import math

from xhurst.engine.compiling import inline
from xhurst.engine.simd import Vector, split_float, where

_ROOT2 = math.sqrt(2)
# The series of atanh(z) / (z ln 2) in z², long enough for |z| ≤ ⅓.
ATANH = tuple(1 / (math.log(2) * (2 * i + 1)) for i in range(16))
# Not infinity: LLVM turns a comparison with that into several integer instructions.
HUGE = 1e308


@inline
def half_log2(x: Vector) -> Vector:
    """Return ½ log₂ x to 2e-16, for positive, finite, normal x."""
    mantissa, exponent = split_float(x)
    # ln(m / √2) = 2 atanh z with |z| < 0.172, where nine terms of the series are enough.
    z = (mantissa - _ROOT2) / (mantissa + _ROOT2)
    c, y = ATANH, z * z
    y2 = y * y
    low = (c[0] + c[1] * y) + (c[2] + c[3] * y) * y2
    high = (c[4] + c[5] * y) + (c[6] + c[7] * y + c[8] * y2) * y2
    return z * (low + high * (y2 * y2)) + ((exponent - (2.0**52 + 1023)) * 0.5 + 0.25)


@inline
def clamp(x: Vector, low: float, high: float) -> Vector:
    """Hold x within [low, high]. NaN passes through."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


@inline
def finite(x: Vector) -> Vector:
    return abs(x) < HUGE
