"""The twin of `series_by_series` in `estimators/auto/posterior.py`, for WIDE models at once.

One elimination conditions a block of models on a series. With y = log V, its matrix keeps
Cov(y_a, y_0) in column 0. Then come the rows of y_a − y_0, one for H, and one for the residuals.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.elimination import clear_corner, eliminate, substitute
from xhurst.kernels.lanes import aligned
from xhurst.kernels.simd import WIDE, Vector, fill, load_wide, sqrt, store, total, where

if TYPE_CHECKING:
    from xhurst.estimators.auto.models import Models
    from xhurst.estimators.auto.posterior import Averaging
    from xhurst.estimators.variogram import Variogram


class _Series(NamedTuple):
    """One series at its usable lags, which are the first `size` entries."""

    size: int
    octave: Ints
    y: Floats
    share: Floats
    extra: Floats
    inflation: float


class _Posterior(NamedTuple):
    """By block and lane of the models."""

    weight: Floats
    H: Floats
    variance: Floats
    chi2: Floats


def series_by_series(
    v: "Variogram", usable: Bools, models: "Models", odds: Floats | None, rule: "Averaging"
) -> Floats:
    lags, series = usable.shape
    blocks = -(-np.count_nonzero(models.prior, axis=1) // WIDE)
    index = np.arange(blocks[lags - 1] * WIDE).reshape(-1, WIDE)
    # The last block is filled with copies that have no prior.
    by_block: list[Any] = [
        np.moveaxis(y.take(index, -1, mode="clip"), -2, 0).copy() for y in models
    ]
    m = type(models)(*by_block)
    m.prior[...] *= index[:, None] < len(models.H)
    data = np.array([v.V, v.share, v.extra, usable])
    posterior, out = _Posterior(*aligned((4, *index.shape))), np.empty((6 + lags, series))
    M, curve = aligned((lags + 2, lags + 2, WIDE)), aligned((lags, WIDE))
    _each_series(data, v.inflation.copy(), m, odds, blocks, rule, posterior, M, curve, out)
    return out


@inline
def _covariance(m: "Models", block: int, x: _Series, a: int, b: int) -> Vector:
    """Return Cov(y_a, y_b), without the extra variance."""
    pair, share = (block, x.octave[a], x.octave[b]), x.inflation * min(x.share[a], x.share[b])
    return load_wide(m.spread, pair) + share * load_wide(m.sampling, pair)


@inline
def _residual(m: "Models", block: int, x: _Series, a: int) -> Vector:
    i = x.octave[a]
    variance = load_wide(m.sampling, (block, i, i)) * x.share[a] + x.extra[a]
    return x.y[a] + 0.5 * variance - load_wide(m.curve, (block, i))


@inline
def _condition(M: Floats, m: "Models", block: int, x: _Series) -> Vector:
    """Condition a block of models on a series, and return their determinants."""
    H, residual = x.size, x.size + 1
    corner = _covariance(m, block, x, 0, 0) + x.extra[0]
    with_H, first = load_wide(m.with_H, (block, x.octave[0])), _residual(m, block, x, 0)
    store(M, (0, 0), corner)
    for a in range(1, x.size):
        edge = _covariance(m, block, x, a, 0)
        store(M, (a, 0), edge)
        for b in range(1, a + 1):
            between = _covariance(m, block, x, a, b)
            store(M, (a, b), between - load_wide(M, (b, 0)) + (corner - edge))
        store(M, (a, a), load_wide(M, (a, a)) + x.extra[a])
        store(M, (H, a), load_wide(m.with_H, (block, x.octave[a])) - with_H)
        store(M, (residual, a), _residual(m, block, x, a) - first)
    clear_corner(M, H, residual + 1)
    store(M, (H, H), load_wide(m.H_variance, (block,)))
    return eliminate(M, 1, x.size, residual + 1)


@inline
def _weighted_sum(weight: Floats, x: Floats, blocks: int) -> float:
    sums = fill(load_wide(weight, (0,)), 0.0)
    for block in range(blocks):
        sums += load_wide(weight, (block,)) * load_wide(x, (block,))
    return float(total(sums))


@inline
def _weigh(M: Floats, m: "Models", blocks: int, x: _Series, p: _Posterior) -> tuple[float, float]:
    """Fill the posterior, whose weights start as the odds. Return their sum and the greatest."""
    H, residual, last = x.size, x.size + 1, x.octave[x.size - 1]
    weights = greatest = fill(load_wide(M, (0, 0)), 0.0)
    for block in range(blocks):
        determinant = _condition(M, m, block, x)
        chi2 = 0.0 - load_wide(M, (residual, residual))
        weight = 1.0 / (1.0 + chi2 / (64.0 - x.size))
        for _ in range(5):
            weight *= weight
        weight *= load_wide(p.weight, (block,)) * load_wide(m.prior, (block, last))
        weight /= sqrt(determinant)
        weights, greatest = weights + weight, where(weight > greatest, weight, greatest)
        store(p.weight, (block,), weight)
        store(p.H, (block,), load_wide(m.H, (block,)) - load_wide(M, (residual, H)))
        store(p.variance, (block,), load_wide(M, (H, H)))
        store(p.chi2, (block,), chi2)
    store(M, (0, 0), greatest)
    most = 0.0
    for lane in range(WIDE):
        most = max(most, M[0, 0, lane])
    return total(weights), most


@inline
def _add_curves(
    M: Floats, m: "Models", block: int, x: _Series, weight: Vector, sums: Floats
) -> None:
    """Add a block's weighted posterior means of log E V_a to `sums`, by lag and lane."""
    residual = x.size + 1
    _condition(M, m, block, x)
    substitute(M, residual, 1, x.size)
    # That row is now α, with C α = residuals − level. Its first entry makes it add up to zero.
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


