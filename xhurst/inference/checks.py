"""Signs that an estimate misleads: H depends on the scale, or a small part of a series decides.

Each is a score in standard errors, so that a caller who looks at many series can ask for more.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.segments import Segments
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Block
from xhurst.estimators.covariance import SLOPE, tau2
from xhurst.estimators.flags import MIN_PAIRS, Flag
from xhurst.estimators.lag_sums import LagSums, block_lag_sums
from xhurst.estimators.over_lags import OverLags, inflation
from xhurst.estimators.overall import Estimate
from xhurst.estimators.pairs import PairSums, ratio, usual_length
from xhurst.estimators.pooled_ratio import pooled_ratio

SURE = 3.0  # standard errors
MATTERS = 0.05  # the least difference in H that is reported
_FIRST = 2  # octave that is compared with the finest
_LOUD = 10  # times the mean square of the median segment
# A slope further out is a mean of three octaves' slopes, with this share of the variance of one.
_OCTAVES, _SHARE = (0.6, 0.28, 0.12), 0.5
_CHORD = 0.4  # the variance of the slope from k to 8k, and its covariances, over the finest's


class Scores(NamedTuple):
    """For each series. A score is 0 where there is no difference that matters."""

    H: Floats  # at the finest scale
    stderr: Floats
    scale_dependent: Floats
    far_H: Floats  # at the longest lags that tell
    far_lag: Floats
    peak_lag: Floats  # from which H is highest, if it rises to there and then falls; else 0
    other_kind: Bools
    dominated: Floats
    by_outliers: Bools  # the loud segments stand alone
    loudest: Ints  # the segment


@dataclass(frozen=True, kw_only=True)
class Checks(OverLags):
    """The checks for one call: what it assumes, and how far a loud stretch reaches into it."""

    by_scale: bool = True  # whether the call takes H to be the same at all scales
    any_loud: bool = False  # whether any loud stretch decides the result, or only an outlier
    window: int | None = None  # within which an outlier acts, if not the whole series
    borrows: bool = False  # the LagSums of an estimator, from the scale on, in place of its own

    fewest_lags = 3

    def default_max_scale(self) -> int:
        return min(self.n // 16, 128 * self.increments.scale)

    @cached_property
    def segments(self) -> Segments:
        k = self.increments.scale
        return Segments(0, min(max(usual_length(self.n, k), 12 * k), self.n), self.n)

    @property
    def totals(self) -> int:
        return 0 if self.borrows else len(LagSums._fields) * (self.lags - _FIRST)

    def total(self, block: Block) -> Floats:
        # The pairs serve for the two shortest lags.
        further = replace(self.increments, scale=self.increments.scale << _FIRST)
        return block_lag_sums(block, further, self.lags - _FIRST)

    def estimate(self, sums: Sums) -> Estimate:
        return pooled_ratio(PairSums(*sums.segments), self.increments.scale)

    def flags(self, sums: Sums) -> list[Floats]:
        scores = self.scores(sums)
        flag = Flag.SCALE_DEPENDENT.where((scores.scale_dependent > SURE) & self.by_scale)
        flag |= Flag.DOMINATED.where(scores.dominated > SURE)
        return [(flag | Flag.OTHER_KIND.where(scores.other_kind)).astype(float)]

    def scores(self, sums: Sums) -> Scores:
        k, segments = self.increments.scale, PairSums(*sums.segments)
        finest = self.estimate(sums)
        H, errors = np.where(finest.pairs < MIN_PAIRS, np.nan, finest.H), finest.errors()
        factor = inflation(errors)
        stderr = np.sqrt(errors.gaussian * factor)
        dominated, by_outliers, loudest = self._dominated(segments, H)
        # An outlier bends the whole curve, and says nothing of the scale or the kind.
        judged = ~(by_outliers & (dominated > SURE))

        further = [y[_FIRST : self.lags] if self.borrows else y for y in LagSums.of(sums.totals)]
        fine, coarse, pairs, flats = segments.total()
        shortest = (fine, coarse), (pairs, pairs), (pairs, pairs), (0 * pairs, 0 * pairs)
        lags = LagSums(*map(np.concatenate, zip(shortest, further, strict=True)))
        slopes = _Slopes.of(lags, k, H, factor)
        # Where H varies, the smoother stretches count for more at longer lags: by 2 ln a times the
        # variance of H. They also make those lags noisier, for which as much is allowed again.
        varies = 4 * _variance_of_H(segments)
        z = slopes.against(H, stderr**2, k, varies)
        # The mean slope of three octaves is far more precise, and shows a slow bend.
        chord = SLOPE * np.log(lags.means[3:4] / lags.means[0]).sum(axis=0) / 3
        # The pairs leave flat stretches out, which would raise the chord's first point.
        chord = np.where(flats > 0.05 * pairs, np.nan, chord)
        bend = slopes.against(chord, _CHORD * stderr**2, 3 * k, varies)[1:]
        moved = abs(np.concatenate([z, bend])).max(axis=0, initial=0) * judged
        far_H, far_lag = slopes.farthest(H, k)

        if self.increments.kind == "noise":
            other_kind = (H - 1 > np.maximum(0.1, SURE * stderr)) & (far_H > 1.1)
        else:
            other_kind = (H < 0.1) & _is_level(lags, factor)
        other_kind &= judged
        return Scores(
            H=H,
            stderr=stderr,
            scale_dependent=np.where(other_kind, 0, moved),
            far_H=far_H,
            far_lag=far_lag,
            peak_lag=slopes.peak(z, far_H, far_lag),
            other_kind=other_kind,
            dominated=dominated,
            by_outliers=by_outliers,
            loudest=loudest,
        )

    def _dominated(self, segments: PairSums, H: Floats) -> tuple[Floats, Bools, Ints]:
        """Score how far the loud segments move H; tell if they stand alone; find the loudest."""
        power = segments.fine / segments.pairs
        score, by_outliers = np.zeros(len(H)), np.zeros(len(H), bool)
        loudest = np.zeros(len(H), np.intp)
        # Where the loudest is far over the median, which a count tells faster than a sort.
        quiet = np.count_nonzero(_LOUD * power < np.fmax.reduce(power, axis=1)[:, None], axis=1)
        if not (some := np.flatnonzero(2 * quiet > np.count_nonzero(power == power, axis=1))).size:
            return score, by_outliers, loudest
        power, own = power[some], PairSums(*(y[some] for y in segments))
        loud = power > _LOUD * _median(power)
        alone = loud & ~(power <= _LOUD * _neighbourhood(power))
        score[some] = self._pull(own, alone)
        by_outliers[some] = score[some] > SURE
        loudest[some] = np.where(alone, power, 0).argmax(axis=1)
        if self.any_loud:
            score[some] = np.maximum(score[some], self._pull(own, loud))
        return score, by_outliers, loudest

    def _pull(self, segments: PairSums, loud: Bools) -> Floats:
        k, near = self.increments.scale, loud.copy()
        # A pair can straddle two segments.
        near[:, 1:] |= loud[:, :-1]
        near[:, :-1] |= loud[:, 1:]
        others = PairSums(*(y * ~near for y in segments))
        quiet, usual, whole = (
            pooled_ratio(others, k),
            others.total(),
            PairSums(*(y * near for y in segments)).total(),
        )
        share = np.minimum((self.window or math.inf) / quiet.pairs, 1)
        shift = abs(
            ratio(whole.fine + share * usual.fine, whole.coarse + share * usual.coarse) - quiet.H
        )
        stderr = np.sqrt(tau2(quiet.H, k) * inflation(quiet.errors()) / quiet.pairs)
        matters = shift > np.maximum(MATTERS, 2 * stderr / np.sqrt(share))
        return np.where(matters & loud.any(axis=1), shift / stderr, 0)


class _Slopes(NamedTuple):
    """H from the lags 4k, 8k, 16k, … on, along the first axis; NaN where a series lacks them."""

    H: Floats
    variance: Floats
    lag: Floats

    @classmethod
    def of(cls, lags: LagSums, k: int, finest: Floats, factor: Floats) -> "_Slopes":
        a = k * 2.0 ** np.arange(len(lags.counts))[:, None]
        V = np.where(lags.counts >= 8 * a, lags.means, np.nan)
        octaves = SLOPE * np.log(V[1:] / V[:-1])
        valid, weights = np.isfinite(octaves), _weights(len(octaves))
        mass = weights @ valid
        H = weights @ np.where(valid, octaves, 0) / mass
        variance = np.empty_like(H)
        for j, own in enumerate(np.fmax(H, finest), _FIRST):
            # The longest lags, whose errors are skewed and which add little, must show more.
            variance[j - _FIRST] = tau2(own, k << j) / lags.counts[j + 1] * max(1, j / 2 - 1)
        variance *= factor * _SHARE / mass**1.4  # which is 1 for a single octave
        variance += 2 * SLOPE**2 * lags.sampling_variance(k)[_FIRST + 1 :]
        return cls(H, variance, a[_FIRST:-1])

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


@lru_cache(maxsize=16)
def _weights(octaves: int) -> Floats:
    return np.sum([w * np.eye(octaves, k=i) for i, w in enumerate(_OCTAVES)], axis=0)[_FIRST:]


def _is_level(lags: LagSums, factor: Floats) -> Bools:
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


def _variance_of_H(segments: PairSums) -> Floats:
    """Return how much H varies in time: the covariance of estimates that share no sample."""
    y = np.clip(SLOPE * np.log(segments.coarse / segments.fine), -0.5, 1.5)
    valid = np.isfinite(y)
    y, count = np.where(valid, y, 0), np.maximum(valid.sum(axis=1), 1)
    y = (y - (y.sum(axis=1) / count)[:, None]) * valid
    products = y[:, 2:] * y[:, :-2]
    # Less half a standard error, since a constant H is the usual case.
    return np.maximum(products.sum(axis=1) - np.sqrt((products**2).sum(axis=1)) / 2, 0) / count


def _median(y: Floats) -> Floats:
    """Return the upper median along the last axis, which it keeps, of all but NaN."""
    middle = (y == y).sum(axis=-1, keepdims=True) // 2
    return np.take_along_axis(np.sort(y, axis=-1), middle, axis=-1)


def _neighbourhood(power: Floats) -> Floats:
    """Return the usual power just before each segment or just after it, whichever is larger."""
    padded = np.pad(power, [(0, 0), (4, 4)], constant_values=np.nan)
    threes = _median(np.lib.stride_tricks.sliding_window_view(padded, 3, axis=1))[..., 0]
    # An outlier reaches into one of the adjacent segments at most, and a loud stretch into both.
    adjacent = np.minimum(padded[:, 3:-5], padded[:, 5:-3])
    return np.fmax(np.fmax(threes[:, :-6], threes[:, 6:]), adjacent)
