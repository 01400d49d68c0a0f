"""The local estimate of a few new samples, from window sums that are kept between blocks."""

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.live import Memory
from xhurst.engine.memory import Scratch
from xhurst.engine.simd import LANES
from xhurst.engine.tiles import Block, Tile, with_lanes
from xhurst.estimators.local import Local

_SAMPLES = 1 << 16  # in a tile, so that it stays in cache


class Live:
    """A cache: it can always be made again from the history, and then gives the same bits."""

    def __init__(self) -> None:
        self._holds: tuple[object, float] | None = None
        self._memory, self._scratch = Memory(), Scratch()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Live, ()

    def run(self, local: Local, block: Block, before: object, after: object) -> list[Floats]:
        """Do as `local.run` for a block of new samples and their history, with time first.

        `before` and `after` identify the series as they were before the block, and will be after.
        """
        holds, self._holds, eps = self._holds, None, local.increments.eps
        (_, x), (oldest, _) = block.pieces
        if 4 * len(x) > local.size or not x.shape[1]:
            self._memory = Memory()  # the whole window costs little more than the block
            return local.run(block)
        start = block.start
        if holds is None or holds[0] is not before or holds[1] != eps:
            self._memory, start = Memory(), oldest
        rows, complete = max(_SAMPLES // x.shape[1], 64, local.lookback(0, 1 << 62)), True
        fields = np.empty((len(local.fields), *x.shape))
        for first in range(start, block.start, rows):
            self._take(local, block, first, min(first + rows, block.start))
        for first in range(block.start, block.stop, rows):
            own = fields[:, first - block.start :][:, :rows]
            self._take(local, block, first, first + own.shape[1], own)
            complete &= not self._memory.incomplete
        self._holds = after, eps
        return list(fields) if complete else local.run(block)

    def _take(
        self, local: Local, block: Block, start: int, stop: int, out: Floats | None = None
    ) -> None:
        """Run the estimator on the rows between two positions."""
        skip, series = local.lookback(start, stop), block.pieces[0][1].shape[1]
        # The sums take a window's memory for each lane, used or not.
        lanes = LANES if series > 2 or local.size < 1 << 14 else 1
        rows = np.full((skip + stop - start, series + -series % lanes), np.nan)
        for at, piece in block.pieces:
            low, high = max(at, start - skip), min(at + len(piece), stop)
            if low < high:
                rows[low - start + skip : high - start + skip, :series] = piece[
                    low - at : high - at
                ]
        x = self._scratch("x", (rows.shape[1] // lanes, len(rows), lanes))
        x[...] = rows.reshape(len(rows), -1, lanes).swapaxes(0, 1)
        starts, memory = np.full((len(x), lanes), start), self._memory.rewind()
        tile = Tile(
            x if lanes > 1 else x[..., 0], starts, skip, stop - start, self._scratch, memory
        )
        with np.errstate(all="ignore"):
            results = local.work(tile)
        for field, result in zip([] if out is None else out, results, strict=False):
            field[...] = (
                with_lanes(result)[:, skip:].swapaxes(0, 1).reshape(len(field), -1)[:, :series]
            )
