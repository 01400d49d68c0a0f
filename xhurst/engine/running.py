"""Sums of y weighted by a polynomial over a moving window, in constant time per row.

The rows are cut into tiles one window long, so a window is the end of one tile and the start of
the next:

    tiles   |· · · · ▪ ▪ ▪|▪ ▪ ▪ ▪ · · ·|
                     ◄────|────────►
                 backward | forward

Over each part, q + 1 cumulative sums in cascade give Σ C(r + q, q) · y, with r counted from the
window's edge, and any polynomial weight is a fixed combination of those. No sample is ever
subtracted again, as it is in an FFT or an add-and-drop sum, so a spike leaves no trace outside its
own windows. Tiles are counted from the start of the series, so chunks do not change the rounding.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xhurst._types import Floats
from xhurst.kernels import has_kernel

T = TypeVar("T")


class Piece(NamedTuple):
    """A run of offsets, and its weights as coefficients of the cascaded sums from either side."""

    offset: int
    length: int
    backward: tuple[float, ...]
    forward: tuple[float, ...]


@has_kernel("windows")
def moving_sum(y: Floats, piece: Piece, position: int, start: int, stop: int) -> Floats:
    """Return the weighted sum at each row from `start` to `stop`, given the position of row 0."""
    first, length = start + piece.offset, piece.length
    top = first - (position + first) % length
    tiles = np.zeros(((stop - 1 + piece.offset - top) // length + 2, length, y.shape[1]))
    rows = tiles.reshape(-1, y.shape[1])
    inside = y[max(top, 0) : max(top + len(rows), 0)]
    rows[max(-top, 0) :][: len(inside)] = inside

    tiles = tiles.swapaxes(0, 1)
    sums = _cascade(tiles[::-1, :-1], piece.backward)[::-1]
    sums[1:] += _cascade(tiles[:-1, 1:], piece.forward)
    return sums.swapaxes(0, 1).reshape(-1, y.shape[1])[first - top :][: stop - start]


def _cascade(y: Floats, coefficients: tuple[float, ...], carry: Floats | None = None) -> Floats:
    """Combine repeated cumulative sums along the first axis. They continue a `carry`, if any."""
    y = y.astype(np.float64)
    total: Any = 0.0
    for order, coefficient in enumerate(coefficients):
        if carry is not None:
            y[0] += carry[order]
        if y.size >= 256 * len(y):
            for row in range(1, len(y)):  # for wide rows this is many times faster than cumsum
                y[row] += y[row - 1]
        else:
            np.cumsum(y, axis=0, out=y)
        if carry is not None:
            carry[order] = y[-1]
        total = total + coefficient * y
    return np.asarray(total)


class RunningSum:
    """`moving_sum` for rows that keep arriving, of a piece that does not look ahead.

    Each sum has the same bits, however its rows were split between calls.
    """

    def __init__(self, piece: Piece, series: int) -> None:
        self._piece = piece
        self._waiting = deque([np.zeros(series)] * (1 - piece.offset - piece.length))
        # Row r holds a sample of this tile, or else the backward sum from there in the last tile.
        self._ring = np.zeros((piece.length, series))
        self._carry = np.zeros((len(piece.forward), series))

    def push(self, y: Floats, position: int) -> Floats:
        """Take in the rows from a position on, and return the sum at each."""
        if self._waiting:
            self._waiting.extend(y.copy())
            y = np.array([self._waiting.popleft() for _ in y])
        piece, ring, sums, done = self._piece, self._ring, np.empty(y.shape), 0
        while done < len(y):
            row = (position + done) % piece.length
            if count := min(len(y) - done, piece.length - 1 - row):
                new = y[done : done + count]
                forward = _cascade(new, piece.forward, self._carry)
                sums[done : done + count] = ring[row + 1 : row + 1 + count] + forward
                ring[row : row + count] = new
            else:  # this row completes the tile
                ring[row], self._carry[:] = y[done], 0
                ring[::-1] = _cascade(ring[::-1], piece.backward)
                sums[done], count = ring[0], 1
            done += count
        return sums


class Memory:
    """What a formula keeps from one of a stream's blocks to the next.

    Items are matched by order, so the formula must ask for the same ones in the same order.
    """

    def __init__(self) -> None:
        self._items: list[Any] = []
        self._next = 0
        # A formula sets this where it would need the whole window's samples, which are not here.
        self.insufficient = False

    def rewound(self) -> "Memory":
        """Prepare for the next block."""
        self._next, self.insufficient = 0, False
        return self

    def next_item(self, create: Callable[[], T]) -> T:
        if self._next == len(self._items):
            self._items.append(create())
        self._next += 1
        return self._items[self._next - 1]
