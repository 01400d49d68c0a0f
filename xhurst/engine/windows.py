"""Kernel-weighted sums over a moving window, and the local polynomial fit that is made of them.

A sum takes constant time per row. The rows are cut into tiles one window long, so a window is the
end of one tile and the start of the next:

    tiles   |· · · · ▪ ▪ ▪|▪ ▪ ▪ ▪ · · ·|
                     ◄────|────────►
                 backward | forward

Over each part, q + 1 cumulative sums in cascade give Σ C(r + q, q) · y, with r counted from the
window's edge, and any polynomial weight is a fixed combination of those. No sample is ever
subtracted again, as it is in an FFT or an add-and-drop sum, so a spike leaves no trace outside its
own windows. Tiles are counted from the start of the series, so chunks do not change the rounding.
"""

import math
import operator
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Rows
from xhurst.kernels import has_kernel

# Each kernel is K(x) = (1 − |x|^a)^b, and is listed as (a, b).
WINDOW_SHAPES = {
    "epanechnikov": (2, 1),
    "uniform": (1, 0),
    "triangular": (1, 1),
    "biweight": (2, 2),
}
SIDES = ("both", "past", "future")
_WIDE_ROW = 128  # elements


class Piece(NamedTuple):
    """A run of offsets, and its weights as coefficients of the cascaded sums from either side."""

    offset: int
    length: int
    backward: tuple[float, ...]
    forward: tuple[float, ...]


@dataclass(frozen=True)
class Window:
    """The offsets j from `first` to `last`, less those with |j| < `hole`, weighted by K(j / B).

    With a `centre`, j counts from there, in the kernel and in the local polynomial.
    """

    first: int
    last: int
    bandwidth: int | Fraction = 1  # B
    kernel: str = "uniform"
    degree: int = 0  # of the local polynomial
    hole: int = 0
    centre: int | Fraction = 0  # may be a fraction only for a smooth kernel and degree 0

    @classmethod
    def of(cls, size: int, side: str, kernel: str, degree: int, n: int | None = None) -> "Window":
        """Return a window of `size` samples, without the offsets that no series of n has."""
        bandwidth = size // 2 + 1 if side == "both" else size
        reach = min(bandwidth, n or bandwidth) - 1
        first, last = 0 if side == "future" else -reach, 0 if side == "past" else reach
        return cls(first, last, bandwidth, kernel, degree)

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def unit(self) -> int:
        """The offset at which the variable of the local polynomial is 1."""
        return max(int(self.centre) - self.first, self.last - int(self.centre), 1)

    @property
    def period(self) -> int:
        """Moving a series by a multiple of this does not change the rounding of its sums."""
        return max(map(len, self._runs))

    @property
    def max_amplification(self) -> float:
        """The most that a fit may amplify the rounding of window sums; else it is made directly."""
        # The direct fit costs a whole window for each row, so long windows tolerate more.
        return math.sqrt(min(1e10, self.size * 10.0 ** (self.degree + 1)))

    def weights(self, offsets: Floats | None = None) -> Floats:
        """Return K(j / B) at some offsets, or at all."""
        a, b = WINDOW_SHAPES[self.kernel]
        offsets = np.arange(self.first, self.last + 1.0) if offsets is None else offsets
        distance = abs(offsets - float(self.centre))
        shape = (1 - (distance / float(self.bandwidth)) ** a) ** b
        return np.where(distance < self.hole, 0.0, shape)

    def sum(self, y: NDArray[Any], rows: Rows, power: int = 1, moment: int = 0) -> Floats:
        """Return Σ_j K(j / B)^power · (j / unit)^moment · y[t + j] at each wanted row t."""
        return reduce(np.add, (_sum(y, piece, rows) for piece in self.pieces(power, moment)))

    def count(self, y: NDArray[Any], rows: Rows) -> Floats:
        """Return Σ_j y[t + j], without the kernel's weights, at each wanted row t."""
        return self.unweighted.sum(y, rows)

    @cached_property
    def unweighted(self) -> "Window":
        return Window(self.first, self.last, hole=self.hole)

    def pieces(self, power: int = 1, moment: int = 0) -> list[Piece]:
        """Return the weights of `sum`, as one polynomial over each of a few runs of offsets."""
        return _pieces(self, power, moment)

    @cached_property
    def _runs(self) -> list[range]:
        centre = int(self.centre)
        # Splitting at the centre also keeps the high powers of a polynomial fit well conditioned.
        two_sided = self.first < centre < self.last
        if not self.hole and not (two_sided and (self.kernel == "triangular" or self.degree > 1)):
            return [range(self.first, self.last + 1)]
        inner = max(self.hole, 1)
        before = range(self.first, min(self.last, centre - inner) + 1)
        after = range(max(self.first, centre + inner), self.last + 1)
        middle = range(0) if self.hole else range(centre, centre + 1)
        return [run for run in (before, after, middle) if run]


