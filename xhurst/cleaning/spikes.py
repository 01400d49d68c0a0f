"""Find bad samples and jumps, from the steps that stand apart from the few hundred around them.

In noise, such an outlier is a bad sample. In a path, outliers that cancel enclose bad samples:

    spike  __|__      stretch  __|‾‾|__      jump  __|‾‾‾‾

Steps lie in runs of 32 that are counted from the start of the series, so that no answer depends on
where a block begins. Each step is compared with the window of nine runs around its own. NumPy
screens all steps at once. The suspects are then judged one by one, in functions that numba compiles
as they are for large data.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.kernels import compilable

DEFAULT_THRESHOLD = 6  # in standard deviations
_RUN = 32  # steps
_WINDOW = 9 * _RUN
_SIDE = 3 * _RUN
_MIN_STEPS = 8  # for a spread
_SCREEN_FACTOR = 0.65  # on the threshold: a step under this is cleared without a closer look
_SIDE_FACTOR = 0.7  # on the threshold, for the steps on one side alone
_FREEDOM_PER_STEP = 0.6  # of a spread, since neighbouring steps are not independent
_REACH = 32  # the most rows that a step spans, and that a bad stretch lasts
# Whether a sample is bad depends on the outliers within six reaches, on their windows, and on the
# samples that those windows' steps start from.
HALO = 6 * _REACH + _WINDOW + _REACH
_BURST_ROWS = 3  # at most, between the outliers of one burst
_NEIGHBOURS = 12  # on each side, to predict a step from
_DISTANCES = abs(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1))
_NEAREST, _TAPER = 1.0 * (_DISTANCES == 1), (1 - _DISTANCES / _NEIGHBOURS) ** 2 * (_DISTANCES > 0)


class Thresholds(NamedTuple):
    """In Gaussian standard deviations."""

    sample: float
    jump: float


class Spread(NamedTuple):
    """The centre and standard deviation of ordinary steps."""

    centre: float
    deviation: float
    steps: int  # how many that is from


class Outlier(NamedTuple):
    at: int
    spread: Spread  # of the steps around it


class Moves(NamedTuple):
    """The change into each sample since the last valid one, NaN if none is in reach."""

    change: Floats
    rows: Ints  # that it spans, or 0


@dataclass(frozen=True, eq=False)
class Spikes:
    """For series of `n` samples. `breaks` holds the first position after each gap."""

    kind: str
    threshold: float
    n: int
    breaks: Ints

    @np.errstate(all="ignore")
    def find(self, values: Floats, first: int) -> tuple[Bools, Floats]:
        """Return which samples are bad, and the jump into each, of the logarithm for prices.

        `values` are (series, time) from position `first` on, finite or NaN. The answer holds for
        samples that have a halo of them on both sides, or the end of the series.
        """
        x = np.array(values, np.float64, order="C")
        bad, jumps = np.zeros(x.shape, bool), np.zeros(x.shape)
        if self.kind == "noise":
            _in_noise(x, _suspects(x, x, first, self.threshold), first, self.threshold, bad)
            return bad, jumps
        low, high = np.searchsorted(self.breaks, [first, first + x.shape[1]])
        # A false jump changes all that follows. So it must be as rare in a whole series as a false
        # outlier is in one sample: n exp(−z²/2) = exp(−threshold²/2).
        z = Thresholds(self.threshold, math.hypot(self.threshold, math.sqrt(2 * math.log(self.n))))
        if self.kind == "price":
            np.log(x, out=x)
        rounding = 4 * float(np.finfo(values.dtype).eps) * (abs(x) + (self.kind == "price"))
        moves = _moves(x, self.breaks[low:high] - first)
        steps = np.where(moves.rows == 1, moves.change, np.nan)
        # The change per row bounds a step across missing samples, whatever H is. Standing still is
        # no outlier, however steep the drift.
        tested = np.where(moves.change != 0, moves.change / moves.rows, np.nan)
        suspects = _suspects(steps, tested, first, z.sample)
        for s, outlier in _in_paths(moves, steps, tested, suspects, rounding, first, z, bad):
            excess = moves.change[s, outlier.at] - moves.rows[s, outlier.at] * outlier.spread.centre
            jumps[s, outlier.at] = excess - _expected(steps[s], outlier, first, z.sample)
        return bad, jumps

    def shifted(self, values: Floats, jumps: Floats) -> Floats:
        """Take the sum of the jumps so far out of each value. Where it is 0, no bit changes."""
        with np.errstate(over="ignore"):
            return values * np.exp(-jumps) if self.kind == "price" else values - jumps


@compilable
def _in_noise(x: Floats, suspects: Bools, first: int, z: float, bad: Bools) -> None:
    exact = np.zeros(x.shape[1])
    for s in range(len(x)):
        for outlier in _find_outliers(x[s], x[s], suspects[s], exact, first, z):
            bad[s, outlier.at] = True


@compilable
def _in_paths(
    all_moves: Moves,
    steps: Floats,
    tested: Floats,
    suspects: Bools,
    rounding: Floats,
    first: int,
    z: Thresholds,
    bad: Bools,
) -> list[tuple[int, Outlier]]:
    """Mark the bad samples, and return the outliers that are jumps, each with its series."""
    jumps = []
    for s in range(len(steps)):
        moves = Moves(all_moves.change[s], all_moves.rows[s])
        found = _find_outliers(steps[s], tested[s], suspects[s], rounding[s], first, z.sample)
        unpaired = _pair(found, moves, z.sample, bad[s])
        for i, outlier in enumerate(found):
            if not unpaired[i] or _is_one_sample(outlier, moves, z.sample, bad[s]):
                continue
            t, spread = outlier
            if abs(tested[s, t] - spread.centre) > _critical_distance(spread, z.jump):
                jumps.append((s, outlier))
    return jumps


# Which steps are outliers


def _find_outliers(
    steps: Floats, tested: Floats, suspects: Bools, rounding: Floats, first: int, z: float
) -> list[Outlier]:
    """Return those of `tested` that are over z deviations from the centre of the `steps` around.

    An outlier must also stand out from the steps on each side alone, or else the first steps of a
    louder stretch would count. `first` is the position of the arrays in the series.
    """
    found = [Outlier(0, Spread(0.0, 0.0, 0)) for _ in range(0)]  # so that numba knows the type
    run, spread, tiny = -1, Spread(0.0, 0.0, 0), 0.0
    places: Ints = np.nonzero(suspects)[0]
    for t in places:
        if (t + first) // _RUN != run:
            run, (low, high) = (t + first) // _RUN, _window_around(t, first, len(steps))
            tiny = float(np.nanmin(rounding[low:high]))
            spread = _spread(steps[low:high], np.nan, z, tiny)
        alone = abs(tested[t] - spread.centre) > _critical_distance(spread, z)
        for side in steps[max(t - _SIDE, 0) : t], steps[t + 1 : t + 1 + _SIDE]:
            if alone:
                own = _spread(side, tested[t], z, tiny)
                far = abs(tested[t] - own.centre) > _critical_distance(own, _SIDE_FACTOR * z)
                alone = own.steps < _MIN_STEPS or far
        if alone:
            found.append(Outlier(t, spread))
    return found


def _critical_distance(spread: Spread, z: float) -> float:
    """Return the distance that is as rare as z, by Student's t, since the spread is estimated."""
    freedom = _FREEDOM_PER_STEP * max(spread.steps, 1)
    return spread.deviation * np.sqrt(freedom * np.expm1(z * z / freedom))


