"""The twin of `sums_at_lag` in `estimators/uneven/triples.py`, which walks once along the times."""

from typing import TYPE_CHECKING

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import inline, kernel

if TYPE_CHECKING:
    from xhurst.estimators.uneven.triples import Path, TripleRule


def sums_at_lag(path: "Path", a: int, edges: Floats, rule: "TripleRule") -> Floats:
    x, rounding = np.ascontiguousarray(path.x), np.ascontiguousarray(path.rounding)
    return _walk(path.times, x, path.run, rounding, path.straightness, 1.0 * a, edges, *rule)


@inline
def _nearest(t: Floats, start: int, target: float, tie: float) -> int:
    while start + 1 < len(t) and target - t[start] >= (0.5 + tie) * (t[start + 1] - t[start]):
        start += 1
    return start


@kernel
def _walk(
    t: Floats,
    x: Floats,
    run: Ints,
    rounding: Floats,
    straightness: float,
    a: float,
    edges: Floats,
    tolerance: float,
    centres_per_lag: int,
    tie: float,
) -> Floats:
    out, longest_weight = np.zeros((5, len(edges) - 1, x.shape[1])), max(a / 2, 1)
    before = after = cell = 0
    last_bin = last_centre = -np.inf
    first = int(np.searchsorted(t, edges[0] - 2 * longest_weight))
    for i in range(first, int(np.searchsorted(t, edges[-1]))):
        own_bin = np.floor(t[i] * (centres_per_lag / a) + tie)
        if own_bin == last_bin:
            continue
        w = min(t[i] - last_centre, longest_weight)
        last_bin, last_centre = own_bin, t[i]
        before, after = _nearest(t, before, t[i] - a, tie), _nearest(t, after, t[i] + a, tie)
        p, q = t[i] - t[before], t[after] - t[i]
        fits = (min(p, q) > a / tolerance + tie) & (max(p, q) < a * tolerance - tie)
        if not (fits & (run[before] == run[after]) & (t[i] >= edges[0])):
            continue
        while t[i] >= edges[cell + 1]:
            cell += 1
        factor = 2 / (p + q)
        for j in range(x.shape[1]):
            old, new = x[i, j] - x[before, j], x[after, j] - x[i, j]
            chi = (p * new - q * old) * factor
            square = chi * chi * (abs(chi) > max(rounding[i, j], straightness * abs(new + old)))
            out[0, cell, j] += w * square
            out[1, cell, j] += w * square * square
            out[2, cell, j] += w
            out[3, cell, j] += w * w
            out[4, cell, j] += w * (p * q * factor / a - 1)
    return out
