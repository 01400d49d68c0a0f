"""Twins of `count_pairs` and `describe_pairs` in `estimators/local.py`."""

from collections.abc import Sequence
from types import NotImplementedType
from typing import TYPE_CHECKING, NamedTuple

from xhurst._types import Floats
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, in_lanes
from xhurst.kernels.simd import Vector, store
from xhurst.kernels.squares import PairSource, can_walk, pair_at, pair_source
from xhurst.kernels.walk import Route, route_over, walker

if TYPE_CHECKING:
    from xhurst.engine.windows import Window
    from xhurst.estimators.increments import Differences


class _CountJob(NamedTuple):
    pairs: PairSource
    start: int
    out: Floats


def count_pairs(chi: "Differences", window: "Window") -> Floats | NotImplementedType:
    if not can_walk(chi, window.unweighted):
        return NotImplemented
    job, out = _job(chi, 1)
    _count(job, route_over(chi.block, job.pairs.source.x, window.unweighted.pieces()))
    return out[0]


def describe_pairs(
    chi: "Differences", window: "Window", min_periods: int
) -> Sequence[Floats] | NotImplementedType:
    if window.degree or not can_walk(chi, window):
        return NotImplemented
    (job, out), channels = _job(chi, 3), 2 * window.unweighted.pieces() + 2 * window.pieces()
    _describe(job, route_over(chi.block, job.pairs.source.x, channels))
    return list(out)


def _job(chi: "Differences", fields: int) -> tuple[_CountJob, Floats]:
    wanted = chi.block.wanted
    out = aligned((fields, wanted[-1] + 1 - wanted[0], chi.x.shape[1]))
    return _CountJob(pair_source(chi), wanted[0], in_lanes(out)), out[:, :: wanted.step]


@inline
def _read_count(job: _CountJob, t: int, g: int, zero: Vector) -> tuple[Vector]:
    return (pair_at(job.pairs, t, g, zero)[2],)


@inline
def _emit_count(job: _CountJob, t: int, g: int, sums: tuple[Vector]) -> None:
    store(job.out, (0, t - job.start, g), sums[0])


@inline
def _read_all(job: _CountJob, t: int, g: int, zero: Vector) -> tuple[Vector, ...]:
    fine, _, valid, flat = pair_at(job.pairs, t, g, zero)
    return valid, flat, fine, valid


@inline
def _emit_all(job: _CountJob, t: int, g: int, sums: tuple[Vector, ...]) -> None:
    pairs, flats, fine, mass = sums
    store(job.out, (0, t - job.start, g), pairs)
    store(job.out, (1, t - job.start, g), flats)
    store(job.out, (2, t - job.start, g), fine / mass)


_walk_count, _walk_all = walker(_read_count, _emit_count), walker(_read_all, _emit_all)


@kernel
def _count(job: _CountJob, way: Route) -> None:
    _walk_count(job, way)


@kernel
def _describe(job: _CountJob, way: Route) -> None:
    _walk_all(job, way)
