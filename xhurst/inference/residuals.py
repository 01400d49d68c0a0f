"""Least-squares fits of a class of curves to segment means, and their cumulated residuals.

Each function takes the means and counts of shape (series, segment), and returns the largest
cumulated residual of each series. Missing segments have a count of 0.
"""

import numpy as np
import scipy
from numpy.polynomial import legendre

from xhurst._types import Floats, Ints

SHAPES = ("increasing", "decreasing", "unimodal")


def polynomial_means(edges: Floats, degree: int) -> Floats:
    """Return the mean of each Legendre polynomial over each segment."""
    nodes, weights = legendre.leggauss(degree // 2 + 1)
    centre, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    means = [
        legendre.legvander(centre + x * half, degree) * w
        for x, w in zip(nodes, weights, strict=True)
    ]
    return np.sum(means, axis=0) / 2


def polynomial(mean: Floats, count: Floats, edges: Floats, degree: int) -> Floats:
    # Gram–Schmidt, since normal equations fail for a high degree on a small part of the record.
    columns = [*polynomial_means(2 * edges - 1, degree).T, mean]
    while len(columns) > 1:
        first, weighted = columns[0], count * columns[0]
        weighted /= np.sum(weighted * first, axis=1, keepdims=True)
        columns = [y - np.sum(weighted * y, axis=1, keepdims=True) * first for y in columns[1:]]
    return abs(np.cumsum(count * columns[0], axis=1)).max(axis=1, initial=0)


def shape(mean: Floats, count: Floats, name: str) -> Floats:
    series, size = mean.shape
    if name != "unimodal":
        return np.maximum(*_misfits(mean, count, np.full(series, size * (name == "increasing"))))
    # As the mode moves right, the misfit before it grows and that after it shrinks. So bisect.
    low, high, best = np.zeros(series, int), np.full(series, size), np.full(series, np.inf)
    while (rows := np.flatnonzero(low <= high)).size:
        mode = (low[rows] + high[rows]) // 2
        before, after = _misfits(mean[rows], count[rows], mode)
        best[rows] = np.minimum(best[rows], np.maximum(before, after))
        low[rows] = np.where(before < after, mode + 1, low[rows])
        high[rows] = np.where(before < after, high[rows], mode - 1)
    return best


def _misfits(mean: Floats, count: Floats, mode: Ints) -> tuple[Floats, Floats]:
    """Return the misfits of a rising curve before the mode, and of a falling one after it."""
    after, used = np.arange(mean.shape[1]) >= mode[:, None], count > 0
    if not used.any():
        return np.zeros(len(mean)), np.zeros(len(mean))
    y = np.where(after, -mean, mean)
    # One call fits all the parts, since each is lifted above all the earlier ones.
    parts = 2 * np.arange(len(y))[:, None] + after
    lifted = y / np.maximum(abs(y).max(axis=1, keepdims=True), 1e-300) + 3 * parts
    pools = scipy.optimize.isotonic_regression(lifted[used], weights=count[used]).blocks
    totals, weights = (np.add.reduceat(z[used], pools[:-1]) for z in (count * y, count))
    y[used] -= np.repeat(totals / weights, np.diff(pools))
    running = np.cumsum(count * y, axis=1)
    return (running * ~after).max(axis=1), (running * after).max(axis=1)
