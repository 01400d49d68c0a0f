"""Least-squares fits of a class of curves to segment means, and their cumulated residuals.

Each function takes the means and counts of shape (series, segment), and returns the largest
cumulated residual of each series. Missing segments have a count of 0.
"""

import numpy as np
from numpy.polynomial import legendre

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel

# The direction of the fit before the mode; "unimodal" turns at the best place.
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
    out = np.empty(len(mean))
    _polynomial(mean, count, polynomial_means(2 * edges - 1, degree).T.copy(), out)
    return out


def shape(mean: Floats, count: Floats, name: str) -> Floats:
    out = np.empty(len(mean))
    _isotonic(-mean if name == "decreasing" else mean, count, name == "unimodal", out)
    return out


@kernel
def _polynomial(mean: Floats, count: Floats, design: Floats, out: Floats) -> None:
    # Gram–Schmidt, since normal equations fail for a high degree on a small part of the record.
    terms, size = design.shape
    basis = np.empty((terms + 1, size))
    for series in range(len(mean)):
        w = count[series]
        for p in range(terms + 1):
            for s in range(size):
                basis[p, s] = design[p, s] if p < terms else mean[series, s]
        for p in range(terms):
            norm = 0.0
            for s in range(size):
                norm += w[s] * basis[p, s] ** 2
            for q in range(p + 1, terms + 1):
                product = 0.0
                for s in range(size):
                    product += w[s] * basis[p, s] * basis[q, s]
                for s in range(size):
                    basis[q, s] -= product / norm * basis[p, s]
        total = out[series] = 0.0
        for s in range(size):
            total += w[s] * basis[terms, s]
            out[series] = max(out[series], abs(total))


@inline
def _rising(
    y: Floats, w: Floats, start: int, size: int, way: int, pools: Floats, ends: Ints
) -> float:
    """Fit `size` values from `start` on, going `way`, as increasing: pool adjacent violators."""
    top = 0
    for i in range(size):
        total, mass = w[start + way * i] * y[start + way * i], w[start + way * i]
        if mass > 0:
            while top and pools[top - 1, 0] * mass >= total * pools[top - 1, 1]:
                top -= 1
                total, mass = total + pools[top, 0], mass + pools[top, 1]
            pools[top, 0], pools[top, 1], ends[top] = total, mass, i + 1
            top += 1
    largest, running, begin = 0.0, 0.0, 0
    for pool in range(top):
        level = pools[pool, 0] / pools[pool, 1]
        for i in range(begin, ends[pool]):
            running += w[start + way * i] * (y[start + way * i] - level)
            largest = max(largest, running)
        begin = ends[pool]
    return largest


@kernel
def _isotonic(mean: Floats, count: Floats, unimodal: bool, out: Floats) -> None:
    size = mean.shape[1]
    pools, ends = np.empty((size, 2)), np.empty(size, np.int64)
    for series in range(len(mean)):
        y, w = mean[series], count[series]
        # As the mode moves right the misfit before it grows and that after it shrinks: bisect.
        low, high, best = 0 if unimodal else size, size, np.inf
        while low <= high:
            mode = (low + high) // 2
            before = _rising(y, w, 0, mode, 1, pools, ends)
            after = _rising(y, w, size - 1, size - mode, -1, pools, ends)
            best = min(best, max(before, after))
            low, high = (mode + 1, high) if before < after else (low, mode - 1)
        out[series] = best
