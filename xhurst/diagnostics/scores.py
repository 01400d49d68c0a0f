"""Signs that an estimate misleads, from sums that one pass over the data gives.

H depends on the scale, the kind is wrong, or a small part of a series decides. The signs give each
series its flags, lazy data too, and the rules read them for a sample. Most are z-scores, so that a
caller who looks at many series can ask for a higher one. tests/studies/advice.py checks the
constants, by counting false and missed warnings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints
from xhurst.engine.cells import LagSums, PerSegment, PerSeries, Segments
from xhurst.estimators.cells import default_segment_length, pairs_by_segment, squares_by_lag
from xhurst.estimators.fitted import FittedSeries
from xhurst.estimators.fluctuation.curves import FluctuationEstimator
from xhurst.estimators.increments import Increments, Pairs, ratio_estimate
from xhurst.estimators.overall import PooledRatio
from xhurst.estimators.registry import Distortion
from xhurst.estimators.report import MIN_PAIRS
from xhurst.estimators.theory import H_PER_LOG, MAX_LAGS, lag_count, octave_tables, tau2
from xhurst.estimators.variogram import bridging_variance

MIN_Z_SCORE = 3.0
MIN_EFFECT = 0.05  # the least difference in H that is reported
NEAR_ZERO = 0.075  # an H under this counts as 0
LIKE_A_WALK = 0.35  # an H that the short lags of a reverting level reach, and those of noise do not

_FIRST_FAR_OCTAVE = 2  # the first that is compared with the finest
# A far slope is a weighted mean of three octaves' slopes, with about half the variance of one.
_FAR_WEIGHTS, _FAR_VARIANCE = (0.6, 0.28, 0.12), 0.5
# The variance of the slope from k to 8k, less its covariances, over that of the finest octave.
_CHORD_VARIANCE = 0.4
_TREND_LAGS, _TREND_DECAY = 8, 0.6  # each octave has this share of the weight of the one before
_LOUD = 10  # a loud segment has this many times the mean square of the median segment
_MAX_FLAT = 0.6  # share of a rounded path's pairs, beyond which no method allows for the rounding
_FEW_MOVES = 10  # in a series that is otherwise constant


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What an analysis assumes of the data, which decides what would mislead it."""

    allows_for: Distortion = Distortion.NONE
    pools_squares: bool = False  # over the whole series, so that any loud stretch decides
    window: int | None = None  # of a local estimate, beyond which an outlier has no effect
    past: bool = False  # whether no result is meant to depend on later samples
    given_window: Any = None  # a count or a duration; None if it follows from the record's length
    whole_segments: bool = False  # whether a segment is lost if under half of it is valid
    logs: bool = False  # whether it takes logarithms of single pairs
    clip: bool = False
    through_time: bool = False  # whether it looks for changes in H
    curve: FittedSeries | None = None  # that is fitted, and has a test of fit
    fluctuation: FluctuationEstimator | None = None  # for DFA and R/S


class Scores(NamedTuple):
    """For each series. A score is 0 where the difference is too small to matter."""

    H: Floats  # at the finest scale
    stderr: Floats
    far_H: Floats  # at the longest lags that are precise enough
    far_lag: Floats
    peak_lag: Floats  # from which H is highest, if it rises to there and then falls; else 0
    scale_dependent: Floats
    other_kind: Bools
    falls: Bools  # from a clear H straight to about 0, as for noise that is given as a path
    dominated: Floats
    by_outliers: Bools  # whether the loud segments that dominate stand alone
    loudest: Ints  # the first position of the loudest such segment, and the one after its last
    rounded: Bools  # so coarsely that the path seldom moves
    few_moves: Bools

    def flags(self, assumptions: Assumptions) -> Ints:
        bent, allowed = self.scale_dependent > MIN_Z_SCORE, bool(assumptions.allows_for)
        # A method that allows for bent short lags would hide a fall to 0, or a hump.
        falls_as_noise = self.falls & (self.H < LIKE_A_WALK)
        matters = (self.peak_lag > 0) | (self.falls & ~falls_as_noise) | (not allowed)
        return (
            Flag.OTHER_KIND.where(self.other_kind | (bent & falls_as_noise & allowed))
            | Flag.SCALE_DEPENDENT.where((bent & matters) | self.rounded)
            | Flag.DOMINATED.where((self.dominated > MIN_Z_SCORE) | self.few_moves)
        )


