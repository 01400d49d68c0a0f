"""Where the windows of a scale lie in a tile, whose lanes may be out of step with each other."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.tiles import Tile, with_lanes
from xhurst.engine.transfer import OUTER, START, gather


class Cut(NamedTuple):
    x: Floats
    top: int  # the row of the first window
    windows: int
    start: Ints | int  # the position of each lane's first window


class Cutter:
    """Finds the windows that end in a tile's wanted rows, and puts them at the same rows."""

    def __init__(self, tile: Tile) -> None:
        self.tile = tile
        # One number, if all lanes are the same stretch of different series.
        self._starts = tile.starts if np.ptp(tile.starts) else tile.starts.item(0)

    def cut(self, scale: int, span: int, origin: int) -> Cut:
        tile, earliest = self.tile, np.maximum(self._starts - span + 1, origin)
        start = earliest + (origin - earliest) % scale
        tops = start - self._starts + tile.skip
        top = int(tops.min())
        count = max((tile.stop - span - top) // scale + 1, 0)
        if not count or (top >= 0 and not tops.ndim):
            return Cut(tile.x, top, count, start)
        x, places = tile.like("in step", rows=(count - 1) * scale + span), self._places
        places[:, START] = tops
        gather(self._by_lane, 1, tile.stop, places, 0, with_lanes(x), True)
        return Cut(x, 0, count, start)

    @cached_property
    def _by_lane(self) -> Floats:
        flat = with_lanes(self.tile.x)[:, : self.tile.stop].swapaxes(1, 2).flatten()
        flat.flags.writeable = False  # as `gather` is compiled for
        return flat

    @cached_property
    def _places(self) -> Ints:
        groups, lanes = self.tile.starts.shape
        places = np.zeros((groups, 4, lanes), np.int64)
        places[:, OUTER] = np.arange(groups * lanes).reshape(groups, lanes)
        return places
