"""The twin of `sums_at_lag` in `estimators/uneven/triples.py`, which walks once along the times.

At random times the processor cannot predict a branch, so rows are counted and not tested in turn.
"""

from typing import TYPE_CHECKING

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import inline, kernel

if TYPE_CHECKING:
    from xhurst.estimators.triples import Path, TripleRule

_STEPS = 8  # that are tested at once


def sums_at_lag(path: "Path", a: int, edges: Floats, rule: "TripleRule") -> Floats:
    x, rounding = np.ascontiguousarray(path.x), np.ascontiguousarray(path.rounding)
    return _walk(path.times, x, path.run, rounding, path.straightness, 1.0 * a, edges, *rule)


@kernel
def _centres(t: Floats, first: int, last: int, bins_per_time: float, tie: float) -> Ints:
    """Return the first row in each bin."""
    rows, count, last_bin = np.empty(last - first + 1, np.intp), 0, -np.inf
    for i in range(first, last):
        own_bin, rows[count] = np.floor(t[i] * bins_per_time + tie), i
        count, last_bin = count + (own_bin != last_bin), own_bin
    return rows[:count]


@inline
def _nearest(t: Floats, start: int, target: float, tie: float) -> int:
    """Walk on to the nearest row, by counting how many of the next few steps are half done."""
    while start + _STEPS < len(t):
        passed = 0
        for k in range(_STEPS):
            passed += _half_done(t, start + k, target, tie)
        start += passed
        if passed < _STEPS:
            return start
    while start + 1 < len(t) and _half_done(t, start, target, tie):
        start += 1
    return start


@inline
def _half_done(t: Floats, row: int, target: float, tie: float) -> int:
    now, then = t[np.uint64(row)], t[np.uint64(row + 1)]
    return int(target - now >= (0.5 + tie) * (then - now))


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
    last_centre = -np.inf
    first = int(np.searchsorted(t, edges[0] - 2 * longest_weight))
    for i in _centres(t, first, int(np.searchsorted(t, edges[-1])), centres_per_lag / a, tie):
        w, last_centre = min(t[i] - last_centre, longest_weight), t[i]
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