@dataclass(frozen=True)
class Checks:
    """The sums that the scores need, for series of n samples."""

    increments: Increments
    n: int
    assumptions: Assumptions
    max_lag: int | None = None

    @property
    def segments(self) -> Segments:
        k = self.increments.scale
        return Segments(0, min(max(default_segment_length(self.n, k), 12 * k), self.n), self.n)

    @property
    def lags(self) -> list[int]:
        k = self.increments.scale
        longest = min(self.max_lag or min(self.n // 16, 128 * k), (self.n - 1) // 2)
        return self.increments.lags(max(3, lag_count(longest, k, MAX_LAGS)))

    @property
    def pairs(self) -> PerSegment:
        return pairs_by_segment(self.increments, self.segments)

    @property
    def longer_lags(self) -> PerSeries:
        """The pairs serve for the two shortest lags."""
        return squares_by_lag(self.increments, self.lags[_FIRST_FAR_OCTAVE:])

    def scores(self, pairs: Floats, lag_sums: Floats, all_lags: bool = False) -> Scores:
        """With `all_lags`, the sums by lag begin at the scale, and not at the `longer_lags`."""
        k, segments, noise = self.increments.scale, Pairs(*pairs), self.increments.kind == "noise"
        finest = PooledRatio(segments, k)
        H, inflation = np.where(finest.pairs < MIN_PAIRS, np.nan, finest.H), finest.inflation
        stderr = np.sqrt(finest.gaussian_variance * inflation)
        dominated, by_outliers, loudest = _dominance(segments, k, self.assumptions)

        longer = np.s_[_FIRST_FAR_OCTAVE : len(self.lags)] if all_lags else np.s_[:]
        fine, coarse, valid, flat = finest.total
        counts = [valid + flat] * 2  # since the longer lags count their zeros too
        shortest = [fine, coarse], counts, counts, [0 * valid] * 2
        by_field = zip(shortest, LagSums.unstack(lag_sums), strict=True)
        lags = LagSums(*(np.concatenate([first, rest[longer]]) for first, rest in by_field))

        # Where H varies, the smoother stretches count for more at longer lags: by 2 ln a times the
        # variance of H. They also make those lags noisier, for which as much is allowed again.
        drift = 4 * _variance_of_H(segments)
        slopes = _FarSlopes.of(lags, k, H, inflation)
        z = slopes.against(H, stderr**2, k, drift)
        by_chord = _against_chord(slopes, lags, k, stderr, drift)
        bend = np.fmax.reduce(np.abs([*z, *by_chord, _trend(lags, k, inflation, drift)]), initial=0)
        far_H, far_lag = slopes.farthest(H, k)
        peak_lag = slopes.peak(z, far_H, far_lag)
        if noise:
            other_kind = (H - 1 > np.maximum(0.1, MIN_Z_SCORE * stderr)) & (far_H > 1.1)
        else:
            other_kind = (H < 0.1) & _is_level(lags, inflation)
        # An outlier bends the whole curve, and says nothing of the scale or the kind.
        other_kind &= ~by_outliers
        # Rounding roughens the short lags, whereas rare trades only make a path rest. With hardly
        # any moves, no test can tell.
        roughened = (
            (H < 0.5 - 2 * stderr) | ((bend > MIN_Z_SCORE) & (far_H > H)) | (flat > 30 * valid)
        )
        return Scores(
            H=H,
            stderr=stderr,
            far_H=far_H,
            far_lag=far_lag,
            peak_lag=peak_lag,
            scale_dependent=np.where(by_outliers | other_kind | np.isnan(H), 0, bend),
            other_kind=other_kind,
            falls=(not noise) & (H > NEAR_ZERO) & (far_H < NEAR_ZERO) & (peak_lag == 0),
            dominated=dominated,
            by_outliers=by_outliers,
            loudest=self.segments.edges()[np.stack([loudest, loudest + 1], axis=1)],
            rounded=self._rests(finest.total) & roughened,
            # One move enters 4k pairs.
            few_moves=(valid > 0) & (valid <= 4 * k * _FEW_MOVES) & (flat > 10 * valid),
        )

    def _rests(self, total: Pairs) -> Bools:
        """Tell where a path mostly stands still at the shortest lags that the call uses."""
        flat = total.flat / (total.count + total.flat)
        if windows := self.assumptions.fluctuation:
            flat **= windows.scales[0] / 10  # the default ones span about two pairs
        return (flat > _MAX_FLAT) & (total.count > 0) & (self.increments.kind != "noise")


def data_flags(checks: Checks, all_lags: bool = False) -> Callable[..., list[Floats]]:
    """Return a function from the sums of some checks to each series' flags."""
    return partial(_data_flags, checks, all_lags)


def _data_flags(checks: Checks, all_lags: bool, pairs: Floats, lags: Floats) -> list[Floats]:
    return [checks.scores(pairs, lags, all_lags).flags(checks.assumptions).astype(np.float64)]


# A variogram that is not a power law


class _FarSlopes(NamedTuple):
    """H from the lags 4k, 8k, 16k, … on, along the first axis; NaN where a series lacks them.

    Here and below, `drift` is how much a slope may rise with ln a merely because H varies in time.
    """

    H: Floats
    variance: Floats
    lag: Floats

    @classmethod
    def of(cls, lags: LagSums, k: int, finest: Floats, inflation: Floats) -> "_FarSlopes":
        a = k * 2.0 ** np.arange(len(lags.counts))[:, None]
        each = _octave_slopes(lags, k)
        valid, weights = np.isfinite(each), _weights(len(each))
        mass = weights @ valid
        H = weights @ np.where(valid, each, 0) / mass
        variance = np.empty_like(H)
        for j, own in enumerate(np.fmax(H, finest), _FIRST_FAR_OCTAVE):
            # The longest lags, whose errors are skewed and which add little, must differ by more.
            variance[j - _FIRST_FAR_OCTAVE] = (
                tau2(own, k << j) / lags.counts[j + 1] * max(1, j / 2 - 1)
            )
        variance *= inflation * _FAR_VARIANCE / mass**1.4  # which is 1 for a single octave
        variance += 2 * H_PER_LOG**2 * bridging_variance(lags, k)[_FIRST_FAR_OCTAVE + 1 :]
        return cls(H, variance, a[_FIRST_FAR_OCTAVE:-1])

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


def _against_chord(
    slopes: _FarSlopes, lags: LagSums, k: int, stderr: Floats, drift: Floats
) -> Floats:
    """Score the far slopes against the mean one from k to 8k, which is far more precise."""
    chord = H_PER_LOG * np.log(lags.means[3:4] / lags.means[0]).sum(axis=0) / 3
    return slopes.against(chord, _CHORD_VARIANCE * stderr**2, 3 * k, drift)[1:]


def _trend(lags: LagSums, k: int, inflation: Floats, drift: Floats) -> Floats:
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
        _FIRST_FAR_OCTAVE:
    ]


def _is_level(lags: LagSums, inflation: Floats) -> Bools:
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


def _variance_of_H(segments: Pairs) -> Floats:
    """Return how much H varies in time: the covariance of estimates that share no sample."""
    y = np.clip(H_PER_LOG * np.log(segments.coarse / segments.fine), -0.5, 1.5)
    valid = np.isfinite(y)
    y, count = np.where(valid, y, 0), np.maximum(valid.sum(axis=1), 1)
    y = (y - (y.sum(axis=1) / count)[:, None]) * valid
    products = y[:, 2:] * y[:, :-2]
    # Less half a standard error, since a constant H is the usual case.
    return np.maximum(products.sum(axis=1) - np.sqrt((products**2).sum(axis=1)) / 2, 0) / count


# A few loud segments that move a pooled H


def _dominance(segments: Pairs, k: int, assumptions: Assumptions) -> tuple[Floats, Bools, Ints]:
    """Return the score, whether lone segments alone are significant, and the loudest of those.

    An outlier acts within a window, if any. Where squares are pooled, a loud stretch counts too.
    """
    window, any_loud = assumptions.window, assumptions.pools_squares
    power = segments.fine / segments.count
    z, by_outliers = np.zeros(len(power)), np.zeros(len(power), bool)
    loudest = np.zeros(len(power), np.intp)
    # Go on only where the loudest is far over the median, which a count tells faster than a sort.
    quiet = np.count_nonzero(_LOUD * power < np.fmax.reduce(power, axis=1)[:, None], axis=1)
    if not (some := np.flatnonzero(2 * quiet > np.count_nonzero(power == power, axis=1))).size:
        return z, by_outliers, loudest
    power, own = power[some], Pairs(*(y[some] for y in segments))
    median = _median(power)
    loud = power > _LOUD * median
    alone = loud & ~(power <= _LOUD * _neighbourhood(power))
    z[some] = _shift_score(own, alone, k, window)
    if any_loud:
        z[some] = np.maximum(z[some], _share_score(own, alone & (power > _LOUD**2 * median)))
    by_outliers[some] = z[some] > MIN_Z_SCORE
    loudest[some] = np.where(alone, power, 0).argmax(axis=1)
    if any_loud:
        z[some] = np.maximum(z[some], _shift_score(own, loud, k, window))
    return z, by_outliers, loudest


def _share_score(segments: Pairs, outliers: Bools) -> Floats:
    """Score a few outliers that hold over ⅔ of the squares.

    They give H = ½ or 0 with a tiny error bar, which misleads even where the truth is near that.
    """
    odds = (segments.fine * outliers).sum(axis=1) / (segments.fine * ~outliers).sum(axis=1)
    few = outliers.sum(axis=1) <= 4 + outliers.shape[1] // 50
    return np.where(few & (odds > 2), MIN_Z_SCORE + np.log(odds / 2), 0)


def _shift_score(segments: Pairs, loud: Bools, k: int, window: int | None) -> Floats:
    """Score how far H moves when the loud segments are added to the others."""
    near = loud.copy()
    # A pair can straddle two segments.
    near[:, 1:] |= loud[:, :-1]
    near[:, :-1] |= loud[:, 1:]
    quiet = PooledRatio(Pairs(*(y * ~near for y in segments)), k)
    added = Pairs(*(y * near for y in segments)).total()
    share = np.minimum((window or math.inf) / quiet.pairs, 1)
    H = ratio_estimate(
        added.fine + share * quiet.total.fine, added.coarse + share * quiet.total.coarse
    )
    shift, stderr = abs(H - quiet.H), np.sqrt(quiet.gaussian_variance * quiet.inflation)
    matters = shift > np.maximum(MIN_EFFECT, 2 * stderr / np.sqrt(share))
    return np.where(matters & loud.any(axis=1), shift / stderr, 0)


def _median(y: Floats) -> Floats:
    """Return the upper median along the last axis, which it keeps, of all but NaN."""
    middle = (y == y).sum(axis=-1, keepdims=True) // 2
    return np.take_along_axis(np.sort(y, axis=-1), middle, axis=-1)


def _neighbourhood(power: Floats) -> Floats:
    """Return the typical power just before each segment or just after it, whichever is larger."""
    padded = np.pad(power, [(0, 0), (4, 4)], constant_values=np.nan)
    threes = _median(np.lib.stride_tricks.sliding_window_view(padded, 3, axis=1))[..., 0]
    # An outlier reaches into one of the adjacent segments at most, and a loud stretch into both.
    adjacent = np.minimum(padded[:, 3:-5], padded[:, 5:-3])
    return np.fmax(np.fmax(threes[:, :-6], threes[:, 6:]), adjacent)
