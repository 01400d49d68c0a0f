"""The paper's distance from the estimated integral to the nearest one in a class of curves.

Each function takes the means and counts of one series' valid segments, and returns
inf sup_j |Σ_{s ≤ j} count_s · (mean_s − curve_s)| over the class.
"""

import heapq
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from xhurst._types import Floats


def between(mean: Floats, count: Floats, low: float, high: float) -> float:
    """The distance is half the largest excess over any run, or all of it over a run from 0."""
    distance = 0.0
    for excess in mean - high, low - mean:
        total = np.cumsum(count * excess)
        distance = max(distance, total.max(), (total - np.minimum.accumulate(total)).max() / 2)
    return distance


def polynomial(mean: Floats, count: Floats, design: Floats) -> float:
    """`design` holds the means of the basis functions over the segments."""
    root = np.sqrt(count / count.mean())[:, None]
    basis = np.linalg.qr(design * root)[0] / root
    integrals = np.cumsum(basis * root**2, axis=0)
    return _program(
        mean, count, integrals, np.vstack([basis, -basis]), np.repeat([1, 0], len(mean))
    )


def shape(mean: Floats, count: Floats, name: str) -> float:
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


def parametric(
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


def tail(x: Floats) -> Floats:
    """Return P(sup |W| > x) for a Brownian motion on [0, 1]."""
    odd = 2 * np.arange(40)[:, None] + 1
    signs = 1 - (odd - 1) % 4
    # The series by reflection needs ever more terms below 0.15, where the tail is 1 to rounding.
    series = 4 * (signs * scipy.special.ndtr(-odd * np.maximum(x, 0.15))).sum(axis=0)
    return np.minimum(series, 1)
