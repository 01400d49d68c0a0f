"""Tell which steps stand apart from the few hundred around them.

Steps lie in runs of 32 that are counted from the start of the series, so that no answer depends on
where a block begins. Each step is compared with the window of nine runs around its own. For large
data numba compiles this code as it is, as part of `spikes.py`.
"""

from typing import NamedTuple

import numpy as np

from xhurst._types import Floats, Ints

RUN = 32
WINDOW = 9 * RUN
_SIDE = 3 * RUN
_MIN_STEPS = 8  # for a spread
_SCREEN_FACTOR = 0.65  # on the threshold: a step under this is cleared without a closer look
_SIDE_FACTOR = 0.7  # on the threshold, for the steps on one side alone
_FREEDOM_PER_STEP = 0.6  # of a spread, since neighbouring steps are not independent


class Spread(NamedTuple):
    """The centre and standard deviation of ordinary steps."""

    centre: float
    deviation: float
    steps: int  # how many that is from


class Outlier(NamedTuple):
    at: int
    spread: Spread  # of the steps around it


def critical_distance(spread: Spread, z: float) -> float:
    """Return the distance that is as rare as z, by Student's t, since the spread is estimated."""
    freedom = _FREEDOM_PER_STEP * max(spread.steps, 1)
    return spread.deviation * np.sqrt(freedom * np.expm1(z * z / freedom))


def window_around(at: int, first: int, length: int) -> tuple[int, int]:
    """Return the start and stop of a step's window, which is moved inwards at the ends."""
    start = max(0, min(at - (at + first) % RUN - 4 * RUN, length - WINDOW))
    return start, min(start + WINDOW, length)


def find_outliers(
    steps: Floats, tested: Floats, rounding: Floats, first: int, z: float
) -> list[Outlier]:
    """Return those of `tested` that are over z deviations from the centre of the `steps` around.

    An outlier must also stand out from the steps on each side alone, or else the first steps of a
    louder stretch would count. `first` is the position of the arrays in the series.
    """
    found = [Outlier(0, Spread(0.0, 0.0, 0)) for _ in range(0)]  # so that numba knows the type
    run, spread, tiny = -1, Spread(0.0, 0.0, 0), 0.0
    for t in _suspects(steps, tested, first % RUN, z):
        if (t + first) // RUN != run:
            run, (low, high) = (t + first) // RUN, window_around(t, first, len(steps))
            tiny = float(np.nanmin(rounding[low:high]))
            spread = _spread(steps[low:high], np.nan, z, tiny)
        alone = abs(tested[t] - spread.centre) > critical_distance(spread, z)
        for side in steps[max(t - _SIDE, 0) : t], steps[t + 1 : t + 1 + _SIDE]:
            if alone:
                own = _spread(side, tested[t], z, tiny)
                far = abs(tested[t] - own.centre) > critical_distance(own, _SIDE_FACTOR * z)
                alone = own.steps < _MIN_STEPS or far
        if alone:
            found.append(Outlier(t, spread))
    return found


def _suspects(steps: Floats, tested: Floats, offset: int, z: float) -> Ints:
    """Return the steps that stand out from the quietest run nearby, which spares most a sort."""
    runs = -(-(offset + len(steps)) // RUN)
    padded = np.full(runs * RUN, np.nan)
    padded[offset : offset + len(steps)] = steps
    by_run = padded.reshape(runs, RUN)
    valid, ones = ~np.isnan(by_run), np.ones(RUN)
    count = np.where(valid, 1.0, 0.0) @ ones
    mean = np.where(valid, by_run, 0.0) @ ones / count
    distance = np.where(valid, np.abs(by_run - mean.reshape(runs, 1)), 0.0) @ ones / count
    # The mean distance is turned into a Gaussian standard deviation.
    size = np.where(count >= _MIN_STEPS, np.sqrt(np.pi / 2) * distance, np.inf)

    least, centre = np.full(runs, np.inf), np.zeros(runs)
    for offset_of_run in range(-2, 3):
        near = np.minimum(np.maximum(np.arange(runs) + offset_of_run, 0), runs - 1)
        centre = np.where(size[near] < least, mean[near], centre)
        least = np.minimum(size[near], least)
    limit = np.where(least < np.inf, _SCREEN_FACTOR * z * least, -1.0)
    padded[offset : offset + len(steps)] = tested
    return (
        np.flatnonzero(np.abs(by_run - centre.reshape(runs, 1)) > limit.reshape(runs, 1)) - offset
    )


def _spread(steps: Floats, without: float, z: float, tiny: float) -> Spread:
    """Describe the steps, apart from those that equal `without`.

    The centre is the median. Steps that equal it, such as dry days or an unchanged price, say
    nothing of how large the others are, and are left out. The deviation is the root mean square of
    the smallest three quarters, and then of all within z deviations, until no more come in. So it
    grows into a heavy tail, and stops short of values that stand apart.
    """
    steps = steps[~np.isnan(steps) & (steps != without)]
    centre = _of_rank(steps, len(steps) // 2) if len(steps) else np.nan
    distances = np.abs(steps - centre)
    # A line that fills a hole bends by less than a billionth of its rise.
    distances = distances[distances > tiny + 1e-9 * abs(centre) * (tiny > 0)]
    if not len(distances):
        return Spread(centre, np.nan, 0)
    # In units of that quartile, no square overflows.
    unit, limit, within = _of_rank(distances, 3 * len(distances) // 4), 1.0, 0
    while True:
        taken = distances[distances <= limit * unit] / unit
        deviation = np.sqrt((taken * taken).mean())
        reach, settled = z * deviation, len(taken) == within
        if settled and len(distances) - within > max(0.04 * len(distances), _MIN_STEPS):
            reach *= 2  # where many stand apart, as in bursty data, they must stand further
        if settled and reach <= limit:
            return Spread(centre, unit * deviation, within)
        within, limit = len(taken), max(limit, 2.0, reach)


def _of_rank(values: Floats, rank: int) -> float:
    return float(np.partition(values, rank)[rank])
