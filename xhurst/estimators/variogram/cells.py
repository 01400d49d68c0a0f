"""The sums in cells of time from which `method="auto"` makes the variogram of any stretch.

A window, a segment or a half of a series is a weighted sum of these cells.
"""

from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats
from xhurst.engine.blocks import Rows, take_rows
from xhurst.engine.cells import Cells, LagSums, sum_by_lag
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences, Increments, Pairs
from xhurst.estimators.inflation import RunSums
from xhurst.estimators.octaves import MAX_LAGS, lag_count
from xhurst.estimators.variogram.sample import Variogram

# How many lags before its last sample an increment is counted, by the side of the window. It then
# holds no later sample, or is centred, or holds no earlier sample.
LEAD = {"past": 0, "both": 1, "future": 2}

RUN = 16  # as a multiple of the scale. A cell is a whole number of runs.
# A run holds a jump if its mean square is this many times that of the runs before it. That takes a
# step of some 15 standard deviations, which would otherwise set H for a whole window.
_JUMP_RATIO = 16
_BEFORE_JUMP = Window(-32, -1)


class CellSums(NamedTuple):
    """Sums of the same shape, which for `lags` comes after the axis of the lags."""

    lags: LagSums
    runs: RunSums

    @staticmethod
    def field_count(lags: int) -> int:
        return len(LagSums._fields) * lags + len(RunSums._fields)

    @classmethod
    def unstack(cls, fields: Floats) -> "CellSums":
        runs = len(RunSums._fields)
        return cls(LagSums.unstack(fields[:-runs]), RunSums(*fields[-runs:]))

    def stacked(self) -> Floats:
        return np.concatenate([*self.lags, self.runs])

    def variogram(self, k: int, robust: bool) -> Variogram:
        """Return the variograms of all the stretches in a row."""
        inflation = self.runs.inflation(k, RUN * k).ravel() if robust else 1.0
        return Variogram.of(LagSums(*(y.reshape(len(y), -1) for y in self.lags)), k, inflation)

    def with_lags_to(self, longest: Floats, k: int) -> "CellSums":
        """Leave out the lags beyond each stretch's `longest`, though never the first two."""
        lags = (k << np.arange(len(self.lags.counts))).reshape(-1, *[1] * self.runs.fine.ndim)
        kept = lags <= np.maximum(longest, 2 * k)
        return self._replace(lags=self.lags._replace(counts=self.lags.counts * kept))


def lags_for(length: int, increments: Increments) -> list[int]:
    """Return the lags at which a stretch is fitted: up to a quarter of its length."""
    return increments.lags(lag_count(length // 4, increments.scale, MAX_LAGS))


def whole_runs(length: float, k: int) -> int:
    """Return the nearest length that a cell may have."""
    return RUN * k * max(1, round(length / (RUN * k)))


def reach(lags: list[int], side: str) -> tuple[int, int]:
    """Return how many samples the sums read before a cell, and after it."""
    run, lead = RUN * lags[0], LEAD[side]
    for_jumps = (2 + _BEFORE_JUMP.size) * run
    return (2 - lead) * lags[-1] + for_jumps, lead * lags[-1] + run * (lead > 0)


def sum_in_cells(chi: Differences, cells: Cells, lags: list[int], side: str) -> CellSums:
    """Sum the squares at some lags, and the runs, without any increment that spans a jump."""
    length, per_cell = RUN * lags[0], cells.length // (RUN * lags[0])
    # Jumps beside the cells matter too, so the runs cover the whole block.
    earlier = max(cells.top // length, 0)
    top = cells.top - earlier * length
    runs = Cells(
        top, length, max(earlier + cells.count * per_cell, -((top - len(chi.x)) // length))
    )
    pairs = chi.sum_pairs(runs, centred=True)
    if (jumps := _jumps(Pairs(*pairs))).any():
        chi = chi.without(take_rows(np.repeat(jumps, length, 0), -top, len(chi.x) - top, False))
        pairs = chi.sum_pairs(runs, centred=True)

    own = Pairs(*pairs[:, earlier : earlier + cells.count * per_cell])
    in_cells = Cells(0, per_cell, cells.count)
    return CellSums(
        sum_by_lag(chi, {a: cells.moved(LEAD[side] * a) for a in lags}),
        RunSums(*map(in_cells.sum, RunSums.of(own))),
    )


def _jumps(runs: Pairs) -> Bools:
    energy = runs.fine + runs.coarse
    rows = Rows(position=0, count=len(energy), wanted=range(len(energy)))
    before, count = (_BEFORE_JUMP.sum(y, rows) for y in (energy, runs.count))
    # A few pairs are no standard to judge by, as at the start or after a flat stretch.
    return (count >= 2 * RUN) & (energy * count > _JUMP_RATIO * before * runs.count)


def smoothed(sums: LagSums, window: Window, rows: Rows) -> LagSums:
    """Return one lag's weighted means over cells, as sums over 1 / Σw² equal increments."""
    fit = LocalFit(window, rows, sums.counts)
    (V,), lowered = fit.positive_means(sums.squares)
    n = 1 / fit.variance_factor(lowered)
    return LagSums(n * V, n, n * fit.plain_mean(sums.linked), n * fit.plain_mean(sums.corrections))