def _sum(y: NDArray[Any], piece: Piece, rows: Rows) -> Floats:
    wanted = rows.wanted
    if rows.memory:
        running = rows.memory.next_item(partial(RunningSum, piece, y.shape[1]))
        return running.push(rows.at_wanted(y), rows.position + wanted.start)
    return moving_sum(y, piece, rows.position, wanted[0], wanted[-1] + 1)[:: wanted.step]


@lru_cache(maxsize=4096)
def _pieces(window: Window, power: int, moment: int) -> list[Piece]:
    return [_piece(window, run, power, moment) for run in window._runs]


def _piece(window: Window, run: range, power: int, moment: int) -> Piece:
    """Express the weights over a run of offsets in cascaded sums from either of its ends."""
    a, b = WINDOW_SHAPES[window.kernel]
    sign, order = -1 if run.start < window.centre else 1, a * b * power + moment

    def weight(j: int) -> Fraction:
        shape = 1 - Fraction(sign * (j - window.centre), window.bandwidth) ** a
        return shape ** (b * power) * Fraction(j - window.centre, window.unit) ** moment

    def extrapolated(j: int) -> Fraction:
        """Continue the weights by the polynomial of least degree, which grows the least."""
        if len(run) > order:
            return weight(j)
        lagrange = (math.prod(Fraction(j - k, i - k) for k in run if k != i) for i in run)
        return sum(map(operator.mul, lagrange, map(weight, run)), Fraction())

    def coefficients(end: int, outward: int) -> tuple[float, ...]:
        # Newton's differences just outside the end. They cancel heavily, so they are exact.
        values = [extrapolated(end + outward * (i + 1)) for i in range(order + 1)]
        return tuple(
            float(sum((-1) ** i * math.comb(q, i) * values[i] for i in range(q + 1)))
            for q in range(order + 1)
        )

    return Piece(run.start, len(run), coefficients(run[0], -1), coefficients(run[-1], 1))


