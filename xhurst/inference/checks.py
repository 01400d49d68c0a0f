"""Signs that an estimate misleads: H depends on the scale, or a small part of a series decides.

Each is a score in standard errors, so that a caller who looks at many series can ask for more.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats
from xhurst.engine.segments import Segments
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Block
from xhurst.estimators.flags import MIN_PAIRS, Flag
from xhurst.estimators.lag_sums import LagSums, block_lag_sums
from xhurst.estimators.over_lags import OverLags, inflation
from xhurst.estimators.overall import Estimate
from xhurst.estimators.pairs import PairSums, usual_length
from xhurst.estimators.pooled_ratio import pooled_ratio
from xhurst.inference.bends import FIRST, SURE, Slopes, bend, is_level, trend, variance_of_H
from xhurst.inference.dominance import Dominated, dominated

NEAR_ZERO = 0.075  # an H


class Scores(NamedTuple):
    """For each series. A score is 0 where there is no difference that matters."""

    H: Floats  # at the finest scale
    stderr: Floats
    scale_dependent: Floats
    far_H: Floats  # at the longest lags that tell
    far_lag: Floats
    peak_lag: Floats  # from which H is highest, if it rises to there and then falls; else 0
    other_kind: Bools
    falls: Bools  # from a clear H straight to about 0, as noise does that is given as a path
    dominated: Dominated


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
        return 0 if self.borrows else len(LagSums._fields) * (self.lags - FIRST)

    def total(self, block: Block) -> Floats:
        # The pairs serve for the two shortest lags.
        further = replace(self.increments, scale=self.increments.scale << FIRST)
        return block_lag_sums(block, further, self.lags - FIRST)

    def estimate(self, sums: Sums) -> Estimate:
        return pooled_ratio(PairSums(*sums.segments), self.increments.scale)

    def flags(self, sums: Sums) -> list[Floats]:
        scores = self.scores(sums)
        # No method allows for a hump.
        matters = self.by_scale | (scores.peak_lag > 0)
        flag = Flag.SCALE_DEPENDENT.where((scores.scale_dependent > SURE) & matters)
        flag |= Flag.DOMINATED.where(scores.dominated.score > SURE)
        unflagged = (scores.scale_dependent > SURE) & ~matters
        flag |= Flag.OTHER_KIND.where(scores.other_kind | (scores.falls & unflagged))
        return [flag.astype(float)]

    def scores(self, sums: Sums) -> Scores:
        k, segments = self.increments.scale, PairSums(*sums.segments)
        finest = self.estimate(sums)
        H, errors = np.where(finest.pairs < MIN_PAIRS, np.nan, finest.H), finest.errors()
        factor = inflation(errors)
        stderr = np.sqrt(errors.gaussian * factor)
        loud = dominated(segments, k, self.window, self.any_loud)
        # An outlier bends the whole curve, and says nothing of the scale or the kind.
        judged = ~loud.by_outliers

        further = [y[FIRST : self.lags] if self.borrows else y for y in LagSums.of(sums.totals)]
        fine, coarse, pairs, flats = segments.total()
        # The longer lags count their zeros too.
        shortest = (fine, coarse), *[(pairs + flats,) * 2] * 2, (0 * pairs,) * 2
        lags = LagSums(*map(np.concatenate, zip(shortest, further, strict=True)))
        slopes = Slopes.of(lags, k, H, factor)
        # Where H varies, the smoother stretches count for more at longer lags: by 2 ln a times the
        # variance of H. They also make those lags noisier, for which as much is allowed again.
        varies = 4 * variance_of_H(segments)
        z = slopes.against(H, stderr**2, k, varies)
        each = [*z, *bend(slopes, lags, k, stderr, varies), trend(lags, k, factor, varies)]
        moved = np.where(judged & (H == H), np.fmax.reduce(np.abs(each), initial=0), 0)
        far_H, far_lag = slopes.farthest(H, k)

        if self.increments.kind == "noise":
            other_kind = (H - 1 > np.maximum(0.1, SURE * stderr)) & (far_H > 1.1)
        else:
            other_kind = (H < 0.1) & is_level(lags, factor)
        other_kind &= judged
        peak_lag, path = slopes.peak(z, far_H, far_lag), self.increments.kind != "noise"
        return Scores(
            H=H,
            stderr=stderr,
            scale_dependent=np.where(other_kind, 0, moved),
            far_H=far_H,
            far_lag=far_lag,
            peak_lag=peak_lag,
            other_kind=other_kind,
            falls=path & (H > NEAR_ZERO) & (far_H < NEAR_ZERO) & (peak_lag == 0),
            dominated=loud,
        )
