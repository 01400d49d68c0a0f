"""One H per series: sums over segments, then an estimate with its variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments, Slots, usual_length
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators.covariance import SLOPE, tau2
from xhurst.estimators.flags import Flag, misread
from xhurst.estimators.increments import Increments, stored
from xhurst.estimators.octaves import lag_count, octaves
from xhurst.estimators.report import ESTIMATE, quantile, report
from xhurst.estimators.terms import Terms, as_summary, freedom, term_variance
from xhurst.inference.verdict import MIN_PAIRS, series_flag

METHODS = ("ratio", "log", "block", "multiscale")


class _Pooled(NamedTuple):
    H: Floats
    gaussian: Floats  # the variance under fBm
    robust: Floats
    freedom: Floats  # of the robust variance; 0 where there is none
    power: Floats
    pairs: Floats
    notes: Floats  # the segments' flags


@dataclass(frozen=True)
class Overall:
    """An estimator with its settings resolved. `level` is None where only H is wanted."""

    increments: Increments
    n: int
    method: str
    robust: bool = True
    clip: bool = True
    level: float | None = None

    @property
    def _lags(self) -> int:
        most = 8 if self.method == "multiscale" else 2
        return lag_count(self.n // 8, self.increments.scale, most)

    @cached_property
    def segments(self) -> Segments:
        if self.method != "multiscale":
            return Segments.of_pairs(self.increments, self.n)
        # From the first sample, since the finest lag starts before the first pair; and longer,
        # since each has many sums.
        usual = usual_length(self.n, self.increments.scale)
        return Segments(0, min(2 * usual, self.n), self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return self.increments.scale << self._lags, 2 * self.segments.length

    @property
    def sums(self) -> int:
        """The number of fields per segment."""
        return {"ratio": 4, "multiscale": 4 + 2 * self._lags}.get(self.method, 5)

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    def summarise(self, block: Block) -> Floats:
        if self.method in ("log", "block"):
            return Terms(self.increments, self.segments, self.method).summarise(block, self.sums)
        light = self.method == "ratio" and self.increments.direct
        return self.segments.reduce(block, self._work, self.sums, self.halo, light=light)

    def _work(self, tile: Tile) -> list[Floats]:
        slots, increments = Slots(self.segments, tile), self.increments
        if self.method == "ratio":
            return list(slots.pair_sums(increments.source(tile), increments.first, 0))
        squares = increments.squares(tile, self._lags)
        sums = slots.pair_sums(stored(tile, squares, increments.scale), increments.first, 0)
        return [*sums, *map(slots.sum, squares), *map(slots.count, squares)]

    def finish(self, sums: Floats) -> list[Floats]:
        """From sums of shape (field, series, segment), return the fields for each series."""
        pool = {"ratio": self._ratio, "multiscale": self._multiscale}.get(self.method, self._mean)
        pooled = pool(sums)
        few = pooled.pairs < MIN_PAIRS
        H = np.where(few, np.nan, pooled.H)
        if not self.level:
            return [np.clip(H, 0, 1) if self.clip else H]
        flag = series_flag(pooled.notes, few, np.isnan(H))
        flag |= Flag.OTHER_KIND.where(misread(self.increments.kind, H, np.sqrt(pooled.gaussian)))
        degrees = np.where(self.robust & (pooled.robust > 0), pooled.freedom, 0)
        variance = np.where(degrees > 0, pooled.robust, pooled.gaussian)
        factor = quantile(self.level, degrees)
        return report(H, variance, pooled.power, pooled.pairs, flag, factor, self.clip)

    def _ratio(self, sums: Floats) -> _Pooled:
        fine, coarse, count, _ = sums.sum(axis=2)
        H = np.where(fine + coarse < np.inf, 0.5 * np.log2(coarse / fine), np.nan)
        if not self.level:
            return _Pooled(H, H, H, H, H, count, H)
        # The delta method: each segment's share in the error of H.
        influence = SLOPE * (sums[1] / coarse[:, None] - sums[0] / fine[:, None])
        degrees = np.maximum(np.count_nonzero(sums[2], axis=1) - 1.0, 0)
        robust = (influence**2).sum(axis=1) * (degrees + 1) / degrees
        gaussian, notes = tau2(H, self.increments.scale) / count, Flag.FLAT * (sums[3] > 0)
        return _Pooled(H, gaussian, robust, degrees, fine / count, count, notes)

    def _mean(self, sums: Floats) -> _Pooled:
        summary, scale = as_summary(sums), self.increments.scale
        H, count = summary.pooled()
        variance, empirical = term_variance(summary, scale, robust=True)
        return _Pooled(
            H,
            tau2(H, scale, self.method == "log") / count,
            (variance * summary.pairs).sum(axis=1) / count**2,
            freedom(empirical.sum(axis=1)),
            summary.power.sum(axis=1) / count,
            count,
            summary.flag,
        )

    def _multiscale(self, sums: Floats) -> _Pooled:
        k, lags = self.increments.scale, self._lags
        total, count = sums[4:].sum(axis=2).reshape(2, lags, 1, -1)
        full = np.array([self.n - self.increments.reach(k << j) for j in range(lags)], float)
        H = octaves(k, lags).estimate(total, count, full, np.empty_like(total[0]))
        gaussian, finest = octaves(k, lags).variance(H, count)[0], self._ratio(sums[:4])
        # Long increments are correlated across segments, where the delta method would miss part of
        # their variance. Changing volatility inflates it as it does that of the finest octave.
        robust = gaussian * np.maximum(finest.robust / finest.gaussian, 1)
        return finest._replace(H=H[0], gaussian=gaussian, robust=robust)
