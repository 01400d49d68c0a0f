"""How far a few loud segments move a pooled H, in standard errors."""

import math
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.estimators.covariance import tau2
from xhurst.estimators.over_lags import inflation
from xhurst.estimators.pairs import PairSums, ratio
from xhurst.estimators.pooled_ratio import pooled_ratio
from xhurst.inference.bends import MATTERS, SURE

_LOUD = 10  # times the mean square of the median segment


class Dominated(NamedTuple):
    score: Floats
    by_outliers: Bools  # the loud segments stand alone
    loudest: Ints  # the segment


def dominated(segments: PairSums, k: int, window: int | None, any_loud: bool) -> Dominated:
    """An outlier acts within a `window`, if any. With `any_loud`, a loud stretch counts too."""
    power = segments.fine / segments.pairs
    score, by_outliers = np.zeros(len(power)), np.zeros(len(power), bool)
    loudest = np.zeros(len(power), np.intp)
    # Where the loudest is far over the median, which a count tells faster than a sort.
    quiet = np.count_nonzero(_LOUD * power < np.fmax.reduce(power, axis=1)[:, None], axis=1)
    if not (some := np.flatnonzero(2 * quiet > np.count_nonzero(power == power, axis=1))).size:
        return Dominated(score, by_outliers, loudest)
    power, own = power[some], PairSums(*(y[some] for y in segments))
    usual = _median(power)
    loud = power > _LOUD * usual
    alone = loud & ~(power <= _LOUD * _neighbourhood(power))
    score[some] = _pull(own, alone, k, window)
    if any_loud:
        score[some] = np.maximum(score[some], _share(own, alone & (power > _LOUD**2 * usual)))
    by_outliers[some] = score[some] > SURE
    loudest[some] = np.where(alone, power, 0).argmax(axis=1)
    if any_loud:
        score[some] = np.maximum(score[some], _pull(own, loud, k, window))
    return Dominated(score, by_outliers, loudest)


def _share(segments: PairSums, outliers: Bools) -> Floats:
    """Score a few outliers that hold over ⅔ of the squares.

    They give H = ½ or 0 with a tiny error bar, which misleads even where the truth is near that.
    """
    odds = (segments.fine * outliers).sum(axis=1) / (segments.fine * ~outliers).sum(axis=1)
    few = outliers.sum(axis=1) <= 4 + outliers.shape[1] // 50
    return np.where(few & (odds > 2), SURE + np.log(odds / 2), 0)


def _pull(segments: PairSums, loud: Bools, k: int, window: int | None) -> Floats:
    near = loud.copy()
    # A pair can straddle two segments.
    near[:, 1:] |= loud[:, :-1]
    near[:, :-1] |= loud[:, 1:]
    others = PairSums(*(y * ~near for y in segments))
    quiet, usual, whole = (
        pooled_ratio(others, k),
        others.total(),
        PairSums(*(y * near for y in segments)).total(),
    )
    share = np.minimum((window or math.inf) / quiet.pairs, 1)
    shift = abs(
        ratio(whole.fine + share * usual.fine, whole.coarse + share * usual.coarse) - quiet.H
    )
    stderr = np.sqrt(tau2(quiet.H, k) * inflation(quiet.errors()) / quiet.pairs)
    matters = shift > np.maximum(MATTERS, 2 * stderr / np.sqrt(share))
    return np.where(matters & loud.any(axis=1), shift / stderr, 0)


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
