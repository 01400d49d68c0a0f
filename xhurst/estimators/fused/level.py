"""The ratio estimate of degree 0, which is the default."""

import math
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import HUGE, any_half_log2, clamp, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window
from xhurst.estimators.fused.reading import Reading, pair_at

# atanh(z) / (z ln 2) in z², for |z| ≤ ⅓: Chebyshev's series is far shorter than Taylor's.
_TAYLOR = np.polynomial.Polynomial(1 / (math.log(2) * np.arange(1, 40, 2)))
_CHEBYSHEV = _TAYLOR.convert(domain=(0, 1 / 9), kind=np.polynomial.Chebyshev).truncate(10)
_SERIES = tuple(map(float, _CHEBYSHEV.convert(kind=np.polynomial.Polynomial).coef))


class _Job(NamedTuple):
    reading: Reading
    min_periods: float
    clip: bool
    H: Floats


def level_ratio(
    tile: Tile, reading: Reading, window: Window, min_periods: int, clip: bool
) -> Floats:
    reach = reading.reach
    # In place of the samples, if the window's front is far enough ahead not to need them again.
    H = tile.x if window.last >= reach else tile.like("H")
    K = window.weight()
    job = _Job(reading, float(min_periods), clip, H)
    _ratio(job, route(tile, window.first, window.size, [K, K, PLAIN]))
    return H


@inline
def _read(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector, Vector, Vector]:
    fine, coarse, weight, _ = pair_at(job.reading, g, t, zero)
    return fine, coarse, weight


@inline
def _emit(job: _Job, g: int, t: int, sums: tuple[Vector, Vector, Vector]) -> None:
    phi1, phi2, pairs = sums
    needed = (pairs >= job.min_periods) & finite(load(job.reading.source.x, (g, t)))
    if job.clip:
        value = (phi2 - 2.0 * phi1) / (phi2 + 2.0 * phi1)
    else:
        value, needed = phi2 / phi1, needed & (phi1 + phi2 < HUGE)
    store(job.H, (g, t), where(needed, value, math.nan))


@inline
def _finish(job: _Job, g: int, start: int, stop: int) -> None:
    # A loop of its own: the processor can then overlap more of these long chains.
    for t in range(start, stop):
        value = load(job.H, (g, t))
        store(job.H, (g, t), _clipped(value) if job.clip else any_half_log2(value))


_walk = walker(_read, _emit, _finish)


@kernel
def _ratio(job: _Job, way: Route) -> None:
    _walk(job, way)


@inline
def _clipped(z: Vector) -> Vector:
    """Return ½ log₂(φ₂/φ₁) = ½ + atanh(z) / ln 2, clipped: H in [0, 1] is |z| ≤ ⅓."""
    y = z * z
    y2, even, odd = y * y, fill(z, _SERIES[-2]), fill(z, _SERIES[-1])
    for i in range(len(_SERIES) - 4, -1, -2):
        even, odd = even * y2 + _SERIES[i], odd * y2 + _SERIES[i + 1]
    return clamp(0.5 + z * (even + odd * y), 0.0, 1.0)