class LocalFit:
    """The fit at each wanted row is Σ w y, with w = K · weight · (a polynomial in the offset).

    `weight` is 0 at a row without a term, and every y must already be multiplied by it. Results
    are reliable only where the weights in the window add up to `min_count`.
    """

    def __init__(self, window: Window, rows: Rows, weight: Floats, min_count: int = 0) -> None:
        self._window, self._rows, self._weight = window, rows, weight
        self._moments = self._sums(weight, 2 * window.degree + 1)
        if window.degree:
            self._polynomial = _first_column_of_inverse(self._moments)
            self._ill_conditioned = self._find_ill_conditioned(min_count)

    @cached_property
    def count(self) -> Floats:
        """Σ weight over the window."""
        return self._window.count(self._weight, self._rows)

    def mean(self, y: Floats) -> Floats:
        """Return the fit of y."""
        if not self._window.degree:
            return self.plain_mean(y)
        return self._combine(self._sums(y, len(self._polynomial)), y)

    def plain_mean(self, y: Floats) -> Floats:
        """Return the fit of degree 0."""
        return self._window.sum(y, self._rows) / self._moments[0]

    def positive_means(self, *squares: Floats) -> tuple[list[Floats], Bools | None]:
        """Fit some squares. Where a fit is not positive, use degree 0 for all, and say where."""
        if not self._window.degree:
            return [self.plain_mean(y) for y in squares], None
        sums = [self._sums(y, len(self._polynomial)) for y in squares]
        fits = [self._combine(own, y) for own, y in zip(sums, squares, strict=True)]
        lowered = ~(reduce(np.minimum, fits) > 0)
        if lowered.any():
            for fit, own in zip(fits, sums, strict=True):
                np.divide(own[0], self._moments[0], out=fit, where=lowered)
        return fits, lowered

    def variance_factor(self, lowered: Bools | None = None) -> Floats:
        """Return Σ w² / weight, which is the variance of the fit if each term has variance 1."""
        sums = self._sums(self._weight, len(self._moments), power=2)
        plain = sums[0] / self._moments[0] ** 2
        if not self._window.degree:
            return plain
        terms = list(enumerate(self._polynomial))
        factor = reduce(np.add, (a * b * sums[p + q] for p, a in terms for q, b in terms))
        self._solve_directly(factor, self._weight, power=2)
        return factor if lowered is None else np.where(lowered, plain, factor)

    def _sums(self, y: Floats, moments: int, power: int = 1) -> list[Floats]:
        return [self._window.sum(y, self._rows, power, moment) for moment in range(moments)]

    def _combine(self, sums: list[Floats], y: Floats) -> Floats:
        fit = reduce(np.add, map(np.multiply, self._polynomial, sums))
        self._solve_directly(fit, y, power=1)
        return fit

    def _find_ill_conditioned(self, min_count: int) -> tuple[Ints, ...] | None:
        """Find where the terms bunch in so small a part of the window that moments lose the fit."""
        amplification = reduce(np.add, map(abs, self._polynomial)) * self.count
        limit = self._window.max_amplification
        found = ~(amplification < limit) & (self.count >= max(min_count, 1e-9))
        if not found.any():
            return None
        if self._rows.memory:
            self._rows.memory.insufficient = True
            return None
        return np.nonzero(found)

    def _solve_directly(self, fit: Floats, y: Floats, power: int) -> None:
        if self._ill_conditioned is not None:
            (index, columns), wanted = self._ill_conditioned, self._rows.wanted
            rows = wanted.start + wanted.step * index
            fit[index, columns] = direct_fit(self._window, self._weight, y, rows, columns, power)


def _first_column_of_inverse(moments: list[Floats]) -> list[Floats]:
    """Solve Σ_q moments[p + q] · a[q] = (1 if p = 0, else 0), by elimination from the last row."""
    size = len(moments) // 2 + 1
    matrix = {(p, q): moments[p + q] for p in range(size) for q in range(p + 1)}
    factors = {}
    for last in range(size - 1, 0, -1):
        for p in range(last):
            factors[last, p] = matrix[last, p] / matrix[last, last]
            for q in range(p + 1):
                matrix[p, q] = matrix[p, q] - factors[last, p] * matrix[last, q]
    a: list[Floats] = [1 / matrix[0, 0]]
    for p in range(1, size):
        a.append(-reduce(np.add, (factors[p, q] * a[q] for q in range(p))))
    return a


