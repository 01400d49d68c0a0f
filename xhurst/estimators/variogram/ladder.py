"""H as the posterior mean over a library of distorted power laws.

Under each model, H and y = log V are jointly normal, but for a free level. So each has a closed
form for its evidence, and for the mean and variance of H given y. The spread of H between the
models that fit is part of the reported variance: it stands for a bend too small to detect.
"""

import math
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.memory import aligned
from xhurst.engine.simd import LANES, Vector, fill, load, store, where
from xhurst.engine.simd_math import clamp
from xhurst.estimators.variogram.elimination import eliminate, substitute
from xhurst.estimators.variogram.lags import (
    FEWEST_LAGS,
    MOST_LAGS,
    REJECTED,
    Fitted,
    Variogram,
    tail,
    usable_lags,
)
from xhurst.estimators.variogram.library import Models, library
from xhurst.estimators.variogram.spectra import LONGEST_UNIT

_MINOR = 0.05  # of the greatest weight: lesser models are left out of the fitted curve


class _Series(NamedTuple):
    """One series at its usable lags."""

    octave: Ints
    y: Floats  # log V, less that at the first
    share: Floats  # 1 / count
    extra: Floats


class _Posterior(NamedTuple):
    """What each model makes of one series, as (block, lane)."""

    weight: Floats
    H: Floats
    variance: Floats
    chi2: Floats


def fit_ladder(v: Variogram) -> Fitted:
    """Estimate H, allowing for whatever distortion of the short lags each series may have."""
    v = v.contiguous()
    out = Fitted(*np.full((7, v.V.shape[1]), np.nan), np.full(v.V.shape, np.nan))
    chi2, lags = np.full_like(out.H, np.nan), np.zeros_like(out.H)
    unit = min(v.scale, LONGEST_UNIT)
    models, blocks = library(unit)
    posterior = _Posterior(*aligned((4, *models.H.shape)))
    M, curve = aligned((MOST_LAGS + 3, MOST_LAGS + 3, LANES)), aligned((MOST_LAGS, LANES))
    _fit(v, unit, models, blocks, posterior, M, curve, out, chi2, lags)
    pvalue = tail(chi2, lags - 2)
    return out._replace(pvalue=pvalue, fits=(lags >= FEWEST_LAGS) & (pvalue >= REJECTED))


@inline
def _condition(M: Floats, m: Models, block: int, x: _Series, size: int, inflation: float) -> Vector:
    """Condition eight models on a series, and return the determinants in their evidence.

    After the lags' rows, M has one for the level, one for H and one for the residuals.
    """
    level, H, residual = size, size + 1, size + 2
    zero = fill(load(M, (0, 0)), 0.0)
    for a in range(size):
        i = x.octave[a]
        for b in range(a + 1):
            j, share = x.octave[b], inflation * min(x.share[a], x.share[b])
            store(
                M, (a, b), load(m.spread, (block, i, j)) + share * load(m.sampling, (block, i, j))
            )
        store(M, (a, a), load(M, (a, a)) + x.extra[a])
        bias = -0.5 * (load(m.sampling, (block, i, i)) * x.share[a] + x.extra[a])  # of a logarithm
        store(M, (level, a), zero + 1.0)
        store(M, (H, a), load(m.cross, (block, i)))
        store(M, (residual, a), x.y[a] - bias - load(m.curve, (block, i)))
    for a in range(size, size + 3):
        for b in range(size, a + 1):
            store(M, (a, b), zero)
    store(M, (H, H), load(m.H_variance, (block,)))
    return abs(eliminate(M, size + 1, size + 3))


