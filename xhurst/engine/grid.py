"""Solve for a smooth estimate only once in each cell of rows, and interpolate between the cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Block, Rows
from xhurst.engine.cells import Cells
from xhurst.engine.running import Memory
from xhurst.engine.windows import Window
from xhurst.kernels import has_kernel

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
