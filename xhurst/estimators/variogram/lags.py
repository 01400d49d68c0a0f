"""What the fits take and give, and which lags they can use."""

from typing import NamedTuple

import numpy as np
import scipy

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.compiling import inline

MOST_LAGS = 12
LEAST_GROWTH = 4**0.02 - 1  # the nugget has no limit at H = 0, so H is held to 0.02 or more in it
_FEWEST_LAGS = 4  # three fit any nugget exactly, and so say nothing of a scaling range
_REJECTED = 0.01  # the p-value under which a curve does not fit


class Variogram(NamedTuple):
    """Mean squared second differences at the lags k, 2k, 4k, …; arrays are (lag, series)."""

    scale: int  # k
    V: Floats
    # n_a in Cov(V_a, V_b) = 2 Σ_h C_ab(h)² / max(n_a, n_b)
    count: Floats  # type: ignore[assignment]
    extra: Floats  # further variance of V_a / E V_a, independent between lags
    inflation: Floats  # (series,): the factor on the covariance for heavy tails

    def contiguous(self) -> "Variogram":
        """Return the same in one set of types, so that a kernel is compiled once."""
        return Variogram(
            int(self.scale), *(np.require(x, np.float64, ["C", "W"]) for x in self[1:])
        )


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

    @classmethod
    def blank(cls, v: Variogram) -> "Fitted":
        """Return results to fill in."""
        H, variance, nugget, scale_min, scale_max, pvalue = np.full((6, v.V.shape[1]), np.nan)
        fits, curve = np.ones(len(H), bool), np.full(v.V.shape, np.nan)
        return cls(H, variance, nugget, scale_min, scale_max, pvalue, fits, curve)

    def tested(self, chi2: Floats, lags: Floats, parameters: int) -> "Fitted":
        """Add the test of fit, from each series' χ² and number of lags."""
        tail = scipy.special.chdtrc(np.maximum(lags - parameters, 1), np.maximum(chi2, 0))
        pvalue = np.where(lags > parameters, tail, np.nan)
        return self._replace(
            pvalue=pvalue, fits=self.fits & (lags >= _FEWEST_LAGS) & (pvalue >= _REJECTED)
        )


def longest_lag(n: int, scale: int) -> int:
    """Return the default longest lag for a series of n samples."""
    return min(n // 4, scale << (MOST_LAGS - 1))


@inline
def usable_lags(v: Variogram, series: int, used: Ints) -> int:
    """List in `used` the octaves at which log V is near enough to normal, and count them."""
    size = 0
    if not 0 < v.inflation[series] < np.inf:
        return size
    for j in range(len(v.V)):
        enough = v.count[j, series] >= 1.5 * (v.scale << j) and v.extra[j, series] < 1
        if enough and 1e-300 < v.V[j, series] < np.inf:
            used[size] = j
            size += 1
    return size


@inline
def held(x: float, low: float, high: float) -> float:
    """Hold x within [low, high]. NaN gives `low`, so that the result is safe as an index."""
    return min(x, high) if x > low else low
