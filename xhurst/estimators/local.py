"""The local estimators of H(t)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.fit import Fit
from xhurst.engine.tiles import Block, Sweep, Tile, sweep
from xhurst.engine.windows import Window
from xhurst.estimators.covariance import tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.fused import clipped_ratio
from xhurst.estimators.increments import Increments, Source, flat, log_terms
from xhurst.estimators.multiscale import ShortWindows, short_reach
from xhurst.estimators.report import ESTIMATE, quantile, report

METHODS = ("ratio", "log", "multiscale")


def default_bandwidth(n: int) -> int:
    """Return B for the bandwidth n^(−1/3), which balances bias and noise for a Lipschitz H."""
    return max(16, round(float(n ** (2 / 3))))


def kept(start: int, stop: int, origin: int, step: int) -> range:
    """Return those of origin, origin + step, … that lie from start to stop."""
    return range(start + (origin - start) % step, stop, step)


@dataclass
class Estimate:
    """Unclipped H, and, worked out only when asked for, its variance and the mean χ²."""

    H: Floats
    variance: Callable[[], Floats]
    power: Callable[[], Floats]
    lowered: Bools | None = None


@dataclass(frozen=True)
class Local:
    """A local estimator with its settings resolved. `level` is None where only H is wanted."""

    increments: Increments
    window: Window
    method: str
    min_periods: int
    short_reach: int = 0  # of the multiscale method's short windows
    clip: bool = True
    level: float | None = None

    @classmethod
    def of(
        cls,
        increments: Increments,
        method: str,
        size: int,
        side: str,
        kernel: str,
        degree: int,
        n: int | None,
        min_periods: int,
        clip: bool,
        level: float | None,
    ) -> "Local":
        """Lay out a window of `size` samples for series of n, or of any number."""
        reach = 0
        if method == "multiscale":
            reach = short_reach(size, increments.scale, degree)
        window = Window.of(size, side, kernel, degree, n and n + 2 * reach)
        return cls(increments, window, method, min_periods, reach, clip, level)

    @property
    def halo(self) -> tuple[int, int]:
        return self.increments.first - self.window.first, self.window.last

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    @cached_property
    def short(self) -> ShortWindows:
        return ShortWindows(self.short_reach, self.increments)

    @cached_property
    def smoother(self) -> Window:
        return self.short.smoother(self.window) if self.method == "multiscale" else self.window

    @cached_property
    def _fused(self) -> bool:
        plain = self.method == "ratio" and self.window.degree == 0 and len(self.window.pieces) == 1
        return plain and self.clip and not self.level

    def run(self, block: Block, origin: int = 0, step: int = 1, dtype: type = float) -> Floats:
        """Return the fields at those of the positions origin, origin + step, … in the block."""
        positions = kept(block.start, block.stop, origin, step)
        job = Sweep(
            self._work,
            len(self.fields),
            self.halo,
            block.start,
            block.stop,
            positions.start,
            len(positions),
            period=self.smoother.period,
            step=step,
            light=self._fused and self.increments.direct,
            margin=self.short_reach and self.short_reach + self.increments.first,
        )
        return sweep(block, job, dtype)

    def _work(self, tile: Tile) -> list[Floats]:
        window = self.window
        if self._fused:
            return [clipped_ratio(tile, self.increments, window, self.min_periods)]

        source = self.increments.source(tile, self.short.lags)
        valid = self.increments.pairs(tile, source)
        terms = log_terms(valid) if self.method == "log" else None
        count = window.count(tile, terms[1] if terms else valid[2], "count")
        few, present = count < self.min_periods, np.isfinite(tile.x)
        needed = present & ~few
        if terms:
            estimate = self._log(tile, *terms, valid[0], needed)
        elif self.method == "ratio":
            estimate = self._ratio(tile, valid, needed)
        else:
            estimate = self._multiscale(tile, source, valid, needed)
        H = estimate.H
        np.copyto(H, np.nan, where=~needed)
        if not self.level:
            return [np.clip(H, 0, 1, out=H) if self.clip else H]

        def anywhere(condition: Bools) -> Bools:
            return window.count(tile, condition.astype(float), "anywhere") > 0

        flag: Ints = Flag.TOO_FEW_PAIRS.where(few) | Flag.MISSING_SAMPLE.where(~present)
        flag |= Flag.FLAT.where(few & anywhere(flat(valid)) | needed & np.isnan(H))
        if terms:
            flag |= Flag.ZEROS_DROPPED.where(anywhere(valid[2] > terms[1]))
        if estimate.lowered is not None:
            flag |= Flag.DEGREE_LOWERED.where(needed & estimate.lowered)
        factor = quantile(self.level)
        return report(H, estimate.variance(), estimate.power(), count, flag, factor, self.clip)

    def _ratio(self, tile: Tile, valid: Floats, needed: Bools) -> Estimate:
        fit = Fit(tile, self.window, valid[2], needed)
        (fine, coarse), lowered = fit.positive([valid[0], valid[1]])
        H = np.where(fine + coarse < np.inf, 0.5 * np.log2(coarse / fine), np.nan)

        def variance() -> Floats:
            return tau2(H, self.increments.scale) * fit.squared_weights(lowered)

        return Estimate(H, variance, lambda: fine, lowered)

    def _log(
        self, tile: Tile, terms: Floats, weight: Floats, fine: Floats, needed: Bools
    ) -> Estimate:
        fit = Fit(tile, self.window, weight, needed)
        H = fit.apply(terms)
        return Estimate(
            H,
            lambda: tau2(H, self.increments.scale, logs=True) * fit.squared_weights(),
            lambda: fit.positive([fine * weight])[0][0],
        )

    def _multiscale(self, tile: Tile, source: Source, valid: Floats, needed: Bools) -> Estimate:
        short, smoother = self.short, self.smoother
        terms, weight, counts, full = short.estimate(tile, source, valid[2])
        fit = Fit(tile, smoother, weight, needed)
        H = fit.apply(terms)

        def variance() -> Floats:
            # The increments of each lag, per valid pair.
            mass = smoother.sum(tile, weight, "mass")
            shares = tile.like("shares", short.lags)
            for count, most, share in zip(counts, full, shares, strict=True):
                smoother.sum(tile, count, share)
                share /= most * mass
            return short.tables.variance(H, shares) * fit.squared_weights() * self._variance_factor

        def power() -> Floats:
            return Fit(tile, self.window, valid[2], needed).positive([valid[0]])[0][0]

        return Estimate(H, variance, power)

    @cached_property
    def _variance_factor(self) -> float:
        return self.short.variance_factor(self.smoother)
