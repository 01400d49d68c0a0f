"""The chance that the largest of many overlapping t statistics exceeds a value.

It is the tail of one, times the number that are in effect independent. By Siegmund's approximation,
a statistic whose correlation with the next is 1 − δ/2 counts as x² ν(x) / 2 of one, at x = z √δ.
"""

import math

_ROOT2 = math.sqrt(2)


def student_tail(t2: float, freedom: float) -> float:
    """Return P(T² > t2) for Student's T, from Wallace's normal score."""
    z2 = freedom * math.log1p(t2 / freedom)
    if not z2 > 0:
        return math.erfc(z2)
    size = 8 * freedom + 3
    shrink = 1 - 2 * math.sqrt(-math.expm1(-((0.184 * size) ** 2) / (freedom * z2))) / size
    return math.erfc(math.sqrt(z2) * shrink / _ROOT2)


def _numerator(t2: float, freedom: float) -> float:
    """Return the z² behind a large t², part of whose size comes from a small denominator."""
    return t2 * freedom / (freedom + t2)


def effective_share(x2: float) -> float:
    """Return x² ν(x) / 2, the share of an independent test that one statistic counts as."""
    half = math.sqrt(x2) / 2
    below = math.erf(half / _ROOT2) / 2
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    return 2 * half * below / (half * (0.5 + below) + density)


def split_pvalue(t2: float, freedom: float, size: int, shortest: int) -> float:
    """Return the p-value of the best split of `size` values into two runs."""
    z2, tests, j = _numerator(t2, freedom), 1.0, float(shortest)
    while j < size / 2:
        step = min(j, size / 2 - j)  # the terms vary slowly, so one stands for many
        middle = j + step / 2
        tests += 2 * step * effective_share(z2 * size / (middle * (size - middle)))
        j += step
    return student_tail(t2, freedom) * tests


def run_pvalue(
    t2: float, freedom: float, delta: float, places: int, stride: int, longer: int
) -> float:
    """Return the p-value of the best of some runs of one length, which are a `stride` apart.

    `delta` is that of moving one end by one value. The next length tried is so much `longer`.
    """
    x2 = _numerator(t2, freedom) * delta
    return (
        student_tail(t2, freedom)
        * (1 + (places - 1) * effective_share(2 * stride * x2))
        * effective_share(longer * x2)
    )
