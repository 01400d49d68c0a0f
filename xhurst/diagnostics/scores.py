"""Signs that an estimate misleads: H depends on the scale, or a small part of a series decides it.

Each is a z-score, so that a caller who looks at many series can ask for a higher one.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xhurst._types import Bools, Floats
from xhurst.diagnostics import bends
from xhurst.diagnostics.bends import FIRST_FAR_OCTAVE, MIN_Z_SCORE, FarSlopes
from xhurst.diagnostics.dominance import Dominance, dominance
from xhurst.engine.cells import LagSums, PerSegment, PerSeries, Segments
from xhurst.estimators.cells import default_segment_length, pairs_by_segment, squares_by_lag
from xhurst.estimators.fitted import FittedSeries
from xhurst.estimators.fluctuation.curves import FluctuationEstimator
from xhurst.estimators.increments import Increments, Pairs
from xhurst.estimators.overall import PooledRatio
from xhurst.estimators.registry import Distortion
from xhurst.estimators.report import MIN_PAIRS
from xhurst.estimators.theory import MAX_LAGS, lag_count

NEAR_ZERO = 0.075  # an H under this counts as 0
MISFIT_PVALUE = 1e-3  # of a fit to the variogram, under which it is warned of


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
    allowing: str = 'method="auto"'  # the call's option that allows for distorted short lags
    curve: FittedSeries | None = None  # that is fitted, and has a test of fit
    fluctuation: FluctuationEstimator | None = None  # for DFA and R/S


class Scores(NamedTuple):
    """For each series. A score is 0 where the difference is too small to matter."""

    pairs: Pairs  # summed over the series
    H: Floats  # at the finest scale
    stderr: Floats
    scale_dependent: Floats
    far_H: Floats  # at the longest lags that are precise enough
    far_lag: Floats
    peak_lag: Floats  # from which H is highest, if it rises to there and then falls; else 0
    other_kind: Bools
    falls: Bools  # from a clear H straight to about 0, as for noise that is given as a path
    dominance: Dominance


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
        return squares_by_lag(self.increments, self.lags[FIRST_FAR_OCTAVE:])

    def scores(self, pairs: Floats, lag_sums: Floats, all_lags: bool = False) -> Scores:
        """With `all_lags`, the sums by lag begin at the scale, and not at the `longer_lags`."""
        k, segments, noise = self.increments.scale, Pairs(*pairs), self.increments.kind == "noise"
        finest = PooledRatio(segments, k)
        H, inflation = np.where(finest.pairs < MIN_PAIRS, np.nan, finest.H), finest.inflation
        stderr = np.sqrt(finest.gaussian_variance * inflation)
        loud = dominance(segments, k, self.assumptions.window, self.assumptions.pools_squares)

        longer = np.s_[FIRST_FAR_OCTAVE : len(self.lags)] if all_lags else np.s_[:]
        fine, coarse, valid, flat = finest.total
        counts = [valid + flat] * 2  # since the longer lags count their zeros too
        shortest = [fine, coarse], counts, counts, [0 * valid] * 2
        by_field = zip(shortest, LagSums.unstack(lag_sums), strict=True)
        lags = LagSums(*(np.concatenate([first, rest[longer]]) for first, rest in by_field))

        # Where H varies, the smoother stretches count for more at longer lags: by 2 ln a times the
        # variance of H. They also make those lags noisier, for which as much is allowed again.
        drift = 4 * bends.variance_of_H(segments)
        slopes = FarSlopes.of(lags, k, H, inflation)
        z = slopes.against(H, stderr**2, k, drift)
        bent = bends.against_chord(slopes, lags, k, stderr, drift)
        largest = np.fmax.reduce(
            np.abs([*z, *bent, bends.trend(lags, k, inflation, drift)]), initial=0
        )
        far_H, far_lag = slopes.farthest(H, k)
        peak_lag = slopes.peak(z, far_H, far_lag)
        if noise:
            other_kind = (H - 1 > np.maximum(0.1, MIN_Z_SCORE * stderr)) & (far_H > 1.1)
        else:
            other_kind = (H < 0.1) & bends.is_level(lags, inflation)
        # An outlier bends the whole curve, and says nothing of the scale or the kind.
        other_kind &= ~loud.by_outliers
        return Scores(
            pairs=finest.total,
            H=H,
            stderr=stderr,
            scale_dependent=np.where(loud.by_outliers | other_kind | np.isnan(H), 0, largest),
            far_H=far_H,
            far_lag=far_lag,
            peak_lag=peak_lag,
            other_kind=other_kind,
            falls=(not noise) & (H > NEAR_ZERO) & (far_H < NEAR_ZERO) & (peak_lag == 0),
            dominance=loud,
        )
