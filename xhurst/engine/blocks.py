"""Blocks of series: what a formula is given to work on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Floats, Ints
from xhurst.engine.running import Memory


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Where some arrays lie in time, and at which of their rows results are wanted."""

    position: int  # of row 0, counted from the start of the series
    count: int
    wanted: range
    # A stream's window sums, if these are only its latest rows.
    memory: Memory | None = None

    def all_wanted(self) -> Self:
        """Return the same rows, with results wanted at each."""
        return replace(self, wanted=range(self.count))

    def at_wanted(self, y: NDArray[Any]) -> NDArray[Any]:
        return y[self.wanted.start : self.wanted.stop : self.wanted.step]


@dataclass(frozen=True, kw_only=True)
class Block(Rows):
    """A cache-sized part of the data. Whatever lies beyond its rows counts as missing.

    Its columns are different series, or different stretches of a long one. A stretch lies a whole
    number of the formula's periods after the first column, so `position` gives the phase of all.
    """

    x: Floats  # in float64
    starts: Ints  # the position of row 0 in each column
    parameters: Floats | None = None  # (column, parameter): what a first pass found of its series
    times: tuple[int, Floats] | None = None  # if uneven: a position, and the times from there on

    def columns_by_start(self) -> list[Ints]:
        """Group the columns that cover the same rows, and so have the same times."""
        return [np.flatnonzero(self.starts == start) for start in np.unique(self.starts)]

    def times_of(self, column: int) -> Floats:
        """Return the time of each row of a column, which is NaN beyond the data."""
        assert self.times is not None
        first = int(self.starts[column]) - self.times[0]
        return take_rows(self.times[1], first, first + self.count)

    def positions(self) -> Ints:
        """Return the position of each sample."""
        return self.starts + np.arange(self.count)[:, None]

    def padded(self, rows: int) -> "Block":
        """Return the block with some rows of NaN added at each end."""
        wanted = self.wanted
        return Block(
            x=take_rows(self.x, -rows, self.count + rows),
            starts=self.starts - rows,
            position=self.position - rows,
            count=self.count + 2 * rows,
            wanted=range(wanted.start + rows, wanted.stop + rows, wanted.step),
        )


def take_rows(y: NDArray[Any], start: int, stop: int, fill: float = np.nan) -> NDArray[Any]:
    """Return a copy of y[start:stop], in which the rows beyond either end of y are filled in."""
    out = np.full((stop - start, *y.shape[1:]), fill, y.dtype)
    first, last = max(start, 0), min(stop, len(y))
    if first < last:
        out[first - start : last - start] = y[first:last]
    return out


def shift(y: NDArray[Any], lag: int, fill: float = np.nan) -> NDArray[Any]:
    """Return y[t − lag] at each row t."""
    return take_rows(y, -lag, len(y) - lag, fill)
