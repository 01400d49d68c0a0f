"""One H from the mean squared increments V_a at lags a = k · (1, 2, 4, …).

This is generalised least squares of log V_a on 2 ln a. It is written as a weighted mean of the
octaves' slopes ½ log₂(V_2a / V_a), because then an octave that gaps have thinned out can simply
be given less weight.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from xhurst.core.arrays import Floats
from xhurst.core.covariance import NODES, square_covariance
from xhurst.core.jit import inline, kernel
from xhurst.core.simd import Vector, fill, load, store, where
from xhurst.core.simd_math import clamp, half_log2

_DEGREE = 5
_ROUNDS = 3
_STRIP = 32
_SLOPE = 1 / (2 * math.log(2))


@dataclass(frozen=True)
class Octaves:
    """Polynomials in H, along the last axis: each octave's weight, and the covariances S_ab."""

    weight: Floats
    covariance: Floats

    def estimate(self, sums: Floats, counts: Floats, full: Floats, H: Floats) -> Floats:
        """Fill H from each lag's Σχ² and count, and its count in a series without gaps."""
        scratch = np.empty((2, len(sums), _STRIP, *sums.shape[3:]))
        _estimate(sums, counts, full, self.weight, self.covariance, scratch, H)
        return H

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
    return c[0] + H * (c[1] + H * (c[2] + H * (c[3] + H * (c[4] + H * c[5]))))


@inline
def _octave_weight(c: Floats, H: Vector, finer: Vector, coarser: Vector) -> Vector:
    return clamp(_at(c, H), 1e-4, 1.0) * where(finer < coarser, finer, coarser)


@inline
def _log_bias(S: Vector, count: Vector) -> Vector:
    """Return −E ½ log₂ V for a mean V of `count` squares, as if it were χ² with ν degrees."""
    inverse = clamp(S / (2.0 * count + 0.35 * S), 0.0, 1.0)
    return _SLOPE * inverse * (1.0 + inverse * (1 / 3))


@kernel
def _estimate(
    sums: Floats,
    counts: Floats,
    full: Floats,
    weight: Floats,
    covariance: Floats,
    scratch: Floats,
    H: Floats,
) -> None:
    zero = fill(load(H, (0, 0)), 0.0)
    for g in range(H.shape[0]):
        # In strips: one sample's rounds depend on each other, but its neighbours' do not.
        for top in range(0, H.shape[1], _STRIP):
            size = min(_STRIP, H.shape[1] - top)
            for j in range(len(sums)):
                for i in range(size):
                    count = load(counts, (j, g, top + i))
                    mean = load(sums, (j, g, top + i)) / count
                    usable = (mean > 1e-300) & (mean < math.inf)
                    store(scratch, (0, j, i), where(usable, half_log2(mean), 0.0))
                    store(scratch, (1, j, i), where(usable, count * (1 / full[j]), 0.0))
            for turn in range(_ROUNDS):
                for i in range(size):
                    at = clamp(load(H, (g, top + i)), 0.0, 1.0) if turn else zero + 0.5
                    total, mass, level, share = zero, zero, zero, zero
                    for j in range(len(sums)):
                        finer_level, finer_share = level, share
                        level, share = load(scratch, (0, j, i)), load(scratch, (1, j, i))
                        level += _log_bias(_at(covariance[j, j], at), load(counts, (j, g, top + i)))
                        if j:
                            w = _octave_weight(weight[j - 1], at, finer_share, share)
                            total, mass = total + w * (level - finer_level), mass + w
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
                wa, na = load(lags, (a,)) * _SLOPE / mass, load(counts, (a, g, t))
                store(lags, (a,), wa)
                for b in range(a + 1):
                    # Gaps take the longer increments first, so one lag's cover holds the other's.
                    nb = load(counts, (b, g, t))
                    part = wa * load(lags, (b,)) * _at(covariance[a, b], at)
                    part = where(na + nb > 0.0, part / where(na > nb, na, nb), 0.0)
                    total += part if a == b else 2.0 * part
            store(out, (g, t), total)
