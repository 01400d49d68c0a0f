"""A measure against the scale, and the slope of its logarithm."""

import bisect
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.estimators.flags import Flag
from xhurst.estimators.fluctuation.moments import Moments
from xhurst.estimators.fluctuation.windows import OverWindows

# Eight to a decade, from 10 to 31,623: a block must see the longest window, which bounds them.
USUAL_SCALES = tuple(round(10 ** (i / 8)) for i in range(8, 37))
USUAL_WINDOWS = 4  # that a default scale must have, from each end


def usual_scales(longest: int) -> tuple[int, ...]:
    """Return the default scales up to a length, and two at least."""
    return USUAL_SCALES[: max(2, bisect.bisect(USUAL_SCALES, longest))]


class Curve(NamedTuple):
    """The series run along the last axis."""

    values: Floats  # (scale, power, series)
    slope: Floats  # (power, series)
    windows: Floats  # (scale, series)
    flag: Floats


@dataclass(frozen=True, kw_only=True)
class CurveOfWindows(OverWindows):
    usual: bool  # whether the scales are the default; one that was asked for needs only one window

    counts_zeros: ClassVar[bool]  # whether flat windows count in a mean of positive powers
    root: ClassVar[int] = 1  # that is taken of the mean, where the measure is a square

    @abstractmethod
    def exponent(self, logs: Floats) -> Floats:
        """Return the estimate from the logarithms of the curve, with the scales first."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The axes that each field of a `Curve` has before that of the series."""
        scales, powers = len(self.scales), len(self.powers)
        return dict(zip(Curve._fields, [(scales, powers), (powers,), (scales,), ()], strict=True))

    def finish(self, parts: Floats, _: Floats) -> list[Floats]:
        """Return the rows of each field of the `Curve` in turn, from the totals of each block."""
        curve = self.curve(self.merged(parts))
        return [row for field in curve for row in field.reshape(-1, field.shape[-1])]

    def curve(self, sums: Moments) -> Curve:
        fewest = USUAL_WINDOWS * len(self.origins(self.scales[0])) if self.usual else 1
        few = sums.windows < fewest
        logs = sums.log_means(self.powers, self.counts_zeros) / self.root
        logs = np.where(few, np.nan, logs).swapaxes(0, 1)
        flat = ~few & (sums.varying == 0)
        dropped = ~few & ~flat & (sums.varying < sums.windows)
        dropped &= not self.counts_zeros or min(self.powers) <= 0
        bits = Flag.TOO_FEW_PAIRS.where(few | (len(self.scales) < 2))
        if self.usual:
            # A series that is closed up has the scales of longer ones, which it would not alone.
            lead = self.span(self.scales[0]) - self.scales[0]
            bits[len(usual_scales((self.n - lead) // USUAL_WINDOWS)) :] = 0
        bits |= Flag.FLAT.where(flat) | Flag.ZEROS_DROPPED.where(dropped)
        flag = np.bitwise_or.reduce(bits, axis=0)
        return Curve(np.exp(logs), self.exponent(logs), sums.windows, flag.astype(float))

    def slope(self, logs: Floats) -> Floats:
        """Return the slope against ln s by least squares, over the scales that have a value."""
        known = np.isfinite(logs)
        x = np.log(self.scales)[:, None, None] * known
        x = (x - x.sum(axis=0) / known.sum(axis=0)) * known
        y = np.where(known, logs - np.fmax.reduce(logs), 0)
        return (x * y).sum(axis=0) / (x * x).sum(axis=0)
