"""The default local estimate in one pass: increments, window sums, logarithm and clipping."""

import math
from typing import NamedTuple

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import ATANH, clamp, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window, coefficients
from xhurst.estimators.increments import Increments, Source, square_at
from xhurst.estimators.pairs import pair


class _Job(NamedTuple):
    source: Source
    reach: int
    min_periods: float
    H: Floats


def clipped_ratio(tile: Tile, increments: Increments, window: Window, min_periods: int) -> Floats:
    """Return the ratio estimate of degree 0 for a window of one piece."""
    (piece,), reach = window.pieces, increments.first
    # In place of the samples, if the window's front is far enough ahead not to need them again.
    H = tile.x if window.last >= reach else tile.like("H")
    K = coefficients(window, piece)
    job = _Job(increments.source(tile), reach, float(min_periods), H)
    _ratio(job, route(tile, *piece, [K, K, PLAIN]))
    return H


@inline
def _read(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector, Vector, Vector]:
    if job.reach <= t < job.H.shape[1]:
        return pair(square_at(job.source, g, t, 0), square_at(job.source, g, t, 1))
    return zero, zero, zero


@inline
def _emit(job: _Job, g: int, t: int, sums: tuple[Vector, Vector, Vector]) -> None:
    phi1, phi2, pairs = sums
    needed = (pairs >= job.min_periods) & finite(load(job.source.x, (g, t)))
    z = (phi2 - 2.0 * phi1) / (phi2 + 2.0 * phi1)
    store(job.H, (g, t), where(needed, z, math.nan))


@inline
def _finish(job: _Job, g: int, start: int, stop: int) -> None:
    # A loop of its own: the processor can then overlap more of these long chains.
    for t in range(start, stop):
        store(job.H, (g, t), _hurst(load(job.H, (g, t))))


_walk = walker(_read, _emit, _finish)


@kernel
def _ratio(job: _Job, way: Route) -> None:
    _walk(job, way)


@inline
def _hurst(z: Vector) -> Vector:
    """Return ½ log₂(φ₂/φ₁) = ½ + atanh(z) / ln 2, clipped: H in [0, 1] is |z| ≤ ⅓."""
    y = z * z
    y2, even, odd = y * y, fill(z, ATANH[-2]), fill(z, ATANH[-1])
    for i in range(len(ATANH) - 4, -1, -2):
        even, odd = even * y2 + ATANH[i], odd * y2 + ATANH[i + 1]
    return clamp(0.5 + z * (even + odd * y), 0.0, 1.0)
