"""Second differences χ of a path X, from which every estimate of H is made.

    χ_a(t) = X(t) − 2 X(t − a) + X(t − 2a)        E χ_a² ∝ a^2H

A pair is a fine increment χ at the lag k, which is the scale, and a coarse one χ̃ at the lag 2k.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Block, shift
from xhurst.engine.cells import Cells
from xhurst.engine.outline import Outline
from xhurst.estimators import bridging
from xhurst.kernels import has_kernel

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Increments:
    """The settings that turn samples into increments."""

    kind: str
    scale: int
    breaks: Ints  # the first position after each gap in time
    eps: float  # the relative precision of the samples
    bridge: bool = False  # whether the long increments of noise reach across missing samples
    outline: Outline | None = None  # of the times, if the samples are unevenly spaced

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
        squares, corrections = bridging.bridge(self.block, lag, self.rounding.eps, squares)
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
        return bridging.has_holes(self.block)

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
