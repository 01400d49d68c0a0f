"""Sums in cells, which are runs of rows of one length.

Segments are cells that cover a whole series, and a reduction keeps their sums. A grid solves for a
smooth estimate only once in each cell, and interpolates between them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import (
    Block,
    Chunk,
    Memory,
    Output,
    Rows,
    map_blocks,
    shift,
    stretch_length,
    take_rows,
)
from xhurst.engine.windows import Window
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


@dataclass(frozen=True, kw_only=True)
class PerSegment:
    """A formula gives some fields for each segment that begins at a wanted row of its block."""

    formula: Callable[[Block], ArrayLike]
    fields: int
    segments: Segments
    reach: tuple[int, int]  # how many samples it reads before a segment and after it
    period: int = 1
    merge: ClassVar[None] = None  # the results of chunks follow one another

    @property
    def halo(self) -> tuple[int, int]:
        before, after = self.reach
        return before, 2 * self.segments.length + after  # the last segment is up to twice as long

    def length(self, start: int, stop: int) -> int:
        """Return the number of results for a chunk."""
        return len(self.segments.starts(start, stop))

    def run(self, chunk: Chunk) -> Floats:
        """Return the fields, with the segments that begin in the chunk in place of time."""
        (fields,) = map_blocks(
            lambda block: [self.formula(block)],
            chunk,
            self.segments.starts(chunk.start, chunk.stop),
            halo=self.halo,
            outputs=[Output(self.fields)],
            period=self.period,
        )
        return fields


@dataclass(frozen=True, kw_only=True)
class PerSeries:
    """A formula gives some fields for each of some cells, which are merged over all of time."""

    formula: Callable[[Block, Cells], ArrayLike]
    fields: int
    lookback: int  # how many samples it reads before a cell
    merge: Callable[[Floats, Floats], Floats] = np.add

    @property
    def halo(self) -> tuple[int, int]:
        return self.lookback, 0

    def length(self, start: int, stop: int) -> int:
        """Return the number of results for a chunk."""
        return 1

    def run(self, chunk: Chunk) -> Floats:
        """Return the fields for the chunk, with an axis of length 1 in place of time."""
        values, span = chunk.pieces[0][1], chunk.stop - chunk.start
        length = stretch_length(span, self.lookback, values.size // values.shape[chunk.axis])
        # The last cell may run past the chunk, so the samples after the chunk are hidden.
        earlier = [(position, piece) for position, piece in chunk.pieces if position < chunk.stop]
        (fields,) = map_blocks(
            lambda block: [self.formula(block, Cells(block.wanted[0], length, len(block.wanted)))],
            replace(chunk, pieces=earlier),
            range(chunk.start, chunk.stop, length),
            halo=(self.lookback, length - 1),
            outputs=[Output(self.fields)],
        )
        axis = chunk.axis + 1
        return np.expand_dims(reduce(self.merge, np.moveaxis(fields, axis, 0)), axis)


@dataclass(frozen=True)
class PerInterval:
    """The fields of segments, added up between some edges, which count segments."""

    segments: PerSegment
    edges: tuple[int, ...]
    merge: ClassVar[np.ufunc] = np.add

    @property
    def fields(self) -> int:
        return (len(self.edges) - 1) * self.segments.fields

    @property
    def halo(self) -> tuple[int, int]:
        # These segments are long, so room for a tail that is not there would hold a chunk more.
        before, after = self.segments.reach
        return before, self.segments.segments.last_length + after

    def length(self, start: int, stop: int) -> int:
        """Return the number of results for a chunk."""
        return 1

    def run(self, chunk: Chunk) -> Floats:
        """Return each interval's fields in turn, with an axis of length 1 in place of time."""
        earlier = self.segments.length(0, chunk.start)
        cuts, axis = np.maximum(np.array(self.edges) - earlier, 0), chunk.axis + 1
        _, *intervals, _ = np.split(self.segments.run(chunk), cuts, axis)
        return np.concatenate([each.sum(axis, keepdims=True) for each in intervals])


