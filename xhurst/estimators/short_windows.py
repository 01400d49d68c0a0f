"""Multiscale estimates on short windows, at every sample or once in each cell of a few."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import load, store, where
from xhurst.engine.simd_math import finite
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Increments
from xhurst.estimators.lag_sums import Cells, sum_lags
from xhurst.estimators.octaves import Octaves, lag_count, octaves
from xhurst.estimators.pairs import count_pairs


def short_reach(size: int, scale: int, degree: int) -> int:
    """Return the half length of the short windows within a window of `size` pairs.

    They grow with the window, so that their bias stays well under its standard error.
    """
    reach = round(scale * (size / scale) ** 0.62)
    return max(0, min(reach, size // 4, (size - degree - 2) // 2))


class ShortEstimates(NamedTuple):
    """The estimate of the short window that ends with each cell."""

    weighted: Floats  # weight · H
    weight: Floats  # the share of valid pairs
    counts: Floats  # of each lag's valid increments
    full: Floats  # each lag's count where none is missing


@dataclass(frozen=True)
class ShortWindows:
    """Windows of the pairs at offsets up to `reach`, with every increment that fits in them.

    Each lag's increments are taken in whole cells of `step`, about one centre.
    """

    reach: int
    increments: Increments
    step: int = 1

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

    @cached_property
    def _halves(self) -> list[int]:
        """Each lag's cells to either side of the middle one."""
        lengths = (self.samples - 2 * (self.scale << j) for j in range(self.lags))
        return [length // (2 * self.step) for length in lengths]

    @cached_property
    def _extents(self) -> list[int]:
        return [half * self.step + (self.scale << j) for j, half in enumerate(self._halves)]

    @cached_property
    def _windows(self) -> list[Window]:
        return [Window(-2 * half, 0) for half in self._halves]

    @cached_property
    def extent(self) -> int:
        """How many samples a window has to either side of its middle cell."""
        return max(self._extents)

    def smoother(self, window: Window) -> Window:
        """Return the offsets of the centres of the short windows that fit in a window."""
        first, last = window.first + self.reach, window.last - self.reach
        return replace(window, first=first, last=last, bandwidth=window.bandwidth - self.reach)

    def estimate(self, tile: Tile, cells: Tile, top: int) -> ShortEstimates:
        """Estimate at all cells, which begin at the tile's row `top`."""
        cells, shifts = cells.whole(), [own - self.extent for own in self._extents]
        layout, windows = Cells(top, self.step, cells.x.shape[1]), self._windows
        fields = 1 if cells.knows("short counts") else 2
        lags = sum_lags(tile, self.increments, self.lags, layout, shifts, fields)

        def in_windows(field: int, name: str) -> Floats:
            out = cells.like(name, self.lags)
            for window, y, own in zip(windows, lags[field], out, strict=True):
                window.sum(cells, y, own)
            return out

        def valid_pairs() -> Floats:
            # A pair lies where its coarse increment does.
            pairs, source = cells.like("pairs"), self.increments.source(tile)
            count_pairs(source, self.increments.first, top + shifts[1], self.step, pairs)
            return windows[1].sum(cells, pairs, "short pairs")

        counts = cells.once("short counts", lambda: in_windows(1, "short counts"))
        full = np.array([window.size * self.step for window in windows], float)
        H = self.tables.estimate(in_windows(0, "short sums"), counts, full)
        weight = cells.like("short weight")
        _weigh(H, cells.once("short pairs", valid_pairs), 1 / full[1], weight)
        return ShortEstimates(H, weight, counts, full)

    def centred(self, tile: Tile) -> ShortEstimates:
        """Return the estimates about each of the tile's rows, for a `step` of 1."""
        x = tile.like("cells", rows=tile.x.shape[1] + self.reach)
        ends = self.estimate(tile, Tile(x, tile.first, 0, 0, tile.scratch.part("cells")), 0)
        weighted, weight = (y[:, self.reach :].copy() for y in (ends.weighted, ends.weight))
        return ends._replace(weighted=weighted, weight=weight)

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
def _weigh(H: Floats, pairs: Floats, factor: float, weight: Floats) -> None:
    for g in range(H.shape[0]):
        for t in range(H.shape[1]):
            value, share = load(H, (g, t)), load(pairs, (g, t)) * factor
            store(weight, (g, t), where(finite(value), share, 0.0))
            store(H, (g, t), where(finite(value), share * value, 0.0))
