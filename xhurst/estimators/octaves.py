"""One H from the mean squared increments V_a at the lags a = k, 2k, 4k, ….

This is generalised least squares of log V_a on 2 ln a. It is written as a weighted mean of the
octaves' slopes ½ log₂(V_2a / V_a), because then an octave that gaps have thinned out can simply
be given less weight. Arrays have the lags along their first axis.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from xhurst._types import Floats
from xhurst.estimators.theory import H_PER_LOG, NODES, square_covariance
from xhurst.kernels import has_kernel

MAX_LAGS = 12


class OctaveTables(NamedTuple):
    """Polynomials in H, with their coefficients along the last axis."""

    weight: Floats  # of each octave's slope
    covariance: Floats  # S_ab, for each two lags

    def weights(self, H: Floats) -> Floats:
        return polynomial.polyval(np.clip(H, 0, 1), self.weight.T)

    def variances(self, H: Floats) -> Floats:
        """Return S_aa."""
        return polynomial.polyval(np.clip(H, 0, 1), self.covariance.diagonal())


@has_kernel("octaves")
def mean_slope(tables: OctaveTables, sums: Floats, counts: Floats, complete: Floats) -> Floats:
    """Return H from each lag's Σχ², its count, and the count that complete data would have."""
    V = sums / counts
    usable = (V > 1e-300) & (V < np.inf)
    levels = np.log2(np.where(usable, V, 1)) / 2
    shares = np.where(usable, (counts.T / complete).T, 0)
    shares = np.minimum(shares[1:], shares[:-1])

    def with_weights_at(H: Floats) -> Floats:
        weights = tables.weights(H) * shares
        return (weights * np.diff(levels, axis=0)).sum(axis=0) / weights.sum(axis=0)

    H = with_weights_at(np.full(V.shape[1:], 0.5))
    # The logarithm of a mean square is too low, as for a χ² with ν degrees of freedom.
    S = tables.variances(H)
    inverse_nu = np.clip(S / (2 * counts + 0.35 * S), 0, 1)
    levels += H_PER_LOG * inverse_nu * (1 + inverse_nu / 3)
    return with_weights_at(with_weights_at(H))


@has_kernel("octaves")
def slope_variance(tables: OctaveTables, H: Floats, counts: Floats) -> Floats:
    """Return the variance of `mean_slope` by the delta method, given each lag's count."""
    weights = tables.weights(H) * np.minimum(counts[1:], counts[:-1])
    c = np.diff(weights, axis=0, prepend=0, append=0) / weights.sum(axis=0)  # of each ½ log₂ V_a
    total = np.zeros(H.shape)
    for a in range(len(counts)):
        S = polynomial.polyval(np.clip(H, 0, 1), tables.covariance[a].T)
        # Gaps remove the longer increments first, so the lag with more covers the other.
        covariances = S / np.maximum(counts[a], counts)
        total += np.where(counts[a] > 0, c[a] * (c * covariances).sum(axis=0), 0)
    return H_PER_LOG**2 * total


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
