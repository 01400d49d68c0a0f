"""The chance that the largest of many overlapping t statistics exceeds a value.

It is the tail of one, times the number that are in effect independent. By Siegmund's approximation,
a statistic whose correlation with the next is 1 − δ/2 counts as x² ν(x) / 2 of one, at x = z √δ.
"""

import math

from xhurst.engine.compiling import inline

_ROOT2 = math.sqrt(2)


@inline
def tail(t2: float, freedom: float) -> float:
    """Return P(T² > t2) for Student's T, from Wallace's normal score."""
    z2 = freedom * math.log1p(t2 / freedom)
    shrink = (
        1
        - 2
        * math.sqrt(-math.expm1(-((0.184 * (8 * freedom + 3)) ** 2) / (freedom * z2)))
        / (8 * freedom + 3)
        if z2 > 0
        else 1.0
    )
    return math.erfc(math.sqrt(z2) * shrink / _ROOT2)


@inline
def numerator(t2: float, freedom: float) -> float:
    """Return the z² behind a large t², part of whose size comes from a small denominator."""
    return t2 * freedom / (freedom + t2)


@inline
def worth(x2: float) -> float:
    """Return x² ν(x) / 2, which rises from 0 to 1."""
    half = math.sqrt(x2) / 2
    below = math.erf(half / _ROOT2) / 2
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    return 2 * half * below / (half * (0.5 + below) + density)


@inline
def split_chance(t2: float, freedom: float, size: int, shortest: int) -> float:
    """Return the p-value of the best split of `size` values into two runs."""
    z2, tests, j = numerator(t2, freedom), 1.0, float(shortest)
    while j < size / 2:
        step = min(j, size / 2 - j)  # the terms vary slowly, so one stands for many
        middle = j + step / 2
        tests += 2 * step * worth(z2 * size / (middle * (size - middle)))
        j += step
    return tail(t2, freedom) * tests


@inline
def run_chance(
    t2: float, freedom: float, delta: float, places: int, stride: int, longer: int
) -> float:
    """Return the p-value of the best of some runs of one length, which are a `stride` apart.

    `delta` is that of moving one end by one value. The next length tried is so much `longer`.
    """
    x2 = numerator(t2, freedom) * delta
    return tail(t2, freedom) * (1 + (places - 1) * worth(2 * stride * x2)) * worth(longer * x2)
