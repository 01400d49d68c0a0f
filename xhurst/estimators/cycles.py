"""Least squares for a mean, a trend and cycles, from sums that add up over stretches of time.

Values are (series, time), with NaN where missing. Clocks are (clock, time).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints

_SERIES, _ROWS, _TILE = 512, 4096, 1 << 18  # at a time, so that temporaries stay in cache
_RIDGE = 1e-9  # per sample
_ROUNDING = 2.0**-44


class Cycle(NamedTuple):
    clock: int
    period: float  # on that clock
    harmonics: int
    whole: bool  # whether these are all that the sampling can show


def usual_harmonics(samples: float, repeats: float) -> int:
    """Return how many harmonics suit a period of some samples, which the record repeats."""
    # Months of a year and hours of a day each get their own mean. Otherwise, a long record can
    # afford more harmonics, and needs them, since what is left of a cycle stands out more in it.
    return 12 if samples < 25 else int(np.clip(repeats, 6, 12))


@dataclass(frozen=True)
class Sums:
    """The normal equations. Series that miss the same samples share one Gram matrix."""

    grams: Floats  # (pattern, term, term)
    pattern: Ints  # (series,)
    moments: Floats  # (series, term)

    def __add__(self, other: "Sums") -> "Sums":
        count = len(other.grams)
        pairs, pattern = np.unique(self.pattern * count + other.pattern, return_inverse=True)
        grams = self.grams[pairs // count] + other.grams[pairs % count]
        return Sums(grams, pattern, self.moments + other.moments)

    @property
    def nbytes(self) -> int:
        return self.grams.nbytes + self.pattern.nbytes + self.moments.nbytes


@dataclass(frozen=True)
class Regression:
    """A polynomial in the first clock, which runs from 0 to `span`, and harmonics of cycles."""

    span: float
    degree: int
    cycles: tuple[Cycle, ...]

    @property
    def terms(self) -> int:
        return self.degree + 1 + 2 * sum(cycle.harmonics for cycle in self.cycles)

    def basis(self, clocks: Floats) -> Floats:
        """Return (term, time): Legendre's polynomials, then a cosine and a sine per harmonic."""
        out, row = np.empty((self.terms, clocks.shape[1])), self.degree + 1
        out[:row] = np.polynomial.legendre.legvander(2 * clocks[0] / self.span - 1, self.degree).T
        for cycle in self.cycles:
            turn = np.exp(2j * np.pi / cycle.period * np.fmod(clocks[cycle.clock], cycle.period))
            wave = turn.copy()
            for _ in range(cycle.harmonics):
                out[row], out[row + 1] = wave.real, wave.imag
                wave *= turn
                row += 2
        return out

    def tiles(self, values: Floats, clocks: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield stretches of time, each with a copy of its values and with its basis."""
        for rows in _slices(values.shape[1], min(_ROWS, _TILE // max(len(values), 1))):
            yield rows, values[:, rows].astype(np.float64), self.basis(clocks[:, rows])


@dataclass(frozen=True)
class Mean:
    """Fits the regression to the values, and subtracts it."""

    regression: Regression

    @property
    def width(self) -> int:
        return self.regression.terms

    def sums(self, values: Floats, clocks: Floats) -> list[Sums]:
        return _sums(self.regression, values, clocks, power=1)

    def solve(self, batches: list[Sums]) -> Floats:
        return np.concatenate([_solve(sums) for sums in batches])

    def apply(self, values: Floats, clocks: Floats, fit: Floats) -> Floats:
        out = np.empty_like(values)
        for batch in _slices(len(values), _SERIES):
            # Else a constant would leave rounding errors, which have a Hurst exponent.
            rounding = _ROUNDING * abs(fit[batch]).sum(axis=1, keepdims=True)
            for rows, tile, basis in self.regression.tiles(values[batch], clocks):
                tile -= _evaluate(fit[batch], basis, like=tile)
                tile[abs(tile) <= rounding] = 0
                tile[np.isinf(tile)] = np.nan
                out[batch, rows] = tile
        return out


@dataclass(frozen=True)
class Spread:
    """Fits the cycles to the squares of residuals, and divides by the root.

    Harmonics overshoot where the variance falls steeply, even below zero. So the fit is held above
    a share of a kernel mean of the squares at nearby phases, which is positive.
    """

    regression: Regression

    @classmethod
    def after(cls, mean: Mean) -> "Spread":
        return cls(replace(mean.regression, degree=0))

    @property
    def width(self) -> int:
        return 3 * self.regression.terms

    def sums(self, values: Floats, clocks: Floats) -> list[Sums]:
        return _sums(self.regression, values, clocks, power=2)

    def solve(self, batches: list[Sums]) -> Floats:
        """Return coefficients of the fit, and of the kernel mean's numerator and denominator."""
        weights = self._kernel()
        return np.block(
            [[_solve(s), weights * s.moments, weights * s.grams[s.pattern, 0]] for s in batches]
        )

    def _kernel(self) -> Floats:
        """Return the weights of the terms in a sum of Fejér–Korovkin kernels, one per cycle."""
        weights = [np.array([max(len(self.regression.cycles), 1) * 1.001])]
        for cycle in self.regression.cycles:
            window = np.sin(np.pi * np.arange(1, cycle.harmonics + 2) / (cycle.harmonics + 2))
            lagged = np.correlate(window, window, "full")[cycle.harmonics :]
            weights.append(np.repeat(2 * lagged[1:] / lagged[0], 2))
        return np.concatenate(weights)

    def apply(self, values: Floats, clocks: Floats, fit: Floats) -> Floats:
        # One cycle with all its harmonics gives each phase its own mean, and cannot overshoot.
        share = 0.01 if [cycle.whole for cycle in self.regression.cycles] == [True] else 0.25
        out = np.empty_like(values)
        for batch in _slices(len(values), _SERIES):
            for rows, tile, basis in self.regression.tiles(values[batch], clocks):
                fitted, squares, weight = (
                    _evaluate(part, basis, like=tile) for part in np.split(fit[batch], 3, axis=1)
                )
                with np.errstate(all="ignore"):
                    spread = np.sqrt(np.maximum(fitted, share * squares / weight))
                    out[batch, rows] = np.where(spread == 0, tile, tile / spread)
        return out


def merge(first: list[Sums], second: list[Sums]) -> list[Sums]:
    """Add the sums of two stretches of time."""
    return [a + b for a, b in zip(first, second, strict=True)]


def _slices(length: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, length, size)]


