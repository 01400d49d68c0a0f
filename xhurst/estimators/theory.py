"""What fractional Brownian motion implies for its increments: correlations, τ² and the bias β."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev, polynomial

from xhurst._types import Floats, Ints
from xhurst.kernels import has_kernel

# Everything here is smooth in H, so it is found at a few nodes and interpolated. Chebyshev's nodes
# stay clear of 0 and 1, where the formulas are 0/0.
NODES = (chebyshev.chebpts1(32) + 1) / 2
MAX_LAGS = 12  # of any variogram
H_PER_LOG = 1 / math.log(4)  # H = H_PER_LOG · ln(E χ̃² / E χ²)


def rho(a: int, b: int, h: Floats) -> Floats:
    """Return the correlation of second differences at lags a and b, h apart; a row per node."""
    c, power = (1, -2, 1), 2 * NODES[:, None]
    terms = (c[i] * c[j] * abs(h + i * a - j * b) ** power for i in range(3) for j in range(3))
    return -0.5 * sum(terms) / ((4 - 2**power) * (a * b) ** (power / 2))


@lru_cache(maxsize=256)
def quadrature(a: int, b: int) -> tuple[Floats, Floats, Floats]:
    """Return offsets h, weights that sum a function of ρ_ab(h) over all integers, and ρ_ab(h).

    Near the cusps of ρ every integer is taken. Between and beyond them, the trapezoid rule on
    growing steps keeps the cost the same at any lag.
    """
    reach = 128 * max(a, b)
    away = np.round(np.geomspace(1, reach, math.ceil(50 * math.log(reach))))
    cusps = np.array([j * b - i * a for i in range(3) for j in range(3)])
    h = np.unique(cusps[:, None] + np.concatenate([-away, [0], away]))
    return h, np.gradient(h), rho(a, b, h)


@lru_cache(maxsize=1024)
def square_covariance(a: int, b: int, logs: bool = False) -> Floats:
    """Return S_ab = Σ_h Cov(χ_a², χ_b²) of unit increments, or of their logs, at the nodes."""
    _, weights, r = quadrature(a, b)
    return 2 * (np.arcsin(np.clip(r, -1, 1)) if logs else r) ** 2 @ weights


def tau2(H: Floats, scale: int, logs: bool = False) -> Floats:
    """Return τ²(H), the long-run variance per pair of the ratio or the log estimator."""
    return look_up(tau2_table(scale, logs), H)


@lru_cache(maxsize=256)
def tau2_table(k: int, logs: bool = False) -> Floats:
    """Return rows of τ² and its rise to the next row, on an even grid of H from 0 to 1."""
    fine, cross, coarse = (
        square_covariance(a * k, b * k, logs) for a, b in [(1, 1), (1, 2), (2, 2)]
    )
    table = _on_even_grid((fine + coarse - 2 * cross) * H_PER_LOG**2, 1024)
    return np.column_stack([table, np.diff(table, append=table[-1])])


@has_kernel("local")
def look_up(table: Floats, H: Floats) -> Floats:
    """Interpolate in a table like that of τ², with H clipped to [0, 1]."""
    place = np.clip(H, 0, 1) * (len(table) - 1)
    row = np.fmax(place, 0).astype(np.intp)
    return table[:, 0][row] + table[:, 1][row] * (place - row)


def ratio_bias(H: Floats, count: Floats, scale: int, length: int) -> Floats:
    """Return β(H), the bias of the ratio estimate from `count` pairs in segments of a length."""
    counts, table = _ratio_bias_table(scale, length)
    row = np.full(count.shape, np.searchsorted(counts, length))
    unusual = count != length
    row[unusual] = np.searchsorted(counts[:-1], count[unusual])
    steps = table.shape[1] - 1
    place = np.fmin(np.fmax(H, 0), 1) * steps
    column = np.minimum(place.astype(np.intp), steps - 1)
    index = row * table.shape[1] + column
    low, high = table.take(index), table.take(index + 1)
    return (low + (high - low) * (place - column)) / count


@lru_cache(maxsize=16)
def _ratio_bias_table(scale: int, length: int) -> tuple[Ints, Floats]:
    """Tabulate count · β by count, from half a segment's length to twice that, and by H.

    Long segments have only some counts listed, between which count · β hardly changes.
    """
    counts = np.geomspace(max(length // 2, 1), 2 * length, 1024).round().astype(np.int64)
    counts = np.union1d(counts, [length])

    def mean_log(lag: int) -> Floats:
        """Return E ln of the mean square, taken as a χ² over its ν degrees of freedom."""
        h, weights, r = quadrature(lag, lag)
        overlap = weights[:, None] * np.maximum(counts - abs(h)[:, None], 0)
        nu = counts**2.0 / (r**2 @ overlap)
        return scipy.special.digamma(nu / 2) - np.log(nu / 2)

    beta = (mean_log(2 * scale) - mean_log(scale)) * H_PER_LOG
    return counts, _on_even_grid(counts * beta, 256)


def _on_even_grid(values: Floats, steps: int) -> Floats:
    """Interpolate from the nodes, along the first axis, to an even grid of H along the last."""
    series = chebyshev.chebfit(2 * NODES - 1, values, len(NODES) - 1)
    return np.ascontiguousarray(chebyshev.chebval(np.linspace(-1, 1, steps + 1), series))


class OctaveTables(NamedTuple):
    """For the lags k, 2k, 4k, …: polynomials in H, with their coefficients along the last axis."""

    weight: Floats  # of each octave's slope
    covariance: Floats  # S_ab, for each two lags

    def weights(self, H: Floats) -> Floats:
        return polynomial.polyval(np.clip(H, 0, 1), self.weight.T)

    def variances(self, H: Floats) -> Floats:
        """Return S_aa."""
        return polynomial.polyval(np.clip(H, 0, 1), self.covariance.diagonal())


@lru_cache(maxsize=64)
def octave_tables(scale: int, count: int) -> OctaveTables:
    """Return the tables for `count` lags."""
    lags = [scale << i for i in range(count)]
    S = np.array([[square_covariance(min(a, b), max(a, b)) for b in lags] for a in lags])
    difference = np.diff(np.eye(count), axis=0)
    slopes = difference @ S.transpose(2, 0, 1) @ difference.T
    weight = np.linalg.solve(slopes, np.ones(count - 1))
    weight /= weight.sum(axis=1, keepdims=True)

    def quintic(values: Floats) -> Floats:
        # Relative error is what counts, since S_aa grows with H by a factor of up to the lag.
        return polynomial.polyfit(NODES, values, 5, w=1 / np.maximum(abs(values), 0.02))

    return OctaveTables(
        np.apply_along_axis(quintic, 1, weight.T).copy(), np.apply_along_axis(quintic, 2, S)
    )


def lag_count(longest: int, scale: int, most: int) -> int:
    """Return how many lags there are up to the `longest`: at least two, and at most `most`."""
    return max(2, min(most, (longest // scale).bit_length()))
