"""Local polynomial regression: the value at offset 0 of a weighted fit over a moving window."""

from functools import cached_property, reduce

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Rows
from xhurst.engine.windows import Window
from xhurst.kernels import has_kernel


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


@has_kernel("direct_fit")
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
