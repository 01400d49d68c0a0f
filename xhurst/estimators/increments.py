"""Second differences χ of a path X, from which every estimate of H is made.

    χ_a(t) = X(t) − 2 X(t − a) + X(t − 2a)        E χ_a² ∝ a^2H

A pair is a fine increment χ at the lag k, which is the scale, and a coarse one χ̃ at the lag 2k.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Block, shift
from xhurst.engine.cells import Cells
from xhurst.engine.windows import Piece, Window, moving_sum
from xhurst.kernels import has_kernel

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)


_OUTLINE_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Outline:
    """Uneven times in brief: enough to plan halos by, and small enough to send with every task."""

    times: Floats  # of every `stride`-th row, and of the last. The first is 0.
    stride: int
    unit: float = 1.0  # the first lag, in which all spans are counted

    @classmethod
    def of(cls, times: Floats) -> "Outline":
        stride = math.ceil(len(times) / _OUTLINE_POINTS)
        return cls(np.append(times[::stride], times[-1]), stride)

    @property
    def duration(self) -> float:
        return float(self.times[-1]) / self.unit

    def share_before(self, rows: Floats, n: int) -> Floats:
        """Return about how much of the duration has passed at some of the n rows."""
        known = np.minimum(self.stride * np.arange(len(self.times)), n - 1)
        return np.interp(rows, known, self.times) / self.times[-1]

    def rows_within(self, span: float) -> int:
        """Return more rows than any span of this length holds."""
        ends = np.searchsorted(self.times, self.times + span * self.unit, "right")
        return self.stride * (int((ends - np.arange(len(ends))).max()) + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Increments:
    """The settings that turn samples into increments."""

    kind: str
    scale: int
    breaks: Ints  # the first position after each gap in time
    eps: float  # the relative precision of the samples
    bridge: bool = False  # whether the long increments of noise reach across missing samples
    outline: Outline | None = None  # of the times, if the samples are unevenly spaced

    @property
    def evenly_spaced(self) -> bool:
        return self.outline is None

    def extent(self, n: int) -> int:
        """Return the length of a series of n samples, in the steps that lags are counted in."""
        return n if self.outline is None else int(min(self.outline.duration, 2.0**60)) + 1

    def reach(self, lag: int) -> int:
        """Return how many samples an increment needs before its last one."""
        return 2 * lag - (self.kind == "noise")

    @property
    def pair_reach(self) -> int:
        """How many samples a pair needs before its last one, and so the position of the first."""
        return self.reach(2 * self.scale)

    def lags(self, count: int) -> list[int]:
        """Return the lags k, 2k, 4k, …."""
        return [self.scale << octave for octave in range(count)]

    def from_lag(self, steps: float) -> "Increments":
        """Return the increments of uneven samples whose first lag is so many steps."""
        assert self.outline is not None
        return replace(self, outline=replace(self.outline, unit=steps))

    def unbridged(self) -> "Increments":
        """For logarithms of single squares, since a bridged square is right only on average."""
        return replace(self, bridge=False)


class Rounding(NamedTuple):
    """What bounds the rounding error of χ. A χ within that bound counts as exactly 0."""

    eps: float  # relative to the size of a sample
    floor: float  # absolute
    straightness: (
        float  # relative to the rise, since a line that fills a hole is never quite straight
    )


class Pairs(NamedTuple):
    """The pair that ends at each sample, or sums of those. An invalid pair adds nothing."""

    fine: Floats  # χ²
    coarse: Floats  # χ̃²
    count: Floats  # type: ignore[assignment]  # 1 for a valid pair
    flat: Floats  # 1 where both increments are 0, which is not a valid pair

    def total(self) -> "Pairs":
        """Add up along the last axis."""
        return Pairs(*(field.sum(axis=-1) for field in self))


class Differences:
    """The increments of one block of data."""

    def __init__(self, increments: Increments, block: Block) -> None:
        self.increments, self.block = increments, block
        self.is_noise, price = increments.kind == "noise", increments.kind == "price"
        self.x = logarithm(block.x) if price else block.x
        # The rounding of a price is relative, so in its logarithm it is absolute.
        eps, floor = (_EPS, 4 * increments.eps) if price else (increments.eps, 0.0)
        self.rounding = Rounding(eps, floor, max(1e-9, eps))
        self._last_sums = 1, self.x, self.x

    def squares(self, lag: int) -> Floats:
        """Return χ² at each row: NaN where a sample is missing, or χ would span a gap."""
        return self.corrected_squares(lag)[0]

    def corrected_squares(self, lag: int) -> tuple[Floats, Floats | None]:
        """Return χ², and what bridging took off it, if any."""
        squares = unbridged_squares(self, lag)
        if not self.needs_bridging(lag):
            return squares, None
        squares, corrections = _bridge(self.block, lag, self.rounding.eps, squares)
        if self.since_gap is not None:
            squares[self.since_gap < 2 * lag] = np.nan
        return squares, corrections

    def pairs(self, centred: bool = False) -> Pairs:
        """Return the pair at each row. If `centred`, χ is taken one lag earlier, in χ̃'s middle."""
        return Pairs(*pair_fields(self, self.increments.scale, centred, (0, 1, 2, 3)))

    def valid_pairs(self, centred: bool = False) -> Floats:
        """Return only the `count` of `pairs`."""
        return pair_fields(self, self.increments.scale, centred, (2,))[0]

    def sum_pairs(self, cells: Cells, centred: bool = False) -> Floats:
        """Return the fields of `pairs`, summed in cells."""
        return pair_sums(self, cells, [self.increments.scale], centred)[0]

    def without(self, rows: Bools) -> "Differences":
        """Return the increments that neither end at one of some rows, nor reach across one."""
        index = np.arange(self.block.count, dtype=np.float64)[:, None]
        since = index - np.maximum.accumulate(np.where(rows, index, -np.inf))
        others = copy(self)
        others.since_gap = since if self.since_gap is None else np.minimum(since, self.since_gap)
        return others

    def needs_bridging(self, lag: int) -> bool:
        return self.increments.bridge and self.is_noise and lag > 2 and self._has_holes

    @cached_property
    def _has_holes(self) -> bool:
        return _has_holes(self.block)

    @cached_property
    def since_gap(self) -> Floats | None:
        """How many samples lie between the last gap and each row; None if no gap is near."""
        block, breaks, columns = self.block, self.increments.breaks, {}
        for start in set(block.starts.tolist()) if breaks.size else ():
            inside = breaks[slice(*np.searchsorted(breaks, [start, start + block.count]))] - start
            if inside.size:
                runs = np.diff(inside, prepend=0, append=block.count)
                columns[start] = np.arange(block.count) - np.repeat([-np.inf, *inside], runs)
        if not columns:
            return None
        since = np.full(self.x.shape, np.inf)
        for start, column in columns.items():
            since[:, block.starts == start] = column[:, None]
        return since

    def moving_sums(self, length: int) -> tuple[Floats, Floats]:
        """Return the sums of noise over the last `length` samples, and of its absolute values.

        They are built by doubling, because a running sum would spread a missing value.
        """
        if length == 1:
            return self.x, abs(self.x)
        if length != self._last_sums[0]:
            sums, sizes = (y + shift(y, length // 2) for y in self.moving_sums(length // 2))
            if length % 2:
                oldest = shift(self.x, length - 1)
                sums, sizes = sums + oldest, sizes + abs(oldest)
            self._last_sums = length, sums, sizes
        return self._last_sums[1:]


@has_kernel("increments")
def unbridged_squares(differences: Differences, lag: int) -> Floats:
    eps, floor, straightness = differences.rounding
    if differences.is_noise:
        new, sizes = differences.moving_sums(lag)
        old, rounding = shift(new, lag), eps * (sizes + shift(sizes, lag))
    else:
        middle = shift(differences.x, lag)
        new = differences.x - middle
        old = shift(new, lag)
        rounding = np.maximum(4 * eps * abs(middle) + floor, straightness * abs(new + old))
    chi = new - old
    squares = chi * (chi * (abs(chi) > rounding))
    if differences.since_gap is not None:
        # In noise, the first value after a gap is the step across it, such as an overnight return.
        squares[differences.since_gap < 2 * lag] = np.nan
    return squares


@has_kernel("increments")
def pair_fields(
    differences: Differences, scale: int, centred: bool, fields: tuple[int, ...]
) -> Floats:
    """Return some fields of Pairs, given by their indices."""
    fine, coarse = differences.squares(scale), differences.squares(2 * scale)
    if centred:
        fine = shift(fine, scale)
    size = abs(fine + coarse)  # a bridged square can be negative
    valid = (size > 0) & (size < np.inf)
    pairs = np.where(valid, fine, 0), np.where(valid, coarse, 0), valid, size == 0
    return np.array([pairs[i] for i in fields], np.float64)


@has_kernel("cells")
def pair_sums(
    differences: Differences, cells: Cells, scales: Sequence[int], centred: bool
) -> Floats:
    """Return sums of Pairs, with the shape (scale, field, cell, series)."""
    each = (pair_fields(differences, scale, centred, (0, 1, 2, 3)) for scale in scales)
    return np.array([[cells.sum(field) for field in fields] for fields in each])


@has_kernel("increments")
def logarithm(prices: Floats) -> Floats:
    """A price that is not positive counts as missing."""
    return np.log(np.where(prices > 0, prices, np.nan))


@has_kernel("increments")
def ratio_estimate(fine: Floats, coarse: Floats) -> Floats:
    """Return H = ½ log₂(φ₂ / φ₁), from means or sums of χ² and χ̃²; NaN if they overflowed."""
    return np.where(fine + coarse < np.inf, np.log2(coarse / fine) / 2, np.nan)


def _has_holes(block: Block) -> bool:
    """Tell whether a valid sample follows a missing one, after the start of its series."""
    valid = np.isfinite(block.x)
    return not valid.all() and bool((valid[1:] & ~valid[:-1] & (block.positions()[1:] > 0)).any())


def _bridge(block: Block, lag: int, eps: float, squares: Floats) -> tuple[Floats, Floats]:
    """Fill in the squares that a missing sample left NaN. Also return what was taken off each."""
    (run,) = Window(1 - lag, 0).pieces()
    squares, corrections = bridged_squares(block.x, block.position, run, eps, squares)
    if block.starts.min() < 0 or block.position < 2 * lag:
        squares[block.positions() < 2 * lag - 1] = np.nan  # no hole lies before the series
    return squares, corrections


@has_kernel("increments")
def bridged_squares(
    x: Floats, position: int, run: Piece, eps: float, squares: Floats
) -> tuple[Floats, Floats]:
    """Return χ² of noise at a lag a, where the two runs that it compares lack some samples.

    Let Δ be the difference between the runs' means over their m₁ and m₂ valid samples. Then a²Δ² is
    too large, by the variance of that sampling. To measure the excess, each run is made to lack the
    other's missing samples too, which leaves m samples in each and a difference Δ′:

        χ² = a² [Δ² − r (Δ′ − Δ)²]        r = (1/m₁ + 1/m₂ − 2/a) / (2/m − 1/m₁ − 1/m₂)

    This tries the same holes on similar data, so it holds for scattered holes and for long ones,
    and for any memory. Where both runs lack nearly the same places, the holes count as random.
    """

    def sum_and_count(y: Floats) -> tuple[Floats, Floats]:
        valid = np.isfinite(y)
        return run_sum(np.where(valid, y, 0)), run_sum(valid.astype(np.float64))

    def run_sum(y: Floats) -> Floats:
        return moving_sum(y, run, position, 0, len(y))

    a = run.length
    sum1, m1 = sum_and_count(x)
    mean1 = sum1 / m1
    mean2, m2 = shift(mean1, a), shift(m1, a, fill=0)
    delta = mean1 - mean2

    z = x - shift(x, a)  # valid where both runs have the sample
    (z_sum, m), z_squares = sum_and_count(z), run_sum(np.where(np.isfinite(z), z * z, 0))
    shared_delta = z_sum / m
    wanted, tried = 1 / m1 + 1 / m2 - 2 / a, (1 / m - 1 / m1) + (1 / m - 1 / m2)
    by_trial = wanted / tried * (shared_delta - delta) ** 2
    at_random = wanted / 2 * (z_squares - z_sum * shared_delta) / (m - 1)
    # Beyond r = 2, Δ′ − Δ rests on too few samples.
    correction = np.where(wanted <= 2.000001 * tried, by_trial, at_random)

    value = delta**2 - correction
    rounding = (eps + a * np.finfo(np.float64).eps) * (abs(mean1) + abs(mean2))
    value = np.where(abs(value) <= rounding**2, 0, value)
    # An increment needs its last sample, so that holes lose their share of increments and no more.
    usable = (np.minimum(m1, m2) >= max(2, a / 2)) & (m1 + m2 < 2 * a) & np.isfinite(x)
    return np.where(usable, a * a * value, squares), np.where(usable, a * a * correction, 0)