def _window_around(at: int, first: int, length: int) -> tuple[int, int]:
    """Return the start and stop of a step's window, which is moved inwards at the ends."""
    start = max(0, min(at - (at + first) % _RUN - 4 * _RUN, length - _WINDOW))
    return start, min(start + _WINDOW, length)


def _suspects(steps: Floats, tested: Floats, first: int, z: float) -> Bools:
    """Mark the steps that stand out from the quietest run nearby, which spares most a sort."""
    (series, length), offset = steps.shape, first % _RUN
    runs, own = -(-(offset + length) // _RUN), np.s_[:, offset : offset + length]
    padded = np.full((series, runs * _RUN), np.nan)
    padded[own] = steps
    by_run, ones = padded.reshape(series, runs, _RUN), np.ones(_RUN)
    valid = ~np.isnan(by_run)
    count = valid @ ones
    mean = np.where(valid, by_run, 0.0) @ ones / count
    distance = np.where(valid, abs(by_run - mean[..., None]), 0.0) @ ones / count
    # The mean distance is turned into a Gaussian standard deviation.
    size = np.where(count >= _MIN_STEPS, np.sqrt(np.pi / 2) * distance, np.inf)

    least, centre = np.full(size.shape, np.inf), np.zeros(size.shape)
    for offset_of_run in range(-2, 3):
        near = np.clip(np.arange(runs) + offset_of_run, 0, runs - 1)
        centre = np.where(size[:, near] < least, mean[:, near], centre)
        least = np.minimum(size[:, near], least)
    limit = np.where(least < np.inf, _SCREEN_FACTOR * z * least, -1.0)
    padded[own] = tested
    far = abs(by_run - centre[..., None]) > limit[..., None]
    return np.ascontiguousarray(far.reshape(series, -1)[own])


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
    # Near the largest float a distance can overflow, and the loop below would then never end.
    distances = distances[np.isfinite(distances)]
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


# What the outliers of a path mean


def _moves(x: Floats, breaks: Ints) -> Moves:
    """No move spans a gap in time. `breaks` holds the first position after each."""
    valid, position = ~np.isnan(x), np.arange(x.shape[1])
    previous = np.full(x.shape, -1)
    np.maximum.accumulate(np.where(valid, position, -1)[:, :-1], axis=1, out=previous[:, 1:])
    last_break = np.repeat([0, *breaks], np.diff([0, *breaks, len(position)]))
    linked = valid & (previous >= np.maximum(last_break, position - _REACH))
    change = x - np.take_along_axis(x, previous, axis=1)
    return Moves(np.where(linked, change, np.nan), (position - previous) * linked)


def _following(moves: Moves, t: int) -> int:
    """Return the sample whose change starts from this one, or 0."""
    for later in range(t + 1, min(t + _REACH + 1, len(moves.rows))):
        if moves.rows[later] == later - t:
            return later
    return 0


def _excess(moves: Moves, t: int, centre: float) -> float:
    return float(moves.change[t] - moves.rows[t] * centre)


def _cancels(total: float, outlier: Outlier, moves: Moves, rows: int, z: float) -> bool:
    """Tell whether steps from an outlier on, over some rows, return to where the path can be."""
    size = abs(_excess(moves, outlier.at, outlier.spread.centre))
    return abs(total) <= min(size, rows * _critical_distance(outlier.spread, z)) / 2


def _bursts(found: list[Outlier], moves: Moves, z: float, bad: Bools) -> Bools:
    """Mark bursts of outliers that cancel as a whole, and return which outliers remain."""
    free, start, total = np.ones(len(found), np.bool_), 0, 0.0
    for i, outlier in enumerate(found):
        opening = found[start]
        total += _excess(moves, outlier.at, opening.spread.centre)
        if i + 1 == len(found) or found[i + 1].at - outlier.at > _BURST_ROWS:
            rows = outlier.at - opening.at
            if rows <= _REACH and _cancels(total, opening, moves, rows + moves.rows[opening.at], z):
                bad[opening.at : outlier.at] = True
                free[start : i + 1] = False
            start, total = i + 1, 0.0
    return free


def _pair(found: list[Outlier], moves: Moves, z: float, bad: Bools) -> Bools:
    """Mark the samples between outliers that cancel, and return which outliers remain.

    The nearest go first, all at once. Pairing from left to right would make the answer depend on
    where a block begins, and could take the good stretch between two spikes for the bad one.
    """
    free, reach = _bursts(found, moves, z, bad), 1
    while reach <= _REACH:
        still = free.copy()
        for i, outlier in enumerate(found):
            total, j = 0.0, i
            while free[i] and j < len(found) and found[j].at - outlier.at <= reach:
                if free[j]:
                    total += _excess(moves, found[j].at, outlier.spread.centre)
                    rows = found[j].at - outlier.at + moves.rows[outlier.at]
                    if _cancels(total, outlier, moves, rows, z):
                        bad[outlier.at : found[j].at] = True
                        still[i : j + 1] = False
                        break
                j += 1
        free, reach = still, 2 * reach
    return free


def _is_one_sample(outlier: Outlier, moves: Moves, z: float, bad: Bools) -> bool:
    """Mark the sample before or after a lone outlier, if that explains it.

    It does if the step on its other side cancels the outlier without quite being one, or if it
    has none, as at an end or a gap.
    """
    t, centre = outlier.at, outlier.spread.centre
    before, after = t - moves.rows[t], _following(moves, t)
    for sample, other in (t, after), (before, before):
        if not other or np.isnan(moves.change[other]):
            continue
        total = _excess(moves, t, centre) + _excess(moves, other, centre)
        if _cancels(total, outlier, moves, moves.rows[t] + moves.rows[other], z):
            bad[sample] = True
            return True
    if not after or np.isnan(moves.change[before]):
        bad[before if after else t] = True
        return True
    return False


def _expected(steps: Floats, outlier: Outlier, first: int, z: float) -> float:
    """Predict a step's distance from the centre from the steps around it, by least squares.

    The centre alone would leave a kink in a smooth path, and an offset in a rough one. The two
    regressors are the sum of the nearest steps, and a tapered sum of more.
    """
    limit = _critical_distance(outlier.spread, z)
    low, high = _window_around(outlier.at, first, len(steps))
    sizes = (steps[low:high] - outlier.spread.centre) / limit
    y = np.where(abs(sizes) < 1, sizes, 0.0)
    a, b = (np.convolve(y, w)[_NEIGHBOURS:-_NEIGHBOURS] for w in (_NEAREST, _TAPER))
    own_a, own_b = a[outlier.at - low], b[outlier.at - low]
    y[outlier.at - low] = 0
    a, b = a * (y != 0), b * (y != 0)
    aa, ab, bb, ay, by = a @ a, a @ b, b @ b, a @ y, b @ y
    determinant = aa * bb - ab * ab
    if determinant <= 1e-3 * aa * bb:
        return 0.0
    predicted = (own_a * (bb * ay - ab * by) + own_b * (aa * by - ab * ay)) / determinant
    return limit * min(max(predicted, -0.5), 0.5)
