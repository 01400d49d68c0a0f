"""χ² of noise at a lag a, when samples are missing from the two runs of a that it compares.

Let Δ be the difference between the runs' means over their m₁ and m₂ valid samples. Then a²Δ² is too
large, by the variance of that sampling. To measure the excess, each run is made to lack the other's
missing samples too, which leaves m samples in each and a difference Δ′:

    χ² = a² [Δ² − r (Δ′ − Δ)²]        r = (1/m₁ + 1/m₂ − 2/a) / (2/m − 1/m₁ − 1/m₂)

This tries the same holes on similar data, so it holds for scattered holes and for long ones, and
for any memory. Where both runs lack nearly the same places, the holes count as random instead.
"""

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Block, shift
from xhurst.engine.running import Piece, moving_sum
from xhurst.engine.windows import Window
from xhurst.kernels import has_kernel


def has_holes(block: Block) -> bool:
    """Tell whether a valid sample follows a missing one, after the start of its series."""
    valid = np.isfinite(block.x)
    return not valid.all() and bool((valid[1:] & ~valid[:-1] & (block.positions()[1:] > 0)).any())


def bridge(block: Block, lag: int, eps: float, squares: Floats) -> tuple[Floats, Floats]:
    """Fill in the squares that a missing sample left NaN. Also return what was taken off each."""
    (run,) = Window(1 - lag, 0).pieces()
    squares, corrections = bridged_squares(block.x, block.position, run, eps, squares)
    if block.starts.min() < 0 or block.position < 2 * lag:
        squares[block.positions() < 2 * lag - 1] = np.nan  # no hole lies before the series
    return squares, corrections


@has_kernel("bridging")
def bridged_squares(
    x: Floats, position: int, run: Piece, eps: float, squares: Floats
) -> tuple[Floats, Floats]:
    def sum_and_count(y: Floats) -> tuple[Floats, Floats]:
        valid = np.isfinite(y)
        return run_sum(np.where(valid, y, 0)), run_sum(valid.astype(np.float64))

    def run_sum(y: Floats) -> Floats:
        return moving_sum(y, run, position, 0, len(y))

    a = run.length
    sum1, m1 = sum_and_count(x)
    mean1 = sum1 / m1
    mean2, m2 = shift(mean1, a), shift(m1, a, fill=0)
    delta = mean1 - mean2

    z = x - shift(x, a)  # valid where both runs have the sample
    (z_sum, m), z_squares = sum_and_count(z), run_sum(np.where(np.isfinite(z), z * z, 0))
    shared_delta = z_sum / m
    wanted, tried = 1 / m1 + 1 / m2 - 2 / a, (1 / m - 1 / m1) + (1 / m - 1 / m2)
    by_trial = wanted / tried * (shared_delta - delta) ** 2
    at_random = wanted / 2 * (z_squares - z_sum * shared_delta) / (m - 1)
    # Beyond r = 2, Δ′ − Δ rests on too few samples.
    correction = np.where(wanted <= 2.000001 * tried, by_trial, at_random)

    value = delta**2 - correction
    rounding = (eps + a * np.finfo(np.float64).eps) * (abs(mean1) + abs(mean2))
    value = np.where(abs(value) <= rounding**2, 0, value)
    # An increment needs its last sample, so that holes lose their share of increments and no more.
    usable = (np.minimum(m1, m2) >= max(2, a / 2)) & (m1 + m2 < 2 * a) & np.isfinite(x)
    return np.where(usable, a * a * value, squares), np.where(usable, a * a * correction, 0)
