"""Find codes such as −999 that stand for missing values, by their distance from all other values.

To its neighbours, a long run of one code looks like a level, so only the whole series can tell.
Values have the shape (series, time).
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats

_PER_END = 4  # distinct values that are kept at each end
_MIN_OTHERS = 16  # values between those, for a standard deviation
_SINGLE_FACTOR = 5  # threshold multiplier for a value seen only once
_MIN_REPEATS = 8  # so many repeats of an extreme value are not by chance
_GAP_FACTOR = 20  # threshold multiplier where a gap between extremes replaces the deviation
_TILE = 1 << 16  # samples at a time, so that temporaries stay in cache


class MeanAndSquares(NamedTuple):
    count: Floats  # type: ignore[assignment]
    mean: Floats
    squares: Floats  # about the mean

    def pooled_with(self, other: "MeanAndSquares") -> "MeanAndSquares":
        """By the formula of Chan, Golub and LeVeque."""
        share, distance = (
            other.count / np.maximum(self.count + other.count, 1),
            other.mean - self.mean,
        )
        squares = self.squares + other.squares + self.count * share * distance * distance
        return MeanAndSquares(self.count + other.count, self.mean + share * distance, squares)


class Extremes(NamedTuple):
    """The lowest and highest distinct values of each series, and the moments of those between."""

    values: Floats  # sorted, and then ∞ if there are fewer
    counts: Floats
    between: MeanAndSquares

    @classmethod
    def of(cls, x: Floats, weights: Floats | None = None) -> "Extremes":
        """x is NaN where it is missing. Each value counts once, or as often as its weight."""
        x, values, counts = np.array(x, np.float64, order="C"), [], []

        def total(y: Floats) -> Floats:
            return y.sum(axis=1) if weights is None else (y * weights).sum(axis=1)

        for extreme in [np.fmin, np.fmax] * _PER_END:
            values.append(extreme.reduce(x, axis=1))
            counts.append(total(found := x == values[-1][:, None]))
            x[found] = np.nan
        count = total(left := x == x)
        mean = total(np.where(left, x, 0)) / np.maximum(count, 1)
        between = MeanAndSquares(count, mean, total(np.where(left, x - mean[:, None], 0) ** 2))
        kept = np.where(np.isnan(values), np.inf, values).T
        order = np.argsort(kept, axis=1)
        kept, times = (np.take_along_axis(y, order, axis=1) for y in (kept, np.array(counts).T))
        return cls(kept, times, between)


@dataclass(frozen=True)
class FillCodes:
    """A fit in two passes: find each series' codes, and then make them NaN."""

    kind: str
    threshold: float
    width = 2 * _PER_END

    @np.errstate(all="ignore")
    def summarise(self, values: Floats, clocks: object) -> Extremes:
        rows, parts = min(values.shape[1], _TILE), []
        for first in range(0, len(values), _TILE // rows):
            some = values[first : first + _TILE // rows]
            tiles = (some[:, start : start + rows] for start in range(0, some.shape[1], rows))
            each = (Extremes.of(np.where(self._is_valid(tile), tile, np.nan)) for tile in tiles)
            extremes = reduce(self.merge, each)
            parts.append((extremes.values, extremes.counts, *extremes.between))
        kept, counts, *between = map(np.concatenate, zip(*parts, strict=True))
        return Extremes(kept, counts, MeanAndSquares(*between))

    @np.errstate(all="ignore")
    def merge(self, first: Extremes, second: Extremes) -> Extremes:
        values, counts = (
            np.hstack([first.values, second.values]),
            np.hstack([first.counts, second.counts]),
        )
        both = Extremes.of(np.where(counts > 0, values, np.nan), counts)
        return both._replace(
            between=first.between.pooled_with(second.between).pooled_with(both.between)
        )

    @np.errstate(all="ignore")
    def finish(self, extremes: Extremes) -> Floats:
        """Return each series' codes, with NaN in the other places."""
        values, counts, between = extremes
        distinct = np.count_nonzero(counts, axis=1)
        mirror = np.maximum(distinct[:, None] - 1 - np.arange(self.width), 0)
        downwards = (np.take_along_axis(y, mirror, axis=1) for y in (values, counts))
        # Rounded or counted values may have few levels, so the spread is at least a typical gap.
        gaps = np.sort(np.where(counts[:, 1:] > 0, np.diff(values), np.inf))
        typical_gap = np.take_along_axis(gaps, np.maximum(distinct[:, None] - 2, 0) // 2, axis=1)
        measured = between.count[:, None] >= _MIN_OTHERS
        deviation = np.sqrt(between.squares / between.count)[:, None]
        spread = np.where(measured, np.fmax(typical_gap, deviation), typical_gap)
        total, codes = (counts.sum(axis=1) + between.count)[:, None], np.full(values.shape, np.nan)

        for end, (ordered, repeats) in enumerate([(values, counts), tuple(downwards)]):
            inward, depth = abs(np.diff(ordered[:, :_PER_END])), np.arange(_PER_END - 1)
            candidate = depth < (distinct[:, None] - 1) // 2
            # Each candidate's gap is the widest between it and the bulk.
            gap = np.maximum.accumulate(np.where(candidate, inward, 0)[:, ::-1], axis=1)[:, ::-1]
            value, count = ordered[:, depth], repeats[:, depth]
            common, spacing = count > total / 4, typical_gap
            if self.kind == "noise":  # whose two tails may differ
                own = np.minimum(typical_gap, inward[:, -1:])
                spacing = np.where(distinct[:, None] == self.width, own, typical_gap)

            factor = np.where((count > 1) & measured, 1, _SINGLE_FACTOR)
            found = (gap > factor * self.threshold * spread) & (measured | (count > 1))
            # A path or a river can range further than a code lies from it. But its other extremes
            # are close together, and it does not return to one of them again and again.
            recurs = (count >= _MIN_REPEATS) & (gap > _GAP_FACTOR * self.threshold * spacing)
            found |= recurs & ((self.kind != "noise") | ((gap > spread) & (value != 0) & ~common))
            # A common value at one end is the base of intermittent data, such as rain.
            is_base = common & ((value == 0) | ~(measured | (value < 0)))
            codes[:, end * _PER_END + depth] = np.where(found & candidate & ~is_base, value, np.nan)
        return codes

    def apply(self, values: Floats, clocks: object, numbers: Floats) -> Floats:
        missing = ~self._is_valid(values)
        for code in numbers.T[~np.isnan(numbers).all(axis=0)]:
            missing |= values == code[:, None]
        return np.where(missing, np.nan, values)

    def _is_valid(self, values: Floats) -> Bools:
        return (values > (0.0 if self.kind == "price" else -np.inf)) & (values < np.inf)
