"""H as the posterior mean over a library of distorted power laws.

The spread of H between the models that fit is part of its variance, and stands for a bend too
small to detect. Every step is a smooth formula, so H never jumps from one model to another.
"""

import math

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.memory import aligned
from xhurst.engine.simd import WIDE, load_wide, store, where
from xhurst.estimators.variogram.lags import (
    LEAST_GROWTH,
    MOST_LAGS,
    Fitted,
    Variogram,
    held,
    usable_lags,
)
from xhurst.estimators.variogram.library import Models, library
from xhurst.estimators.variogram.posterior import (
    Posterior,
    Series,
    add_curves,
    mean,
    total,
    weigh,
)
from xhurst.estimators.variogram.spectra import LONGEST_UNIT

# The estimate gives the plain power law this many times its weight, so that a clean series loses
# little. The variance, which is taken about that estimate, gives it no such benefit of the doubt.
FAVOUR = 6.0
_MINOR = 0.4  # of the greatest weight: lesser models are left out of the fitted curve, for speed


def fit_ladder(v: Variogram) -> Fitted:
    """Estimate H, allowing for whatever distortion of the short lags each series may have."""
    v, size, unit = v.contiguous(), len(v.V), min(v.scale, LONGEST_UNIT)
    out, (chi2, lags) = Fitted.blank(v), np.zeros((2, v.V.shape[1]))
    models, blocks = library(unit)
    posterior = Posterior(*aligned((4, *models.H.shape)))
    M, sums = aligned((size + 2, size + 2, WIDE)), aligned((size, WIDE))
    _fit(v, unit, models, blocks, posterior, M, sums, out, chi2, lags)
    return out.tested(chi2, lags, parameters=2)


@inline
def _estimate(M: Floats, m: Models, blocks: int, p: Posterior) -> tuple[float, float, float]:
    """Return H, its variance, and the share of the plain power law in H."""
    centre, plain = mean(M, p.weight, p.H, blocks), mean(M, p.weight, m.plain, blocks)
    # The plain models need the fewest lags, so they are in the first block.
    pull = total(M, load_wide(p.weight, (0,)) * load_wide(m.plain, (0,)) * load_wide(p.H, (0,)))
    mass = 1 + (FAVOUR - 1) * plain
    H = (centre + (FAVOUR - 1) * pull) / mass
    for block in range(blocks):
        away = load_wide(p.H, (block,)) - H
        store(p.variance, (block,), load_wide(p.variance, (block,)) + away * away)
    return H, mean(M, p.weight, p.variance, blocks), FAVOUR * plain / mass


@inline
def _sum_curves(
    M: Floats, m: Models, blocks: int, x: Series, p: Posterior, minor: float, sums: Floats
) -> float:
    """Fill `sums` with the main models' weighted log E V_a, and return their weight in all."""
    mass = 0.0
    for j in range(len(sums)):
        for lane in range(WIDE):
            sums[j, lane] = 0.0
    for block in range(blocks):
        # Less `minor`, so that a model fades out of the curve and does not drop out.
        weight = load_wide(p.weight, (block,)) - minor
        weight = where(weight > 0.0, weight, 0.0) * (
            1.0 + (FAVOUR - 1) * load_wide(m.plain, (block,))
        )
        part = total(M, weight)
        if part > 0:
            add_curves(M, m, block, x, weight, sums)
            mass += part
    return mass


@kernel
def _fit(
    v: Variogram,
    unit: int,
    m: Models,
    applying: Ints,
    p: Posterior,
    M: Floats,
    sums: Floats,
    out: Fitted,
    chi2: Floats,
    lags: Floats,
) -> None:
    octave = np.empty(MOST_LAGS, np.intp)
    y, share, extra = np.empty(MOST_LAGS), np.empty(MOST_LAGS), np.empty(MOST_LAGS)
    for s in range(v.V.shape[1]):
        size = usable_lags(v, s, octave)
        if size < 2:
            continue
        first, last = octave[0], octave[size - 1]
        for a in range(size):
            j = octave[a]
            y[a] = math.log(held(v.V[j, s] / v.V[first, s], 1e-40, 1e40))
            share[a], extra[a] = v.scale / (unit * v.count[j, s]), v.extra[j, s]
        x, blocks = Series(size, octave, y, share, extra, v.inflation[s]), applying[last]

        greatest = weigh(M, m, blocks, x, p)
        H, variance, plain = _estimate(M, m, blocks, p)
        out.H[s], out.variance[s] = H, variance
        chi2[s], lags[s] = mean(M, p.weight, p.chi2, blocks), size
        out.fits[s] = mean(M, p.weight, m.cycle, blocks) < 0.5

        mass = _sum_curves(M, m, blocks, x, p, _MINOR * greatest, sums)
        for j in range(len(sums)):
            out.curve[j, s] = v.V[first, s] * math.exp(total(M, load_wide(sums, (j,))) / mass)

        start, out.nugget[s] = first, 0.0
        if not plain > 0.5:
            start = int(held(mean(M, p.weight, m.memory, blocks) + 0.5, first, last - 1))
            rise = out.curve[start + 1, s] / out.curve[start, s] - 1
            out.nugget[s] = 1 - rise / max(4**H - 1, LEAST_GROWTH)
        out.scale_min[s], out.scale_max[s] = v.scale << start, v.scale << last
