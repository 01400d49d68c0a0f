"""Scores, in standard errors, for a variogram that is no power law."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from xhurst.engine.arrays import Bools, Floats
from xhurst.estimators.covariance import SLOPE, tau2
from xhurst.estimators.lag_sums import LagSums
from xhurst.estimators.octaves import octaves
from xhurst.estimators.pairs import PairSums

SURE = 3.0  # standard errors
MATTERS = 0.05  # the least difference in H that is reported
FIRST = 2  # octave that is compared with the finest
# A slope further out is a mean of three octaves' slopes, with this share of the variance of one.
_OCTAVES, _SHARE = (0.6, 0.28, 0.12), 0.5
_CHORD = 0.4  # the variance of the slope from k to 8k, and its covariances, over the finest's
_TREND_LAGS, _TREND_DECAY = 8, 0.6  # an octave's weight in the trend, over that of the one before


class Slopes(NamedTuple):
    """H from the lags 4k, 8k, 16k, … on, along the first axis; NaN where a series lacks them."""

    H: Floats
    variance: Floats
    lag: Floats

    @classmethod
    def of(cls, lags: LagSums, k: int, finest: Floats, factor: Floats) -> "Slopes":
        a = k * 2.0 ** np.arange(len(lags.counts))[:, None]
        each = _octave_slopes(lags, k)
        valid, weights = np.isfinite(each), _weights(len(each))
        mass = weights @ valid
        H = weights @ np.where(valid, each, 0) / mass
        variance = np.empty_like(H)
        for j, own in enumerate(np.fmax(H, finest), FIRST):
            # The longest lags, whose errors are skewed and which add little, must show more.
            variance[j - FIRST] = tau2(own, k << j) / lags.counts[j + 1] * max(1, j / 2 - 1)
        variance *= factor * _SHARE / mass**1.4  # which is 1 for a single octave
        variance += 2 * SLOPE**2 * lags.sampling_variance(k)[FIRST + 1 :]
        return cls(H, variance, a[FIRST:-1])

    def against(self, H: Floats, variance: Floats, lag: int, varies: Floats) -> Floats:
        """Score each slope against an H from a shorter lag, with its sign; 0 if they are near."""
        shift = self.H - H
        shift = np.where(shift > 0, np.maximum(shift - np.log(self.lag / lag) * varies, 0), shift)
        return np.where(abs(shift) > MATTERS, shift / np.sqrt(self.variance + variance), 0)

    def peak(self, rise: Floats, far_H: Floats, far_lag: Floats) -> Floats:
        """Return the first lag whose slope has surely risen, and is far above the farthest."""
        humped = (rise > SURE) & (self.H - far_H > 0.25) & (self.lag < far_lag)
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
    return SLOPE * np.log(V[1:] / V[:-1])


def bend(slopes: Slopes, lags: LagSums, k: int, stderr: Floats, varies: Floats) -> Floats:
    """Score the further slopes against the mean one from k to 8k, which is far more precise."""
    chord = SLOPE * np.log(lags.means[3:4] / lags.means[0]).sum(axis=0) / 3
    return slopes.against(chord, _CHORD * stderr**2, 3 * k, varies)[1:]


def trend(lags: LagSums, k: int, factor: Floats, varies: Floats) -> Floats:
    """Score a steady rise or fall of the octaves' slopes, which no single one may show."""
    lags = LagSums(*(y[:_TREND_LAGS] for y in lags))
    each = _octave_slopes(lags, k)
    j, valid = np.arange(len(each))[:, None], np.isfinite(each)
    each, w = np.where(valid, each, 0), valid * _TREND_DECAY**j
    w = w / w.sum(axis=0)
    H, w = (w * each).sum(axis=0), w * (j - (w * j).sum(axis=0))
    w /= (w * j).sum(axis=0)
    rise = (w * each).sum(axis=0)  # per octave
    rise = np.where(rise > 0, np.maximum(rise - np.log(2) * varies, 0), rise)

    c = SLOPE * np.diff(w, axis=0, prepend=0, append=0)  # the weight of each log V_a
    S = polynomial.polyval(np.clip(H, 0, 1), octaves(k, len(c)).covariance.T)
    parts = np.where(c != 0, c / np.sqrt(lags.counts), 0)
    variance = factor * np.einsum("as,abs,bs->s", parts, S, parts)
    variance += (c**2 * np.where(c != 0, lags.sampling_variance(k), 0)).sum(axis=0)
    matters = abs(rise) * (valid.sum(axis=0) - 1) > 2 * MATTERS
    return np.where(matters, rise / np.sqrt(variance), 0)


@lru_cache(maxsize=16)
def _weights(count: int) -> Floats:
    return np.sum([w * np.eye(count, k=i) for i, w in enumerate(_OCTAVES)], axis=0)[FIRST:]


def is_level(lags: LagSums, factor: Floats) -> Bools:
    """Tell where V_a stays level, as for white noise, and could not be rising as with H = 0.1."""
    V = lags.means
    n = np.where((V > 0) & (V < np.inf), lags.counts, 0)
    octave = np.arange(len(V))[:, None]
    octave = octave - (n * octave).sum(axis=0) / n.sum(axis=0)
    information = (n * octave**2).sum(axis=0)
    H = SLOPE * (n * octave * np.log(np.where(n > 0, V, 1))).sum(axis=0) / information
    # Of the variance of log V_a, 2.4 / n differs between lags.
    stderr = SLOPE * np.sqrt(2.4 * factor / information)
    return H < np.minimum(np.maximum(3.5 * stderr, 0.025), 0.1 - SURE * stderr)


def variance_of_H(segments: PairSums) -> Floats:
    """Return how much H varies in time: the covariance of estimates that share no sample."""
    y = np.clip(SLOPE * np.log(segments.coarse / segments.fine), -0.5, 1.5)
    valid = np.isfinite(y)
    y, count = np.where(valid, y, 0), np.maximum(valid.sum(axis=1), 1)
    y = (y - (y.sum(axis=1) / count)[:, None]) * valid
    products = y[:, 2:] * y[:, :-2]
    # Less half a standard error, since a constant H is the usual case.
    return np.maximum(products.sum(axis=1) - np.sqrt((products**2).sum(axis=1)) / 2, 0) / count