def _evaluate(coefficients: Floats, basis: Floats, like: Floats) -> Floats:
    """Return the fitted values, laid out in memory as the data are."""
    return coefficients @ basis if like.flags.c_contiguous else (basis.T @ coefficients.T).T


def _sums(regression: Regression, values: Floats, clocks: Floats, power: int) -> list[Sums]:
    """Return the normal equations for a power of the values, by batches of series."""

    def of_tiles(batch: Floats) -> Iterator[Sums]:
        for _, tile, basis in regression.tiles(batch, clocks):
            if power != 1:
                tile **= power
            missing = ~np.isfinite(tile)
            tile[missing] = 0
            yield Sums(*_grams(basis, missing), moments=tile @ basis.T)

    batches = _slices(len(values), _SERIES)
    return [reduce(Sums.__add__, of_tiles(values[batch])) for batch in batches]


def _grams(basis: Floats, missing: Bools) -> tuple[Floats, Ints]:
    """Return a Gram matrix for each pattern of missing samples, and each series' pattern."""
    whole = basis @ basis.T
    if not missing.any():
        return whole[None], np.zeros(len(missing), np.intp)
    bits = np.ascontiguousarray(np.packbits(missing, axis=1))
    _, examples, pattern = np.unique(
        bits.view(f"V{bits.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    grams, by_time = np.empty((len(examples), *whole.shape)), basis.T.copy()
    for gram, absent in zip(grams, missing[examples], strict=True):
        # Whichever rows are fewer: that is quicker, and little cancels.
        subtract = 2 * np.count_nonzero(absent) < len(absent)
        rows = by_time[absent if subtract else ~absent]
        gram[:] = whole - rows.T @ rows if subtract else rows.T @ rows
    return grams, pattern


def _solve(sums: Sums) -> Floats:
    """Return (series, term) coefficients: NaN where the fit would leave too little of a series.

    One season a year does not determine the coefficients, but it does the fitted values at its
    samples, and only those are used. A slight ridge picks a solution. Solving again for what it
    leaves removes its bias from all that the samples do determine.
    """
    terms, counts = sums.moments.shape[1], sums.grams[:, 0, 0]
    ridge = _RIDGE * np.maximum(counts, 1)
    inverses = np.linalg.inv(sums.grams + ridge[:, None, None] * np.eye(terms))
    used = np.round(terms - ridge * np.trace(inverses, axis1=1, axis2=2))
    enough = counts - used >= np.maximum(used / 2, 1)

    def times(matrices: Floats, vectors: Floats) -> Floats:
        if len(matrices) == 1:
            return vectors @ matrices[0].T
        return (matrices[sums.pattern] @ vectors[..., None])[..., 0]

    # From the mean, so that a large offset does not leak into the undetermined directions.
    fit = np.zeros_like(sums.moments)
    fit[:, 0] = sums.moments[:, 0] / np.maximum(counts, 1)[sums.pattern]
    for _ in range(3):
        left = sums.moments - times(sums.grams, fit)
        left[abs(left).max(axis=1) <= _ROUNDING * abs(sums.moments[:, 0])] = 0
        fit += times(inverses, left)
    return np.where(enough[sums.pattern, None], fit, np.nan)
