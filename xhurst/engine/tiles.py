"""Blocks of data, and the cache-sized tiles that they are worked through in.

A tile has the shape (group, row, lane). Each lane holds a stretch of one series, with a halo,
so one layout serves many series and one long one, with time first or last. Where there is too
little to fill the lanes and they would be long, tiles have no lane axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.live import Memory
from xhurst.engine.memory import Scratch, aligned
from xhurst.engine.repeats import Repeats


@dataclass(frozen=True)
class Block:
    """The samples `start` to `stop` of some series, and the data at hand for them.

    Each piece is (position of its first sample, array). The first piece is the block's own data,
    and the others are its halo. Whatever no piece holds is missing.
    """

    pieces: Sequence[tuple[int, Floats]]
    axis: int
    start: int
    stop: int
    workers: int = 1


class Rows(NamedTuple):
    start: int
    stop: int
    step: int = 1


@dataclass
class Tile:
    """Samples in float64. Results are wanted for `rows` rows, from row `skip` on."""

    x: Floats
    starts: Ints  # (group, lane): the position of the first wanted row in its series
    skip: int
    rows: int
    scratch: Scratch
    memory: Memory | None = None  # of the earlier rows, if these are only the latest
    thinned: Rows | None = None  # those of the wanted rows whose results are kept, if not all
    repeats: Repeats | None = None
    done: set[str] = field(default_factory=set)  # what has been done to the samples in place

    @property
    def kept(self) -> Rows:
        return self.thinned or Rows(self.skip, self.stop)

    def view(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the kept rows of an array like the tile."""
        return array[:, slice(*self.kept)]

    @property
    def first(self) -> Ints:
        """Each lane's position in row 0."""
        return np.ascontiguousarray(self.starts - self.skip)

    @property
    def stop(self) -> int:
        """The row after the last wanted one."""
        return self.skip + self.rows

    @property
    def position(self) -> int:
        """The first lane's position in row 0."""
        return self.starts.item(0, 0) - self.skip

    def whole(self) -> "Tile":
        """Return the tile with all rows wanted, but for those that its memory has had."""
        if self.memory:
            return self
        return replace(self, starts=self.first, skip=0, rows=self.x.shape[1], thinned=None)

    def like(self, name: str, *leading: int, rows: int | None = None) -> Floats:
        """Return a reused buffer of the tile's shape, with leading axes or other rows."""
        groups, own, *lanes = self.x.shape
        return self.scratch(name, (*leading, groups, own if rows is None else rows, *lanes))

    def with_pattern(self, *pattern: ArrayLike) -> "Tile":
        """Return a tile for which `once` may reuse results of earlier tiles with this pattern."""
        layout = *self.x.shape, self.skip, self.rows, *self.kept
        return replace(self, repeats=self.repeats and self.repeats.following((layout, *pattern)))

    def knows(self, name: str) -> bool:
        return bool(self.repeats and self.repeats.known and name in self.repeats.known)

    def once(self, name: str, compute: Callable[[], Floats]) -> Floats:
        """Return an array that depends only on the tile's pattern. It must not be changed."""
        if not self.repeats or (known := self.repeats.known) is None:
            return compute()
        if name not in known:
            own = compute()
            known[name] = aligned(own.shape)
            known[name][...] = own
        return known[name]

    def before(self, position: int, rows: int | None = None) -> Bools:
        """Tell which samples, in all rows or in the first few, lie before a position."""
        row = np.arange(self.x.shape[1])[:rows, None]
        result: Bools = row < position - self.first[:, None]
        return result if self.x.ndim == 3 else result[..., 0]


def with_lanes(array: NDArray[Any]) -> NDArray[Any]:
    """View a tile's array with a lane axis, whether or not it has one."""
    return array if array.ndim == 3 else array[..., None]


def delayed(y: Floats, rows: int, blank: float = np.nan) -> Floats:
    """Move an array along axis 1, later for positive `rows` and earlier for negative."""
    out, kept = np.full_like(y, blank), max(0, y.shape[1] - abs(rows))
    source, target = max(0, -rows), max(0, rows)
    out[:, target : target + kept] = y[:, source : source + kept]
    return out
