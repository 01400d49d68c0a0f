"""Cut a sequence of segment values into regimes of constant mean, by least squares.

1. Each regime is searched for its best split, and for the best run inside it that differs from the
   rest, which no single split would show. Whichever is more significant is cut.
2. Each cut moves to its best place between its neighbours, and 1 is tried again.
3. Cuts that their neighbours have made needless are dropped, the weakest first.

The p-value of no change at all comes from the first round alone, so it does not depend on alpha.
It decides whether there is a change: the later rounds only add more, and the last cut always stays.

A round takes linear time, and a series without a change takes one round. For large data, numba
compiles this code as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.estimators.tapers import SegmentVariances, variance_at
from xhurst.inference.scans import run_pvalue, split_pvalue
from xhurst.kernels import compilable

PARTS = 8  # of a segment, to which a change is placed
_SPIKE_VALUES = 2  # one spike spoils this many, so the shortest run that is tried is longer by that
_SPLIT_SHARE = 0.7  # of alpha goes to the splits, and the rest to the runs
_CLIP = 2.5  # standard deviations from the median of five
_GROWTH = 1.4  # from one length of run to the next
_MAX_MOVES = 4  # rounds of moving the cuts


class _Values(NamedTuple):
    """The valid segments of one series. The sums start from 0, and so are one longer."""

    y: Floats
    w: Floats
    total: Floats  # Σ w y; for the search, of the clipped y
    mass: Floats  # Σ w
    variances: SegmentVariances
    shortest: int  # the fewest values in a regime
    least: float  # a floor for the variance of a value of unit weight


class SearchOptions(NamedTuple):
    alpha: float
    level: float
    by_shares: bool  # whether to place a change within the values beside it
    min_values: int  # in a series
    shortest: int  # the fewest values in a regime


class ChangeFields(NamedTuple):
    """For each series, and then each change or regime. Places are indices of segments."""

    number: Floats
    pvalue: Floats
    too_many: Floats
    change_point: Floats  # in PARTS, from the start of the first
    earliest: Floats  # the first that the change may lie in
    latest: Floats  # the last
    H: Floats
    stderr: Floats


def _mean(v: _Values, start: int, stop: int) -> float:
    return (v.total[stop] - v.total[start]) / (v.mass[stop] - v.mass[start])


def _gain(v: _Values, start: int, cut: int, stop: int) -> float:
    """Return the fall in the weighted sum of squares from one cut."""
    before, whole = v.mass[cut] - v.mass[start], v.mass[stop] - v.mass[start]
    excess = (v.total[cut] - v.total[start]) * whole - (v.total[stop] - v.total[start]) * before
    return excess * excess / (before * (whole - before) * whole)


def _best_cut(v: _Values, start: int, stop: int) -> tuple[int, float]:
    best, most = start + v.shortest, 0.0
    for cut in range(start + v.shortest, stop - v.shortest + 1):
        gain = _gain(v, start, cut, stop)
        if gain > most:
            best, most = cut, gain
    return best, most


def _best_run(v: _Values, start: int, stop: int, length: int, stride: int) -> tuple[int, float]:
    """Return the start of the run that differs most from the rest, and its gain."""
    mean, whole = _mean(v, start, stop), v.mass[stop] - v.mass[start]
    best, most = start + v.shortest, 0.0
    for i in range(start + v.shortest, stop - v.shortest - length + 1, stride):
        a, b = i, i + length
        inside = v.mass[b] - v.mass[a]
        excess = v.total[b] - v.total[a] - mean * inside
        if excess * excess > most * inside * (whole - inside):
            best, most = i, excess * excess / (inside * (whole - inside))
    return best, most * whole


def _step(v: _Values, i: int) -> float:
    """Return the variance of a value of unit weight, judged by one difference."""
    return (v.y[i] - v.y[i - 1]) ** 2 * v.w[i] * v.w[i - 1] / (v.w[i] + v.w[i - 1])


def _steps(v: _Values, cuts: Ints, regimes: int) -> float:
    """Add up the differences within regimes, each over what fBm of the regime's H would give."""
    total = 0.0
    for r in range(regimes):
        own = 0.0
        for i in range(cuts[r] + 1, cuts[r + 1]):
            own += _step(v, i)
        total += own / variance_at(v.variances.step, _mean(v, cuts[r], cuts[r + 1]))
    return total


def _freedom(differences: int, regimes: int) -> float:
    """Satterthwaite's, for squares of which neighbours have a correlation of ¼."""
    return differences**2 / (differences + (differences - regimes) / 2)


