"""From an estimate and its variance to the variables that users see."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, load, sqrt, store, where
from xhurst.engine.simd_math import clamp, exp2
from xhurst.engine.tiles import Rows
from xhurst.estimators.flags import Flag

_LOW, _HIGH = float(Flag.CLIPPED_LOW), float(Flag.CLIPPED_HIGH)


class Report(NamedTuple):
    H: Floats
    stderr: Floats
    lower: Floats
    upper: Floats
    sigma: Floats
    pairs: Floats
    flag: Floats


ESTIMATE = Report._fields


def quantile(level: float, freedom: Floats | None = None) -> Floats:
    """Return the two-sided normal quantile, or Student's; 0 degrees of freedom mean the normal."""
    tail = (1 + level) / 2
    if freedom is None:
        return np.asarray(scipy.special.ndtri(tail))
    return np.exp(np.interp(np.where(freedom > 0, 1 / freedom, 0), *_student_table(tail)))


@lru_cache(maxsize=16)
def _student_table(tail: float) -> tuple[Floats, Floats]:
    """Student's quantile is slow, and its logarithm nearly linear in 1 / freedom."""
    inverse = np.linspace(0, 1, 513)
    quantiles = np.append(scipy.special.ndtri(tail), scipy.special.stdtrit(1 / inverse[1:], tail))
    return inverse, np.log(quantiles)


@kernel
def complete(out: Report, factor: float, factors: Floats | None, clip: bool, rows: Rows) -> None:
    """Do `complete_row` at some rows, with one quantile or with each estimate's own."""
    for g in range(out.H.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            if factors is None:
                complete_row(out, g, t, factor, clip)
            else:
                complete_row(out, g, t, load(factors, (g, t)), clip)


@inline
def complete_row(out: Report, g: int, t: int, factor: Vector, clip: bool) -> None:
    """Complete a report whose `stderr` holds the variance, and whose `sigma` holds φ₁."""
    H = load(out.H, (g, t))
    stderr = where(H == H, sqrt(load(out.stderr, (g, t))), math.nan)
    lower, upper = H - stderr * factor, H + stderr * factor
    if clip:
        flag = where(H < 0.0, _LOW, where(H > 1.0, _HIGH, 0.0))
        store(out.flag, (g, t), load(out.flag, (g, t)) + flag)
        outside = (lower > 1.0) | (upper < 0.0)
        lower = where(outside, math.nan, clamp(lower, 0.0, 1.0))
        upper = where(outside, math.nan, clamp(upper, 0.0, 1.0))
        H = clamp(H, 0.0, 1.0)
        store(out.H, (g, t), H)
    store(out.stderr, (g, t), stderr)
    store(out.lower, (g, t), lower)
    store(out.upper, (g, t), upper)
    # Var χ = σ² (4 − 2^2H), which vanishes at H = 1.
    shape = 4.0 - exp2(2.0 * clamp(H, -100.0, 0.99))
    store(out.sigma, (g, t), sqrt(load(out.sigma, (g, t)) / shape))
