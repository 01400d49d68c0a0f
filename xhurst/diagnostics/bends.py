"""Z-scores for a variogram that is not a power law.

`drift` is how much the slope may rise with ln a merely because H varies in time. The constants are
checked by tests/studies/advice.py, which counts false and missed warnings.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from xhurst._types import Bools, Floats
from xhurst.engine.cells import LagSums
from xhurst.estimators.increments import Pairs
from xhurst.estimators.theory import H_PER_LOG, octave_tables, tau2
from xhurst.estimators.variogram import bridging_variance

MIN_Z_SCORE = 3.0
MIN_EFFECT = 0.05  # the least difference in H that is reported
FIRST_FAR_OCTAVE = 2  # the first that is compared with the finest
# A far slope is a weighted mean of three octaves' slopes, with about half the variance of one.
_FAR_WEIGHTS, _FAR_VARIANCE = (0.6, 0.28, 0.12), 0.5
# The variance of the slope from k to 8k, less its covariances, over that of the finest octave.
_CHORD_VARIANCE = 0.4
_TREND_LAGS, _TREND_DECAY = 8, 0.6  # each octave has this share of the weight of the one before


class FarSlopes(NamedTuple):
    """H from the lags 4k, 8k, 16k, … on, along the first axis; NaN where a series lacks them."""

    H: Floats
    variance: Floats
    lag: Floats

    @classmethod
    def of(cls, lags: LagSums, k: int, finest: Floats, inflation: Floats) -> "FarSlopes":
        a = k * 2.0 ** np.arange(len(lags.counts))[:, None]
        each = _octave_slopes(lags, k)
        valid, weights = np.isfinite(each), _weights(len(each))
        mass = weights @ valid
        H = weights @ np.where(valid, each, 0) / mass
        variance = np.empty_like(H)
        for j, own in enumerate(np.fmax(H, finest), FIRST_FAR_OCTAVE):
            # The longest lags, whose errors are skewed and which add little, must differ by more.
            variance[j - FIRST_FAR_OCTAVE] = (
                tau2(own, k << j) / lags.counts[j + 1] * max(1, j / 2 - 1)
            )
        variance *= inflation * _FAR_VARIANCE / mass**1.4  # which is 1 for a single octave
        variance += 2 * H_PER_LOG**2 * bridging_variance(lags, k)[FIRST_FAR_OCTAVE + 1 :]
        return cls(H, variance, a[FIRST_FAR_OCTAVE:-1])

    def against(self, H: Floats, variance: Floats, lag: int, drift: Floats) -> Floats:
        """Score each slope against an H from a shorter lag, with its sign; 0 if they are near."""
        shift = self.H - H
        shift = np.where(shift > 0, np.maximum(shift - np.log(self.lag / lag) * drift, 0), shift)
        return np.where(abs(shift) > MIN_EFFECT, shift / np.sqrt(self.variance + variance), 0)

    def peak(self, rise: Floats, far_H: Floats, far_lag: Floats) -> Floats:
        """Return the first lag whose slope has clearly risen, and is far above the farthest."""
        humped = (rise > MIN_Z_SCORE) & (self.H - far_H > 0.25) & (self.lag < far_lag)
        return np.nan_to_num(
            np.where(humped, self.lag, np.inf).min(axis=0, initial=np.inf), posinf=0
        )

    def farthest(self, H: Floats, k: int) -> tuple[Floats, Floats]:
        """Return the last slope that is known to 0.1, or else the first; and its lag."""
        lag = np.full(len(H), float(k))
        for i, (own, variance, a) in enumerate(zip(*self, strict=True)):
            known = variance < (0.01 if i else np.inf)
            H, lag = np.where(known, own, H), np.where(known, a, lag)
        return H, lag


def _octave_slopes(lags: LagSums, k: int) -> Floats:
    a = k * 2.0 ** np.arange(len(lags.counts))[:, None]
    V = np.where(lags.counts >= 8 * a, lags.means, np.nan)
    return H_PER_LOG * np.log(V[1:] / V[:-1])


def against_chord(
    slopes: FarSlopes, lags: LagSums, k: int, stderr: Floats, drift: Floats
) -> Floats:
    """Score the far slopes against the mean one from k to 8k, which is far more precise."""
    chord = H_PER_LOG * np.log(lags.means[3:4] / lags.means[0]).sum(axis=0) / 3
    return slopes.against(chord, _CHORD_VARIANCE * stderr**2, 3 * k, drift)[1:]


def trend(lags: LagSums, k: int, inflation: Floats, drift: Floats) -> Floats:
    """Score a steady rise or fall of the octaves' slopes, which no single one may show."""
    lags = LagSums(*(y[:_TREND_LAGS] for y in lags))
    each = _octave_slopes(lags, k)
    j, valid = np.arange(len(each))[:, None], np.isfinite(each)
    each, w = np.where(valid, each, 0), valid * _TREND_DECAY**j
    w = w / w.sum(axis=0)
    H, w = (w * each).sum(axis=0), w * (j - (w * j).sum(axis=0))
    w /= (w * j).sum(axis=0)
    rise = (w * each).sum(axis=0)  # per octave
    rise = np.where(rise > 0, np.maximum(rise - np.log(2) * drift, 0), rise)

    c = H_PER_LOG * np.diff(w, axis=0, prepend=0, append=0)  # the weight of each log V_a
    S = polynomial.polyval(np.clip(H, 0, 1), octave_tables(k, len(c)).covariance.T)
    parts = np.where(c != 0, c / np.sqrt(lags.counts), 0)
    variance = inflation * np.einsum("as,abs,bs->s", parts, S, parts)
    variance += (c**2 * np.where(c != 0, bridging_variance(lags, k), 0)).sum(axis=0)
    matters = abs(rise) * (valid.sum(axis=0) - 1) > 2 * MIN_EFFECT
    return np.where(matters, rise / np.sqrt(variance), 0)


@lru_cache(maxsize=16)
def _weights(count: int) -> Floats:
    return np.sum([w * np.eye(count, k=i) for i, w in enumerate(_FAR_WEIGHTS)], axis=0)[
        FIRST_FAR_OCTAVE:
    ]


def is_level(lags: LagSums, inflation: Floats) -> Bools:
    """Tell where V_a stays level, as for white noise, and could not be rising as with H = 0.1."""
    V = lags.means
    n = np.where((V > 0) & (V < np.inf), lags.counts, 0)
    octave = np.arange(len(V))[:, None]
    octave = octave - (n * octave).sum(axis=0) / n.sum(axis=0)
    information = (n * octave**2).sum(axis=0)
    H = H_PER_LOG * (n * octave * np.log(np.where(n > 0, V, 1))).sum(axis=0) / information
    # Of the variance of log V_a, 2.4 / n differs between lags.
    stderr = H_PER_LOG * np.sqrt(2.4 * inflation / information)
    return H < np.minimum(np.maximum(3.5 * stderr, 0.025), 0.1 - MIN_Z_SCORE * stderr)


def variance_of_H(segments: Pairs) -> Floats:
    """Return how much H varies in time: the covariance of estimates that share no sample."""
    y = np.clip(H_PER_LOG * np.log(segments.coarse / segments.fine), -0.5, 1.5)
    valid = np.isfinite(y)
    y, count = np.where(valid, y, 0), np.maximum(valid.sum(axis=1), 1)
    y = (y - (y.sum(axis=1) / count)[:, None]) * valid
    products = y[:, 2:] * y[:, :-2]
    # Less half a standard error, since a constant H is the usual case.
    return np.maximum(products.sum(axis=1) - np.sqrt((products**2).sum(axis=1)) / 2, 0) / count
