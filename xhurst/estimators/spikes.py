"""From outliers to bad samples and jumps.

In noise, an outlier is a bad sample. In a path, outlying steps that cancel enclose bad samples:

    spike  __|__      stretch  __|‾‾|__      jump  __|‾‾‾‾
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.estimators.outliers import WINDOW, Outlier, bar, outliers, window

_REACH = 32  # the most rows that a step spans, and that a bad stretch lasts
# A sample's fate depends on outliers within six reaches, they on a window, and it on its steps.
HALO = 6 * _REACH + WINDOW + _REACH
_CLOSE = 3  # rows between the outliers of one burst
_NEIGHBOURS = 12  # on each side, to predict a step from


class Bars(NamedTuple):
    """In Gaussian standard deviations."""

    sample: float
    jump: float


class Moves(NamedTuple):
    """The change into each sample since the last valid one, NaN if none is in reach."""

    change: Floats
    rows: Ints  # that it spans
    following: Ints  # the sample whose change starts from this one, or 0


@dataclass(frozen=True, eq=False)
class Spikes:
    """For series of `n` samples. `breaks` holds the first position after each gap."""

    kind: str
    threshold: float
    n: int
    breaks: Ints

    def find(self, values: Floats, first: int) -> tuple[Bools, Floats]:
        """Return which samples are bad, and the jump into each, of the logarithm for prices.

        `values` are (series, time) from position `first` on, finite or NaN. The answer holds for
        samples that have a halo of them on both sides, or the end of the series.
        """
        x = np.array(values, np.float64, order="C")
        bad, jumps = np.zeros(x.shape, bool), np.zeros(x.shape)
        if self.kind == "noise":
            _in_noise(x, first, self.threshold, bad)
            return bad, jumps
        after_gap = np.zeros(x.shape[1], bool)
        low, high = np.searchsorted(self.breaks, [first, first + x.shape[1]])
        after_gap[self.breaks[low:high] - first] = True
        # A false jump changes all that follows. So it must be as rare in a whole series as a false
        # outlier is in one sample: n exp(−z²/2) = exp(−threshold²/2).
        bars = Bars(self.threshold, math.hypot(self.threshold, math.sqrt(2 * math.log(self.n))))
        if self.kind == "price":
            np.log(x, out=x)
        rounding = 4 * float(np.finfo(values.dtype).eps) * (abs(x) + (self.kind == "price"))
        _in_paths(x, rounding, after_gap, first, bars, bad, jumps)
        return bad, jumps

    def shifted(self, values: Floats, jumps: Floats) -> Floats:
        """Take the sum of the jumps so far out of each value. Where it is 0, no bit changes."""
        with np.errstate(over="ignore"):
            return values * np.exp(-jumps) if self.kind == "price" else values - jumps


@kernel
def _in_noise(x: Floats, first: int, z: float, bad: Bools) -> None:
    exact = np.zeros(x.shape[1])
    for s in range(len(x)):
        for outlier in outliers(x[s], x[s], exact, first, z):
            bad[s, outlier.at] = True


@kernel
def _in_paths(
    x: Floats, rounding: Floats, after_gap: Bools, first: int, bars: Bars, bad: Bools, jumps: Floats
) -> None:
    n = x.shape[1]
    moves = Moves(np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64))
    steps, judged = np.empty(n), np.empty(n)
    for s in range(len(x)):
        last = -_REACH - 1
        for t in range(n):
            last = -_REACH - 1 if after_gap[t] else last
            change, rows = np.nan, t - last
            moves.following[t] = 0
            if not np.isnan(x[s, t]):
                if rows <= _REACH:
                    change, moves.following[last] = x[s, t] - x[s, last], t
                last = t
            moves.change[t], moves.rows[t] = change, rows
            steps[t] = change if rows == 1 else np.nan
            # Per row, which bounds the change across missing samples whatever H is. Standing
            # still is no outlier, however steep the drift.
            judged[t] = change / rows if change else np.nan
        found = outliers(steps, judged, rounding[s], first, bars.sample)
        unpaired = _pair(found, moves, bars.sample, bad[s])
        for i, outlier in enumerate(found):
            if not unpaired[i] or _is_one_sample(outlier, moves, bars.sample, bad[s]):
                continue
            t, usual = outlier
            if abs(judged[t] - usual.centre) > bar(usual, bars.jump):
                expected = _expected(steps, outlier, first, bars.sample)
                jumps[s, t] = _excess(moves, t, usual.centre) - expected


@inline
def _excess(moves: Moves, t: int, centre: float) -> float:
    return float(moves.change[t] - moves.rows[t] * centre)


@inline
def _cancels(total: float, outlier: Outlier, moves: Moves, rows: int, z: float) -> bool:
    """Tell whether steps from an outlier on, over some rows, return to where the path can be."""
    size = abs(_excess(moves, outlier.at, outlier.usual.centre))
    return abs(total) <= min(size, rows * bar(outlier.usual, z)) / 2


@kernel
def _bursts(found: list[Outlier], moves: Moves, z: float, bad: Bools) -> Bools:
    """Mark bursts of outliers that cancel as a whole, and return which outliers remain."""
    free, start, total = np.ones(len(found), np.bool_), 0, 0.0
    for i, outlier in enumerate(found):
        opening = found[start]
        total += _excess(moves, outlier.at, opening.usual.centre)
        if i + 1 == len(found) or found[i + 1].at - outlier.at > _CLOSE:
            rows = outlier.at - opening.at
            if rows <= _REACH and _cancels(total, opening, moves, rows + moves.rows[opening.at], z):
                bad[opening.at : outlier.at] = True
                free[start : i + 1] = False
            start, total = i + 1, 0.0
    return free


@kernel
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
                    total += _excess(moves, found[j].at, outlier.usual.centre)
                    rows = found[j].at - outlier.at + moves.rows[outlier.at]
                    if _cancels(total, outlier, moves, rows, z):
                        bad[outlier.at : found[j].at] = True
                        still[i : j + 1] = False
                        break
                j += 1
        free, reach = still, 2 * reach
    return free


@inline
def _is_one_sample(outlier: Outlier, moves: Moves, z: float, bad: Bools) -> bool:
    """Mark the sample before or after a lone outlier, if that explains it.

    It does if the step on its other side cancels the outlier without quite being one, or if it
    has none, as at an end or a gap.
    """
    t, centre = outlier.at, outlier.usual.centre
    before, after = t - moves.rows[t], moves.following[t]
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


@kernel
def _expected(steps: Floats, outlier: Outlier, first: int, z: float) -> float:
    """Predict a step's distance from the centre from the steps around it, by least squares.

    The centre alone would leave a kink in a smooth path, and an offset in a rough one. The two
    regressors are the sum of the nearest steps, and a tapered sum of more.
    """
    limit, (low, high) = bar(outlier.usual, z), window(outlier.at, first, len(steps))
    y = np.zeros(high - low + 2 * _NEIGHBOURS)
    for t in range(low, high):
        size = (steps[t] - outlier.usual.centre) / limit
        y[t - low + _NEIGHBOURS] = size if abs(size) < 1 else 0.0
    aa = ab = bb = ay = by = own_a = own_b = 0.0
    for t in range(_NEIGHBOURS, len(y) - _NEIGHBOURS):
        a, b = y[t - 1] + y[t + 1], 0.0
        for lag in range(1, _NEIGHBOURS):
            b += (1 - lag / _NEIGHBOURS) ** 2 * (y[t - lag] + y[t + lag])
        if t - _NEIGHBOURS + low == outlier.at:
            own_a, own_b = a, b
        elif y[t]:
            aa, ab, bb, ay, by = aa + a * a, ab + a * b, bb + b * b, ay + a * y[t], by + b * y[t]
    determinant = aa * bb - ab * ab
    if determinant <= 1e-3 * aa * bb:
        return 0.0
    predicted = (own_a * (bb * ay - ab * by) + own_b * (aa * by - ab * ay)) / determinant
    return limit * min(max(predicted, -0.5), 0.5)