Reduction = PerSegment | PerSeries | PerInterval


# Gets some cells of the block, and the same cells as rows for window sums over them. It returns
# fields with a row for each wanted cell.
CellFormula = Callable[[Cells, Rows], Sequence[Floats]]


@dataclass(frozen=True)
class Grid:
    """Cells of `step` rows, counted from the series' start, for a window on one side or both.

    A row takes the value of the last cell that has ended ("past"), of the first that has yet to
    begin ("future"), or a value between those of the two nearest cells ("both").
    """

    window: Window  # in rows
    side: str
    step: int

    @property
    def rows_served(self) -> tuple[int, int]:
        """The first and the last row that use a cell's value, counted from the cell's first row."""
        step = self.step
        one_sided = {"past": (step - 1, 2 * step - 2), "future": (1 - step, 0)}
        return one_sided.get(self.side, ((-step - 1) // 2 + 1, 3 * step // 2 - 1))

    def offsets_within_window(self, before: int, after: int) -> tuple[int, int]:
        """Return the first and last offset of the cells that lie in the window of each row served.

        What is summed in a cell reads `before` and `after` more rows on either side of it.
        """
        first_row, last_row = self.rows_served
        first = -((-self.window.first - last_row - before) // self.step)
        return first, (self.window.last + first_row - after + 1) // self.step - 1

    def cell_ends(self, start: int, stop: int) -> bool:
        """Tell whether a cell ends between two positions."""
        return start // self.step < stop // self.step

    def solve(
        self, block: Block, formula: CellFormula, fields: int, overhang: int = 0
    ) -> list[Floats]:
        """Return the formula's fields at the block's wanted rows.

        Cells up to `overhang` rows beyond the block can still contribute.
        """
        step, two_sided = self.step, self.side == "both"
        # Row r of the block lies between the cells (r + phase) // step and the next.
        phase = block.position - (step // 2 if two_sided else self.rows_served[0])
        first, last = ((row + phase) // step for row in (block.wanted[0], block.wanted[-1]))
        if block.memory:
            first, values = self._solve_new_cells(block, block.memory, formula, fields)
        else:
            last += two_sided
            start = min(first, block.position // step - 1)
            count = max(last, (block.position + block.count + overhang) // step) + 1 - start
            rows = Rows(position=start, count=count, wanted=range(first - start, last + 1 - start))
            values = formula(Cells(start * step - block.position, step, count), rows)
        shares = (np.arange(step) + step // 2 - (step - 1) / 2) / step * two_sided
        offset, wanted = phase - first * step, block.wanted
        places = range(wanted.start + offset, wanted.stop + offset, wanted.step)
        return [interpolate(field, places, shares) for field in values]

    def _solve_new_cells(
        self, block: Block, memory: Memory, formula: CellFormula, fields: int
    ) -> tuple[int, Sequence[Floats]]:
        """For a stream, return the last cell that was solved before, and the values from it on."""
        own = memory.next_item(Memory)
        latest = memory.next_item(lambda: np.full((fields, 1, block.x.shape[1]), np.nan))
        start, stop = (
            (block.position + row) // self.step for row in (block.wanted[0], block.count)
        )
        values = latest.copy()
        memory.insufficient |= own.insufficient
        if count := stop - start:
            rows = Rows(position=start, count=count, wanted=range(count), memory=own.rewound())
            cells = Cells(start * self.step - block.position, self.step, count)
            values = np.concatenate([latest, formula(cells, rows)], axis=1)
            latest[...] = values[:, -1:]
            memory.insufficient |= own.insufficient
        return start - 1, list(values)


@has_kernel("windows")
def interpolate(values: Floats, places: range, shares: Floats) -> Floats:
    """Go from row i of the values towards the next by shares[p], at place i · len(shares) + p."""
    cell, phase = np.divmod(np.arange(places.start, places.stop, places.step), len(shares))
    own, following = values[cell], values[np.minimum(cell + 1, len(values) - 1)]
    share = shares[phase, None]
    return np.where(share == 0, own, own + share * (following - own))