@has_kernel("windows")
def direct_fit(
    window: Window, weight: Floats, y: Floats, rows: Ints, columns: Ints, power: int
) -> Floats:
    """Return Σ w^power y at some points, by polynomials that are orthogonal over the terms."""
    kernel, offsets = window.weights(), np.arange(window.first, window.last + 1)
    j, out, batch = offsets - float(int(window.centre)), [], max(1, (1 << 15) // window.size)
    for start in range(0, len(rows), batch):
        t, column = (
            rows[start : start + batch, None] + offsets,
            columns[start : start + batch, None],
        )
        inside, t = (t >= 0) & (t < len(y)), t.clip(0, len(y) - 1)
        mass = kernel * weight[t, column] * inside
        terms = np.count_nonzero(mass, axis=1, keepdims=True)
        # The three-term recurrence, with the offset 0 as a last point that has no mass.
        mass, points = np.pad(mass, [(0, 0), (0, 1)]), np.append(j, 0)
        older, newer, total = np.zeros_like(mass), np.ones_like(mass), np.zeros_like(mass)
        older_norm = np.ones(terms.shape)
        for degree in range(window.degree + 1):
            squares = mass * newer**2
            norm = squares.sum(axis=1, keepdims=True)
            total += np.where(degree < terms, newer * (newer[:, -1:] / norm), 0)
            centre = (squares * points).sum(axis=1, keepdims=True) / norm
            older, newer = newer, (points - centre) * newer - norm / older_norm * older
            older_norm = norm
        w = np.where(mass[:, :-1] > 0, kernel * total[:, :-1], 0)
        out.append((w**power * y[t, column]).sum(axis=1))
    return np.concatenate(out)


@has_kernel("windows")
def moving_sum(y: Floats, piece: Piece, position: int, start: int, stop: int) -> Floats:
    """Return the weighted sum at each row from `start` to `stop`, given the position of row 0."""
    first, length = start + piece.offset, piece.length
    top = first - (position + first) % length
    tiles = np.zeros(((stop - 1 + piece.offset - top) // length + 2, length, y.shape[1]))
    rows = tiles.reshape(-1, y.shape[1])
    inside = y[max(top, 0) : max(top + len(rows), 0)]
    rows[max(-top, 0) :][: len(inside)] = inside

    tiles = tiles.swapaxes(0, 1)
    sums = _cascade(tiles[::-1, :-1], piece.backward)[::-1]
    sums[1:] += _cascade(tiles[:-1, 1:], piece.forward)
    return sums.swapaxes(0, 1).reshape(-1, y.shape[1])[first - top :][: stop - start]


def _cascade(y: Floats, coefficients: tuple[float, ...], carry: Floats | None = None) -> Floats:
    """Combine repeated cumulative sums along the first axis. They continue a `carry`, if any."""
    # Adding wide rows one by one is many times faster than cumsum, and gives the same bits.
    wide = y.size >= _WIDE_ROW * len(y)
    y = y.astype(np.float64, order="C" if wide else "K")
    total, term = np.zeros_like(y), np.empty_like(y)
    for order, coefficient in enumerate(coefficients):
        if carry is not None:
            y[0] += carry[order]
        if wide:
            for earlier, row in pairwise(y):
                row += earlier
        else:
            np.cumsum(y, axis=0, out=y)
        if carry is not None:
            carry[order] = y[-1]
        total += np.multiply(y, coefficient, out=term)
    return total


class RunningSum:
    """`moving_sum` for rows that keep arriving, of a piece that does not look ahead.

    Each sum has the same bits, however its rows were split between calls.
    """

    def __init__(self, piece: Piece, series: int) -> None:
        self._piece = piece
        self._waiting = deque([np.zeros(series)] * (1 - piece.offset - piece.length))
        # Row r holds a sample of this tile, or else the backward sum from there in the last tile.
        self._ring = np.zeros((piece.length, series))
        self._carry = np.zeros((len(piece.forward), series))

    def push(self, y: Floats, position: int) -> Floats:
        """Take in the rows from a position on, and return the sum at each."""
        if self._waiting:
            self._waiting.extend(y.copy())
            y = np.array([self._waiting.popleft() for _ in y])
        piece, ring, sums, done = self._piece, self._ring, np.empty(y.shape), 0
        while done < len(y):
            row = (position + done) % piece.length
            if count := min(len(y) - done, piece.length - 1 - row):
                new = y[done : done + count]
                forward = _cascade(new, piece.forward, self._carry)
                sums[done : done + count] = ring[row + 1 : row + 1 + count] + forward
                ring[row : row + count] = new
            else:  # this row completes the tile
                ring[row], self._carry[:] = y[done], 0
                ring[::-1] = _cascade(ring[::-1], piece.backward)
                sums[done], count = ring[0], 1
            done += count
        return sums
