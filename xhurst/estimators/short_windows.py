"""Multiscale estimates on short windows, at every sample or once in each cell of a few."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import Cells, sum_by_lag
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Differences, Increments
from xhurst.estimators.octaves import OctaveTables, lag_count, mean_slope, octave_tables


class ShortEstimates(NamedTuple):
    """The estimate of the short window that ends with each cell."""

    weighted: Floats  # weight · H
    weight: Floats  # the share of valid pairs; 0 where there is no estimate
    counts: Floats  # of each lag's valid increments


@dataclass(frozen=True)
class ShortWindows:
    """Windows of the pairs at offsets up to `reach`, with every longer increment that fits in them.

    Each lag's increments are taken in whole cells of `step` rows, around a common centre.
    """

    reach: int
    increments: Increments
    step: int = 1

    @property
    def samples(self) -> int:
        return 2 * self.reach + 1 + 4 * self.increments.scale

    @cached_property
    def lags(self) -> list[int]:
        return self.increments.lags(lag_count(self.samples // 6, self.increments.scale, 6))

    @property
    def tables(self) -> OctaveTables:
        return octave_tables(self.increments.scale, len(self.lags))

    @cached_property
    def windows(self) -> list[Window]:
        """Each lag's cells: an odd number, up to the present one."""
        halves = [(self.samples - 2 * a) // (2 * self.step) for a in self.lags]
        return [Window(-2 * half, 0) for half in halves]

    @cached_property
    def complete_counts(self) -> Floats:
        """Each lag's number of increments in a window where none is missing."""
        return np.array([window.size * self.step for window in self.windows], np.float64)

    @cached_property
    def extents(self) -> list[int]:
        """How many samples each lag reads to either side of its middle cell."""
        return [w.size // 2 * self.step + a for w, a in zip(self.windows, self.lags, strict=True)]

    def estimate(self, chi: Differences, cells: Cells, rows: Rows) -> ShortEstimates:
        """Estimate at every cell. `rows` are the same cells, as rows for window sums."""
        rows, longest = rows.all_wanted(), max(self.extents)
        aligned = [cells.moved(extent - longest) for extent in self.extents]
        in_cells = sum_by_lag(chi, dict(zip(self.lags, aligned, strict=True)))
        squares, counts = (
            np.array([window.sum(y, rows) for window, y in zip(self.windows, field, strict=True)])
            for field in (in_cells.squares, in_cells.counts)
        )
        H = mean_slope(self.tables, squares, counts, self.complete_counts)
        # A pair lies where its coarse increment does, which is the second lag.
        _, _, pairs, _ = chi.sum_pairs(aligned[1])
        share, found = self.windows[1].sum(pairs, rows) / self.complete_counts[1], np.isfinite(H)
        return ShortEstimates(np.where(found, share * H, 0), share * found, counts)

    def centred(self, chi: Differences) -> ShortEstimates:
        """Return the estimate around each row of a block, for a `step` of 1."""
        count = chi.block.count + self.reach
        rows = Rows(position=chi.block.position, count=count, wanted=range(count))
        estimates = self.estimate(chi, Cells(0, 1, count), rows)
        return ShortEstimates(*(field[..., self.reach :, :] for field in estimates))

    def centres_within(self, window: Window) -> Window:
        """Return the kernel over the centres of the short windows that fit in a window."""
        first, last = window.first + self.reach, window.last - self.reach
        return replace(window, first=first, last=last, bandwidth=window.bandwidth - self.reach)

    def variance_factor(self, centres: Window) -> float:
        """Return a factor on Σw²: the windows' overlap lowers it, and the logarithms raise it."""
        # The second-order term of the logarithms. tests/studies/intervals.py checks its constant.
        logarithms = 1 + 3 * self.increments.scale / self.samples
        return _overlap(centres, 2 * self.reach + 1) * logarithms


@lru_cache(maxsize=64)  # a stream asks at every tick
def _overlap(centres: Window, length: int) -> float:
    """Return the factor on Σw² for estimates on windows of a length that share their samples."""
    points = min(centres.size, 512)
    j = np.linspace(centres.first, centres.last, points)
    design = np.vander(j / centres.unit, centres.degree + 1, increasing=True)
    root = np.sqrt(centres.weights(j))
    w = np.linalg.pinv(design * root[:, None])[0] * root
    shared = np.maximum(0, 1 - abs(j[:, None] - j) / length)
    return float(w @ shared @ w / (w @ w) * centres.size / points / length)
