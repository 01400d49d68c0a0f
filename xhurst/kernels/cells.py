"""Twins of the sums in cells, on even and uneven samples.

The squares are summed as they are formed, and never stored. Testing a square for rounding costs
more than forming it. So a few rows at a time are first summed raw, and summed again with the tests
only if one of them could have mattered.
"""

from collections.abc import Mapping, Sequence
from types import NotImplementedType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.increments import (
    Source,
    pair,
    raw_square_at,
    raw_sum_is_exact,
    reach,
    sources,
    square_at,
)
from xhurst.kernels.lanes import aligned, in_lanes
from xhurst.kernels.simd import HUGE, Vector, every, fill, finite, load, store, where

if TYPE_CHECKING:
    from xhurst.engine.cells import Cells
    from xhurst.estimators.increments import Differences
    from xhurst.estimators.triples import Path, TripleRule

_RAW_ROWS = 64
_PAUSE = 8  # after a raw sum has failed, so many are not even tried
_STEPS = 8  # that are tested at once
_LEAP = 32  # rows that a long lag passes over with one test


def sum(cells: "Cells", y: NDArray[Any]) -> Floats | NotImplementedType:
    if cells.taper is not None:
        return NotImplemented
    out = aligned((cells.count, y.shape[1]))
    _sum(in_lanes(y), cells.top, cells.length, in_lanes(out))
    return out


def lag_sums(
    differences: "Differences", cells: Mapping[int, "Cells"]
) -> tuple[Floats, ...] | NotImplementedType:
    lags = list(cells)
    if differences.needs_bridging(lags[-1]):
        return NotImplemented
    out = aligned((3, len(lags), cells[lags[0]].count, differences.x.shape[1]))
    # A source serves its own lag and the next octave, so noise needs only every other one.
    octaves = [0] * len(lags)
    for j in range(1, len(lags)):
        octaves[j] = int(lags[j] == 2 * lags[j - 1] and not octaves[j - 1])
    each = sources(differences, [lag >> octave for lag, octave in zip(lags, octaves, strict=True)])
    for j, (source, octave, own) in enumerate(zip(each, octaves, cells.values(), strict=True)):
        first = reach(source, octave)
        _sum_lag(source, octave, first, own.top, own.length, own.taper, in_lanes(out), j)
    return (*out, np.zeros(out.shape[1:]))


def pair_sums(
    differences: "Differences", cells: "Cells", scales: Sequence[int], centred: bool
) -> Floats | NotImplementedType:
    if differences.needs_bridging(2 * max(scales)):
        return NotImplemented
    out = aligned((len(scales), 4, cells.count, differences.x.shape[1]))
    for source, own in zip(sources(differences, scales), in_lanes(out), strict=True):
        _sum_pairs(source, reach(source, 1), source.lag * centred, cells.top, cells.length, own)
    return out


@kernel
def _sum(y: Floats, first_top: int, length: int, out: Floats) -> None:
    zero = fill(load(y, (0, 0)), 0.0)
    for g in range(out.shape[1]):
        for cell in range(len(out)):
            total, top = zero, first_top + cell * length
            for t in range(max(top, 0), min(top + length, len(y))):
                value = load(y, (t, g))
                total += where(finite(value), value, 0.0)
            store(out, (cell, g), total)


@inline
def _weight(taper: Floats | None, i: int) -> float:
    return 1.0 if taper is None else taper[np.uint64(i)]


