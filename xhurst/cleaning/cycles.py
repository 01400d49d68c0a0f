"""Least squares for a mean, a trend and cycles, from sums that add up over stretches of time.

`Regression` has the regressors, at any times. `RemoveMean` and `Standardize` fit it in two passes:
the first sums the normal equations, and the second applies their solution. Values have the shape
(series, time), with NaN where missing, and clocks the shape (clock, time).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from xhurst._types import Bools, Floats, Ints

_MAX_SERIES, _MAX_ROWS, _MAX_TILE = 512, 8192, 1 << 18  # at a time, so that all stays in cache
_RIDGE = 1e-9  # per sample
_ROUNDING = 2.0**-44
_MAX_RIDGE_SHARE = 1e-3  # in a coefficient that the samples determine


# The regressors


class Cycle(NamedTuple):
    clock: int
    period: float  # on that clock
    harmonics: int
    complete: bool  # whether these are all that the sampling can show


def default_harmonics(samples: float, repeats: float) -> int:
    """Return how many harmonics suit a period of some samples, which the record repeats."""
    # Months of a year and hours of a day each get their own mean. Otherwise, a long record can
    # afford more harmonics, and needs them, since what is left of a cycle stands out more in it.
    return 12 if samples < 25 else int(np.clip(repeats, 6, 12))


class Basis(NamedTuple):
    """The regressors on a stretch of time are `transform @ local`, of the shape (term, time).

    `local` counts time from the stretch's start. So evenly spaced stretches all share it, and each
    costs only its small transform.
    """

    rows: slice
    transform: Floats
    local: Floats
    local_gram: Floats


@dataclass(frozen=True)
class Regression:
    """Legendre's polynomials in the first clock, from 0 to `span`, and then each cycle's waves."""

    span: float
    degree: int
    cycles: tuple[Cycle, ...]

    @property
    def terms(self) -> int:
        return self.degree + 1 + 2 * sum(cycle.harmonics for cycle in self.cycles)

    @property
    def frequencies(self) -> Floats:
        """Of all the waves, per step."""
        return np.array([(h + 1) / c.period for c in self.cycles for h in range(c.harmonics)])

    def bases(self, clocks: Floats, length: int) -> Iterator[Basis]:
        """Yield the basis on each stretch of some rows."""
        offsets = np.empty(0)
        for start in range(0, clocks.shape[1], length):
            own = clocks[:, start : start + length]
            if not np.array_equal(offsets, offsets := own - own[:, :1]):
                low, width = offsets[0].min(), np.ptp(offsets[0]) or 1.0
                local = self._regressors(2 * (offsets[0] - low) / width - 1, offsets)
                gram = local @ local.T
            transform = self._transform(own[:, 0], own[0, 0] + low, width)
            yield Basis(slice(start, start + length), transform, local, gram)

    def _regressors(self, x: Floats, clocks: Floats) -> Floats:
        """Return the polynomials at x, and then a cosine and a sine for each harmonic."""
        out, row = np.empty((self.terms, len(x))), self.degree + 1
        out[:row] = legendre.legvander(x, self.degree).T
        for cycle in self.cycles:
            turn = _turn(cycle, clocks)
            wave = turn.copy()
            for _ in range(cycle.harmonics):
                out[row], out[row + 1] = wave.real, wave.imag
                wave *= turn
                row += 2
        return out

    def _transform(self, origin: Floats, low: float, width: float) -> Floats:
        """Express the polynomials in those of a stretch, and turn each wave to its phase there."""
        out, row = np.zeros((self.terms, self.terms)), self.degree + 1
        nodes, projection = _projection(self.degree)
        x = 2 * (low + width * (nodes + 1) / 2) / self.span - 1
        out[:row, :row] = legendre.legvander(x, self.degree).T @ projection
        for cycle in self.cycles:
            phase = _turn(cycle, origin) ** np.arange(1, cycle.harmonics + 1)
            cosine = row + 2 * np.arange(cycle.harmonics)
            sine, row = cosine + 1, row + 2 * cycle.harmonics
            out[cosine, cosine] = out[sine, sine] = phase.real
            out[sine, cosine], out[cosine, sine] = phase.imag, -phase.imag
        return out


def _turn(cycle: Cycle, clocks: Floats) -> Floats:
    return np.exp(2j * np.pi / cycle.period * np.fmod(clocks[cycle.clock], cycle.period))


@cache
def _projection(degree: int) -> tuple[Floats, Floats]:
    """Return some nodes, and the matrix that takes values at them to Legendre's coefficients."""
    nodes, weights = legendre.leggauss(degree + 1)
    return nodes, weights[:, None] * legendre.legvander(nodes, degree) * (
        np.arange(degree + 1) + 0.5
    )


