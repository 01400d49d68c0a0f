"""The automatic method in segments, for the tests and `changes`.

Eight pieces of the series teach only the family of its distortion. If they taught its size too,
a change in the noise of a record would pass for one in H.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block
from xhurst.engine.cells import PerSegment
from xhurst.estimators.increments import Differences
from xhurst.estimators.methods import auto_local
from xhurst.estimators.segments import SegmentMeans, SegmentMethod
from xhurst.estimators.tapers import UNIT_VARIANCES, SegmentVariances
from xhurst.estimators.variogram import cells
from xhurst.estimators.variogram.cells import CellSums, lags_for, sum_in_cells, whole_runs
from xhurst.estimators.variogram.priors import Sharing, learn, model_priors
from xhurst.estimators.variogram.sample import Variogram
from xhurst.estimators.variogram.stretches import fit_stretches

_PIECES = 8


@dataclass(frozen=True, kw_only=True)
class AutoSegments(SegmentMethod):
    length_unit = cells.RUN
    few_segments = True
    sharing: ClassVar[Sharing] = Sharing(distortion=0.0, family=0.7)

    @staticmethod
    def default_length(N: int, k: int) -> int:
        # Sixteen segments, and more once they are long enough to tell a distortion by themselves.
        return whole_runs(min(N / 16, 8 * math.sqrt(N * k)), k)

    @property
    def longest_lag(self) -> int:
        return lags_for(self.segments.length, self.increments)[-1]

    @property
    def variances(self) -> SegmentVariances:
        return UNIT_VARIANCES

    def variance(self, means: SegmentMeans, robust: bool, axis: int = 1) -> tuple[Floats, Floats]:
        return np.asarray(means.posterior_variance), np.zeros(means.mean.shape)

    def dependence(self, H: Floats) -> Floats:
        return np.full(H.shape, 1.1)  # the longest increments reach into the neighbouring segments

    def means(self) -> PerSegment:
        lags = lags_for(self.segments.positions // 2, self.increments)
        return PerSegment(
            formula=partial(self._sums, lags),
            fields=CellSums.field_count(len(lags)),
            segments=self.segments,
            reach=cells.reach(lags, "both"),
        )

    def _sums(self, lags: list[int], block: Block) -> Floats:
        own, chi = self.segments.in_block(block), Differences(self.increments, block)
        return own.join_tail(sum_in_cells(chi, own.cells, lags, "both").stacked())

    def read(self, sums: Floats) -> SegmentMeans:
        _, series, count = sums.shape
        piece = np.broadcast_to(np.arange(count) * _PIECES // count, (series, count))
        each = self.variograms(sums, np.array(self.longest_lag))
        H, variance = self.fit(each, self._joined(sums, piece, _PIECES), series, self.sharing)
        pairs, flag = self.pairs(sums)
        pairs, zeros = pairs * np.isfinite(H), np.zeros(H.shape)
        return SegmentMeans(
            mean=np.where(pairs > 0, H, 0),
            pairs=pairs,
            flag=flag,
            logs=zeros,
            fine=zeros,
            posterior_variance=np.where(pairs > 0, variance * pairs, 0),
        )

    def refit(self, sums: Floats, regime: Ints, count: int) -> tuple[Floats, Floats]:
        # A regime has longer lags than its segments, and so a better H than their mean.
        regimes = self._joined(sums, regime, count)
        H, variance = self.fit(regimes, regimes, len(regime), auto_local.SHARING)
        return H, np.sqrt(variance)

    def pairs(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return each segment's valid pairs, or 0 if it has too few, and its flag."""
        runs = CellSums.unstack(sums).runs
        enough = 2 * runs.pairs >= np.diff(self.segments.edges())
        return runs.pairs * enough, float(Flag.FLAT) * (runs.flat > 0)

    def variograms(self, sums: Floats, longest: Floats) -> Variogram:
        k = self.increments.scale
        return CellSums.unstack(sums).with_lags_to(longest, k).variogram(k, robust=True)

    def fit(
        self, stretches: Variogram, pieces: Variogram, series: int, sharing: Sharing
    ) -> tuple[Floats, Floats]:
        """Return H and its variance in each series' stretches, under the prior from its pieces."""
        octave = len(lags_for(self.segments.length, self.increments)) - 1
        learnt = learn(pieces, len(pieces.inflation) // series, sharing, octave)
        priors = model_priors(learnt, sharing, stretches.unit, octave)
        own = np.repeat(np.arange(series), len(stretches.inflation) // series)
        H, variance, _ = fit_stretches(stretches, priors, own)
        return H.reshape(series, -1), variance.reshape(series, -1)

    def _joined(self, sums: Floats, group: Ints, groups: int) -> Variogram:
        """Add up the segments in each group, and keep the lags that suit its length."""
        members = group[..., None] == np.arange(groups)
        lengths = np.diff(self.segments.edges()) @ members
        # The margin keeps a lag that a few lost samples would cost.
        return self.variograms((sums.swapaxes(0, 1) @ members).swapaxes(0, 1), lengths / 3.5)
