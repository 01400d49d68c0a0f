"""Curves H(u), and how far the means of segments are from a class of them.

A residual is for the least-squares fit of the class. It takes means and counts of the shape
(series, segment), with a count of 0 for a missing segment. A distance takes one series' valid
segments, and is inf sup_j |Σ_{s ≤ j} count_s · (mean_s − curve_s)| over the class.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import legendre

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block
from xhurst.engine.cells import PerSegment, Segments


def points_within(edges: Floats) -> Floats:
    """Return evenly spread points of each segment, over which to average a curve."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8


def call(function: Callable[..., Any], u: Floats, *parameters: float) -> Any:
    """Call a user's curve on an array of u, or point by point if it takes only numbers."""
    try:
        return function(u.copy(), *parameters)
    except (TypeError, ValueError):
        return [function(point, *parameters) for point in u]


def evaluate(function: Callable[..., Any], u: Floats, *parameters: float) -> Floats:
    """Return a null hypothesis's H at each u, or its one H."""
    H = np.asarray(call(function, u, *parameters), float)
    if H.shape not in ((), u.shape):
        raise ValueError(f"The null's function must give one H per u, not the shape {H.shape}.")
    return H


def average(values: Floats, points: Floats) -> Floats:
    """Average a curve's values at the flattened points of `points_within`."""
    return np.broadcast_to(values, points.size).reshape(points.shape).mean(axis=1)


def segment_means(segments: Segments) -> PerSegment:
    """The mean over each segment of a curve that is given at every sample."""
    formula = partial(_segment_means, segments)
    return PerSegment(formula=formula, fields=1, segments=segments, reach=(0, 0))


def _segment_means(segments: Segments, block: Block) -> Floats:
    own = segments.in_block(block)
    return own.sum(block.x) / own.sum(np.isfinite(block.x))


# The largest cumulated residual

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


def polynomial_residual(mean: Floats, count: Floats, edges: Floats, degree: int) -> Floats:
    # Gram–Schmidt, since normal equations fail for a high degree on a small part of the record.
    columns = [*polynomial_means(2 * edges - 1, degree).T, mean]
    while len(columns) > 1:
        first, weighted = columns[0], count * columns[0]
        weighted /= np.sum(weighted * first, axis=1, keepdims=True)
        columns = [y - np.sum(weighted * y, axis=1, keepdims=True) * first for y in columns[1:]]
    return abs(np.cumsum(count * columns[0], axis=1)).max(axis=1, initial=0)


def shape_residual(mean: Floats, count: Floats, name: str) -> Floats:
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


# The distance of Mies and Wilkens


def between_distance(mean: Floats, count: Floats, low: float, high: float) -> float:
    """The distance is half the largest excess over any run, or all of it over a run from 0."""
    distance = 0.0
    for excess in mean - high, low - mean:
        total = np.cumsum(count * excess)
        distance = max(distance, total.max(), (total - np.minimum.accumulate(total)).max() / 2)
    return distance


def polynomial_distance(mean: Floats, count: Floats, design: Floats) -> float:
    """`design` holds the means of the basis functions over the segments."""
    root = np.sqrt(count / count.mean())[:, None]
    basis = np.linalg.qr(design * root)[0] / root
    integrals = np.cumsum(basis * root**2, axis=0)
    return _program(
        mean, count, integrals, np.vstack([basis, -basis]), np.repeat([1, 0], len(mean))
    )


def shape_distance(mean: Floats, count: Floats, name: str) -> float:
    last = len(mean) - 1
    if name != "unimodal":
        mode = last if name == "increasing" else 0
        return _peaked(mean, count, mode, mode)
    # Branch and bound: leaving the curve free over a range of modes can only lower the distance.
    queue = [(0.0, last, 0)]
    while True:
        distance, width, low = heapq.heappop(queue)
        if not width:
            return distance
        middle = low + width // 2
        for first, final in (low, middle), (middle + 1, low + width):
            # Rounded, so that among ties the narrowest range is taken further.
            bound = round(_peaked(mean, count, first, final), 6)
            heapq.heappush(queue, (bound, final - first, first))


def _peaked(mean: Floats, count: Floats, first: int, final: int) -> float:
    """Curves in [0, 1] that rise up to segment `first` and fall from segment `final`."""
    size, sparse = len(mean), scipy.sparse
    # The unknowns are the integral's values, so that every constraint has few of them.
    identity = sparse.eye_array(size, format="csr")
    slopes = sparse.diags_array(count.mean() / count) @ (identity - sparse.eye_array(size, k=-1))
    rises = sparse.csr_array(slopes)[1:] - sparse.csr_array(slopes)[:-1]
    rules = sparse.vstack([slopes, -slopes, -rises[:first], rises[final:]])
    return _program(mean, count, identity, rules, np.arange(rules.shape[0]) < size)


def _program(
    mean: Floats, count: Floats, integrals: object, rules: object, limits: object
) -> float:
    """Minimise T, given |data's integral − integrals · x| ≤ T and rules · x ≤ limits, by HiGHS."""
    sparse, unit = scipy.sparse, count.mean()
    data, slack = np.cumsum(count * mean) / unit, sparse.coo_array(-np.ones((len(mean), 1)))
    fitted = sparse.coo_array(integrals)
    matrix = sparse.block_array(
        [[fitted, slack], [-fitted, slack], [sparse.coo_array(rules), None]]
    )
    cost = np.append(np.zeros(fitted.shape[1]), 1)
    upper = np.concatenate([data, -data, np.asarray(limits)])
    result = scipy.optimize.linprog(cost, matrix, upper, bounds=(None, None))
    return float(result.fun * unit) if result.success else math.nan


def parametric_distance(
    mean: Floats,
    count: Floats,
    curve: Callable[[Floats], Floats],
    limits: Sequence[tuple[float, float]],
) -> float:
    """Search the whole box, then polish the best points: a local minimum would reject too often."""
    low, high = np.array(limits, float).T
    unit = count.mean()

    def misfit(x: Floats) -> Floats:
        result: Floats = np.cumsum(count * (mean - curve(low + np.clip(x, 0, 1) * (high - low))))
        return np.nan_to_num(result / unit, nan=1e9, posinf=1e9, neginf=1e9)

    def distance(x: Floats) -> float:
        return float(abs(misfit(x)).max())

    def polish(x: Floats) -> Floats:
        # The maximum has corners; as a bound T on each misfit, the problem is smooth.
        within = {
            "type": "ineq",
            "fun": lambda v: (v[-1] + np.outer([1, -1], misfit(v[:-1]))).ravel(),
        }
        start, box = np.append(x, distance(x)), [(0, 1)] * len(x) + [(0, None)]
        found = scipy.optimize.minimize(lambda v: v[-1], start, bounds=box, constraints=within)
        return found.x[:-1]

    points = scipy.stats.qmc.Sobol(len(low), scramble=False).random_base2(min(5 + 2 * len(low), 12))
    starts = sorted(points, key=distance)[:4]
    return float(unit * min(map(distance, [*starts, *map(polish, starts)])))


def brownian_tail(x: Floats) -> Floats:
    """Return P(sup |W| > x) for a Brownian motion on [0, 1]."""
    odd = 2 * np.arange(40)[:, None] + 1
    signs = 1 - (odd - 1) % 4
    # The series by reflection needs ever more terms below 0.15, where the tail is 1 to rounding.
    series = 4 * (signs * scipy.special.ndtr(-odd * np.maximum(x, 0.15))).sum(axis=0)
    return np.minimum(series, 1)
