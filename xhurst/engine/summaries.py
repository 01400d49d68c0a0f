"""Jobs that reduce a series of any length to a few sums per segment, and a few in all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments
from xhurst.engine.sweeps import Sweep, sweep
from xhurst.engine.tiles import Block, Tile

_RUN = 1024


class Sums(NamedTuple):
    """All that is kept of some series."""

    segments: Floats  # (field, series, segment)
    totals: Floats  # (field, series)


class Summariser(ABC):
    """A subclass gives these as fields or as properties."""

    if TYPE_CHECKING:

        @property
        def segments(self) -> Segments: ...
        @property
        def halo(self) -> tuple[int, int]: ...
        @property
        def width(self) -> int:
            """The number of sums per segment."""

    @abstractmethod
    def summarise(self, block: Block) -> Floats:
        """Return the sums of each segment that begins in the block."""

    @property
    def totals(self) -> int:
        """The number of sums that are kept only for the whole series."""
        return 0

    def total(self, block: Block) -> Floats:
        """Return the block's part of those sums, without the time axis."""
        (_, data), *_ = block.pieces
        return np.zeros((0, *np.delete(data.shape, block.axis)))


def sum_runs(
    block: Block,
    work: Callable[[Tile, int], Sequence[Floats] | Floats],
    *,
    fields: int,
    before: int,
    least: int = _RUN,
) -> Floats:
    """Return sums over runs of a block's rows, in place of time. Later samples are hidden.

    `work(tile, length)` sums over each run of `length` wanted rows, which is `least` or more.
    """
    size = block.stop - block.start
    length = max(2, -(-size // max(1, size // least)))  # a unit of 1 would mean results per sample
    job = Sweep(
        work=lambda tile: work(tile, length),
        fields=fields,
        halo=(before, 0),
        start=block.start,
        stop=block.stop,
        origin=block.start,
        length=-(-size // length),
        period=length,
        unit=length,
        light=True,
    )
    earlier = [piece for piece in block.pieces if piece[0] < block.stop]
    return sweep(replace(block, pieces=earlier), job)


def sum_over_block(
    block: Block,
    work: Callable[[Tile, int], Sequence[Floats] | Floats],
    *,
    fields: int,
    before: int,
) -> Floats:
    """Add up `sum_runs`, which leaves no time axis."""
    return sum_runs(block, work, fields=fields, before=before).sum(axis=block.axis + 1)
