"""The local polynomial fit over the valid pairs, solved anew at every sample."""

from collections.abc import Callable
from itertools import count

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.direct_fit import fit_directly
from xhurst.engine.simd import fill, load, store, where
from xhurst.engine.tiles import Rows, Tile, with_lanes
from xhurst.engine.windows import Window


class Fit:
    """The weights w = K · weight · (a polynomial in the offset) that give the fit at offset 0.

    `weight` is 0 for an invalid pair, and so must every y be. Results hold at the tile's kept rows
    where they are `needed`, until the next fit of the same `name`. `mass` is Σ weight. On a tile
    with a pattern, that must settle the weight, and each fit needs its own name.
    """

    def __init__(
        self,
        tile: Tile,
        window: Window,
        weight: Floats,
        needed: Callable[[], Bools],
        *,
        mass: Floats | None = None,
        name: str = "fit",
    ) -> None:
        self._tile, self._window, self._weight = tile, window, weight
        self._names = (f"{name} {i}" for i in count())
        moments = self._buffer(2 * window.degree + 1)
        self._moments = tile.once(name, lambda: self._sums(weight, moments))
        self._fragile: Ints = np.zeros((0, 3), np.intp)
        if window.degree:
            self._polynomial, growth = self._buffer(window.degree + 1), self._buffer()
            mass = window.count(tile, weight, growth) if mass is None else mass
            matrix = tile.scratch("matrix", (*[window.degree + 1] * 2, *weight.shape[2:]))
            _solve(self._moments, mass, tile.kept, matrix, self._polynomial, growth)
            self._find_fragile(growth, needed)

    def apply(self, y: Floats) -> Floats:
        """Return Σ w y, given y already multiplied by the weight."""
        return self._fit(y)[0]

    def level(self, y: Floats) -> Floats:
        """Return the fit of degree 0."""
        (sums,) = self._sums(y, self._buffer(1))
        _divide(sums, self._moments[0], self._tile.kept)
        return sums

    def positive(self, *ys: Floats) -> tuple[list[Floats], Floats | None]:
        """Fit one or two sums of squares; where either is not positive, give degree 0 and a 1."""
        fits, plain = zip(*map(self._fit, ys), strict=True)
        if not self._window.degree:
            return list(fits), None
        lowered = self._buffer()
        _lower(
            (fits[0], fits[-1]), (plain[0], plain[-1]), self._moments[0], self._tile.kept, lowered
        )
        return list(fits), lowered

    def mean_square(self, y: Floats) -> Floats:
        """Return the fit of one sum of squares, of degree 0 where it is not positive."""
        (fit,), _ = self.positive(y)
        return fit

    def squared_weights(self, lowered: Floats | None = None) -> Floats:
        """Return Σ w² / weight, the variance of the fit per unit of the terms' variance."""
        sums = self._sums(self._weight, self._buffer(len(self._moments)), power=2)
        rows = self._tile.kept
        level, mass = sums[0], self._moments[0]
        if not self._window.degree:
            _divide(level, mass, rows, twice=True)
            return level
        _quadratic(self._polynomial, sums, rows, out := self._buffer())
        self._mend(out, self._weight, 2)
        if lowered is not None and self._tile.view(lowered).any():
            np.copyto(out, level / mass**2, where=lowered > 0)
        return out

    def _buffer(self, *leading: int) -> Floats:
        return self._tile.like(next(self._names), *leading)

    def _sums(self, y: Floats, out: Floats, power: int = 1) -> Floats:
        for moment, own in enumerate(out):
            self._window.sum(self._tile, y, own, power, moment)
        return out

    def _fit(self, y: Floats) -> tuple[Floats, Floats]:
        """Return Σ w y, and for a degree over 0 also Σ K y."""
        if not self._window.degree:
            return (level := self.level(y)), level
        sums = self._sums(y, self._buffer(len(self._polynomial)))
        _dot(self._polynomial, sums, self._tile.kept, out := self._buffer())
        self._mend(out, y, 1)
        return out, sums[0]

    def _find_fragile(self, growth: Floats, needed: Callable[[], Bools]) -> None:
        """Find where the pairs bunch in so small a part of the window that moments lose the fit."""
        tile, window = self._tile, self._window
        if not (sound := tile.view(growth) < growth_limit(window)).all():
            fragile = np.zeros(growth.shape, bool)
            tile.view(fragile)[...] = ~sound
            self._fragile = np.argwhere(with_lanes(fragile & needed()))
        if self._fragile.size and tile.memory:
            tile.memory.incomplete, self._fragile = True, self._fragile[:0]

    def _mend(self, out: Floats, y: Floats, power: int) -> None:
        if self._fragile.size:
            window, arrays = self._window, map(with_lanes, (self._weight, y, out))
            offsets = window.first, int(window.centre)
            fit_directly(self._fragile, window.weights(), *offsets, window.degree, power, *arrays)


