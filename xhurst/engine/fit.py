"""The local polynomial fit over the valid pairs, solved anew at every sample."""

from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.tiles import Tile, with_lanes
from xhurst.engine.windows import Window


class Fit:
    """The weights w = K · weight · (a polynomial in the offset) that give the fit at offset 0.

    `weight` is 0 for an invalid pair, and so must every y be. Results hold at the wanted rows.
    """

    def __init__(self, tile: Tile, window: Window, weight: Floats, needed: Bools) -> None:
        self._tile, self._window, self._weight = tile, window, weight
        self._orders = range(window.degree + 1)
        self._moments = [
            window.sum(tile, weight, f"moment{p}", 1, p) for p in range(2 * window.degree + 1)
        ]
        self._polynomial = _first_column_of_inverse(self._moments)
        self._needed = needed

    def apply(self, y: Floats) -> Floats:
        """Return Σ w y, given y already multiplied by the weight."""
        out = self._polynomial[0] * self._sum(y)
        for p in self._orders[1:]:
            out += self._polynomial[p] * self._sum(y, 1, p)
        return self._mend(out, y, 1)

    def level(self, y: Floats) -> Floats:
        """Return the fit of degree 0."""
        return self._sum(y) / self._moments[0]

    def positive(self, ys: list[Floats]) -> tuple[list[Floats], Bools]:
        """Fit sums of squares; where any fit is not positive, give degree 0 and say so."""
        fits = [self.apply(y) for y in ys]
        lowered = np.zeros(fits[0].shape, bool)
        if self._window.degree:
            lowered = ~np.all([fit > 0 for fit in fits], axis=0)
            for fit, y in zip(fits, ys, strict=True):
                np.copyto(fit, self.level(y), where=lowered)
        return fits, lowered

    def mean_square(self, y: Floats) -> Floats:
        """Return the fit of one sum of squares, of degree 0 where it is not positive."""
        (fit,), _ = self.positive([y])
        return fit

    def squared_weights(self, lowered: Bools | None = None) -> Floats:
        """Return Σ w² / weight, the variance of the fit per unit of the terms' variance."""
        a, out = self._polynomial, np.zeros_like(self._weight)
        for s in range(len(self._moments)):
            products = sum(a[p] * a[s - p] for p in self._orders if s - p in self._orders)
            out += products * self._sum(self._weight, 2, s)
        self._mend(out, self._weight, 2)
        if lowered is not None and lowered.any():
            np.copyto(out, self._sum(self._weight, 2) / self._moments[0] ** 2, where=lowered)
        return out

    def _sum(self, y: Floats, power: int = 1, moment: int = 0) -> Floats:
        return self._window.sum(self._tile, y, "sum", power, moment)

    @cached_property
    def _fragile(self) -> Ints:
        """Where the pairs bunch in so small a part of the window that moments lose the fit."""
        tile, window = self._tile, self._window
        mass = window.count(tile, self._weight, "sum")
        growth = (mass * sum(abs(a) for a in self._polynomial)) ** 2
        # The direct fit costs a window per sample, so long windows tolerate more.
        limit = min(1e10, window.size * 10.0 ** (window.degree + 1))
        fragile = self._needed & ~(growth < limit)
        fragile[:, : tile.skip] = fragile[:, tile.stop :] = False
        return np.argwhere(with_lanes(fragile))

    def _mend(self, out: Floats, y: Floats, power: int) -> Floats:
        window = self._window
        if window.degree and self._fragile.size:
            arrays = (with_lanes(a) for a in (self._weight, y, out))
            _direct(self._fragile, window.weights(), window.first, window.degree, power, *arrays)
        return out


def _first_column_of_inverse(moments: list[Floats]) -> list[Floats]:
    """Solve Σ_q moments[p + q] a[q] = [p = 0] at every sample, eliminating from the top."""
    size = len(moments) // 2 + 1
    matrix: list[list[Floats]] = [[moments[p + q] for q in range(p + 1)] for p in range(size)]
    for top in range(size - 1, 0, -1):
        row = matrix[top]
        factors: list[Floats] = [entry / row[top] for entry in row[:top]]
        for p in range(top):
            matrix[p] = [matrix[p][q] - factors[p] * row[q] for q in range(p + 1)]
        matrix[top] = factors
    a: list[Floats] = [1 / matrix[0][0]]
    for factors in matrix[1:]:
        a.append(-np.sum([f * known for f, known in zip(factors, a, strict=True)], axis=0))
    return a


@kernel
def _direct(
    points: Ints,
    shape: Floats,
    first: int,
    degree: int,
    power: int,
    weight: Floats,
    y: Floats,
    out: Floats,
) -> None:
    """Fit at single points by polynomials that are orthogonal over the valid pairs alone."""
    rows, size = weight.shape[1], len(shape)
    offset, mass, total = np.empty(size), np.empty(size), np.empty(size)
    older, newer = np.empty(size), np.empty(size)
    for point in range(len(points)):
        g, t, lane = points[point, 0], points[point, 1], points[point, 2]
        count = 0
        for j in range(max(first, -t), min(first + size, rows - t)):
            mass[count] = shape[j - first] * weight[g, t + j, lane]
            if mass[count] > 0:
                offset[count], older[count], newer[count], total[count] = j, 0.0, 1.0, 0.0
                count += 1
        older_at_0, newer_at_0, older_norm = 0.0, 1.0, 1.0
        for _ in range(min(degree + 1, count)):
            norm, centre = 0.0, 0.0
            for i in range(count):
                norm += mass[i] * newer[i] ** 2
                centre += mass[i] * newer[i] ** 2 * offset[i]
            centre, ratio = centre / norm, norm / older_norm
            for i in range(count):
                total[i] += newer[i] * newer_at_0 / norm
                older[i], newer[i] = newer[i], (offset[i] - centre) * newer[i] - ratio * older[i]
            older_at_0, newer_at_0 = newer_at_0, -centre * newer_at_0 - ratio * older_at_0
            older_norm = norm
        result = 0.0 if count else np.nan
        for i in range(count):
            j = int(offset[i])
            w = shape[j - first] * total[i]
            result += (w if power == 1 else w * w) * y[g, t + j, lane]
        out[g, t, lane] = result