@inline
def _weigh(
    M: Floats, m: Models, blocks: int, x: _Series, size: int, inflation: float, p: _Posterior
) -> float:
    """Fill the posterior, with weights that add to one, and return the greatest of them."""
    H, residual = size + 1, size + 2
    for block in range(blocks):
        determinant = _condition(M, m, block, x, size, inflation)
        chi2 = clamp(0.0 - load(M, (residual, residual)), 0.0, 1e5)
        # Student's density for exp(−χ²/2), squared: log V has a longer tail than a normal.
        density = 1.0 / (1.0 + chi2 / (64.0 - size))
        for _ in range(6):
            density *= density
        store(p.weight, (block,), density / determinant)
        store(p.H, (block,), load(m.H, (block,)) - load(M, (residual, H)))
        store(p.variance, (block,), load(M, (H, H)))
        store(p.chi2, (block,), chi2)
    total = greatest = 0.0
    for block in range(blocks):
        for lane in range(LANES):
            weight = m.prior[block, lane] * math.sqrt(p.weight[block, lane])
            p.weight[block, lane], total, greatest = weight, total + weight, max(greatest, weight)
    for block in range(blocks):
        store(p.weight, (block,), load(p.weight, (block,)) * (1 / total))
    return greatest / total


@inline
def _total(M: Floats, x: Vector) -> float:
    store(M, (0, 0), x)
    total = 0.0
    for lane in range(LANES):
        total += M[0, 0, lane]
    return total


@inline
def _mean(M: Floats, weight: Floats, x: Floats, blocks: int) -> float:
    total = fill(load(weight, (0,)), 0.0)
    for block in range(blocks):
        total += load(weight, (block,)) * load(x, (block,))
    return _total(M, total)


@inline
def _add_curve(
    M: Floats, m: Models, block: int, x: _Series, size: int, weight: Vector, curve: Floats
) -> None:
    """Add the posterior means of log E V_a, given the conditioned M."""
    residual = size + 2
    substitute(M, residual, 0, size + 1)
    for i in range(len(curve)):
        fitted = load(m.curve, (block, i)) + load(M, (residual, size))
        for a in range(size):
            fitted += load(m.spread, (block, i, x.octave[a])) * load(M, (residual, a))
        store(curve, (i,), load(curve, (i,)) + weight * fitted)


@kernel
def _fit(
    v: Variogram,
    unit: int,
    m: Models,
    applying: Ints,
    p: _Posterior,
    M: Floats,
    curve: Floats,
    out: Fitted,
    chi2: Floats,
    lags: Floats,
) -> None:
    x = _Series(
        np.empty(MOST_LAGS, np.intp), np.empty(MOST_LAGS), np.empty(MOST_LAGS), np.empty(MOST_LAGS)
    )
    curve = curve[: len(v.V)]
    for s in range(v.V.shape[1]):
        size, inflation = usable_lags(v, s, x.octave), v.inflation[s]
        if size < 2 or not inflation < np.inf:
            continue
        first, last = x.octave[0], x.octave[size - 1]
        for a in range(size):
            j = x.octave[a]
            x.y[a] = min(max(math.log(v.V[j, s] / v.V[first, s]), -100.0), 100.0)
            x.share[a], x.extra[a] = v.scale / (unit * v.count[j, s]), v.extra[j, s]
        blocks = applying[last]
        minor = _MINOR * _weigh(M, m, blocks, x, size, inflation, p)

        H = _mean(M, p.weight, p.H, blocks)
        for block in range(blocks):
            away = load(p.H, (block,)) - H
            store(p.variance, (block,), load(p.variance, (block,)) + away * away)
        out.H[s], out.variance[s] = H, _mean(M, p.weight, p.variance, blocks)
        chi2[s], lags[s] = _mean(M, p.weight, p.chi2, blocks), size

        curve[:], mass = 0.0, 0.0
        for block in range(blocks):
            # Less `minor`, so that a model fades out of the curve and does not drop out.
            weight = load(p.weight, (block,)) - minor
            weight = where(weight > 0.0, weight, 0.0)
            part = _total(M, weight)
            if part > 0:
                _condition(M, m, block, x, size, inflation)
                _add_curve(M, m, block, x, size, weight, curve)
                mass += part
        for j in range(len(curve)):
            out.curve[j, s] = v.V[first, s] * math.exp(_total(M, load(curve, (j,))) / mass)

        start = min(max(round(_mean(M, p.weight, m.memory, blocks)), first), last - 1)
        rise = out.curve[start + 1, s] / out.curve[start, s] - 1
        clean = _mean(M, p.weight, m.clean, blocks) > 0.5
        out.nugget[s] = 0.0 if clean else 1 - rise / (4 ** max(H, 0.02) - 1)
        out.scale_min[s], out.scale_max[s] = v.scale << start, v.scale << last
