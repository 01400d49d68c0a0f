"""χ² of noise at a lag a whose two boxes of a samples lack some.

With Δ the difference of the boxes' means over their m₁ and m₂ valid samples, a²Δ² is too large by
the variance of that sampling. To measure it, each box is made to lack the other's samples too,
which leaves m of them and a difference Δ′:

    χ² = a² [Δ² − r (Δ′ − Δ)²]        r = (1/m₁ + 1/m₂ − 2/a) / (2/m − 1/m₁ − 1/m₂)

So the same holes are tried on like data, whether they are scattered or in runs, and whatever the
memory. Where both boxes lack nearly the same places, the samples count as drawn at random instead.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker

_EPS = 2.0**-52
_MOST_R = 2.0  # beyond this, Δ′ − Δ rests on too few samples


class _Job(NamedTuple):
    x: Floats
    lag: int
    eps: float
    square: Floats
    sampling: Floats


def has_holes(tile: Tile) -> bool:
    """Tell whether a sample is missing after a series' start and before a valid one."""
    starts = np.maximum(-tile.first, 0).astype(float).reshape(tile.x[:, 0].shape)
    _last_resumption(tile.x, rows := np.empty_like(starts))
    return bool((rows > starts).any())


def bridge(tile: Tile, lag: int, eps: float, square: Floats) -> Floats:
    """Fill in the squares that a missing sample left NaN, and return what was taken off each."""
    sampling, whole = tile.like("sampling"), replace(tile, memory=None).whole()
    _bridge(_Job(tile.x, lag, eps, square, sampling), route(whole, 1 - lag, lag, [PLAIN] * 7))
    return sampling


@kernel
def _last_resumption(x: Floats, out: Floats) -> None:
    """Find each lane's last row that is valid after one that is not; 0 if there is none."""
    for g in range(x.shape[0]):
        last = fill(load(x, (g, 0)), 0.0)
        for t in range(1, x.shape[1]):
            last = where(finite(load(x, (g, t - 1))), last, where(finite(load(x, (g, t))), t, last))
        store(out, (g,), last)


@inline
def _read(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector, ...]:
    new = old = zero + math.nan
    if job.lag <= t < job.x.shape[1]:
        new, old = load(job.x, (g, t)), load(job.x, (g, t - job.lag))
    has_new, has_old = finite(new), finite(old)
    both = has_new & has_old
    z = where(both, new - old, 0.0)
    return (
        where(has_new, new, 0.0), where(has_new, 1.0, 0.0),
        where(has_old, old, 0.0), where(has_old, 1.0, 0.0),
        z, z * z, where(both, 1.0, 0.0),
    )  # fmt: skip


@inline
def _emit(job: _Job, g: int, t: int, sums: tuple[Vector, ...]) -> None:
    sum1, m1, sum2, m2, z, z2, m = sums
    a, per1, per2, per = float(job.lag), 1.0 / m1, 1.0 / m2, 1.0 / m
    mean1, mean2 = sum1 * per1, sum2 * per2
    delta, shared = mean1 - mean2, z * per
    wanted, tried = per1 + per2 - 2.0 / a, (per - per1) + (per - per2)
    by_trial = wanted <= (_MOST_R + 1e-6) * tried
    at_random = (z2 - z * shared) / (m - 1.0) * (0.5 * wanted)
    sampling = where(by_trial, wanted / tried * ((shared - delta) * (shared - delta)), at_random)
    value = delta * delta - sampling
    rounding = (job.eps + a * _EPS) * (abs(mean1) + abs(mean2))
    value = where(abs(value) <= rounding * rounding, 0.0, a * a * value)
    least, whole = max(2.0, a / 2), load(job.square, (g, t))
    # An increment counts at its last sample, so holes cost their share and no more.
    usable = (m1 >= least) & (m2 >= least) & (m1 + m2 < 2 * a) & finite(load(job.x, (g, t)))
    store(job.square, (g, t), where(usable, value, whole))
    store(job.sampling, (g, t), where(usable, a * a * sampling, 0.0))


_walk = walker(_read, _emit)


@kernel
def _bridge(job: _Job, way: Route) -> None:
    _walk(job, way)