@inline
def _favour(m: "Models", block: int, plain_odds: float) -> Vector:
    return 1.0 + (plain_odds - 1) * load_wide(m.plain, (block,))


@kernel
def _each_series(
    data: Floats,
    inflation: Floats,
    m: "Models",
    odds: Floats | None,
    applicable: Ints,
    rule: "Averaging",
    p: _Posterior,
    M: Floats,
    curve: Floats,
    out: Floats,
) -> None:
    V, lags, zero = data[0], len(curve), fill(load_wide(curve, (0,)), 0.0)
    octave = np.empty(lags, np.intp)
    y, share, extra = np.empty(lags), np.empty(lags), np.empty(lags)
    for s in range(len(inflation)):
        size = 0
        for j in range(lags):
            if data[3, j, s]:
                octave[size], share[size], extra[size] = j, data[1, j, s], data[2, j, s]
                y[size] = math.log(min(max(V[j, s] / V[octave[0], s], 1e-40), 1e40))
                size += 1
        x = _Series(size, octave, y, share, extra, inflation[s])
        blocks = applicable[octave[size - 1]]
        for block in range(blocks):
            for lane in range(WIDE):
                p.weight[block, lane] = 1.0 if odds is None else odds[s, m.distortion[block, lane]]
        weights, greatest = _weigh(M, m, blocks, x, p)

        plain, sums = _weighted_sum(p.weight, m.plain, blocks), zero
        favoured = weights + (rule.plain_odds - 1) * plain
        for block in range(blocks):
            weight = load_wide(p.weight, (block,)) * _favour(m, block, rule.plain_odds)
            sums += weight * load_wide(p.H, (block,))
        out[0, s] = H = total(sums) / favoured
        caution = rule.variance_odds[size]
        for block in range(blocks):
            away = load_wide(p.H, (block,)) - H
            square = load_wide(p.variance, (block,)) + away * away
            store(p.variance, (block,), square * _favour(m, block, caution))
        out[1, s] = _weighted_sum(p.weight, p.variance, blocks) / (weights + (caution - 1) * plain)
        out[2, s] = _weighted_sum(p.weight, p.chi2, blocks) / weights
        out[3, s] = rule.plain_odds * plain / favoured
        out[4, s] = _weighted_sum(p.weight, m.cyclic, blocks) / weights
        out[5, s] = _weighted_sum(p.weight, m.memory, blocks) / weights

        mass = 0.0
        for j in range(lags):
            store(curve, (j,), zero)
        for block in range(blocks):
            weight = load_wide(p.weight, (block,)) - rule.minor * greatest
            weight = where(weight > 0.0, weight, 0.0) * _favour(m, block, rule.plain_odds)
            part = total(weight)
            if part > 0:
                _add_curves(M, m, block, x, weight, curve)
                mass += part
        for j in range(lags):
            out[6 + j, s] = total(load_wide(curve, (j,))) / mass
