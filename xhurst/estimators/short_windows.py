"""Multiscale estimates on short windows, at every sample."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, load, store, where
from xhurst.engine.simd_math import HUGE, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Increments, Source, square_at
from xhurst.estimators.octaves import Octaves, lag_count, octaves


def short_reach(size: int, scale: int, degree: int) -> int:
    """Return the half length of the short windows within a window of `size` pairs.

    They grow with the window, so that their bias stays well under its standard error.
    """
    reach = round(scale * (size / scale) ** 0.62)
    return max(0, min(reach, size // 4, (size - degree - 2) // 2))


class ShortEstimates(NamedTuple):
    """The estimate of the short window about each row."""

    weighted: Floats  # weight · H
    weight: Floats  # the share of valid pairs
    counts: Floats  # of each lag's valid increments
    full: Floats  # each lag's count where none is missing


@dataclass(frozen=True)
class ShortWindows:
    """Windows of the pairs at offsets up to `reach`, with every increment that fits in them."""

    reach: int
    increments: Increments

    @property
    def scale(self) -> int:
        return self.increments.scale

    @property
    def samples(self) -> int:
        return 2 * self.reach + 1 + 4 * self.scale

    @cached_property
    def lags(self) -> int:
        return lag_count(self.samples // 6, self.scale, 6)

    @property
    def tables(self) -> Octaves:
        return octaves(self.scale, self.lags)

    def smoother(self, window: Window) -> Window:
        """Return the offsets of the short windows that fit in a window, and their kernel."""
        first, last = window.first + self.reach, window.last - self.reach
        return replace(window, first=first, last=last, bandwidth=window.bandwidth - self.reach)

    def estimate(self, tile: Tile, source: Source, valid: Floats) -> ShortEstimates:
        """Estimate in all rows of the tile, given the weight of each pair."""
        tile = tile.whole()
        sums, counts = tile.like("short sums", self.lags), tile.like("short counts", self.lags)
        full = np.empty(self.lags)
        for j in range(self.lags):
            lag = self.scale << j
            full[j] = length = self.samples - 2 * lag
            job = _LagSums(source, j, self.increments.reach(lag), sums[j], counts[j])
            _lag_sums(job, route(tile, self.reach + 1 - length, length, [PLAIN, PLAIN]))
        H = self.tables.estimate(sums, counts, full, tile.like("short H"))
        weight = Window(-self.reach, self.reach).sum(tile, valid, "short weight")
        _weigh(H, weight, 1 / (2 * self.reach + 1))
        return ShortEstimates(H, weight, counts, full)

    def variance_factor(self, smoother: Window) -> float:
        """Return the factor on Σw²: the windows' overlap lessens it, their logarithms add."""
        points = min(smoother.size, 512)
        j = np.linspace(smoother.first, smoother.last, points)
        design = np.vander(j / smoother.unit, smoother.degree + 1, increasing=True)
        root = np.sqrt(smoother.weights(j))
        w = np.linalg.pinv(design * root[:, None])[0] * root
        shared = np.maximum(0, 1 - abs(j[:, None] - j) / (2 * self.reach + 1))
        overlap = w @ shared @ w / (w @ w) * smoother.size / points / (2 * self.reach + 1)
        # The second-order term of the logarithms, whose constant was measured on simulated fBm.
        return float(overlap * (1 + 3 * self.scale / self.samples))


class _LagSums(NamedTuple):
    """Sum and count the valid squares of one lag."""

    source: Source
    octave: int
    reach: int
    sums: Floats
    counts: Floats


@inline
def _read(job: _LagSums, g: int, t: int, zero: Vector) -> tuple[Vector, Vector]:
    if not job.reach <= t < job.sums.shape[1]:
        return zero, zero
    square = square_at(job.source, g, t, job.octave)
    return where(square < HUGE, square, 0.0), where(square < HUGE, 1.0, 0.0)


@inline
def _emit(job: _LagSums, g: int, t: int, sums: tuple[Vector, Vector]) -> None:
    total, count = sums
    store(job.sums, (g, t), total)
    store(job.counts, (g, t), count)


_walk = walker(_read, _emit)


@kernel
def _lag_sums(job: _LagSums, way: Route) -> None:
    _walk(job, way)


@kernel
def _weigh(H: Floats, weight: Floats, factor: float) -> None:
    for g in range(H.shape[0]):
        for t in range(H.shape[1]):
            value, share = load(H, (g, t)), load(weight, (g, t)) * factor
            store(weight, (g, t), where(finite(value), share, 0.0))
            store(H, (g, t), where(finite(value), share * value, 0.0))