def _search(
    v: _Values, start: int, stop: int, steps: float, regimes: int
) -> tuple[int, int, float]:
    """Return a regime's best two cuts, of which the second is 0 for a split, and their p-value."""
    size, H, differences = stop - start, _mean(v, start, stop), len(v.y) - regimes
    if size < 2 * v.shortest:
        return 0, 0, math.inf
    per_step, long_run = variance_at(v.variances.step, H), variance_at(v.variances.long_run, H)
    # The differences across the new cuts are no part of the noise.
    cut, gain = _best_cut(v, start, stop)
    variance = long_run * (steps - _step(v, cut) / per_step) / (differences - 1)
    freedom = _freedom(differences - 1, regimes + 1)
    least = split_pvalue(gain / max(variance, v.least), freedom, size, v.shortest) / _SPLIT_SHARE
    found = cut, 0

    freedom, longest = _freedom(differences - 2, regimes + 2), size - 2 * v.shortest
    length = v.shortest + _SPIKE_VALUES
    lengths = 1 + math.log(max(longest / length, 1.0)) / math.log(_GROWTH)
    while length <= longest:
        stride, longer = max(1, length // 4), round(length * (_GROWTH - 1))
        first, gain = _best_run(v, start, stop, length, stride)
        across = (_step(v, first) + _step(v, first + length)) / per_step
        t2 = gain / max(long_run * (steps - across) / (differences - 2), v.least)
        if t2 > 4:
            delta, places = size / (length * (size - length)), (longest - length) // stride + 1
            pvalue = run_pvalue(t2, freedom, delta, places, stride, longer)
            pvalue *= lengths / (1 - _SPLIT_SHARE)
            if pvalue < least:
                least, found = pvalue, (first, first + length)
        length += longer
    return found[0], found[1], least


def _move_cuts(v: _Values, cuts: Ints, low: int, high: int) -> None:
    """Move each of some cuts to its best place between its neighbours."""
    for _ in range(_MAX_MOVES):
        moved = False
        for r in range(low, high):
            best = _best_cut(v, cuts[r - 1], cuts[r + 1])[0]
            moved, cuts[r] = moved or best != cuts[r], best
        if not moved:
            break


def _grow(v: _Values, alpha: float, cuts: Ints, spare: Ints) -> int:
    """Cut while any regime needs it, and return the number of regimes."""
    cuts[0], cuts[1], regimes = 0, len(v.y), 1
    while True:
        # Once there is a change, the regimes share half of alpha.
        level = alpha if regimes == 1 else alpha / (2 * regimes)
        steps, more = _steps(v, cuts, regimes), 0
        for r in range(regimes):
            first, second, pvalue = _search(v, cuts[r], cuts[r + 1], steps, regimes)
            if not pvalue < level:
                first = second = 0
            for cut in first, second, cuts[r + 1]:
                if cut:
                    spare[more], more = cut, more + 1
        if more == regimes:
            return regimes
        regimes = more
        for r in range(regimes):
            cuts[r + 1] = spare[r]
        _move_cuts(v, cuts, 1, regimes)


def _weakest(
    v: _Values, cuts: Ints, regimes: int, dispersion: float, freedom: float
) -> tuple[int, float]:
    """Return the cut that does the least between its neighbours, and its p-value."""
    weakest, least = 1, math.inf
    for r in range(1, regimes):
        start, stop = cuts[r - 1], cuts[r + 1]
        variance = variance_at(v.variances.long_run, _mean(v, start, stop))
        t2 = _gain(v, start, cuts[r], stop) / variance
        if t2 < least:
            weakest, least = r, t2
    size = cuts[weakest + 1] - cuts[weakest - 1]
    return weakest, split_pvalue(least / dispersion, freedom, size, v.shortest)


def _noise(v: _Values, cuts: Ints, regimes: int) -> tuple[float, float]:
    """Return the variance within regimes over that of fBm, and its degrees of freedom."""
    differences = len(v.y) - regimes
    return max(_steps(v, cuts, regimes) / differences, v.least), _freedom(differences, regimes)


def _drop(v: _Values, cuts: Ints, regimes: int, cut: int) -> int:
    """Remove a cut, move its neighbours, and return the number of regimes left."""
    for r in range(cut, regimes):
        cuts[r] = cuts[r + 1]
    _move_cuts(v, cuts, max(cut - 1, 1), min(cut + 1, regimes - 1))
    return regimes - 1


def _pvalue(v: _Values, cuts: Ints) -> float:
    """Return the least alpha at which the first round makes a cut that step 3 would not drop."""
    size = len(v.y)
    cuts[0], cuts[1] = 0, size
    first, second, to_cut = _search(v, 0, size, _steps(v, cuts, 1), 1)
    regimes = 3 if second else 2
    cuts[1], cuts[2], cuts[regimes] = first, second, size
    _move_cuts(v, cuts, 1, regimes)
    dispersion, freedom = _noise(v, cuts, regimes)
    weakest, to_keep = _weakest(v, cuts, regimes, dispersion, freedom)
    if second:
        # Either both ends of a run stand, at half of alpha, or one stands alone.
        regimes = _drop(v, cuts, regimes, weakest)
        to_keep = min(2 * to_keep, _weakest(v, cuts, regimes, dispersion, freedom)[1])
    return min(max(to_cut, to_keep), 1.0)


def _prune(v: _Values, alpha: float, most: int, cuts: Ints, regimes: int) -> tuple[int, bool]:
    """Return the number of regimes left, and whether a cut had to go only for being too many."""
    (dispersion, freedom), too_many = _noise(v, cuts, regimes), False
    while regimes > 2:
        weakest, pvalue = _weakest(v, cuts, regimes, dispersion, freedom)
        if pvalue < alpha / 2:
            if regimes <= most + 1:
                break
            too_many = True
        regimes = _drop(v, cuts, regimes, weakest)
    return regimes, too_many


def _locate(
    v: _Values, start: int, stop: int, dispersion: float, level: float, odds: Floats
) -> tuple[int, float, int, int]:
    """Return the median of a cut's likelihood, as a cut and a shift from it, and the interval."""
    best, most = _best_cut(v, start, stop)
    variance = dispersion * variance_at(
        v.variances.long_run, (_mean(v, start, best) + _mean(v, best, stop)) / 2
    )
    low, high, total = start + v.shortest, stop - v.shortest, 0.0
    for cut in range(low, high + 1):
        exponent = (_gain(v, start, cut, stop) - most) / (2 * variance)
        total += math.exp(exponent) if exponent > -30 else 0.0
        odds[cut] = total
    earliest = median = latest = low
    for cut in range(low, high):
        earliest += odds[cut] < total * (1 - level) / 2
        median += odds[cut] < total / 2
        latest += odds[cut] < total * (1 + level) / 2
    below = odds[median - 1] if median > low else 0.0
    return median, (total / 2 - below) / (odds[median] - below) - 0.5, earliest, latest


def _shift_by_shares(v: _Values, start: int, cut: int, stop: int) -> float:
    """Return how far a change lies from a cut, if the values beside it mix the two means."""
    before, after, shift = _mean(v, start, cut - 1), _mean(v, cut + 1, stop), -1.0
    for i in cut - 1, cut:
        shift += min(max((v.y[i] - after) / (before - after), 0.0), 1.0) if before != after else 0.5
    return shift


def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


def _clip(raw: _Values, out: Floats) -> None:
    """Clip each value to near the median of five: the tests rest on the tails of a normal law."""
    y, size, total = raw.y, len(raw.y), 0.0
    for i in range(1, size):
        total += _step(raw, i)
    limit2 = _CLIP**2 * total / (size - 1)
    for i in range(size):
        j = min(max(i, 2), size - 3)
        a, b, c, d = y[j - 2], y[j - 1], y[j + 1], y[j + 2]
        median = _median_of_three(y[j], max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))
        out[i] = y[i]
        if (y[i] - median) ** 2 * raw.w[i] > limit2:
            out[i] = median + math.copysign(math.sqrt(limit2 / raw.w[i]), y[i] - median)


