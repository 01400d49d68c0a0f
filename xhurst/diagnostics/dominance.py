"""How far a few loud segments move a pooled H, in standard errors."""

import math
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.diagnostics.bends import MIN_EFFECT, MIN_Z_SCORE
from xhurst.estimators.increments import Pairs, ratio_estimate
from xhurst.estimators.overall import PooledRatio

_LOUD = 10  # a loud segment has this many times the mean square of the median segment


class Dominance(NamedTuple):
    z: Floats
    by_outliers: Bools  # whether the loud segments stand alone
    loudest: Ints  # the index of the loudest such segment


def dominance(segments: Pairs, k: int, window: int | None, any_loud: bool) -> Dominance:
    """An outlier acts within a `window`, if any. With `any_loud`, a loud stretch counts too."""
    power = segments.fine / segments.count
    z, by_outliers = np.zeros(len(power)), np.zeros(len(power), bool)
    loudest = np.zeros(len(power), np.intp)
    # Go on only where the loudest is far over the median, which a count tells faster than a sort.
    quiet = np.count_nonzero(_LOUD * power < np.fmax.reduce(power, axis=1)[:, None], axis=1)
    if not (some := np.flatnonzero(2 * quiet > np.count_nonzero(power == power, axis=1))).size:
        return Dominance(z, by_outliers, loudest)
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
    return Dominance(z, by_outliers, loudest)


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
