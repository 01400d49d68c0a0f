"""One H per series: sums over segments, then an estimate with its variance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.core.arrays import Floats, Ints
from xhurst.core.covariance import tau2
from xhurst.core.flags import Flag, misread
from xhurst.core.increments import Increments
from xhurst.core.octaves import lag_count, octaves
from xhurst.core.report import ESTIMATE, quantile, report
from xhurst.core.segments import Segments, Slots, usual_length
from xhurst.core.terms import Terms, as_summary, freedom, term_variance
from xhurst.core.tiles import Block, Tile
from xhurst.core.verdict import MIN_PAIRS, series_flag

METHODS = ("ratio", "log", "block", "multiscale")
_SLOPE = 1 / (2 * math.log(2))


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
        return (
            lag_count(self.n // 8, self.increments.scale, 8) if self.method == "multiscale" else 2
        )

    @property
    def segments(self) -> Segments:
        if self.method != "multiscale":
            return Segments.of_pairs(self.increments, self.n)
        # Longer ones, for the longer increments, which count where their centre is.
        usual = usual_length(self.n, self.increments.scale)
        return Segments(0, min(max(usual, min(4 * usual, self.n // 16)), self.n), self.n)

    @property
    def halo(self) -> tuple[int, int]:
        longest = self.increments.scale << self._lags - 1
        return 2 * longest, 2 * self.segments.length + longest

    @property
    def sums(self) -> int:
        """The number of fields per segment."""
        return {"ratio": 4, "multiscale": 2 + 2 * self._lags}.get(self.method, 5)

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    def summarise(self, block: Block) -> Floats:
        if self.method in ("log", "block"):
            return Terms(self.increments, self.segments, self.method).summarise(block, self.sums)
        return self.segments.reduce(block, self._work, self.sums, self.halo)

    def _work(self, tile: Tile) -> list[Floats]:
        slots, squares = Slots(self.segments, tile), self.increments.squares(tile, self._lags)
        sums = list(slots.pair_sums(squares, 0, tile.x))
        if self.method == "ratio":
            return sums
        lags = [(square, self.increments.scale << j) for j, square in enumerate(squares)]
        totals = [slots.sum(square, lag) for square, lag in lags]
        return sums[2:] + totals + [slots.sum(square * 0 + 1, lag) for square, lag in lags]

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
        influence = _SLOPE * (sums[1] / coarse[:, None] - sums[0] / fine[:, None])
        gaussian, notes = tau2(H, self.increments.scale) / count, Flag.FLAT * (sums[3] > 0)
        return _Pooled(H, gaussian, *_delta(influence, sums[2]), fine / count, count, notes)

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
        squares, counts = sums[2 : 2 + lags], sums[2 + lags :]
        total, count = squares.sum(axis=2), counts.sum(axis=2)
        full = np.array([self.n - self.increments.reach(k << j) for j in range(lags)], float)
        tables = octaves(k, lags)
        H = tables.estimate(total[:, None], count[:, None], full, np.empty((1, sums.shape[1])))
        gaussian, weights = tables.variance(H, count[:, None])
        shares = np.nan_to_num(squares / total[..., None] - counts / count[..., None])
        influence = np.einsum("js,jsk->sk", weights[:, 0], shares)
        pairs, notes = sums[0].sum(axis=1), Flag.FLAT * (sums[1] > 0)
        power = total[0] / count[0]
        return _Pooled(H[0], gaussian[0], *_delta(influence, sums[0]), power, pairs, notes)


def _delta(influence: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Return the delta method's variance from each segment's influence, and its freedom."""
    degrees = np.maximum((count > 0).sum(axis=1) - 1.0, 0)
    return (influence**2).sum(axis=1) * (degrees + 1) / degrees, degrees


def looks_misread(
    increments: Increments, values: Floats, axis: int, order: slice | Ints | None
) -> bool:
    """Judge, on the middle of a few series, whether the data is of the other kind."""
    series = np.moveaxis(values, axis, -1)[None]
    *others, n = series.shape
    total = math.prod(others)
    if not total:
        return False
    chosen = np.unravel_index(np.linspace(0, total - 1, min(total, 16)).astype(int), others)
    rows = min(n, max((1 << 16) // len(chosen[0]), 256 * increments.scale))
    start = (n - rows) // 2
    middle = np.s_[start : start + rows]
    if isinstance(order, np.ndarray):
        sample = series[(*(index[:, None] for index in chosen), order[middle])]
    else:
        sample = series[..., order or slice(None)][..., middle][chosen]
    block = Block([(start, sample)], 1, start, start + rows)
    fine, coarse, count, _ = Overall(increments, n, "ratio").summarise(block).sum(axis=2)
    usable = (count >= MIN_PAIRS) & (fine > 0) & (coarse > 0) & (fine + coarse < np.inf)
    if not usable.any():
        return False
    H = np.median(0.5 * np.log2(coarse[usable] / fine[usable]))
    # The error of a whole series, unless that of the sample is larger.
    pairs = np.median(count[usable]) * min(n / rows, usable.sum())
    return bool(misread(increments.kind, H, np.sqrt(tau2(H, increments.scale) / pairs)))
