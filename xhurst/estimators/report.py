"""From an estimate and its variance to the variables that users see."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints

MIN_PAIRS = 4  # for an estimate from a whole series


class Report(NamedTuple):
    H: Floats
    stderr: Floats
    lower: Floats
    upper: Floats
    sigma: Floats
    pairs: Floats
    flag: Floats


def report(
    H: Floats,
    variance: Floats,
    mean_square: Floats,
    pairs: Floats,
    flag: Ints,
    quantile: Floats | float,
    clip: bool,
) -> Report:
    """Add the interval and σ, given the mean χ² at the shortest lag, and clip."""
    stderr = np.where(np.isnan(H), np.nan, np.sqrt(variance))
    lower, upper = H - stderr * quantile, H + stderr * quantile
    if clip:
        flag = flag | Flag.CLIPPED_LOW.where(H < 0) | Flag.CLIPPED_HIGH.where(H > 1)
        outside = (lower > 1) | (upper < 0)
        lower, upper = (np.where(outside, np.nan, np.clip(y, 0, 1)) for y in (lower, upper))
        H = np.clip(H, 0, 1)
    # Var χ = σ² (4 − 4^H), which vanishes at H = 1.
    sigma = np.sqrt(mean_square / (4 - np.exp2(2 * np.minimum(H, 0.99))))
    return Report(H, stderr, lower, upper, sigma, pairs, flag.astype(np.float64))


def series_flag(segment_flags: Floats, too_few: Bools, undefined: Bools) -> Ints:
    """Combine the flags of a series' segments. Flat pairs matter only if they leave no result."""
    flag: Ints = np.bitwise_or.reduce(segment_flags.astype(np.int16), axis=1)
    flag &= ~Flag.FLAT.where(~too_few)
    return flag | Flag.TOO_FEW_PAIRS.where(too_few) | Flag.FLAT.where(undefined & ~too_few)


def normal_quantile(level: float) -> float:
    """Return the factor on the standard error for a two-sided interval."""
    return float(scipy.special.ndtri((1 + level) / 2))


def student_quantile(level: float, freedom: Floats) -> Floats:
    """Do the same for Student's t. Zero degrees of freedom stand for the normal."""
    return np.exp(np.interp(np.where(freedom > 0, 1 / freedom, 0), *_student_table(level)))


@lru_cache(maxsize=16)
def _student_table(level: float) -> tuple[Floats, Floats]:
    """Student's quantile is slow to find, and its logarithm is nearly linear in 1 / freedom."""
    inverse = np.linspace(0, 1, 513)
    quantiles = scipy.special.stdtrit(1 / inverse[1:], (1 + level) / 2)
    return inverse, np.log([normal_quantile(level), *quantiles])
