"""The twin of `bridged_squares` in `estimators/bridging.py`, which has the formula."""

import math
from typing import TYPE_CHECKING, NamedTuple

from xhurst._types import Floats
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, in_lanes
from xhurst.kernels.simd import Vector, load, store, where
from xhurst.kernels.simd_math import finite
from xhurst.kernels.walk import Route, route, walker

if TYPE_CHECKING:
    from xhurst.engine.windows import Piece


class _BridgeJob(NamedTuple):
    x: Floats
    lag: int
    eps: float
    squares: Floats  # which are filled in
    corrections: Floats


def bridged_squares(
    x: Floats, position: int, run: "Piece", eps: float, squares: Floats
) -> tuple[Floats, Floats]:
    corrections = aligned(x.shape)
    job = _BridgeJob(in_lanes(x), run.length, eps, in_lanes(squares), in_lanes(corrections))
    _bridge(job, route(job.x, [run] * 7, position, 0, len(x)))
    return job.squares.reshape(x.shape), corrections


@inline
def _read(job: _BridgeJob, t: int, g: int, zero: Vector) -> tuple[Vector, ...]:
    new = old = zero + math.nan
    if 0 <= t < len(job.x):
        new = load(job.x, (t, g))
        if t >= job.lag:
            old = load(job.x, (t - job.lag, g))
    has_new, has_old = finite(new), finite(old)
    both = has_new & has_old
    z = where(both, new - old, 0.0)
    return (
        where(has_new, new, 0.0), where(has_new, 1.0, 0.0),
        where(has_old, old, 0.0), where(has_old, 1.0, 0.0),
        z, z * z, where(both, 1.0, 0.0),
    )  # fmt: skip


@inline
def _emit(job: _BridgeJob, t: int, g: int, sums: tuple[Vector, ...]) -> None:
    sum1, m1, sum2, m2, z_sum, z_squares, m = sums
    a, per1, per2, per = float(job.lag), 1.0 / m1, 1.0 / m2, 1.0 / m
    mean1, mean2 = sum1 * per1, sum2 * per2
    delta, shared_delta = mean1 - mean2, z_sum * per
    wanted, tried = per1 + per2 - 2.0 / a, (per - per1) + (per - per2)
    by_trial = wanted / tried * ((shared_delta - delta) * (shared_delta - delta))
    at_random = (z_squares - z_sum * shared_delta) / (m - 1.0) * (0.5 * wanted)
    correction = where(wanted <= 2.000001 * tried, by_trial, at_random)
    value = delta * delta - correction
    rounding = (job.eps + a * 2.0**-52) * (abs(mean1) + abs(mean2))
    value = where(abs(value) <= rounding * rounding, 0.0, a * a * value)
    least = max(2.0, a / 2)
    usable = (m1 >= least) & (m2 >= least) & (m1 + m2 < 2 * a) & finite(load(job.x, (t, g)))
    store(job.squares, (t, g), where(usable, value, load(job.squares, (t, g))))
    store(job.corrections, (t, g), where(usable, a * a * correction, 0.0))


_walk = walker(_read, _emit)


@kernel
def _bridge(job: _BridgeJob, way: Route) -> None:
    _walk(job, way)
