"""One H from the mean squared increments V_a at lags a = k · (1, 2, 4, …).

This is generalised least squares of log V_a on 2 ln a. It is written as a weighted mean of the
octaves' slopes ½ log₂(V_2a / V_a), because then an octave that gaps have thinned out can simply
be given less weight.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.memory import aligned
from xhurst.engine.simd import WIDE, Vector, fill, load_wide, store, where
from xhurst.engine.simd_math import HUGE, clamp, half_log2
from xhurst.estimators.covariance import NODES, SLOPE, square_covariance

_DEGREE = 5
_ROUNDS = 3


class Octaves(NamedTuple):
    """Polynomials in H, along the last axis: each octave's weight, and the covariances S_ab."""

    weight: Floats
    covariance: Floats

    def estimate(self, sums: Floats, counts: Floats, full: Floats) -> Floats:
        """Return H from each lag's Σχ², count, and its count in a series without gaps."""
        row = _in_a_row(sums, 1)
        out, scratch = aligned(row.shape[1:]), aligned((2, len(sums), WIDE))
        _estimate(row, _in_a_row(counts, 1), full, self, scratch, out)
        return out[: sums[0].size].reshape(sums.shape[1:])

    def own_variance(self, H: Floats) -> Floats:
        """Return S_aa, with a row for each lag."""
        return polynomial.polyval(np.clip(np.nan_to_num(H), 0, 1), self.covariance.diagonal())

    def variance(self, H: Floats, counts: Floats) -> Floats:
        """Return the variance of H, given each lag's count of increments."""
        row = _in_a_row(H, 0)
        out, scratch = aligned(row.shape), aligned((2, len(counts), WIDE))
        _variance(row, _in_a_row(counts, 1), self, scratch, out)
        return out[: H.size].reshape(H.shape)


def _in_a_row(y: Floats, leading: int) -> Floats:
    """Join all but some leading axes into one, which fills a wide vector at least."""
    y = np.ascontiguousarray(y).reshape(*y.shape[:leading], -1)
    return y if y.shape[-1] >= WIDE else np.pad(y, [(0, 0)] * leading + [(0, WIDE - y.shape[-1])])


@lru_cache(maxsize=64)
def octaves(scale: int, count: int) -> Octaves:
    """Return the tables for `count` lags."""
    lags = [scale << i for i in range(count)]
    S = np.array([[square_covariance(min(a, b), max(a, b)) for b in lags] for a in lags])
    difference = np.diff(np.eye(count), axis=0)
    slopes = difference @ S.transpose(2, 0, 1) @ difference.T
    weight = np.linalg.solve(slopes, np.ones(count - 1))
    weight /= weight.sum(axis=1, keepdims=True)

    def fit(values: Floats) -> Floats:
        # Relative error counts: S_aa grows with H by a factor of up to the lag.
        return polynomial.polyfit(NODES, values, _DEGREE, w=1 / np.maximum(abs(values), 0.02))

    return Octaves(np.apply_along_axis(fit, 1, weight.T).copy(), np.apply_along_axis(fit, 2, S))


def lag_count(longest: int, scale: int, most: int) -> int:
    """Return how many lags there are up to the `longest`: at least two, and at most `most`."""
    return max(2, min(most, (longest // scale).bit_length()))


@inline
def _at(c: Floats, H: Vector) -> Vector:
    return c[0] + H * (c[1] + H * (c[2] + H * (c[3] + H * (c[4] + H * c[5]))))


@inline
def _octave_weight(c: Floats, H: Vector, finer: Vector, coarser: Vector) -> Vector:
    return _at(c, H) * where(finer < coarser, finer, coarser)


@inline
def _log_bias(S: Vector, count: Vector) -> Vector:
    """Return −E ½ log₂ V for a mean V of `count` squares, as if it were χ² with ν degrees."""
    inverse = clamp(S / (2.0 * count + 0.35 * S), 0.0, 1.0)
    return SLOPE * inverse * (1.0 + inverse * (1 / 3))


@kernel
def _estimate(
    sums: Floats, counts: Floats, full: Floats, tables: Octaves, scratch: Floats, out: Floats
) -> None:
    levels, shares, (lags, size) = scratch[0], scratch[1], sums.shape
    zero = fill(load_wide(out, (0,)), 0.0)
    for start in range(0, size, WIDE):
        i = min(start, size - WIDE)
        for j in range(lags):
            count = load_wide(counts, (j, i))
            mean = load_wide(sums, (j, i)) / count
            usable = (mean > 1e-300) & (mean < HUGE)
            store(levels, (j,), half_log2(mean))
            store(shares, (j,), where(usable, count * (1 / full[j]), 0.0))
        H = zero + 0.5
        for turn in range(_ROUNDS):
            at, total, mass = clamp(H, 0.0, 1.0), zero, zero
            # The bias hardly depends on H, so the first rough estimate settles it.
            for j in range(lags if turn == 1 else 0):
                bias = _log_bias(_at(tables.covariance[j, j], at), load_wide(counts, (j, i)))
                store(levels, (j,), load_wide(levels, (j,)) + bias)
            for j in range(lags - 1):
                finer, coarser = load_wide(shares, (j,)), load_wide(shares, (j + 1,))
                w = _octave_weight(tables.weight[j], at, finer, coarser)
                total += w * (load_wide(levels, (j + 1,)) - load_wide(levels, (j,)))
                mass += w
            H = total / mass
        store(out, (i,), H)


@kernel
def _variance(H: Floats, counts: Floats, tables: Octaves, scratch: Floats, out: Floats) -> None:
    parts, inverse, (lags, size) = scratch[0], scratch[1], counts.shape
    zero, covariance = fill(load_wide(H, (0,)), 0.0), tables.covariance
    for start in range(0, size, WIDE):
        i = min(start, size - WIDE)
        at, mass, finer, total = clamp(load_wide(H, (i,)), 0.0, 1.0), zero, zero, zero
        for a in range(lags):
            w, count = zero, load_wide(counts, (a, i))
            if a + 1 < lags:
                w = _octave_weight(tables.weight[a], at, count, load_wide(counts, (a + 1, i)))
            part, each = finer - w, 1.0 / count
            mass, finer = mass + w, w
            store(parts, (a,), part)  # of the lag in the slope
            store(inverse, (a,), each)
            row = 0.5 * part * _at(covariance[a, a], at) * each
            for b in range(a):
                # Gaps take the longer increments first, so one lag's cover holds the other's.
                other = load_wide(inverse, (b,))
                least = where(other < each, other, each)
                row += load_wide(parts, (b,)) * _at(covariance[a, b], at) * least
            total += where(count > 0.0, part * row, 0.0)
        store(out, (i,), 2.0 * SLOPE**2 * total / (mass * mass))