def _cumulate(v: _Values, y: Floats) -> None:
    v.total[0] = v.mass[0] = total = mass = 0.0
    for i in range(len(v.y)):
        total, mass = total + v.w[i] * y[i], mass + v.w[i]
        v.total[i + 1], v.mass[i + 1] = total, mass


@compilable
def find_changes(
    means: Floats,
    pairs: Floats,
    least_variances: Floats,
    variances: SegmentVariances,
    options: SearchOptions,
    out: ChangeFields,
) -> None:
    """Fill `out`, which starts as NaN, for the series that have enough values."""
    room = means.shape[1] + 1
    y, clipped, w, odds = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    total, clipped_total, mass = np.empty(room), np.empty(room), np.empty(room)
    index, cuts, spare = (
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
    )
    for s in range(len(means)):
        size = 0
        for i in range(means.shape[1]):
            y[size], w[size], index[size] = means[s, i], pairs[s, i], i
            size += pairs[s, i] > 0
        if size < options.min_values:
            continue
        least = max(least_variances[s], 1e-24)
        raw = _Values(y[:size], w[:size], total, mass, variances, options.shortest, least)
        v = _Values(y[:size], w[:size], clipped_total, mass, variances, options.shortest, least)
        _clip(raw, clipped)
        _cumulate(raw, y)
        _cumulate(v, clipped)
        pvalue = _pvalue(v, cuts)
        cuts[1], regimes, too_many = size, 1, False
        if pvalue < options.alpha:
            regimes = _grow(v, options.alpha, cuts, spare)
            regimes, too_many = _prune(v, options.alpha, out.earliest.shape[1], cuts, regimes)
        dispersion = _steps(raw, cuts, regimes) / (size - regimes)
        # Values that all agree to rounding, as in a periodic series, have no spread to test by.
        if not dispersion > 1e-20:
            continue
        out.number[s], out.pvalue[s], out.too_many[s] = regimes - 1, pvalue, too_many
        for r in range(1, regimes):
            cuts[r], shift, earliest, latest = _locate(
                v, cuts[r - 1], cuts[r + 1], max(dispersion, least), options.level, odds
            )
            if options.by_shares:
                shift = _shift_by_shares(raw, cuts[r - 1], cuts[r], cuts[r + 1])
            out.change_point[s, r - 1] = round(PARTS * (index[cuts[r] - 1] + 1 + shift))
            out.earliest[s, r - 1], out.latest[s, r - 1] = index[earliest - 1], index[latest]
        for r in range(regimes):
            out.H[s, r] = H = _mean(raw, cuts[r], cuts[r + 1])
            count = mass[cuts[r + 1]] - mass[cuts[r]]
            out.stderr[s, r] = math.sqrt(dispersion * variance_at(variances.long_run, H) / count)
