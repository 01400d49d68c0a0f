"""Leave a given H only where the window holds enough pairs."""

import math
from typing import NamedTuple

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, load, store, where
from xhurst.engine.simd_math import clamp, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window
from xhurst.estimators.fused.reading import Reading, pair_at


class _Job(NamedTuple):
    reading: Reading
    min_periods: float
    clip: bool
    H: Floats


def masked(
    tile: Tile, reading: Reading, window: Window, min_periods: int, clip: bool, H: Floats
) -> Floats:
    _mask(
        _Job(reading, float(min_periods), clip, H), route(tile, window.first, window.size, [PLAIN])
    )
    return H


@inline
def _read(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector]:
    _, _, weight, _ = pair_at(job.reading, g, t, zero)
    return (weight,)


@inline
def _emit(job: _Job, g: int, t: int, sums: tuple[Vector]) -> None:
    (pairs,) = sums
    needed = (pairs >= job.min_periods) & finite(load(job.reading.source.x, (g, t)))
    H = where(needed, load(job.H, (g, t)), math.nan)
    store(job.H, (g, t), clamp(H, 0.0, 1.0) if job.clip else H)


_walk = walker(_read, _emit)


@kernel
def _mask(job: _Job, way: Route) -> None:
    _walk(job, way)
