"""Full results of degree 0: of the ratio method, or about an H and its variance that are given."""

import math
from typing import NamedTuple

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, load, store, where
from xhurst.engine.simd_math import HUGE, any_half_log2
from xhurst.engine.tiles import Rows, Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window
from xhurst.estimators.covariance import tau2_at
from xhurst.estimators.fused.reading import Reading, pair_at
from xhurst.estimators.report import Report, complete_row
from xhurst.estimators.support import Support, due, flag_of


class Job(NamedTuple):
    reading: Reading
    support: Support
    flats: Floats  # in each window
    out: Report
    factor: float  # the interval's quantile
    clip: bool
    rows: Rows


def full_ratio(tile: Tile, window: Window, job: Job, table: Floats) -> None:
    """Fill the report, given the table of τ²."""
    K, K2 = window.weight(), window.weight(power=2)
    _full_ratio(
        _Ratio(job, table), route(tile, window.first, window.size, [K, K, K, K2, PLAIN, PLAIN])
    )


def full_about(tile: Tile, window: Window, job: Job, mass: Floats | None) -> None:
    """Complete a report that holds H and its variance; and φ₁, unless its Σ K is given."""
    if mass is None:
        _only_report(job)
    else:
        _full_about(_About(job, mass), route(tile, window.first, window.size, [window.weight()]))


@inline
def _first_kept(rows: Rows, start: int) -> int:
    return start + (rows.start - start) % rows.step


@inline
def _report(job: Job, g: int, start: int, stop: int) -> None:
    out = job.out
    for t in range(_first_kept(job.rows, start), stop, job.rows.step):
        H = load(out.H, (g, t))
        store(out.flag, (g, t), flag_of(job.support, g, t, H, load(job.flats, (g, t))))
        store(out.H, (g, t), due(job.support, g, t, H))
        complete_row(out, g, t, job.factor, job.clip)


class _Ratio(NamedTuple):
    job: Job
    table: Floats


@inline
def _read_ratio(own: _Ratio, g: int, t: int, zero: Vector) -> tuple[Vector, ...]:
    fine, coarse, weight, flat = pair_at(own.job.reading, g, t, zero)
    return fine, coarse, weight, weight, weight, flat


@inline
def _emit_ratio(own: _Ratio, g: int, t: int, sums: tuple[Vector, ...]) -> None:
    fine, coarse, mass, squared, pairs, flats = sums
    out, each = own.job.out, 1.0 / mass
    store(out.H, (g, t), where((fine + coarse) * each < HUGE, coarse / fine, math.nan))
    store(out.stderr, (g, t), squared * each * each)
    store(out.sigma, (g, t), fine * each)
    store(out.pairs, (g, t), pairs)
    store(own.job.flats, (g, t), flats)


@inline
def _finish_ratio(own: _Ratio, g: int, start: int, stop: int) -> None:
    out, rows = own.job.out, own.job.rows
    # In short loops, whose long chains the processor can overlap.
    for t in range(_first_kept(rows, start), stop, rows.step):
        store(out.H, (g, t), any_half_log2(load(out.H, (g, t))))
    for t in range(_first_kept(rows, start), stop, rows.step):
        tau2 = tau2_at(own.table, load(out.H, (g, t)))
        store(out.stderr, (g, t), tau2 * load(out.stderr, (g, t)))
    _report(own.job, g, start, stop)


_walk_ratio = walker(_read_ratio, _emit_ratio, _finish_ratio)


@kernel
def _full_ratio(own: _Ratio, way: Route) -> None:
    _walk_ratio(own, way)


@kernel
def _only_report(job: Job) -> None:
    for g in range(len(job.flats)):
        _report(job, g, job.rows.start, job.rows.stop)


class _About(NamedTuple):
    job: Job
    mass: Floats


@inline
def _read_about(own: _About, g: int, t: int, zero: Vector) -> tuple[Vector]:
    fine, _, _, _ = pair_at(own.job.reading, g, t, zero)
    return (fine,)


@inline
def _emit_about(own: _About, g: int, t: int, sums: tuple[Vector]) -> None:
    store(own.job.out.sigma, (g, t), sums[0])


@inline
def _finish_about(own: _About, g: int, start: int, stop: int) -> None:
    phi1, rows = own.job.out.sigma, own.job.rows
    for t in range(_first_kept(rows, start), stop, rows.step):
        store(phi1, (g, t), load(phi1, (g, t)) / load(own.mass, (g, t)))
    _report(own.job, g, start, stop)


_walk_about = walker(_read_about, _emit_about, _finish_about)


@kernel
def _full_about(own: _About, way: Route) -> None:
    _walk_about(own, way)