@inline
def _sum_rows(
    source: Source,
    octave: int,
    rows: tuple[int, int, int],
    g: int,
    taper: Floats | None,
    previous: Vector,
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return Σχ², the count, the linked count, and 1 if the last χ is valid, as was `previous`."""
    (top, start, stop), zero = rows, fill(previous, 0.0)
    if every(previous > 0.0):
        squares, mass = zero, 0.0
        for t in range(start, stop):
            w = _weight(taper, t - top)
            squares, mass = squares + w * raw_square_at(source, t, g, octave), mass + w
        if raw_sum_is_exact(source, stop - 1, g, octave, squares * (1 / mass), squares):
            return squares, zero + mass, zero + mass, previous
    squares = count = linked = zero
    for t in range(start, stop):
        square, w = square_at(source, t, g, octave), _weight(taper, t - top)
        valid = where(square < HUGE, 1.0, 0.0)
        squares += w * where(square < HUGE, square, 0.0)
        count, linked, previous = count + w * valid, linked + w * valid * previous, valid
    return squares, count, linked, previous


@kernel
def _sum_lag(
    source: Source,
    octave: int,
    first: int,
    first_top: int,
    length: int,
    taper: Floats | None,
    out: Floats,
    j: int,
) -> None:
    rows, zero, size = len(source.x), fill(load(source.x, (0, 0)), 0.0), length
    if taper is not None:
        size = len(taper)
    for g in range(source.x.shape[1]):
        previous = zero
        if first < first_top <= rows:
            previous = where(square_at(source, first_top - 1, g, octave) < HUGE, 1.0, 0.0)
        for cell in range(out.shape[2]):
            top, squares, count, linked = first_top + cell * length, zero, zero, zero
            if taper is not None:
                previous = zero + 1.0 * (top >= first)
            stop = min(top + size, rows)
            for start in range(max(top, first), stop, _RAW_ROWS):
                part = top, start, min(start + _RAW_ROWS, stop)
                a, b, c, previous = _sum_rows(source, octave, part, g, taper, previous)
                squares, count, linked = squares + a, count + b, linked + c
            store(out, (0, j, cell, g), squares)
            store(out, (1, j, cell, g), count)
            store(out, (2, j, cell, g), linked)


@kernel
def _sum_pairs(
    source: Source, first: int, earlier: int, first_top: int, length: int, out: Floats
) -> None:
    zero, pause = fill(load(source.x, (0, 0)), 0.0), 0
    for g in range(source.x.shape[1]):
        for cell in range(out.shape[1]):
            fine, coarse, pairs, flats, top = zero, zero, zero, zero, first_top + cell * length
            end = min(top + length, len(source.x))
            for start in range(max(top, first), end, _RAW_ROWS):
                stop, pause = min(start + _RAW_ROWS, end), pause - 1
                if pause < 0:
                    raw_fine, raw_coarse, least = fine, coarse, zero + HUGE
                    for t in range(start, stop):
                        a, b = (
                            raw_square_at(source, t - earlier, g, 0),
                            raw_square_at(source, t, g, 1),
                        )
                        raw_fine, raw_coarse = raw_fine + a, raw_coarse + b
                        least = where(a + b < least, a + b, least)
                    if raw_sum_is_exact(source, stop - 1, g, 1, least, raw_fine + raw_coarse):
                        fine, coarse, pairs = raw_fine, raw_coarse, pairs + (stop - start)
                        continue
                    pause = _PAUSE
                for t in range(start, stop):
                    a, b = square_at(source, t - earlier, g, 0), square_at(source, t, g, 1)
                    flats += where(a + b == 0.0, 1.0, 0.0)
                    a, b, valid = pair(a, b)
                    fine, coarse, pairs = fine + a, coarse + b, pairs + valid
            store(out, (0, cell, g), fine)
            store(out, (1, cell, g), coarse)
            store(out, (2, cell, g), pairs)
            store(out, (3, cell, g), flats)


# Uneven samples take one walk along the times. At random times the processor cannot predict a
# branch, so rows are counted and not tested in turn.


def sums_at_lag(path: "Path", a: int, edges: Floats, rule: "TripleRule") -> Floats:
    t, longest_weight = path.times, max(a / 2, 1)
    first, last = np.searchsorted(t, [edges[0] - 2 * longest_weight, edges[-1]])
    centres = _centres(t, first, last, rule.centres_per_lag / a, rule.tie)
    rows, w = _triples(t, path.run, centres, 1.0 * a, rule.tolerance, rule.tie)
    x, rounding = np.ascontiguousarray(path.x), np.ascontiguousarray(path.rounding)
    cuts = np.searchsorted(rows[1], np.searchsorted(t, edges))
    out = np.zeros((6, len(edges) - 1, x.shape[1]))
    _sum_triples(t, x, rounding, path.straightness, 1.0 * a, *rows, w, cuts, rule.units, out)
    return out


@kernel
def _centres(t: Floats, first: int, last: int, bins_per_time: float, tie: float) -> Ints:
    """Return the first row in each bin."""
    rows, count, last_bin = np.empty(last - first + 1, np.intp), 0, -np.inf
    for start in range(first, last, _LEAP):
        stop = min(start + _LEAP, last)
        if np.floor(t[stop - 1] * bins_per_time + tie) == last_bin:
            continue
        for i in range(start, stop):
            own_bin, rows[_at(count)] = np.floor(t[_at(i)] * bins_per_time + tie), i
            count, last_bin = count + (own_bin != last_bin), own_bin
    return rows[:count]


@inline
def _at(index: int) -> np.uint64:
    """An index without a sign spares numba a test for a negative one."""
    return np.uint64(index)


@inline
def _nearest(t: Floats, start: int, target: float, tie: float) -> int:
    """Walk on to the nearest row, by counting how many of the next few steps are half done."""
    while start + _STEPS < len(t):
        passed = 0
        for k in range(_STEPS):
            passed += _half_done(t, start + k, target, tie)
        start += passed
        if passed < _STEPS:
            return start
        while start + _LEAP < len(t) and t[_at(start + _LEAP)] <= target:
            start += _LEAP
    while start + 1 < len(t) and _half_done(t, start, target, tie):
        start += 1
    return start


@inline
def _half_done(t: Floats, row: int, target: float, tie: float) -> int:
    now, then = t[_at(row)], t[_at(row + 1)]
    return int(target - now >= (0.5 + tie) * (then - now))


@kernel
def _triples(
    t: Floats, run: Ints, centres: Ints, a: float, tolerance: float, tie: float
) -> tuple[tuple[Ints, Ints, Ints], Floats]:
    """Return the three rows of each triple, and its weight."""
    rows, w = np.empty((3, len(centres)), np.intp), np.empty(len(centres))
    shortest, longest, longest_weight = a / tolerance + tie, a * tolerance - tie, max(a / 2, 1)
    before = after = count = 0
    last_time = -np.inf
    for i in centres:
        time, k = t[_at(i)], _at(count)
        before, after = _nearest(t, before, time - a, tie), _nearest(t, after, time + a, tie)
        p, q = time - t[_at(before)], t[_at(after)] - time
        rows[0, k], rows[1, k], rows[2, k] = before, i, after
        w[k], last_time = min(time - last_time, longest_weight), time
        fits = (p > shortest) & (q > shortest) & (p < longest) & (q < longest)
        count += fits & (run[_at(before)] == run[_at(after)])
    return (rows[0, :count], rows[1, :count], rows[2, :count]), w[:count]


@kernel
def _sum_triples(
    t: Floats,
    x: Floats,
    rounding: Floats,
    straightness: float,
    a: float,
    befores: Ints,
    centres: Ints,
    afters: Ints,
    weights: Floats,
    cuts: Ints,
    units: tuple[float, float],
    out: Floats,
) -> None:
    per_large, per_small, per_lag = 1 / units[0], 1 / units[1], 1 / a
    for cell in range(len(cuts) - 1):
        for j in range(x.shape[1]):
            squares = mass = mass_squared = offsets = large = small = 0.0
            for k in range(_at(cuts[cell]), _at(cuts[cell + 1])):
                before, i, after, w = _at(befores[k]), _at(centres[k]), _at(afters[k]), weights[k]
                p, q = t[i] - t[before], t[after] - t[i]
                old, new, factor = x[i, j] - x[before, j], x[after, j] - x[i, j], 2 / (p + q)
                chi = (p * new - q * old) * factor
                square = chi * chi * (abs(chi) > max(rounding[i, j], straightness * abs(new + old)))
                squares, mass, mass_squared = squares + w * square, mass + w, mass_squared + w * w
                offsets += w * (p * q * factor * per_lag - 1)
                large += w * (square * per_large) ** 2
                small += w * (square * per_small) ** 2
            for field, value in enumerate((squares, mass, mass_squared, offsets, large, small)):
                out[field, cell, j] = value
