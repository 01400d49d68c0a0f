"""Cut a series into segments and sum over them, so that any length reduces to a short vector."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store, where
from xhurst.engine.simd_math import finite
from xhurst.engine.sweeps import Sweep, sweep
from xhurst.engine.tiles import Block, Tile, with_lanes


@dataclass(frozen=True)
class Segments:
    """Runs of `length` positions from `first` to `stop`. A shorter tail joins the last one."""

    first: int
    length: int
    stop: int

    @property
    def positions(self) -> int:
        return self.stop - self.first

    @property
    def count(self) -> int:
        return self.positions // self.length

    @property
    def last_start(self) -> int:
        return self.stop - self.last_length

    @property
    def last_length(self) -> int:
        return self.length + self.positions % self.length

    def edges(self) -> Ints:
        return np.append(self.first + self.length * np.arange(self.count), self.stop)

    def owned(self, start: int, stop: int) -> range:
        """Return the segments that begin between two positions."""
        low, high = (-((self.first - at) // self.length) for at in (start, stop))
        return range(max(low, 0), min(high, self.count))

    def reduce(
        self,
        block: Block,
        work: Callable[[Tile], Sequence[Floats]],
        *,
        fields: int,
        halo: tuple[int, int],
        period: int = 1,
        margin: int = 0,
        light: bool = False,
    ) -> Floats:
        """Return the fields that `work` finds for each segment that begins in the block."""
        owned, m = self.owned(block.start, block.stop), self.length
        start, stop = self.first + owned.start * m, self.first + owned.stop * m
        job = Sweep(
            work=work,
            fields=fields,
            halo=halo,
            start=start,
            stop=stop,
            origin=start,
            length=len(owned),
            period=math.lcm(m, period),
            unit=m,
            margin=margin,
            light=light,
        )
        return sweep(block, job)


class Slots:
    """The segments of a tile: its wanted ones, `pad` more on each side, and one for a tail.

    Arrays over them have the tile's shape, with slots in place of rows.
    """

    def __init__(self, segments: Segments, tile: Tile, pad: int = 0) -> None:
        self._tile, self.length, self._pad = tile, segments.length, pad
        self.top = tile.skip - pad * segments.length  # the first slot's first row
        self._size = -(-tile.rows // segments.length) + 2 * pad + 1
        # For each lane, the slot of the series' last segment.
        self.last = (segments.last_start + pad * self.length - tile.starts) // self.length

    def buffer(self, name: str, *leading: int) -> Floats:
        return self._tile.like(f"slots {name}", *leading, rows=self._size)

    def count(self, y: Floats) -> Floats:
        """Count the finite values in each segment."""
        return self.sum(y * 0 + 1)

    def sum(self, y: Floats) -> Floats:
        """Sum the finite values in each segment."""
        out = np.empty((len(y), self._size, *y.shape[2:]))
        _sum(y, self.top, self.length, out)
        return self.join_tail(out)

    def join_tail(self, sums: Floats) -> Floats:
        """Add the slot after the series' last segment to it, for any number of fields."""
        _join_tail(sums.reshape(-1, self._size, self.last.shape[1]), self.last)
        return sums

    def accumulate(self, y: Floats, factors: Floats, out: Floats) -> Floats:
        """Find the running sum of y times its segment's factor: NaN until a product is not."""
        _share_with_tail(with_lanes(factors), self.last)
        _accumulate(y, factors, self._pad, self.length, self._tile.skip, self._tile.stop, out)
        return out


@kernel
def _sum(y: Floats, row: int, length: int, out: Floats) -> None:
    zero = fill(load(y, (0, 0)), 0.0)
    for g in range(out.shape[0]):
        for s in range(out.shape[1]):
            total, top = zero, row + s * length
            for t in range(max(top, 0), min(top + length, y.shape[1])):
                value = load(y, (g, t))
                total += where(finite(value), value, 0.0)
            store(out, (g, s), total)


@kernel
def _join_tail(sums: Floats, last: Ints) -> None:
    """The first axis runs over the groups, once for each of any number of fields."""
    for i in range(sums.shape[0]):
        for lane in range(sums.shape[2]):
            s = last[i % len(last), lane]
            if 0 <= s < sums.shape[1] - 1:
                sums[i, s, lane] += sums[i, s + 1, lane]
            if -1 <= s < sums.shape[1] - 1:
                sums[i, s + 1, lane] = 0.0


@kernel
def _share_with_tail(values: Floats, last: Ints) -> None:
    for g in range(values.shape[0]):
        for lane in range(values.shape[2]):
            s = last[g, lane]
            if 0 <= s < values.shape[1] - 1:
                values[g, s + 1, lane] = values[g, s, lane]


@kernel
def _accumulate(
    y: Floats, factors: Floats, slot: int, length: int, start: int, stop: int, out: Floats
) -> None:
    zero = fill(load(y, (0, 0)), 0.0)
    for g in range(y.shape[0]):
        total, seen = zero, zero > 0.0
        for s, top in enumerate(range(start, stop, length)):
            factor = load(factors, (g, slot + s))
            for t in range(top, min(top + length, stop)):
                term = load(y, (g, t)) * factor
                present = finite(term)
                total, seen = total + where(present, term, 0.0), seen | present
                store(out, (g, t), where(seen, total, math.nan))
