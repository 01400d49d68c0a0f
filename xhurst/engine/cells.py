"""Sums in cells: runs of rows of one length. Segments are cells that cover a whole series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block, shift, take_rows
from xhurst.kernels import has_kernel


@dataclass(frozen=True)
class Cells:
    """`count` runs of `length` rows, from the row `top` on. They may reach beyond a block's rows.

    With a `taper`, each is a weighted sum over as many rows as that has, so that cells overlap.
    """

    top: int
    length: int
    count: int
    taper: Floats | None = None

    def moved(self, rows: int) -> "Cells":
        return replace(self, top=self.top + rows)

    @has_kernel("cells")
    def sum(self, y: NDArray[Any]) -> Floats:
        """Sum the finite values in each cell."""
        size = self.length if self.taper is None else len(self.taper)
        stop = self.top + (self.count - 1) * self.length + size
        y = take_rows(np.where(np.isfinite(y), y, 0.0), self.top, stop, fill=0)
        if self.taper is None:
            return y.reshape(self.count, self.length, -1).sum(axis=1)
        return np.einsum("csr,r->cs", sliding_window_view(y, size, 0)[:: self.length], self.taper)

    def repeat(self, values: NDArray[Any], rows: range) -> NDArray[Any]:
        """Give each of some consecutive rows the value of its cell."""
        return np.repeat(values, self.length, axis=0)[rows.start - self.top : rows.stop - self.top]


class SquaresByLag(Protocol):
    def corrected_squares(self, lag: int) -> tuple[Floats, Floats | None]:
        """Return the squares at a lag, NaN where invalid, and what was taken off each, if any."""


class LagSums(NamedTuple):
    """Sums over the valid squares, with the lags along the first axis."""

    squares: Floats
    counts: Floats
    linked: Floats  # the count of those that follow another valid one
    corrections: Floats  # what was taken off the squares

    @classmethod
    def unstack(cls, fields: Floats) -> "LagSums":
        """Split an array whose first axis runs through the lags of each field in turn."""
        return cls(*np.split(fields, len(cls._fields)))

    @property
    def means(self) -> Floats:
        return self.squares / self.counts


def sum_by_lag(source: SquaresByLag, cells: Mapping[int, Cells]) -> LagSums:
    """Sum the squares at each of some rising lags over that lag's cells."""
    return LagSums(*lag_sums(source, cells))


@has_kernel("cells")
def lag_sums(source: SquaresByLag, cells: Mapping[int, Cells]) -> tuple[Floats, ...]:
    sums = []
    for lag, own in cells.items():
        squares, corrections = source.corrected_squares(lag)
        valid = np.isfinite(squares)
        follows_valid = shift(valid, 1, fill=False)
        counts, linked = own.sum(valid), own.sum(valid & follows_valid)
        if own.taper is not None:
            # A tapered cell stands alone, so it does not ask what came before its first row.
            linked += replace(own, taper=own.taper[:1]).sum(valid & ~follows_valid)
        taken_off = np.zeros_like(counts) if corrections is None else own.sum(corrections * valid)
        sums.append((own.sum(squares), counts, linked, taken_off))
    return tuple(map(np.array, zip(*sums, strict=True)))


@dataclass(frozen=True)
class Segments:
    """Runs of `length` positions from `first` to `stop`. A shorter tail joins the last one."""

    first: int
    length: int
    stop: int

    @classmethod
    def endless(cls, first: int, length: int) -> "Segments":
        """For a series that is still growing, in which no segment is the longer last one."""
        return cls(first, length, 2**62)

    @property
    def positions(self) -> int:
        return self.stop - self.first

    @property
    def count(self) -> int:
        return self.positions // self.length

    @property
    def last_length(self) -> int:
        return self.length + self.positions % self.length

    def edges(self) -> Ints:
        return np.append(self.first + self.length * np.arange(self.count), self.stop)

    def starts(self, start: int, stop: int) -> range:
        """Return the first position of each segment that begins between two positions."""
        first, last = (max(-((self.first - at) // self.length), 0) for at in (start, stop))
        return range(self.first, self.stop - self.length + 1, self.length)[first:last]

    def in_block(self, block: Block, extra: int = 0) -> "BlockSegments":
        """Return the segments of a block's wanted rows, and `extra` ones on each side."""
        phase = (block.position + block.wanted[0] - self.first) % self.length
        top = block.wanted[0] - phase - extra * self.length
        count = (block.wanted[-1] - top) // self.length + 1 + extra
        last = (self.stop - self.last_length - top - block.starts) // self.length
        # One more cell holds the tail, if the last of these segments is the last of the series.
        return BlockSegments(self, Cells(top, self.length, count + 1), last)


@dataclass(frozen=True)
class BlockSegments:
    """Some consecutive segments, as cells of a block."""

    segments: Segments
    cells: Cells
    last: Ints  # for each column, the cell of the series' last segment

    def sum(self, y: NDArray[Any]) -> Floats:
        """Sum the finite values in each segment."""
        return self.join_tail(self.cells.sum(y))

    def join_tail(self, sums: Floats) -> Floats:
        """Turn sums over the cells into sums over the segments, along the last axis but one."""
        columns, last = self._columns_with_tail()
        sums[..., last, columns] += np.where(last < 0, 0, sums[..., last + 1, columns])
        sums[..., last + 1, columns] = 0
        return sums[..., :-1, :]

    def lengths(self) -> Ints:
        is_last = np.arange(self.cells.count - 1)[:, None] == self.last
        return np.where(is_last, self.segments.last_length, self.segments.length)

    def repeat(self, values: NDArray[Any], rows: range) -> NDArray[Any]:
        """Give each of some consecutive rows the value of its segment."""
        columns, last = self._columns_with_tail()
        values = np.concatenate([values, values[-1:]])
        values[last + 1, columns] = values[last, columns]
        return self.cells.repeat(values, rows)

    def _columns_with_tail(self) -> tuple[Ints, Ints]:
        columns = np.flatnonzero((self.last >= -1) & (self.last < self.cells.count - 1))
        return columns, self.last[columns]
