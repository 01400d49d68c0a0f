"""The local multiscale estimator: estimate H on short windows, then smooth the estimates.

Smoothing squares over the whole window would let its loudest part decide. Every short window
lies inside the whole one, so the estimate uses the same samples as the other methods do.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xhurst.core.arrays import Floats
from xhurst.core.jit import kernel
from xhurst.core.octaves import Octaves, lag_count, octaves
from xhurst.core.simd import load, store, where
from xhurst.core.tiles import Tile
from xhurst.core.windows import Window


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
    scale: int

    @cached_property
    def lags(self) -> int:
        return lag_count((2 * self.reach + 1 + 4 * self.scale) // 6, self.scale, 6)

    @property
    def tables(self) -> Octaves:
        return octaves(self.scale, self.lags)

    def smoother(self, window: Window) -> Window:
        """Return the offsets of the short windows that fit in a window, and their kernel."""
        first, last = window.first + self.reach, window.last - self.reach
        return replace(window, first=first, last=last, bandwidth=window.bandwidth - self.reach)

    def estimate(self, tile: Tile, squares: Floats, valid: Floats) -> tuple[Floats, ...]:
        """Return weight · H and the weight, which is the share of valid pairs, in all rows.

        With them come each lag's count of valid increments, and its count where none is missing.
        """
        tile = replace(tile, skip=0, rows=tile.x.shape[1])
        sums, counts = tile.like("short sums", self.lags), tile.like("short counts", self.lags)
        full, parts = np.empty(self.lags), tile.like("parts", 2)
        for j in range(self.lags):
            window = Window((2 * self.scale << j) - 4 * self.scale - self.reach, self.reach)
            _split(squares[j], parts)
            window.sum(tile, parts[0], sums[j])
            window.sum(tile, parts[1], counts[j])
            full[j] = window.size
        H = self.tables.estimate(sums, counts, full, tile.like("short H"))
        weight = Window(-self.reach, self.reach).sum(tile, valid, "short weight")
        _weigh(H, weight, 1 / (2 * self.reach + 1))
        return H, weight, counts, full

    def overlap(self, smoother: Window) -> float:
        """Return the factor by which the short windows' own width lessens Σw²."""
        points = min(smoother.size, 512)
        j = np.linspace(smoother.first, smoother.last, points)
        design = np.vander(j / smoother.unit, smoother.degree + 1, increasing=True)
        root = np.sqrt(smoother.weights(j))
        w = np.linalg.pinv(design * root[:, None])[0] * root
        shared = np.maximum(0, 1 - abs(j[:, None] - j) / (2 * self.reach + 1))
        return float(w @ shared @ w / (w @ w)) * smoother.size / points / (2 * self.reach + 1)


@kernel
def _split(square: Floats, out: Floats) -> None:
    for g in range(square.shape[0]):
        for t in range(square.shape[1]):
            value = load(square, (g, t))
            store(out, (0, g, t), where(value < math.inf, value, 0.0))
            store(out, (1, g, t), where(value < math.inf, 1.0, 0.0))


@kernel
def _weigh(H: Floats, weight: Floats, factor: float) -> None:
    for g in range(H.shape[0]):
        for t in range(H.shape[1]):
            value, share = load(H, (g, t)), load(weight, (g, t)) * factor
            store(weight, (g, t), where(value < math.inf, share, 0.0))
            store(H, (g, t), where(value < math.inf, share * value, 0.0))
