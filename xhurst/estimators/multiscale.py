"""The local multiscale estimator: estimate H on short windows, then smooth the estimates.

Smoothing squares over the whole window would let its loudest part decide. Every short window
lies inside the whole one, so the estimate uses the same samples as the other methods do.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store, where
from xhurst.engine.simd_math import HUGE, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Increments, Source, square_at
from xhurst.estimators.octaves import Octaves, lag_count, octaves


def short_reach(size: int, scale: int, degree: int) -> int:
    """Return the half length of the short windows within a window of `size` pairs.

    They grow with the window, so that their bias stays well under its standard error.
    """
    reach = round(scale * (size / scale) ** 0.62)
    return max(0, min(reach, size // 4, (size - degree - 2) // 2))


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

    def estimate(self, tile: Tile, source: Source, valid: Floats) -> tuple[Floats, ...]:
        """Return weight · H and the weight, which is the share of valid pairs, in all rows.

        With them come each lag's count of valid increments, and its count where none is missing.
        """
        tile = tile.whole()
        sums, counts = tile.like("short sums", self.lags), tile.like("short counts", self.lags)
        full = np.empty(self.lags)
        for j in range(self.lags):
            lag = self.scale << j
            full[j] = length = self.samples - 2 * lag
            ring = tile.scratch(f"ring {j}", (length, 2, *tile.x.shape[2:]))
            place = self.increments.reach(lag), self.reach + 1 - length, tile.span[2]
            _short_sums(source, j, *place, ring, sums[j], counts[j])
        H = self.tables.estimate(sums, counts, full, tile.like("short H"))
        weight = Window(-self.reach, self.reach).sum(tile, valid, "short weight")
        _weigh(H, weight, 1 / (2 * self.reach + 1))
        return H, weight, counts, full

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


@kernel
def _short_sums(
    source: Source,
    octave: int,
    reach: int,
    offset: int,
    position: int,
    ring: Floats,
    sums: Floats,
    counts: Floats,
) -> None:
    """Sum and count the valid squares from t + offset on: `fused`'s walk, with equal weights."""
    rows, length, zero = sums.shape[1], len(ring), fill(load(sums, (0, 0)), 0.0)
    for g in range(sums.shape[0]):
        for top in range(-((position + offset) % length) - length, rows, length):
            total, count = zero, zero
            for r in range(length):
                if 0 <= top + r < rows:
                    store(sums, (g, top + r), total + load(ring, (r, 0)))
                    store(counts, (g, top + r), count + load(ring, (r, 1)))
                t = top + offset + length + r
                square = square_at(source, g, t, octave) if reach <= t < rows else zero + np.nan
                value, valid = where(square < HUGE, square, 0.0), where(square < HUGE, 1.0, 0.0)
                store(ring, (r, 0), value)
                store(ring, (r, 1), valid)
                total, count = total + value, count + valid
            total, count = zero, zero
            for r in range(length - 1, -1, -1):
                total, count = total + load(ring, (r, 0)), count + load(ring, (r, 1))
                store(ring, (r, 0), total)
                store(ring, (r, 1), count)


@kernel
def _weigh(H: Floats, weight: Floats, factor: float) -> None:
    for g in range(H.shape[0]):
        for t in range(H.shape[1]):
            value, share = load(H, (g, t)), load(weight, (g, t)) * factor
            store(weight, (g, t), where(finite(value), share, 0.0))
            store(H, (g, t), where(finite(value), share * value, 0.0))
