"""The factor by which heavy tails and changing volatility raise a local estimate's variance.

Cut a window into short runs, and let f and c be each run's shares of the kernel-weighted sums of χ²
and of χ̃². The ratio estimate's error is about Σ (c − f) / ln 4, with nearly independent terms. So
its variance has two measures, each of which is divided by its value under fBm:

- The scatter Σ (c − f)². It holds for any law of the steps, but is too low where a few runs
  dominate, since those draw the estimate to themselves.
- The concentration Σ c f, or one over the effective number of runs. It holds for Gaussian steps of
  any volatility, but is too high under heavy tails.

The factor is their mean, and at least 1. `tests/studies/robust.py` measures the coverage.
"""

from dataclasses import replace

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import Cells
from xhurst.engine.grid import Grid
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Differences, ratio_estimate
from xhurst.estimators.tapers import tapers
from xhurst.estimators.theory import H_PER_LOG, NODES

RUN_LENGTH = 8  # as a multiple of the scale; longer runs would miss quick changes of volatility


def inflation_at_cells(chi: Differences, cells: Cells, rows: Rows, window: Window) -> Floats:
    """Return the factor at the wanted cells of a grid, for a window over those cells.

    Each cell is cut into equal runs, so its length is best a multiple of RUN_LENGTH · scale.
    """
    k = chi.increments.scale
    most = max(cells.length // (RUN_LENGTH * k), 1)
    runs = next(runs for runs in range(most, 0, -1) if cells.length % runs == 0)
    length = cells.length // runs
    sums = chi.sum_pairs(Cells(cells.top, length, cells.count * runs), centred=True)
    fine, coarse, count, _ = sums.reshape(len(sums), cells.count, runs, -1)

    def total(y: Floats, power: int = 1) -> Floats:
        return window.sum(y.sum(axis=1), rows, power)

    F, C, N = total(fine), total(coarse), total(count)
    concentration = total(fine * coarse, 2) / (F * C)
    scatter = total(fine**2, 2) / F**2 + total(coarse**2, 2) / C**2 - 2 * concentration
    # As in a sample variance, the estimate itself takes up one of the effective number of runs.
    scatter /= 1 - np.minimum(concentration, 0.5)

    H, fbm = ratio_estimate(F, C), tapers(k, length, 2, tapered=False)
    per_pair, per_run = total(count, 2) / N**2, total(count**2, 2) / N**2
    fbm_scatter = per_pair * fbm.variances.at(H).single / H_PER_LOG**2
    fbm_concentration = per_run + per_pair * np.interp(H, NODES, fbm.covariance(k, 2 * k))
    return np.fmax((scatter / fbm_scatter + concentration / fbm_concentration) / 2, 1)


def inflation_at_rows(chi: Differences, grid: Grid) -> Floats:
    """Return the factor at the wanted rows of a block, from the cells within each row's window."""
    first, last = grid.offsets_within_window(before=0, after=0)
    if last <= first:
        return np.ones(1)  # a single run has nothing to be compared with
    bandwidth = max(grid.window.bandwidth // grid.step, 1 - first, 1 + last)
    window = replace(grid.window, first=first, last=last, bandwidth=bandwidth)

    def at_cells(cells: Cells, rows: Rows) -> list[Floats]:
        return [inflation_at_cells(chi, cells, rows, window)]

    return grid.solve(chi.block, at_cells, fields=1)[0]
