"""Solve a smooth estimate only once in every cell of rows, and carry it back to the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import load, store
from xhurst.engine.tiles import Rows, Tile
from xhurst.engine.windows import Window

# From a tile with a row per cell, and the row at which its first cell begins, to arrays like it.
Solver = Callable[[Tile, int], Sequence[Floats]]


@dataclass(frozen=True)
class Grid:
    """Cells of `step` rows, counted from the series' start, for a window on one side or both.

    A row takes the value of the last cell that has ended ("past"), of the first that has yet to
    begin ("future"), or a value between those of the two nearest centres.
    """

    window: Window  # in rows
    side: str
    step: int

    @property
    def served(self) -> tuple[int, int]:
        """The first and the last row that a cell's value serves, counted from its own first."""
        g = self.step
        one_sided = {"past": (g - 1, 2 * g - 2), "future": (1 - g, 0)}
        return one_sided.get(self.side, ((-g - 1) // 2 + 1, 3 * g // 2 - 1))

    def inside(self, before: int, after: int) -> tuple[int, int]:
        """Return the first and last offset of the cells in the window of every row that is served.

        What is summed in a cell reaches `before` and `after` rows beyond it.
        """
        low, high = self.served
        first = -((-self.window.first - high - before) // self.step)
        return first, (self.window.last + low - after + 1) // self.step - 1

    def completes(self, start: int, stop: int) -> bool:
        """Tell whether a cell ends between two positions."""
        return start // self.step < stop // self.step

    @property
    def _shift(self) -> int:
        """The row at which a cell's value begins to hold, or to give way to the next one's."""
        return self.step // 2 if self.side == "both" else self.served[0]

    def in_use(self, tile: Tile, top: int) -> Ints | slice:
        """Return at least those cells, from the row `top` on, that the tile's kept rows draw on."""
        if tile.kept.step < 3 * self.step:
            return slice(None)
        cells = (np.arange(*tile.kept) - top - self._shift) // self.step
        return np.add.outer(cells, [0, 1]).ravel()

    def solve(self, tile: Tile, solver: Solver, fields: int, beyond: int = 0) -> list[Floats]:
        """Return the solver's fields at the tile's kept rows. Cells go `beyond` its last row.

        Unless the tile has a memory, its wanted rows must begin a cell.
        """
        g = self.step
        if tile.memory:
            return self._continue(tile, solver, fields)
        skip = -(-tile.skip // g)
        top = tile.skip - (skip + 1) * g
        x = tile.like("cells", rows=-(-(tile.x.shape[1] + beyond - top) // g) + 1)
        wanted = -(-tile.rows // g) + 2
        cells = Tile(x, tile.starts // g - 1, skip, wanted, tile.scratch.part("cells"))
        cells.repeats = tile.repeats
        return self._at_rows(tile, top, solver(cells, top))

    def _continue(self, tile: Tile, solver: Solver, fields: int) -> list[Floats]:
        """Solve the cells that end in the new rows, after the last one, which is remembered."""
        assert tile.memory
        g, start = self.step, tile.position + tile.skip
        number, top = (start + tile.rows) // g - start // g, tile.skip - start % g
        last = tile.memory.array(tile.like("last cell", fields, rows=1).shape, np.nan)
        values = tile.like("cell values", fields, rows=1 + number)
        values[:, :, :1] = last
        memory = tile.memory.part("cells")
        # The last cell's value is held into these rows, and so is its lack.
        tile.memory.incomplete |= memory.incomplete
        if number:
            x, scratch = tile.like("cells", rows=number), tile.scratch.part("cells")
            cells = Tile(x, tile.starts // g, 0, number, scratch, memory.rewind())
            values[:, :, 1:] = solver(cells, top)
            last[...] = values[:, :, -1:]
            tile.memory.incomplete |= memory.incomplete
        return self._at_rows(tile, top - g, list(values))

    def _at_rows(self, tile: Tile, top: int, fields: Sequence[Floats]) -> list[Floats]:
        g, shift = self.step, self._shift
        shares = (np.arange(g) + shift - (g - 1) / 2) / g if self.side == "both" else np.zeros(g)
        outs = list(tile.like("from cells", len(fields)))
        for values, out in zip(fields, outs, strict=True):
            _spread(values, top + shift, shares, tile.kept, out)
        return outs


@kernel
def _spread(values: Floats, top: int, shares: Floats, rows: Rows, out: Floats) -> None:
    step = len(shares)
    for g in range(out.shape[0]):
        cell, phase = divmod(rows.start - top, step)
        cells, further = divmod(rows.step, step)
        for t in range(rows.start, rows.stop, rows.step):
            value, share = load(values, (g, cell)), shares[phase]
            if share:
                value += share * (load(values, (g, cell + 1)) - value)
            store(out, (g, t), value)
            cell, phase = cell + cells, phase + further
            if phase >= step:
                cell, phase = cell + 1, phase - step
