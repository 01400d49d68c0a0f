"""Second differences of unevenly spaced samples. Nothing is averaged or interpolated.

For a sample X and a lag a, take the samples X₋ and X₊ that are nearest to a before it and after it,
at the distances p and q. They form a triple if both distances lie between a / 1.5 and 1.5 a, and

    χ = 2 [p (X₊ − X) − q (X − X₋)] / (p + q)

is then close to an even increment at the lag h = 2 p q / (p + q). Each triple has the weight w of
the time that it stands for. Times count first lags, so the lags are 1, 2, 4, ….
"""

from typing import NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.estimators.increments import Differences, Rounding
from xhurst.estimators.variogram.cells import LEAD
from xhurst.kernels import has_kernel


class TripleRule(NamedTuple):
    tolerance: float = 1.5
    # Triples that lie closer together say nearly the same, so a long lag takes far fewer of them.
    centres_per_lag: int = 8
    tie: float = 1e-6  # keeps rounding from deciding a tie, of which whole numbers have many


_RULE = TripleRule()


class TripleSums(NamedTuple):
    """Sums over triples, with the lags along the first axis."""

    squares: Floats  # Σ w χ²
    fourths: Floats  # Σ w χ⁴
    weights: Floats  # Σ w
    weights_squared: Floats
    offsets: Floats  # Σ w (h / a − 1)

    @classmethod
    def unstack(cls, fields: Floats) -> "TripleSums":
        return cls(*np.split(fields, len(cls._fields)))


class Path(NamedTuple):
    """Some series at the same distinct times."""

    times: Floats
    x: Floats  # (time, series)
    run: Ints  # no triple may join two runs
    rounding: Floats  # a χ within this counts as 0
    straightness: float  # and so does one within this share of the rise


def reach(lags: list[int], side: str) -> tuple[float, float]:
    """Return how far the sums read before a cell, and after it."""
    longest, lead = _RULE.tolerance * lags[-1], LEAD[side]
    return (2 - lead) * longest + lags[-1], lead * longest + 1


def sum_triples(
    chi: Differences, columns: Ints, edges: Floats, lags: list[int], side: str
) -> Floats:
    """Return stacked TripleSums in the cells between some times, for columns that start alike.

    A triple counts at its centre. For a one-sided window it counts at the far end of its reach.
    """
    times, x = times_of(chi, columns[0]), chi.x[:, columns]
    run = np.searchsorted(
        chi.increments.breaks - chi.block.starts[columns[0]], np.arange(len(x)), "right"
    )
    inside, alike = np.isfinite(times), dict[bytes, list[int]]()
    times, x, run = times[inside], x[inside], run[inside]
    for column, valid in enumerate(np.packbits(np.isfinite(x.T), axis=1)):
        alike.setdefault(valid.tobytes(), []).append(column)

    out = np.zeros((len(TripleSums._fields), len(lags), len(edges) - 1, len(columns)))
    make_path = _integral_of_slices if chi.is_noise else _last_at_each_time
    for group in alike.values():
        path = make_path(times, x[:, group], run, chi.rounding)
        for j, a in enumerate(lags if len(path.times) > 2 else []):
            delay = (1 - LEAD[side]) * _RULE.tolerance * a
            out[:, j][..., group] = sums_at_lag(path, a, edges - delay, _RULE)
    return out.reshape(-1, *out.shape[2:])


def times_of(chi: Differences, column: int) -> Floats:
    """Return the time of each row of a column, in first lags."""
    assert chi.increments.outline is not None
    return chi.block.times_of(column) / chi.increments.outline.unit


def _last_at_each_time(times: Floats, x: Floats, run: Ints, rounding: Rounding) -> Path:
    rows = np.flatnonzero(np.isfinite(x[:, 0]))
    rows = rows[np.diff(times[rows], append=np.inf) > 0]
    eps, floor, straightness = rounding
    return Path(times[rows], x[rows], run[rows], 4 * eps * abs(x[rows]) + floor, straightness)


def _integral_of_slices(times: Floats, x: Floats, run: Ints, rounding: Rounding) -> Path:
    """Each value is the mean over a slice, which reaches halfway to the stamps beside it."""
    valid, firsts = np.isfinite(x[:, 0]), np.flatnonzero(np.diff(times, prepend=-np.inf))
    # No χ depends on the mean, and without it the running sum keeps more digits.
    x = np.where(valid[:, None], x - x[valid.argmax()], 0)
    counts, times, run = np.add.reduceat(1.0 * valid, firsts), times[firsts], run[firsts]
    means = np.add.reduceat(x, firsts) / np.maximum(counts, 1)[:, None]
    edges = (times[1:] + times[:-1]) / 2
    integral = np.cumsum(means[:-1] * np.diff(edges, prepend=edges[:1])[:, None], axis=0)
    unknown = (counts[1:-1] == 0) | (run[2:] != run[:-2])
    run = np.cumsum(np.append(0, unknown))
    return Path(edges, integral, run, np.zeros_like(integral), rounding.straightness)


@has_kernel("triples")
def sums_at_lag(path: Path, a: int, edges: Floats, rule: TripleRule) -> Floats:
    """Return the fields of TripleSums, for the triples whose centres lie between the edges."""
    t, x, longest_weight = path.times, path.x, max(a / 2, 1)
    tolerance, centres_per_lag, tie = rule
    first, last = np.searchsorted(t, [edges[0] - 2 * longest_weight, edges[-1]])
    bins = np.floor(t[first:last] * (centres_per_lag / a) + tie)
    centre = first + np.flatnonzero(np.diff(bins, prepend=-np.inf))
    w = np.minimum(np.diff(t[centre], prepend=-np.inf), longest_weight)

    before, after = _nearest(t, t[centre] - a, tie), _nearest(t, t[centre] + a, tie)
    p, q = t[centre] - t[before], t[after] - t[centre]
    fits = (np.minimum(p, q) > a / tolerance + tie) & (np.maximum(p, q) < a * tolerance - tie)
    kept = np.flatnonzero(fits & (path.run[before] == path.run[after]))
    before, centre, after = before[kept], centre[kept], after[kept]
    p, q, w = p[kept, None], q[kept, None], w[kept, None]

    old, new = x[centre] - x[before], x[after] - x[centre]
    chi = 2 * (p * new - q * old) / (p + q)
    rounding = np.maximum(path.rounding[centre], path.straightness * abs(new + old))
    squares = chi * (chi * (abs(chi) > rounding))
    terms = w * squares, w * squares**2, w, w * w, w * (2 * p * q / (p + q) / a - 1)
    cuts = np.searchsorted(t[centre], edges)
    return np.array(np.broadcast_arrays(*(_sum_between(y, cuts) for y in terms)))


def _nearest(times: Floats, targets: Floats, tie: float) -> Ints:
    return (np.interp(targets, times, np.arange(len(times))) + (0.5 - tie)).astype(np.intp)


def _sum_between(y: Floats, cuts: Ints) -> Floats:
    out, filled = np.zeros((len(cuts) - 1, y.shape[1])), np.diff(cuts) > 0
    out[filled] = np.add.reduceat(y[: cuts[-1]], cuts[:-1][filled])
    return out