def growth_limit(window: Window) -> float:
    """The direct fit costs a window per sample, so long windows tolerate more rounding."""
    return min(1e10, window.size * 10.0 ** (window.degree + 1))


@kernel
def _solve(
    moments: Floats, mass: Floats, rows: Rows, matrix: Floats, a: Floats, growth: Floats
) -> None:
    """Solve Σ_q moments[p + q] a[q] = [p = 0]. `growth` is how much that amplifies rounding."""
    size = len(a)
    for g in range(mass.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            for p in range(size):
                for q in range(p + 1):
                    store(matrix, (p, q), load(moments, (p + q, g, t)))
            # Eliminate from the top, and leave each row's factors in its place.
            for top in range(size - 1, 0, -1):
                for p in range(top - 1, -1, -1):
                    factor = load(matrix, (top, p)) / load(matrix, (top, top))
                    for q in range(p + 1):
                        store(
                            matrix, (p, q), load(matrix, (p, q)) - factor * load(matrix, (top, q))
                        )
                    store(matrix, (top, p), factor)
            known = 1.0 / load(matrix, (0, 0))
            total = abs(known)
            store(a, (0, g, t), known)
            for p in range(1, size):
                known = fill(known, 0.0)
                for q in range(p):
                    known -= load(matrix, (p, q)) * load(a, (q, g, t))
                store(a, (p, g, t), known)
                total += abs(known)
            total *= load(mass, (g, t))
            store(growth, (g, t), total * total)


@kernel
def _divide(y: Floats, by: Floats, rows: Rows, twice: bool = False) -> None:
    for g in range(y.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            mass = load(by, (g, t))
            store(y, (g, t), load(y, (g, t)) / (mass * mass if twice else mass))


@kernel
def _dot(a: Floats, sums: Floats, rows: Rows, out: Floats) -> None:
    for g in range(out.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            total = load(a, (0, g, t)) * load(sums, (0, g, t))
            for p in range(1, len(a)):
                total += load(a, (p, g, t)) * load(sums, (p, g, t))
            store(out, (g, t), total)


@kernel
def _quadratic(a: Floats, sums: Floats, rows: Rows, out: Floats) -> None:
    for g in range(out.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            total = fill(load(out, (g, t)), 0.0)
            for p in range(len(a)):
                for q in range(len(a)):
                    total += load(a, (p, g, t)) * load(a, (q, g, t)) * load(sums, (p + q, g, t))
            store(out, (g, t), total)


@kernel
def _lower(
    fits: tuple[Floats, Floats], plain: tuple[Floats, Floats], mass: Floats, rows: Rows, out: Floats
) -> None:
    for g in range(out.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            positive = (load(fits[0], (g, t)) > 0.0) & (load(fits[1], (g, t)) > 0.0)
            each = 1.0 / load(mass, (g, t))
            for i in range(2):
                level = load(plain[i], (g, t)) * each
                store(fits[i], (g, t), where(positive, load(fits[i], (g, t)), level))
            store(out, (g, t), where(positive, 0.0, 1.0))
