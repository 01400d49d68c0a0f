"""Where a tile's pairs are valid, and how many each window holds."""

from typing import NamedTuple

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import finite
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import PLAIN, Route, route, walker
from xhurst.engine.windows import Window
from xhurst.estimators.fused.reading import Reading, pair_at
from xhurst.estimators.pairs import REST, raw_pairs

_DIGITS = 26  # of base 4, which a float holds exactly
_ALL_VALID = float(int("2" * _DIGITS, 4))


class Census(NamedTuple):
    """Sums over the window at each row."""

    pairs: Floats
    flats: Floats
    mass: Floats  # Σ K over the valid pairs


class _Job(NamedTuple):
    reading: Reading
    out: Census


def pattern(tile: Tile, reading: Reading) -> Floats:
    """Return a digit for each row: its sample is missing, or its pair invalid, valid or flat."""
    _pattern(reading, out := tile.like("pattern", rows=-(-tile.x.shape[1] // _DIGITS)))
    return out


def pairs_in_windows(tile: Tile, reading: Reading, window: Window) -> Floats:
    pairs = tile.like("count")
    job = _Job(reading, Census(pairs, pairs, pairs))
    _pairs(job, route(tile, window.first, window.size, [PLAIN]))
    return pairs


def census(tile: Tile, reading: Reading, window: Window) -> Floats:
    """Return the fields of a Census, for a window of one piece."""
    out = tile.like("census", len(Census._fields))
    way = route(tile, window.first, window.size, [PLAIN, PLAIN, window.weight()])
    _census(_Job(reading, Census(*out)), way)
    return out


@kernel
def _pattern(reading: Reading, out: Floats) -> None:
    x = reading.source.x
    zero, rest = fill(load(x, (0, 0)), 0.0), 0
    for g in range(x.shape[0]):
        for i in range(out.shape[1]):
            start, stop, rest = i * _DIGITS, (i + 1) * _DIGITS, rest - 1
            if rest < 0 and reading.reach <= start and stop <= x.shape[1]:
                _, _, clean = raw_pairs(reading.source, g, start, stop, 0, zero, zero)
                if clean:
                    store(out, (g, i), zero + _ALL_VALID)
                    continue
                rest = REST
            number = zero
            for t in range(start, min(stop, x.shape[1])):
                _, _, weight, flat = pair_at(reading, g, t, zero)
                digit = where(finite(load(x, (g, t))), 1.0, 0.0) + weight + 2.0 * flat
                number = 4.0 * number + digit
            store(out, (g, i), number)


@inline
def _read_pairs(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector]:
    _, _, weight, _ = pair_at(job.reading, g, t, zero)
    return (weight,)


@inline
def _read_all(job: _Job, g: int, t: int, zero: Vector) -> tuple[Vector, ...]:
    _, _, weight, flat = pair_at(job.reading, g, t, zero)
    return weight, flat, weight


@inline
def _emit(job: _Job, g: int, t: int, sums: tuple[Vector, ...]) -> None:
    for field in range(len(sums)):
        store(job.out[field], (g, t), sums[field])


_walk_pairs, _walk_all = walker(_read_pairs, _emit), walker(_read_all, _emit)


@kernel
def _pairs(job: _Job, way: Route) -> None:
    _walk_pairs(job, way)


@kernel
def _census(job: _Job, way: Route) -> None:
    _walk_all(job, way)
