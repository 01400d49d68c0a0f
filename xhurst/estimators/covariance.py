"""What fractional Brownian motion implies for its increments: correlations, τ² and the bias β."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, interpolate, load, store, where
from xhurst.engine.tiles import Rows

# Everything here is smooth in H. Chebyshev nodes stay clear of 0 and 1, where formulas are 0/0.
NODES = (chebyshev.chebpts1(32) + 1) / 2
_GRID = np.linspace(0, 1, 1025)
SLOPE = 1 / (2 * math.log(2))  # of H in the logarithm of a ratio of squares


def rho(a: int, b: int, h: Floats) -> Floats:
    """Return ρ_ab(h) between second differences at lags a and b, with a row per node of H."""
    c, power = (1, -2, 1), 2 * NODES[:, None]
    terms = (c[i] * c[j] * abs(h + i * a - j * b) ** power for i in range(3) for j in range(3))
    return -0.5 * sum(terms) / ((4 - 2**power) * (a * b) ** (power / 2))


def offsets(a: int, b: int) -> tuple[Floats, Floats]:
    """Return offsets h and weights that sum ρ_ab(h)² over all integers.

    Near the cusps of ρ every integer is taken. Between and beyond, the trapezoid rule on growing
    steps keeps the cost the same at any lag.
    """
    reach = 128 * max(a, b)
    away = np.round(np.geomspace(1, reach, math.ceil(50 * math.log(reach))))
    cusps = np.array([j * b - i * a for i in range(3) for j in range(3)])
    h = np.unique(cusps[:, None] + np.concatenate([-away, [0], away]))
    return h, np.gradient(h)


@lru_cache(maxsize=1024)
def square_covariance(a: int, b: int, logs: bool = False) -> Floats:
    """Return S_ab = Σ_h Cov(χ_a², χ_b²) of unit increments, or of their logs, at the nodes."""
    h, weights = offsets(a, b)
    r = rho(a, b, h)
    return 2 * (np.arcsin(np.clip(r, -1, 1)) if logs else r) ** 2 @ weights


def _tabulate(values: Floats, grid: Floats = _GRID) -> Floats:
    """Carry values at the nodes, along the first axis, to an even grid along the last."""
    series = chebyshev.chebfit(2 * NODES - 1, values, len(NODES) - 1)
    return np.ascontiguousarray(chebyshev.chebval(2 * grid - 1, series))


@lru_cache(maxsize=256)
def tau2_table(k: int, logs: bool) -> Floats:
    """Return rows of τ² and its rise to the next, on an even grid of H."""
    fine, cross, coarse = (
        square_covariance(a * k, b * k, logs) for a, b in [(1, 1), (1, 2), (2, 2)]
    )
    table = _tabulate((fine + coarse - 2 * cross) * SLOPE**2)
    return np.column_stack([table, np.diff(table, append=table[-1])])


def tau2(H: Floats, scale: int, logs: bool = False) -> Floats:
    """Return the long-run variance per pair of the ratio or log estimator; H is held to [0, 1]."""
    table, rise = tau2_table(scale, logs).T
    place = np.minimum(np.maximum(H, 0), 1) * (len(table) - 1)
    index = np.fmax(place, 0).astype(np.intp)
    return table[index] + rise[index] * (place - index)


def times_tau2(y: Floats, H: Floats, rows: Rows, scale: int, logs: bool = False) -> Floats:
    """Multiply some rows of a tile's array by τ²(H), in place."""
    _times(y, H, rows, tau2_table(scale, logs))
    return y


@inline
def tau2_at(table: Floats, H: Vector) -> Vector:
    return interpolate(table, where(H > 0.0, where(H < 1.0, H, 1.0), 0.0) * (len(table) - 1))


@kernel
def _times(y: Floats, H: Floats, rows: Rows, table: Floats) -> None:
    for g in range(y.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            store(y, (g, t), load(y, (g, t)) * tau2_at(table, load(H, (g, t))))


class BlockBias(NamedTuple):
    counts: Ints  # of pairs in a segment
    table: Floats  # count · β(H), with a row per count and an even grid of H along it


@lru_cache(maxsize=16)
def block_bias(scale: int, usual: int, most: int) -> BlockBias:
    """Tabulate β for counts from half the `usual` one to `most`.

    Long segments have only some counts listed, between which count · β hardly changes.
    """
    counts = np.geomspace(max(usual // 2, 1), most, 1024).round().astype(np.int64)
    counts = np.union1d(counts, [usual])

    def g(lag: int) -> Floats:
        """Return g(ν), the mean of the logarithm of a χ² over its ν degrees of freedom."""
        h, weights = offsets(lag, lag)
        overlap = weights[:, None] * np.maximum(counts - abs(h)[:, None], 0)
        nu = counts**2.0 / (rho(lag, lag, h) ** 2 @ overlap)
        return scipy.special.digamma(nu / 2) - np.log(nu / 2)

    beta = (g(2 * scale) - g(scale)) * SLOPE
    return BlockBias(counts, _tabulate(counts * beta, _GRID[::4]))
