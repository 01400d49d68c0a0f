"""From an estimate and its variance to the variables that users see."""

from functools import lru_cache

import numpy as np
import scipy

from xhurst.engine.arrays import Floats, Ints
from xhurst.estimators.flags import Flag

ESTIMATE = ("H", "stderr", "lower", "upper", "sigma", "pairs", "flag")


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


def report(
    H: Floats,
    *,
    variance: Floats,
    phi1: Floats,
    pairs: Floats,
    flag: Ints,
    factor: Floats,
    clip: bool,
) -> list[Floats]:
    """Return the fields of ESTIMATE. `phi1` is the mean χ², and `factor` the quantile."""
    stderr = np.where(np.isnan(H), np.nan, np.sqrt(variance))
    lower, upper = H - factor * stderr, H + factor * stderr
    if clip:
        flag = flag | Flag.CLIPPED_LOW.where(H < 0) | Flag.CLIPPED_HIGH.where(H > 1)
        outside = (lower > 1) | (upper < 0)
        lower, upper = (np.where(outside, np.nan, np.clip(end, 0, 1)) for end in (lower, upper))
        H = np.clip(H, 0, 1)
    sigma = np.sqrt(phi1 / (4 - np.exp2(2 * np.minimum(H, 0.99))))
    return [H, stderr, lower, upper, sigma, pairs, flag.astype(float)]
