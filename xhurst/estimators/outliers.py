"""Tell which steps stand apart from the few hundred around them.

Steps lie in runs of 32 that are counted from the start of the series, so that no answer depends on
where a block begins. Each is compared with the window of nine runs around its own.
"""

from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel

RUN = 32
WINDOW = 9 * RUN
_SIDE = 3 * RUN
_FEWEST, _MANY = 8, 0.04
_SUSPECT, _ONE_SIDE = 0.65, 0.7  # of the threshold
_FREEDOM = 0.6  # degrees of freedom of a spread, per step: neighbours are not independent
_STRAIGHT = 1e-9  # a stretch filled by a straight line bends by less than this share of its rise


class Usual(NamedTuple):
    centre: float
    spread: float
    steps: int  # that the spread is from


class Outlier(NamedTuple):
    at: int
    usual: Usual


@inline
def bar(usual: Usual, z: float) -> float:
    """Return the distance that is as rare as z, by Student's t, since the spread is estimated."""
    freedom = _FREEDOM * max(usual.steps, 1)
    return usual.spread * np.sqrt(freedom * np.expm1(z * z / freedom))


@inline
def window(at: int, first: int, length: int) -> tuple[int, int]:
    """Return the window of a step, moved inwards at the ends."""
    start = max(0, min(at - (at + first) % RUN - 4 * RUN, length - WINDOW))
    return start, min(start + WINDOW, length)


@kernel
def outliers(
    steps: Floats, judged: Floats, rounding: Floats, first: int, z: float
) -> list[Outlier]:
    """Return those of `judged` that are over z spreads from the centre of the `steps` around.

    An outlier must also stand out from the steps on each side alone, or else the first steps of a
    louder stretch would be. `first` is the position of the arrays in the series.
    """
    n, work = len(steps), np.empty(WINDOW)
    starts = np.arange(-(first % RUN), n, RUN)
    means, sizes = _by_run(steps, starts)
    found = [Outlier(0, Usual(0.0, 0.0, 0)) for _ in range(0)]
    for run, start in enumerate(starts):
        # The quietest run nearby clears most steps, and saves sorting their window.
        near = max(run - 2, 0)
        quiet = near + int(np.argmin(sizes[near : run + 3]))
        clear = _SUSPECT * z * sizes[quiet] if sizes[quiet] < np.inf else -1.0
        usual, tiny = Usual(np.nan, np.nan, -1), 0.0
        for t in range(max(int(start), 0), min(int(start) + RUN, n)):
            if not abs(judged[t] - means[quiet]) > clear:
                continue
            if usual.steps < 0:
                low, high = window(t, first, n)
                tiny = _least(rounding[low:high])
                usual = _describe(steps[low:high], np.nan, z, tiny, work)
            alone = abs(judged[t] - usual.centre) > bar(usual, z)
            for side in steps[max(t - _SIDE, 0) : t], steps[t + 1 : t + 1 + _SIDE]:
                if alone:
                    own = _describe(side, judged[t], z, tiny, work)
                    distance = abs(judged[t] - own.centre)
                    alone = own.steps < _FEWEST or distance > bar(own, _ONE_SIDE * z)
            if alone:
                found.append(Outlier(t, usual))
    return found


@kernel
def _by_run(steps: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """Return each run's mean, and its mean distance from that as a Gaussian standard deviation."""
    means, sizes = np.zeros(len(starts)), np.full(len(starts), np.inf)
    for run, start in enumerate(starts):
        own, total, count, distance = steps[max(start, 0) : start + RUN], 0.0, 0, 0.0
        for step in own:
            total += step if step == step else 0.0
            count += step == step
        if count >= _FEWEST:
            for step in own:
                distance += abs(step - total / count) if step == step else 0.0
            means[run], sizes[run] = total / count, np.sqrt(np.pi / 2) * distance / count
    return means, sizes


@kernel
def _describe(steps: Floats, without: float, z: float, tiny: float, work: Floats) -> Usual:
    """Return the centre and spread of the steps, but for those that equal `without`.

    The centre is the median. Steps that equal it, such as dry days or an unchanged price, say
    nothing of how large the others are, and are left out. The spread is the root mean square of
    the smallest three quarters, and then of all within z spreads, until no more come in: so it
    grows into a heavy tail, and stops short of values that stand apart.
    """
    valid = 0
    for step in steps:
        work[valid] = step
        valid += step == step and step != without
    centre, count = _select(work, valid, valid // 2) if valid else np.nan, 0
    for i in range(valid):
        work[count] = abs(work[i] - centre)
        count += work[count] > tiny + _STRAIGHT * abs(centre) * (tiny > 0)
    if not count:
        return Usual(centre, np.nan, 0)
    # In units of that quartile, so that no square overflows.
    unit, limit, within = _select(work, count, 3 * count // 4), 1.0, 0
    while True:
        squares, taken = 0.0, 0
        for i in range(count):
            if work[i] <= limit * unit:
                squares += (work[i] / unit) ** 2
                taken += 1
        spread = np.sqrt(squares / taken)
        reach = z * spread
        if taken == within and count - taken > max(_MANY * count, _FEWEST):
            reach *= 2  # so many, as in bursty data, must stand further apart
        if taken == within and reach <= limit:
            return Usual(centre, unit * spread, within)
        within, limit = taken, max(limit, 2.0, reach)


@inline
def _least(values: Floats) -> float:
    least = np.inf
    for value in values:
        least = value if value < least else least
    return least


@inline
def _select(values: Floats, count: int, rank: int) -> float:
    """Return the value of a rank among the first `count`, which are reordered (Hoare's method)."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if i > rank else high
    return float(values[rank])
