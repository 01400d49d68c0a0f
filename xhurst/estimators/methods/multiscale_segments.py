"""The multiscale method in segments: a weighted slope of ½ log₂ V_a over four tapered lags."""

import math

import numpy as np
from numpy.polynomial import polynomial

from xhurst._types import Floats
from xhurst.engine.cells import BlockSegments, Cells, LagSums, sum_by_lag
from xhurst.estimators.increments import Differences, Pairs
from xhurst.estimators.methods.block import means_where_valid
from xhurst.estimators.octaves import lag_count
from xhurst.estimators.segments import SegmentEstimator, SegmentMeans, term_variance
from xhurst.estimators.tapers import Tapers, tapers
from xhurst.estimators.theory import H_PER_LOG

_MAX_LAGS = 4
_SINGLE_LOG_BIAS = 1.2704  # −E ln Z², for a standard normal Z


class MultiscaleSegments(SegmentEstimator):
    def estimate(self, chi: Differences, segments: BlockSegments) -> tuple[SegmentMeans, None]:
        sums = LagSums(*map(segments.join_tail, sum_by_lag(chi, self._cells(segments.cells))))
        usable = (sums.means > 1e-300) & (sums.means < np.inf) & (sums.counts >= 1)
        levels, counts = np.log2(np.where(usable, sums.means, 1)) / 2, sums.counts * usable
        # An octave that gaps have thinned out has less weight.
        weights = self.tapers.weights[:, None, None] * np.minimum(counts[1:], counts[:-1])

        def slope(y: Floats) -> Floats:
            return (weights * np.diff(y, axis=0)).sum(axis=0) / weights.sum(axis=0)

        raw = slope(levels)
        H = raw + slope(np.where(usable, self._log_bias(raw, sums), 0))
        pairs = Pairs(*segments.join_tail(chi.sum_pairs(segments.cells, centred=True)))
        return means_where_valid(H, pairs, segments), None

    def _cells(self, plain: Cells) -> dict[int, Cells]:
        """Return each lag's tapered cells. An increment counts at the pair with the same centre."""
        own, k = self.tapers, self.increments.scale
        return {
            a: Cells(plain.top - own.longest + 2 * (a - k), plain.length, plain.count, window[a:-a])
            for a, window in zip(own.lags, own.windows, strict=True)
        }

    def _log_bias(self, raw: Floats, sums: LagSums) -> Floats:
        """Return −E ½ log₂(V_a / E V_a), from that of a complete segment.

        The valid increments are taken as a random share of a run, and `linked` tells that share.
        The inverse of a run's bias is nearly linear in its length.
        """
        m, count = self.segments.length, sums.counts
        complete = polynomial.polyval(np.clip(raw + 1 / m, -0.25, 1.25), self.tapers.log_bias.T)
        run = np.maximum(count / np.maximum(sums.linked / count, count / (2 * m)), 1)
        part = (run - 1) / (m - 1)
        of_run = complete / (complete / _SINGLE_LOG_BIAS * (1 - part) + part)
        return H_PER_LOG * np.clip(of_run + 1 / count - 1 / run, 0, _SINGLE_LOG_BIAS)

    def variance(self, means: SegmentMeans, robust: bool, axis: int = 1) -> tuple[Floats, Floats]:
        model = self.tapers.variances.at(np.nan_to_num(means.nearby_mean(axis)))
        if not robust:
            return model.long_run, np.zeros(means.mean.shape)
        variance, empirical = term_variance(means, self.increments.scale, True, axis)
        return np.where(empirical > 0, variance / model.step, 1) * model.long_run, empirical

    def dependence(self, H: Floats) -> Floats:
        model = self.tapers.variances.at(H)
        return np.maximum(model.long_run / model.single, 1)

    @staticmethod
    def default_length(N: int, k: int) -> int:
        # As √N, which keeps the bias that heavy tails leave a small part of the standard error.
        return k * max(8, min(16, N // k // 10), math.isqrt(N // k))

    @property
    def tapers(self) -> Tapers:
        k, m = self.increments.scale, self.segments.length
        return tapers(k, m, lag_count(m // 2, k, _MAX_LAGS))

    @property
    def reach(self) -> tuple[int, int]:
        overhang = self.tapers.longest - 2 * self.increments.scale
        return 4 * self.increments.scale + overhang, overhang
