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
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import Cells, Grid
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Differences, Pairs, ratio_estimate
from xhurst.estimators.tapers import tapers
from xhurst.estimators.theory import H_PER_LOG, NODES

RUN_LENGTH = 8  # as a multiple of the scale; longer runs would miss quick changes of volatility


class RunSums(NamedTuple):
    """Sums over runs: of their Pairs, and then of products of those."""

    fine: Floats
    coarse: Floats
    pairs: Floats
    flat: Floats
    fine_squared: Floats
    fine_coarse: Floats
    coarse_squared: Floats
    pairs_squared: Floats
    pairs_again: Floats  # which a kernel weights as it does the products

    @classmethod
    def of(cls, runs: Pairs) -> "RunSums":
        f, c, n, _ = runs
        return cls(*runs, f * f, f * c, c * c, n * n, n)

    def smoothed(self, window: Window, rows: Rows) -> "RunSums":
        powers = [1] * len(Pairs._fields) + [2] * (len(self) - len(Pairs._fields))
        return RunSums(*(window.sum(y, rows, p) for y, p in zip(self, powers, strict=True)))

    def scaled(self, factor: Floats) -> "RunSums":
        """Return the sums as if each square had been multiplied by a factor."""
        powers = 1, 1, 0, 0, 2, 2, 2, 0, 0
        return RunSums(*(y * factor**p for y, p in zip(self, powers, strict=True)))

    def inflation(self, k: int, run_length: int) -> Floats:
        F, C, N = self.fine, self.coarse, self.pairs
        concentration = self.fine_coarse / (F * C)
        scatter = self.fine_squared / F**2 + self.coarse_squared / C**2 - 2 * concentration
        # As in a sample variance, the estimate itself takes up one of the effective number of runs.
        scatter /= 1 - np.minimum(concentration, 0.5)

        H, fbm = ratio_estimate(F, C), tapers(k, run_length, 2, tapered=False)
        per_pair, per_run = self.pairs_again / N**2, self.pairs_squared / N**2
        fbm_scatter = per_pair * fbm.variances.at(H).single / H_PER_LOG**2
        fbm_concentration = per_run + per_pair * np.interp(H, NODES, fbm.covariance(k, 2 * k))
        return np.fmax((scatter / fbm_scatter + concentration / fbm_concentration) / 2, 1)


def inflation_at_rows(chi: Differences, grid: Grid) -> Floats:
    """Return the factor at the wanted rows of a block, from a grid whose cells are runs."""
    first, last = grid.offsets_within_window(before=0, after=0)
    if last <= first:
        return np.ones(1)  # a single run has nothing to be compared with
    bandwidth = max(grid.window.bandwidth // grid.step, 1 - first, 1 + last)
    window = replace(grid.window, first=first, last=last, bandwidth=bandwidth)

    def at_cells(cells: Cells, rows: Rows) -> list[Floats]:
        sums = RunSums.of(Pairs(*chi.sum_pairs(cells, centred=True))).smoothed(window, rows)
        return [sums.inflation(chi.increments.scale, cells.length)]

    return grid.solve(chi.block, at_cells, fields=1)[0]
