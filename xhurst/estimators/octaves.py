"""One H from the mean squared increments V_a at lags a = k · (1, 2, 4, …).

This is generalised least squares of log V_a on 2 ln a. It is written as a weighted mean of the
octaves' slopes ½ log₂(V_2a / V_a), because then an octave that gaps have thinned out can simply
be given less weight.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.memory import aligned
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import HUGE, clamp, half_log2
from xhurst.estimators.covariance import NODES, SLOPE, square_covariance

_DEGREE = 5
_ROUNDS = 3
_STRIP = 32


@dataclass(frozen=True)
class Octaves:
    """Polynomials in H, along the last axis: each octave's weight, and the covariances S_ab."""

    weight: Floats
    covariance: Floats

    def estimate(self, sums: Floats, counts: Floats, full: Floats, H: Floats) -> Floats:
        """Fill H from each lag's Σχ² and count, and its count in a series without gaps."""
        levels, shares = aligned((2, len(sums), _STRIP, *sums.shape[3:]))
        _estimate(sums, counts, full, self.weight, self.covariance, levels, shares, H)
        return H

    def own_variance(self, H: Floats) -> Floats:
        """Return S_aa, with a row for each lag."""
        return polynomial.polyval(np.clip(np.nan_to_num(H), 0, 1), self.covariance.diagonal())

    def variance(self, H: Floats, counts: Floats) -> Floats:
        """Return the variance of H, given each lag's count of increments."""
        variance, scratch = np.empty_like(H), np.empty((len(counts), *counts.shape[3:]))
        _variance(H, counts, self.weight, self.covariance, scratch, variance)
        return variance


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
    H2 = H * H
    return (c[0] + c[1] * H) + H2 * ((c[2] + c[3] * H) + H2 * (c[4] + c[5] * H))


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
    sums: Floats,
    counts: Floats,
    full: Floats,
    weight: Floats,
    covariance: Floats,
    levels: Floats,
    shares: Floats,
    H: Floats,
) -> None:
    zero = fill(load(H, (0, 0)), 0.0)
    for g in range(H.shape[0]):
        # In strips: one sample's rounds depend on each other, but its neighbours' do not.
        for top in range(0, H.shape[1], _STRIP):
            size = min(_STRIP, H.shape[1] - top)
            for j in range(len(sums)):
                each = 1 / full[j]
                for i in range(size):
                    count = load(counts, (j, g, top + i))
                    mean = load(sums, (j, g, top + i)) / count
                    usable = (mean > 1e-300) & (mean < HUGE)
                    store(levels, (j, i), half_log2(mean))
                    store(shares, (j, i), where(usable, count * each, 0.0))
            for i in range(size):
                store(H, (g, top + i), zero + 0.5)
            for turn in range(_ROUNDS):
                # The bias hardly depends on H, so the first rough estimate settles it.
                for j in range(len(sums) if turn == 1 else 0):
                    c = covariance[j, j]
                    for i in range(size):
                        S = _at(c, clamp(load(H, (g, top + i)), 0.0, 1.0))
                        bias = _log_bias(S, load(counts, (j, g, top + i)))
                        store(levels, (j, i), load(levels, (j, i)) + bias)
                for i in range(size):
                    at, total, mass = clamp(load(H, (g, top + i)), 0.0, 1.0), zero, zero
                    for j in range(len(weight)):
                        w = _octave_weight(
                            weight[j], at, load(shares, (j, i)), load(shares, (j + 1, i))
                        )
                        total += w * (load(levels, (j + 1, i)) - load(levels, (j, i)))
                        mass += w
                    store(H, (g, top + i), total / mass)


@kernel
def _variance(
    H: Floats, counts: Floats, weight: Floats, covariance: Floats, lags: Floats, out: Floats
) -> None:
    zero = fill(load(H, (0, 0)), 0.0)
    for g in range(H.shape[0]):
        for t in range(H.shape[1]):
            at, mass, finer = clamp(load(H, (g, t)), 0.0, 1.0), zero, zero
            for j in range(len(counts)):
                w = zero
                if j + 1 < len(counts):
                    here, there = load(counts, (j, g, t)), load(counts, (j + 1, g, t))
                    w = _octave_weight(weight[j], at, here, there)
                store(lags, (j,), finer - w)
                mass, finer = mass + w, w
            total = zero
            for a in range(len(counts)):
                wa, na = load(lags, (a,)) * SLOPE / mass, load(counts, (a, g, t))
                store(lags, (a,), wa)
                for b in range(a + 1):
                    # Gaps take the longer increments first, so one lag's cover holds the other's.
                    nb = load(counts, (b, g, t))
                    part = wa * load(lags, (b,)) * _at(covariance[a, b], at)
                    part = where(na + nb > 0.0, part / where(na > nb, na, nb), 0.0)
                    total += part if a == b else 2.0 * part
            store(out, (g, t), total)
