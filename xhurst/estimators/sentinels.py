"""Find codes such as −999 that stand for missing values, by their distance from all the others.

A long run of one is a level of its own to its neighbours, so only the whole series can tell.
Values are (series, time).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel

_SIDE = 4  # distinct values kept at each end
_KEPT = 2 * _SIDE
_ENOUGH = 16  # other values, for a standard deviation
_ALONE = 5  # times as far must a value be that occurs only once
_OFTEN = 8  # repeats that are no chance
_CROWDED = 20  # gaps between extremes that stand in for a standard deviation
_COUNT, _MEAN, _SQUARES = range(3)


class Extremes(NamedTuple):
    """The lowest and highest distinct values of each series, and the moments of those between."""

    values: Floats  # (series, _KEPT + 1): sorted, then inf. The last place is room to insert.
    counts: Floats
    between: Floats  # (series, 3): their count, mean, and sum of squares about it

    @classmethod
    def none(cls, series: int) -> "Extremes":
        shape = series, _KEPT + 1
        return cls(np.full(shape, np.inf), np.zeros(shape), np.zeros((series, 3)))


@dataclass(frozen=True)
class Sentinels:
    kind: str
    threshold: float
    width = _KEPT

    def extremes(self, values: Floats, clocks: object) -> Extremes:
        found = Extremes.none(len(values))
        _gather(np.require(values, requirements=["C", "W"]), self._floor, *found)
        return found

    @staticmethod
    def merge(first: Extremes, second: Extremes) -> Extremes:
        out = Extremes(*(part.copy() for part in first))
        _merge(*out, *second)
        return out

    def choose(self, extremes: Extremes) -> Floats:
        """Return (series, width): the sentinels, and NaN in the other places."""
        out = np.full((len(extremes.values), _KEPT), np.nan)
        _choose(*extremes, self.threshold, self.kind == "noise", out)
        return out

    def mask(self, values: Floats, clocks: object, sentinels: Floats) -> Floats:
        missing = ~((values > self._floor) & (values < np.inf))
        for column in sentinels.T[~np.isnan(sentinels).all(axis=0)]:
            missing |= values == column[:, None]
        return np.where(missing, np.nan, values)

    @property
    def _floor(self) -> float:
        """Values up to this are missing."""
        return 0.0 if self.kind == "price" else -np.inf


@inline
def _pool(moments: Floats, count: float, mean: float, squares: float) -> None:
    """Add a group's moments, by the formula of Chan, Golub and LeVeque."""
    if count:
        share, distance = count / (moments[_COUNT] + count), mean - moments[_MEAN]
        moments[_SQUARES] += squares + moments[_COUNT] * share * distance * distance
        moments[_MEAN] += share * distance
        moments[_COUNT] += count


@inline
def _add(kept: Floats, counts: Floats, between: Floats, value: float, count: float) -> None:
    """Insert a value. If that makes one too many, the middle one is no longer an extreme."""
    place = 0
    while kept[place] < value:
        place += 1
    if kept[place] != value:
        for i in range(_KEPT, place, -1):
            kept[i], counts[i] = kept[i - 1], counts[i - 1]
        kept[place], counts[place] = value, 0
    counts[place] += count
    if counts[_KEPT]:
        _pool(between, counts[_SIDE], kept[_SIDE], 0.0)
        for i in range(_SIDE, _KEPT):
            kept[i], counts[i] = kept[i + 1], counts[i + 1]
        kept[_KEPT], counts[_KEPT] = np.inf, 0


@kernel
def _gather(x: Floats, floor: float, values: Floats, counts: Floats, between: Floats) -> None:
    for s in range(len(x)):
        kept, own, moments = values[s], counts[s], between[s]
        for t in range(x.shape[1]):
            value = np.float64(x[s, t])
            if kept[_SIDE - 1] < value < kept[_SIDE] and own[_KEPT - 1]:
                _pool(moments, 1.0, value, 0.0)
            elif floor < value < np.inf:
                _add(kept, own, moments, value, 1.0)


@kernel
def _merge(
    values: Floats, counts: Floats, between: Floats, more: Floats, times: Floats, rest: Floats
) -> None:
    for s in range(len(values)):
        for i in range(_KEPT):
            if times[s, i]:
                _add(values[s], counts[s], between[s], more[s, i], times[s, i])
        _pool(between[s], rest[s, _COUNT], rest[s, _MEAN], rest[s, _SQUARES])


@inline
def _usual_gap(kept: Floats, distinct: int) -> float:
    """Return the lower median of the gaps between neighbouring values."""
    usual = np.inf
    for i in range(distinct - 1):
        gap, smaller = kept[i + 1] - kept[i], 0
        for j in range(distinct - 1):
            smaller += kept[j + 1] - kept[j] <= gap
        if 2 * smaller >= distinct - 1:
            usual = min(usual, gap)
    return usual


@kernel
def _choose(
    values: Floats, counts: Floats, between: Floats, threshold: float, noise: bool, out: Floats
) -> None:
    for s in range(len(values)):
        kept, own, others = values[s], counts[s], between[s, _COUNT]
        distinct, total = 0, others
        while own[distinct]:
            total += own[distinct]
            distinct += 1
        if distinct < 3:
            continue
        # Rounded or counted values may have few levels: the spread is at least a usual gap.
        usual, measured = _usual_gap(kept, distinct), others >= _ENOUGH
        spread = max(usual, np.sqrt(between[s, _SQUARES] / others)) if measured else usual
        for end, way in (0, 1), (distinct - 1, -1):
            crowd = usual
            if noise and distinct == _KEPT:  # whose two tails may differ
                inner = end + way * (_SIDE - 1)
                crowd = min(usual, abs(kept[inner] - kept[inner - way]))
            gap = 0.0  # the widest between a value and the bulk
            for depth in range(min(_SIDE - 1, (distinct - 1) // 2) - 1, -1, -1):
                i = end + way * depth
                gap, common = max(gap, abs(kept[i + way] - kept[i])), own[i] > total / 4
                if common and (kept[i] == 0 or not (measured or kept[i] < 0)):
                    continue  # the base of intermittent data, such as rain
                if own[i] > 1 and measured:
                    found = gap > threshold * spread
                else:
                    found = gap > _ALONE * threshold * spread and (measured or own[i] > 1)
                # A path or a river can range further than a code lies from it. But its other
                # extremes are close together, and it does not come back to one time and again.
                if own[i] >= _OFTEN and gap > _CROWDED * threshold * crowd:
                    found |= not noise or (gap > spread and kept[i] != 0 and not common)
                if found:
                    out[s, i] = kept[i]
