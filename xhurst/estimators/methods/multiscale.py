"""The multiscale method: generalised least squares of log V_a on 2 ln a, from `octaves`."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Segments, Slots
from xhurst.engine.tiles import Block, Tile
from xhurst.engine.windows import Window
from xhurst.estimators import local, overall
from xhurst.estimators.increments import Source
from xhurst.estimators.methods.ratio import pooled_ratio
from xhurst.estimators.octaves import lag_count, octaves
from xhurst.estimators.pairs import Pairs, PairSums, pairs_of, sum_pairs, usual_length
from xhurst.estimators.short_windows import ShortEstimates, ShortWindows, short_reach


class LocalMultiscale(local.Local):
    """Estimate H on short windows, then smooth the estimates.

    Smoothing squares over the whole window would let its loudest part decide. Every short window
    lies inside the whole one, so the estimate uses the same samples as the other methods do.
    """

    @cached_property
    def short(self) -> ShortWindows:
        reach = short_reach(self.size, self.increments.scale, self.degree)
        return ShortWindows(reach, self.increments)

    @cached_property
    def window(self) -> Window:
        n = self.n and self.n + 2 * self.short.reach
        return Window.of(self.size, self.side, self.kernel, self.degree, n)

    @cached_property
    def smoother(self) -> Window:
        return self.short.smoother(self.window)

    @property
    def period(self) -> int:
        return self.smoother.period

    @property
    def margin(self) -> int:
        return self.short.reach and self.short.reach + self.increments.first

    def estimate(self, tile: Tile) -> local.Estimate:
        short, smoother = self.short, self.smoother
        source = self.increments.source(tile, short.lags)
        pairs = pairs_of(tile, self.increments, source)
        support = self.support(tile, pairs.weight)
        estimates = short.estimate(tile, source, pairs.weight)
        fit = Fit(tile, smoother, estimates.weight, support.needed)
        H = fit.apply(estimates.weighted)

        def variance() -> Floats:
            # The increments of each lag, per valid pair.
            mass = smoother.sum(tile, estimates.weight, "mass")
            shares = tile.like("shares", short.lags)
            for count, full, share in zip(estimates.counts, estimates.full, shares, strict=True):
                smoother.sum(tile, count, share)
                share /= full * mass
            return short.tables.variance(H, shares) * fit.squared_weights() * self._variance_factor

        def phi1() -> Floats:
            return Fit(tile, self.window, pairs.weight, support.needed).mean_square(pairs.fine)

        return local.Estimate(H=H, pairs=pairs, support=support, variance=variance, phi1=phi1)

    @cached_property
    def _variance_factor(self) -> float:
        return self.short.variance_factor(self.smoother)

    def predictor(self, pairs: Pairs, targets: ShortEstimates) -> local.Predictor:
        return local.Predictor(targets.weight, lambda fit: fit.apply(targets.weighted))

    def held_out(self, reach: int) -> Window:
        # The kernel over the targets that smooths as much as the method does.
        window = ShortWindows(self.short.reach // 2, self.increments).smoother(self.window)
        return replace(window, hole=2 * reach + self.increments.first + 1)


class _Sums(NamedTuple):
    finest: PairSums
    squares: Floats  # Σχ², for each lag
    counts: Floats

    @classmethod
    def of(cls, fields: Floats) -> "_Sums":
        finest, lags = np.split(fields, [len(PairSums._fields)])
        return cls(PairSums(*finest), *np.split(lags, 2))


class OverallMultiscale(overall.Overall):
    @property
    def lags(self) -> int:
        return lag_count(self.n // 8, self.increments.scale, 8)

    @cached_property
    def segments(self) -> Segments:
        # From the first sample, since the finest lag starts before the first pair; and longer,
        # since each has many sums.
        return Segments(0, min(2 * usual_length(self.n, self.increments.scale), self.n), self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return self.increments.scale << self.lags, 2 * self.segments.length

    @property
    def width(self) -> int:
        return len(PairSums._fields) + 2 * self.lags

    def summarise(self, block: Block) -> Floats:
        return self.segments.reduce(block, self._work, fields=self.width, halo=self.halo)

    def _work(self, tile: Tile) -> list[Floats]:
        slots, increments = Slots(self.segments, tile), self.increments
        squares = increments.squares(tile, self.lags)
        source = Source(tile.x, increments.scale, squares=squares)
        finest = sum_pairs(slots, source, increments.first)
        return [*finest, *map(slots.sum, squares), *map(slots.count, squares)]

    def estimate(self, sums: Floats) -> overall.Estimate:
        k, segments = self.increments.scale, _Sums.of(sums)
        squares, counts = (y.sum(axis=2)[:, None] for y in (segments.squares, segments.counts))
        full = np.array([self.n - self.increments.reach(k << j) for j in range(self.lags)], float)
        tables, finest = octaves(k, self.lags), pooled_ratio(segments.finest, k)
        H = tables.estimate(squares, counts, full, np.empty(squares.shape[1:]))

        def errors() -> overall.Errors:
            # Long increments are correlated across segments, where the delta method would miss part
            # of their variance. Changing volatility inflates it as it does the finest octave's.
            gaussian, own = tables.variance(H, counts).ravel(), finest.errors()
            robust = gaussian * np.maximum(own.robust / own.gaussian, 1)
            return own._replace(gaussian=gaussian, robust=robust)

        return overall.Estimate(H.ravel(), finest.pairs, errors)
