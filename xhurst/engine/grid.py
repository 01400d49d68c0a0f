"""Solve a smooth estimate only once in every cell of rows, and carry it back to the rows."""

from dataclasses import dataclass, replace

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import load, store
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window


@dataclass(frozen=True)
class Grid:
    """Cells of `step` rows, counted from the series' start, for a window on one side or both.

    A row takes the value of the last cell that has ended ("past"), of the first that has yet to
    begin ("future"), or a value between those of the two nearest centres.
    """

    window: Window  # in rows
    side: str
    step: int

    def inside(self, before: int, after: int) -> Window:
        """Return a window of cells that lies in the window of every row that it serves.

        What is summed in a cell reaches `before` and `after` rows beyond it.
        """
        g, window = self.step, self.window
        # The rows that a cell serves, counted from its own first.
        low, high = {"past": (g - 1, 2 * g - 2), "future": (1 - g, 0)}.get(
            self.side, (-((g + 1) // 2), (3 * g - 1) // 2)
        )
        first = -((-window.first - high - before) // g)
        last = (window.last + low - after + 1) // g - 1
        if self.side == "both":
            last = max(min(last, -first), 0)
            first = -last
        first, last = min(first, 0), max(last, 0)
        return replace(window, first=first, last=last, bandwidth=max(-first, last) + 1)

    def cells(self, tile: Tile) -> tuple[Tile, int]:
        """Return a tile with a row for each cell, and the row at which its first cell begins.

        The lanes' wanted rows must begin a cell.
        """
        skip = -(-tile.skip // self.step) + 1
        top = tile.skip - skip * self.step
        count = -(-(tile.x.shape[1] - top) // self.step) + 1
        rows = -(-tile.rows // self.step) + 2
        x = tile.like("cells", rows=count)
        return Tile(
            x, tile.starts // self.step - 1, skip - 1, rows, tile.scratch.part("cells")
        ), top

    def spread(self, tile: Tile, top: int, values: Floats, into: str) -> Floats:
        """Return, at the tile's wanted rows, what `values` holds for each cell."""
        g, out = self.step, tile.like(into)
        # The row at which the first cell's value begins to hold, or to give way to the second's.
        shift = {"past": g - 1, "future": 1 - g}.get(self.side, g // 2)
        shares = (np.arange(g) + shift - (g - 1) / 2) / g if self.side == "both" else np.zeros(g)
        _spread(values, top + shift, shares, tile.skip, tile.stop, out)
        return out


@kernel
def _spread(values: Floats, top: int, shares: Floats, start: int, stop: int, out: Floats) -> None:
    step = len(shares)
    for g in range(out.shape[0]):
        for cell in range((start - top) // step, (stop - 1 - top) // step + 1):
            first, here = top + cell * step, load(values, (g, cell))
            for t in range(max(first, start), min(first + step, stop)):
                share = shares[t - first]
                value = here + share * (load(values, (g, cell + 1)) - here) if share else here
                store(out, (g, t), value)
