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

from collections.abc import Sequence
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


# A product of two squares overflows or underflows long before the squares do. So products are
# summed twice, with the squares in each of these units, of which one suits any data.
UNITS = 2.0**266, 2.0**-432


def relative_to(level: Floats, in_large_units: Floats, in_small_units: Floats) -> Floats:
    """Return a sum of products of two squares, divided by the square of their `level`."""
    large, small = UNITS
    by_small, by_large = (
        in_small_units / (level / small) ** 2,
        in_large_units / (level / large) ** 2,
    )
    return np.where(level < 1e-20, by_small, by_large)


RUN_FIELDS = 12  # the length of `RunSums.fields`


class RunSums(NamedTuple):
    """Sums over runs: of their Pairs, and then of products of those."""

    fine: Floats
    coarse: Floats
    pairs: Floats
    flat: Floats
    pairs_squared: Floats
    pairs_again: Floats  # which a kernel weights as it does the products
    products: Floats  # f², f c and c², along the first axis, in each of the UNITS in turn

    @classmethod
    def of(cls, runs: Pairs) -> "RunSums":
        in_units = ((runs.fine / unit, runs.coarse / unit) for unit in UNITS)
        products = [y for f, c in in_units for y in (f * f, f * c, c * c)]
        return cls(*runs, runs.count**2, runs.count, np.array(products))

    @classmethod
    def unstack(cls, fields: Sequence[Floats] | Floats) -> "RunSums":
        return cls._make([*fields[:6], np.asarray(fields[6:])])

    @property
    def fields(self) -> list[Floats]:
        return [*self[:6], *self.products]

    def smoothed(self, window: Window, rows: Rows) -> "RunSums":
        plain = [window.sum(y, rows) for y in self.fields[:4]]
        return self.unstack(plain + [window.sum(y, rows, power=2) for y in self.fields[4:]])

    def over(self, level: Floats) -> "RunSums":
        """Return the sums as if each square had been divided by a level."""
        products = relative_to(level, *np.split(self.products, 2))
        return self._replace(
            fine=self.fine / level,
            coarse=self.coarse / level,
            products=np.concatenate([products / unit**2 for unit in UNITS]),
        )

    def inflation(self, k: int, run_length: int) -> Floats:
        F, C, N = self.fine, self.coarse, self.pairs
        ff, fc, cc = relative_to(F, *np.split(self.products, 2))
        concentration = fc * (F / C)
        scatter = ff + cc * (F / C) ** 2 - 2 * concentration
        # As in a sample variance, the estimate itself takes up one of the effective number of runs.
        scatter /= 1 - np.minimum(concentration, 0.5)
        H, fbm = ratio_estimate(F, C), tapers(k, run_length, 2, tapered=False)
        per_pair, per_run = self.pairs_again / N**2, self.pairs_squared / N**2
        fbm_scatter = per_pair * fbm.variances.single_at(H) / H_PER_LOG**2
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
