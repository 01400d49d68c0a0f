"""Segments of uneven samples, for the tests and `changes`. They hold equal numbers of rows."""

from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats
from xhurst.engine.cells import PerSegment
from xhurst.estimators.methods import auto_local
from xhurst.estimators.methods.auto_segments import AutoSegments
from xhurst.estimators.uneven import variogram as uneven
from xhurst.estimators.uneven.triples import TripleSums
from xhurst.estimators.variogram.cells import lags_for
from xhurst.estimators.variogram.priors import Sharing
from xhurst.estimators.variogram.sample import Variogram

# A segment with far fewer triples than the median one would mostly repeat the prior.
_MIN_SHARE, _MIN_TRIPLES = 1 / 3, 8


@dataclass(frozen=True, kw_only=True)
class UnevenAutoSegments(AutoSegments):
    # Segments with different steps see different lags. Unless they share the size of a distortion
    # too, it would bias each differently, which would pass for a change in H.
    sharing = auto_local.SHARING

    def means(self) -> PerSegment:
        lags = lags_for(self.increments.extent(self.segments.stop) // 2, self.increments)
        return uneven.triples_by_segment(self.increments, self.segments, lags)

    def variograms(self, sums: Floats, longest: Floats) -> Variogram:
        # `longest` follows from a number of rows, which says nothing of the time that they span.
        return uneven.variogram(TripleSums.unstack(sums), True, uneven.MIN_COVER)

    def pairs(self, sums: Floats) -> tuple[Floats, Floats]:
        triples = TripleSums.unstack(sums)
        pairs = uneven.pairs(triples)
        enough = pairs >= np.maximum(_MIN_SHARE * np.median(pairs, axis=1)[:, None], _MIN_TRIPLES)
        return pairs * enough, uneven.flat_flag(triples)


@dataclass(frozen=True, kw_only=True)
class UnevenMultiscaleSegments(UnevenAutoSegments):
    def fit(
        self, stretches: Variogram, pieces: Variogram, series: int, sharing: Sharing
    ) -> tuple[Floats, Floats]:
        H, variance = uneven.fit_power_law(stretches)
        return H.reshape(series, -1), variance.reshape(series, -1)
