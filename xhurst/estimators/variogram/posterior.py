"""What each model of the library makes of one series.

Under a model, H and y = log V are jointly normal, but for a free level, which y_a − y_0 does not
have. So the evidence, and the mean and variance of H given y, have closed forms. All come from one
elimination. Its matrix keeps Cov(y_a, y_0) in column 0; then come the rows of y_a − y_0, one for H
and one for the residuals.
"""

import math
from typing import NamedTuple

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline
from xhurst.engine.simd import WIDE, Vector, fill, load_wide, store, where
from xhurst.engine.simd_math import clamp
from xhurst.estimators.variogram.elimination import (
    clear_corner,
    eliminate,
    substitute,
)
from xhurst.estimators.variogram.library import Models


class Series(NamedTuple):
    """One series at its usable lags, which are the first `size` entries."""

    size: int
    octave: Ints
    y: Floats  # log V, less that at the first
    share: Floats  # 1 / count
    extra: Floats
    inflation: float


class Posterior(NamedTuple):
    """By block and lane of the library."""

    weight: Floats
    H: Floats
    variance: Floats
    chi2: Floats


@inline
def _covariance(m: Models, block: int, x: Series, a: int, b: int) -> Vector:
    """Return Cov(y_a, y_b), without the extra variance."""
    pair, share = (block, x.octave[a], x.octave[b]), x.inflation * min(x.share[a], x.share[b])
    return load_wide(m.spread, pair) + share * load_wide(m.sampling, pair)


@inline
def _residual(m: Models, block: int, x: Series, a: int) -> Vector:
    """Return y_a less its mean, which lies half its variance under log E V_a."""
    i = x.octave[a]
    variance = load_wide(m.sampling, (block, i, i)) * x.share[a] + x.extra[a]
    return x.y[a] + 0.5 * variance - load_wide(m.curve, (block, i))


@inline
def _condition(M: Floats, m: Models, block: int, x: Series) -> Vector:
    """Condition a block of models on a series, and return the determinants in their evidence."""
    H, residual = x.size, x.size + 1
    corner = _covariance(m, block, x, 0, 0) + x.extra[0]
    cross, first = load_wide(m.cross, (block, x.octave[0])), _residual(m, block, x, 0)
    store(M, (0, 0), corner)
    for a in range(1, x.size):
        edge = _covariance(m, block, x, a, 0)
        store(M, (a, 0), edge)
        for b in range(1, a + 1):
            between = _covariance(m, block, x, a, b)
            store(M, (a, b), between - load_wide(M, (b, 0)) + (corner - edge))
        store(M, (a, a), load_wide(M, (a, a)) + x.extra[a])
        store(M, (H, a), load_wide(m.cross, (block, x.octave[a])) - cross)
        store(M, (residual, a), _residual(m, block, x, a) - first)
    clear_corner(M, H, residual + 1)
    store(M, (H, H), load_wide(m.H_variance, (block,)))
    return eliminate(M, 1, x.size, residual + 1)


@inline
def total(M: Floats, x: Vector) -> float:
    """Add up the lanes of x, with M as scratch."""
    store(M, (0, 0), x)
    result = 0.0
    for lane in range(WIDE):
        result += M[0, 0, lane]
    return result


@inline
def weigh(M: Floats, m: Models, blocks: int, x: Series, p: Posterior) -> float:
    """Fill the posterior, with weights that add up to 1, and return the greatest of them."""
    H, residual, longest = x.size, x.size + 1, x.octave[x.size - 1]
    mass = greatest = fill(load_wide(M, (0, 0)), 0.0)
    for block in range(blocks):
        determinant = _condition(M, m, block, x)
        chi2 = clamp(0.0 - load_wide(M, (residual, residual)), 0.0, 1e5)
        # Student's (1 + χ²/ν)^−32 for exp(−χ²/2), since log V has a longer tail than a normal.
        squared = 1.0 / (1.0 + chi2 / (64.0 - x.size))
        for _ in range(6):
            squared *= squared
        store(p.weight, (block,), squared / determinant)
        for lane in range(WIDE):
            p.weight[block, lane] = math.sqrt(p.weight[block, lane])
        weight = load_wide(m.prior, (block, longest)) * load_wide(p.weight, (block,))
        mass, greatest = mass + weight, where(weight > greatest, weight, greatest)
        store(p.weight, (block,), weight)
        store(p.H, (block,), load_wide(m.H, (block,)) - load_wide(M, (residual, H)))
        store(p.variance, (block,), load_wide(M, (H, H)))
        store(p.chi2, (block,), chi2)
    each = 1 / total(M, mass)
    for block in range(blocks):
        store(p.weight, (block,), load_wide(p.weight, (block,)) * each)
    store(M, (0, 0), greatest)
    most = 0.0
    for lane in range(WIDE):
        most = max(most, M[0, 0, lane])
    return most * each


@inline
def mean(M: Floats, weight: Floats, x: Floats, blocks: int) -> float:
    """Return the weighted mean of x over the models."""
    sums = fill(load_wide(weight, (0,)), 0.0)
    for block in range(blocks):
        sums += load_wide(weight, (block,)) * load_wide(x, (block,))
    return total(M, sums)


@inline
def add_curves(M: Floats, m: Models, block: int, x: Series, weight: Vector, sums: Floats) -> None:
    """Add a block's weighted posterior means of log E V_a to `sums`, by lag and lane."""
    residual = x.size + 1
    _condition(M, m, block, x)
    substitute(M, residual, 1, x.size)
    # That row is now α with C α = residuals − level. Its first entry makes it add up to zero.
    level, first = _residual(m, block, x, 0), fill(weight, 0.0)
    for a in range(1, x.size):
        alpha = load_wide(M, (residual, a))
        level, first = level - (load_wide(M, (a, 0)) - load_wide(M, (0, 0))) * alpha, first - alpha
    store(M, (residual, 0), first)
    for i in range(len(sums)):
        curve = load_wide(m.curve, (block, i)) + level
        for a in range(x.size):
            curve += load_wide(m.spread, (block, i, x.octave[a])) * load_wide(M, (residual, a))
        store(sums, (i,), load_wide(sums, (i,)) + weight * curve)
