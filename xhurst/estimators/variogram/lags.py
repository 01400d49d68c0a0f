"""What the fits take and give, and which lags they can use."""

from typing import NamedTuple

import numpy as np
import scipy

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.compiling import inline

MOST_LAGS = 12
FEWEST_LAGS = 4  # three fit any nugget exactly, and so say nothing of a scaling range
REJECTED = 1e-3  # the p-value under which a curve does not fit


class Variogram(NamedTuple):
    """Mean squared second differences at the lags k, 2k, 4k, …; arrays are (lag, series)."""

    scale: int  # k
    V: Floats
    count: Floats  # n_a in Cov(V_a, V_b) = 2 Σ_h C_ab(h)² / max(n_a, n_b)
    extra: Floats  # further variance of V_a / E V_a, independent between lags
    inflation: Floats  # (series,): the factor on the covariance for heavy tails

    def contiguous(self) -> "Variogram":
        """Return the same in one set of types, so that a kernel is compiled once."""
        return Variogram(int(self.scale), *(np.require(x, np.float64, "CW") for x in self[1:]))


class Fitted(NamedTuple):
    """One result per series, NaN where there is none."""

    H: Floats  # not clipped
    variance: Floats
    nugget: Floats  # D / V at scale_min
    scale_min: Floats  # in samples
    scale_max: Floats
    pvalue: Floats
    fits: Bools
    curve: Floats  # (lag, series): the fitted E V_a


def longest_lag(n: int, scale: int) -> int:
    """Return the default longest lag for a series of n samples."""
    return min(n // 8, scale << (MOST_LAGS - 1))


@inline
def usable_lags(v: Variogram, series: int, used: Ints) -> int:
    """List in `used` the octaves at which log V is near enough to normal, and count them."""
    size = 0
    for j in range(len(v.V)):
        enough = v.count[j, series] >= 2 * (v.scale << j) and v.extra[j, series] < 1
        if enough and 1e-300 < v.V[j, series] < np.inf:
            used[size] = j
            size += 1
    return size


def tail(chi2: Floats, freedom: Floats) -> Floats:
    """Return the p-value of a χ², or NaN without degrees of freedom."""
    return scipy.special.chdtrc(np.where(freedom > 0, freedom, np.nan), np.maximum(chi2, 0))