# The normal equations


@dataclass(frozen=True)
class NormalEquations:
    """Series that miss the same samples share one Gram matrix."""

    grams: Floats  # (pattern, term, term)
    pattern: Ints  # (series,)
    moments: Floats  # (series, term)

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        count = len(other.grams)
        if count == 1:
            return NormalEquations(
                self.grams + other.grams, self.pattern, self.moments + other.moments
            )
        pairs, pattern = np.unique(self.pattern * count + other.pattern, return_inverse=True)
        grams = self.grams[pairs // count] + other.grams[pairs % count]
        return NormalEquations(grams, pattern, self.moments + other.moments)

    @property
    def nbytes(self) -> int:
        return self.grams.nbytes + self.pattern.nbytes + self.moments.nbytes

    def solve(self) -> Floats:
        """Return (series, term) coefficients: NaN where the fit would leave too little of a series.

        One season a year does not determine the coefficients, but it does determine the fitted
        values at its samples, and only those are used. A slight ridge picks one solution. Solving
        again for what that leaves removes its bias from all that the samples do determine.
        """
        terms, counts = self.moments.shape[1], self.grams[:, 0, 0].round()
        ridge, inverses = self._ridge, self._inverses
        rank = np.round(terms - ridge * np.trace(inverses, axis1=1, axis2=2))
        enough = counts - rank >= np.maximum(rank / 2, 1)

        # Start from the mean, so that a large offset does not leak into undetermined directions.
        fit = np.zeros_like(self.moments)
        fit[:, 0] = self.moments[:, 0] / np.maximum(counts, 1)[self.pattern]
        for _ in range(3):
            left = self.moments - self._times(self.grams, fit)
            left[abs(left).max(axis=1) <= _ROUNDING * abs(self.moments[:, 0])] = 0
            fit += self._times(inverses, left)
        return np.where(enough[self.pattern, None], fit, np.nan)

    def white_variance(self, term: int) -> Floats:
        """Return a coefficient's variance under white noise of variance 1; NaN if undetermined."""
        variance = self._inverses[:, term, term]
        return np.where(variance * self._ridge < _MAX_RIDGE_SHARE, variance, np.nan)[self.pattern]

    @property
    def _ridge(self) -> Floats:
        return _RIDGE * np.maximum(self.grams[:, 0, 0].round(), 1)

    @cached_property
    def _inverses(self) -> Floats:
        identity = np.eye(self.moments.shape[1])
        return np.linalg.inv(self.grams + self._ridge[:, None, None] * identity)

    def _times(self, matrices: Floats, vectors: Floats) -> Floats:
        if len(matrices) == 1:
            return vectors @ matrices[0].T
        return (matrices[self.pattern] @ vectors[..., None])[..., 0]


def _grams(basis: Basis, missing: Bools) -> tuple[Floats, Ints]:
    """Return a Gram matrix for each pattern of missing samples, and each series' pattern."""
    complete = basis.transform @ basis.local_gram @ basis.transform.T
    if not missing.any():
        return complete[None], np.zeros(len(missing), np.intp)
    bits = np.ascontiguousarray(np.packbits(missing, axis=1))
    _, examples, pattern = np.unique(
        bits.view(f"V{bits.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    # Subtract the missing rows or add up the others, whichever are fewer, so that little cancels.
    subtract = 2 * missing[examples].sum(axis=1) < missing.shape[1]
    chosen = missing[examples] == subtract[:, None]
    needed = chosen.any(axis=0)
    regressors = basis.local[:, needed].T @ basis.transform.T
    grams = np.empty((len(examples), *complete.shape))
    for gram, own, minus in zip(grams, chosen[:, needed], subtract, strict=True):
        rows = regressors[own]
        gram[:] = complete - rows.T @ rows if minus else rows.T @ rows
    return grams, pattern


# The fits


@dataclass(frozen=True)
class _Fit:
    """What the fits share. A summary has the normal equations of each batch of series."""

    regression: Regression

    def merge(
        self, first: list[NormalEquations], second: list[NormalEquations]
    ) -> list[NormalEquations]:
        return [a + b for a, b in zip(first, second, strict=True)]

    def _equations(self, values: Floats, clocks: Floats, squared: bool) -> list[NormalEquations]:
        def of_tile(tile: Floats, basis: Basis) -> NormalEquations:
            tile = np.square(tile, out=tile) if squared else tile
            missing = ~np.isfinite(tile)
            tile[missing] = 0
            return NormalEquations(
                *_grams(basis, missing), tile @ basis.local.T @ basis.transform.T
            )

        return [
            reduce(NormalEquations.__add__, starmap(of_tile, self._tiles(values[batch], clocks)))
            for batch in _batches(values)
        ]

    def _tiles(self, values: Floats, clocks: Floats) -> Iterator[tuple[Floats, Basis]]:
        """Yield a copy of the values on each stretch of time, with its basis."""
        for basis in self.regression.bases(clocks, min(_MAX_ROWS, _MAX_TILE // len(values))):
            yield values[:, basis.rows].astype(np.float64), basis


class RemoveMean(_Fit):
    """Fits the regression to the values, and subtracts it."""

    @property
    def width(self) -> int:
        return self.regression.terms

    def summarise(self, values: Floats, clocks: Floats) -> list[NormalEquations]:
        return self._equations(values, clocks, squared=False)

    def finish(self, summary: list[NormalEquations]) -> Floats:
        return np.concatenate([equations.solve() for equations in summary])

    def apply(self, values: Floats, clocks: Floats, numbers: Floats) -> Floats:
        out = np.empty_like(values)
        for batch in _batches(values):
            # Otherwise a constant would leave rounding errors, which have a Hurst exponent.
            rounding = _ROUNDING * abs(numbers[batch]).sum(axis=1, keepdims=True)
            for tile, basis in self._tiles(values[batch], clocks):
                tile -= _evaluate(numbers[batch], basis, like=tile)
                tile[abs(tile) <= rounding] = 0
                tile[np.isinf(tile)] = np.nan
                out[batch, basis.rows] = tile
        return out


class RemoveLine(RemoveMean):
    """For the degree 1. The slope per step and its `white_variance` follow the coefficients."""

    @property
    def width(self) -> int:
        return self.regression.terms + 2

    def finish(self, summary: list[NormalEquations]) -> Floats:
        coefficients, per_step = super().finish(summary), 2 / self.regression.span
        variance = np.concatenate([equations.white_variance(1) for equations in summary])
        return np.column_stack(
            [coefficients, per_step * coefficients[:, 1], per_step**2 * variance]
        )

    def apply(self, values: Floats, clocks: Floats, numbers: Floats) -> Floats:
        return super().apply(values, clocks, numbers[:, :-2])


class Standardize(_Fit):
    """Fits the cycles to the squares of residuals, and divides by the root of that.

    Harmonics overshoot where the variance falls steeply, even to below zero. So the fit is kept
    above a share of a kernel mean of the squares at nearby phases, which is positive.
    """

    @classmethod
    def after(cls, mean: Regression) -> "Standardize":
        return cls(replace(mean, degree=0))

    @property
    def width(self) -> int:
        return 3 * self.regression.terms

    def summarise(self, values: Floats, clocks: Floats) -> list[NormalEquations]:
        return self._equations(values, clocks, squared=True)

    def finish(self, summary: list[NormalEquations]) -> Floats:
        """Return coefficients of the fit, and of the kernel mean's numerator and denominator."""
        weights = self._kernel()
        return np.block(
            [[e.solve(), weights * e.moments, weights * e.grams[e.pattern, 0]] for e in summary]
        )

    def apply(self, values: Floats, clocks: Floats, numbers: Floats) -> Floats:
        # One cycle with all its harmonics gives each phase its own mean, and cannot overshoot.
        share = 0.01 if [cycle.complete for cycle in self.regression.cycles] == [True] else 0.25
        out = np.empty_like(values)
        for batch in _batches(values):
            parts = np.split(numbers[batch], 3, axis=1)
            for tile, basis in self._tiles(values[batch], clocks):
                fitted, squares, weight = (_evaluate(part, basis, like=tile) for part in parts)
                with np.errstate(all="ignore"):
                    deviation = np.sqrt(np.maximum(fitted, share * squares / weight))
                    out[batch, basis.rows] = np.where(deviation == 0, tile, tile / deviation)
        return out

    def _kernel(self) -> Floats:
        """Return the weights of the terms in a sum of Fejér–Korovkin kernels, one per cycle."""
        weights = [np.array([max(len(self.regression.cycles), 1) * 1.001])]
        for cycle in self.regression.cycles:
            window = np.sin(np.pi * np.arange(1, cycle.harmonics + 2) / (cycle.harmonics + 2))
            lagged = np.correlate(window, window, "full")[cycle.harmonics :]
            weights.append(np.repeat(2 * lagged[1:] / lagged[0], 2))
        return np.concatenate(weights)


def _batches(values: Floats) -> list[slice]:
    return [slice(start, start + _MAX_SERIES) for start in range(0, len(values), _MAX_SERIES)]


def _evaluate(coefficients: Floats, basis: Basis, like: Floats) -> Floats:
    """Return the fitted values, laid out in memory as the data are."""
    local = coefficients @ basis.transform
    return local @ basis.local if like.flags.c_contiguous else (basis.local.T @ local.T).T
