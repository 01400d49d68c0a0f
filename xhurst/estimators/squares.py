"""One squared increment χ² inside a kernel, or the sum of a run of them."""

import math
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline
from xhurst.engine.simd import Vector, every, fill, load, where
from xhurst.engine.simd_math import HUGE

# A stretch filled by a straight line bends by less than this share of its rise.
_STRAIGHT = 1e-9
_NEGLIGIBLE = 1e-13  # share of a sum
PIECE = 64  # rows whose raw squares are tried at a time


class Boxes(NamedTuple):
    """Sums over the last few samples of noise."""

    sums: Floats
    sizes: Floats  # of their absolute values, up to a sign


class Source(NamedTuple):
    """What `square_at` works from: a path (it has a `floor`), boxes of noise, or squares."""

    x: Floats
    scale: int
    eps: float = 0.0  # the rounding error of a sample, relative to its size
    floor: float | None = None  # and the absolute rounding error of an increment
    squares: Floats | None = None
    boxes: Boxes | None = None


class Run(NamedTuple):
    """Weighted sums over the valid increments of some rows."""

    squares: Vector
    counts: Vector
    linked: Vector  # the count of those that follow another valid one
    last: Vector  # 1 if the last increment is valid, else 0


@inline
def square_at(source: Source, g: int, t: int, octave: int) -> Vector:
    """Return χ² at the lag scale · 2^octave, at a row that is at least its reach from the top.

    It is 0 where χ is within its rounding error.
    """
    square, _, _ = _squares_at(source, source.squares, g, t, octave)
    return square


@inline
def raw_square_at(source: Source, g: int, t: int, octave: int) -> Vector:
    """Do `square_at` without the rule for rounding, which costs more than all the rest."""
    _, square, _ = _squares_at(source, source.squares, g, t, octave)
    return square


@inline
def stands(source: Source, g: int, t: int, octave: int, mean: Vector, total: Vector) -> bool:
    """Tell whether raw squares near a row were all valid, and far above their rounding error."""
    _, _, error = _squares_at(source, source.squares, g, t, octave)
    return bool(every((total < HUGE) & (mean * max(source.eps, _NEGLIGIBLE) > error)))


@inline
def sum_run(
    source: Source, g: int, start: int, stop: int, octave: int, last: Vector, weights: Floats | None
) -> Run:
    """Sum χ² from one row to another, after the increment that `last` tells of."""
    squares = counts = linked = fill(last, 0.0)
    for top in range(start, stop, PIECE):
        rows = top, min(top + PIECE, stop)
        piece = _sum_piece(source, g, rows, octave, last, weights, start)
        squares, counts = squares + piece.squares, counts + piece.counts
        linked, last = linked + piece.linked, piece.last
    return Run(squares, counts, linked, last)


@inline
def _sum_piece(
    source: Source,
    g: int,
    rows: tuple[int, int],
    octave: int,
    last: Vector,
    weights: Floats | None,
    origin: int,
) -> Run:
    (start, stop), zero = rows, fill(last, 0.0)
    if every(last > 0.0):
        squares, mass = zero, 0.0
        for t in range(start, stop):
            w = _weight(weights, t - origin)
            squares, mass = squares + w * raw_square_at(source, g, t, octave), mass + w
        if stands(source, g, stop - 1, octave, squares * (1 / mass), squares):
            return Run(squares, zero + mass, zero + mass, last)
    squares = counts = linked = zero
    for t in range(start, stop):
        square, w = square_at(source, g, t, octave), _weight(weights, t - origin)
        valid = where(square < HUGE, 1.0, 0.0)
        squares += w * where(square < HUGE, square, 0.0)
        counts, linked, last = counts + w * valid, linked + w * valid * last, valid
    return Run(squares, counts, linked, last)


@inline
def _weight(weights: Floats | None, i: int) -> float:
    return 1.0 if weights is None else weights[np.uint64(i)]


@inline
def _squares_at(
    source: Source, stored: Floats | None, g: int, t: int, octave: int
) -> tuple[Vector, Vector, Vector]:
    """Return χ², the same without the rule for rounding, and the square of its rounding error."""
    # numba compiles only the branch that an argument's type selects, and only the results in use.
    if stored is not None:
        square = load(stored, (octave, g, t))
        return square, square, fill(square, 0.0)
    chi, rounding = _increment_at(source, source.floor, source.boxes, g, t, octave)
    square = chi * where(abs(chi) <= rounding, 0.0, chi)  # an infinite sample gives ∞ · 0, or NaN
    # `abs` keeps the product out of a fused multiply-add, so that both sum to the same bits.
    return square, abs(chi * chi), rounding * rounding


@inline
def _increment_at(
    source: Source, floor: float | None, boxes: Boxes | None, g: int, t: int, octave: int
) -> tuple[Vector, Vector]:
    """Return χ and its rounding error."""
    x, k, eps = source.x, source.scale, source.eps
    if floor is not None:
        lag = k << octave
        a, b, c = load(x, (g, t)), load(x, (g, t - lag)), load(x, (g, t - 2 * lag))
        new, old = a - b, b - c
        # Where χ is small, |a| + 2 |b| + |c| is about the larger of 4 |b| and the rise |a − c|.
        rounding, line = (4.0 * eps) * abs(b) + floor, max(_STRAIGHT, eps) * abs(new + old)
        return new - old, where(line > rounding, line, rounding)
    if boxes is not None:
        if octave == 0:
            (new, new_size), (old, old_size) = _box(boxes, g, t), _box(boxes, g, t - k)
        else:
            new, new_size = two_boxes(boxes, g, t, k)
            old, old_size = two_boxes(boxes, g, t - 2 * k, k)
        return new - old, eps * (new_size + old_size)
    missing = fill(load(x, (g, t)), math.nan)
    return missing, missing


@inline
def _box(boxes: Boxes, g: int, t: int) -> tuple[Vector, Vector]:
    return load(boxes.sums, (g, t)), abs(load(boxes.sizes, (g, t)))


@inline
def two_boxes(boxes: Boxes, g: int, t: int, length: int) -> tuple[Vector, Vector]:
    """Join the box that ends at a row with the one before it."""
    (new, new_size), (old, old_size) = _box(boxes, g, t), _box(boxes, g, t - length)
    return new + old, new_size + old_size
