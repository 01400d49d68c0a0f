"""The ratio estimate of degree 1."""

import math
from typing import NamedTuple

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.fit import growth_limit
from xhurst.engine.simd import Vector, load, store, where
from xhurst.engine.simd_math import HUGE, any_half_log2, clamp, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window
from xhurst.estimators.fused.reading import Reading, pair_at

# No estimate is this. It marks where the fit is ill-conditioned, and must be solved directly.
FRAGILE = 1e300


class _Job(NamedTuple):
    reading: Reading
    min_periods: float
    limit: float
    clip: bool
    H: Floats


def line_ratio(
    tile: Tile, reading: Reading, window: Window, min_periods: int, clip: bool
) -> Floats:
    H = tile.like("line")
    K, Kx, Kxx = (window.weight(moment=p) for p in range(3))
    job = _Job(reading, float(min_periods), growth_limit(window), clip, H)
    _line(job, route(tile, window.first, window.size, [K, Kx, K, Kx, K, Kx, Kxx, PLAIN]))
    return H


@inline
def _read(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector, ...]:
    fine, coarse, weight, _ = pair_at(job.reading, g, t, zero)
    return fine, fine, coarse, coarse, weight, weight, weight, weight


@inline
def _emit(job: _Job, g: int, t: int, sums: tuple[Vector, ...]) -> None:
    fine, fine_x, coarse, coarse_x, m0, m1, m2, pairs = sums
    # The weights are K · (1 − slope · x) / rest.
    slope = m1 / m2
    rest = m0 - slope * m1
    phi1, phi2 = fine - slope * fine_x, coarse - slope * coarse_x
    positive = (phi1 > 0.0) & (phi2 > 0.0)
    phi1, phi2 = where(positive, phi1, fine), where(positive, phi2, coarse)
    quotient = where(phi1 + phi2 < HUGE, phi2 / phi1, math.nan)
    growth = pairs * (1.0 + abs(slope))
    value = where(growth * growth < job.limit * rest * rest, quotient, -FRAGILE)
    needed = (pairs >= job.min_periods) & finite(load(job.reading.source.x, (g, t)))
    store(job.H, (g, t), where(needed, value, math.nan))


@inline
def _finish(job: _Job, g: int, start: int, stop: int) -> None:
    for t in range(start, stop):
        value = load(job.H, (g, t))
        H = clamp(any_half_log2(value), 0.0, 1.0) if job.clip else any_half_log2(value)
        store(job.H, (g, t), where(value == -FRAGILE, FRAGILE, H))


_walk = walker(_read, _emit, _finish)


@kernel
def _line(job: _Job, way: Route) -> None:
    _walk(job, way)
