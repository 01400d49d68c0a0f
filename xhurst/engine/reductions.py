"""Reduce series of any length to a few sums: for each segment, longer interval or whole series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from xhurst._types import Floats
from xhurst.engine.blocks import Block
from xhurst.engine.cells import Cells, Segments
from xhurst.engine.mapping import Chunk, Output, map_blocks, stretch_length


@dataclass(frozen=True, kw_only=True)
class PerSegment:
    """A formula gives some fields for each segment that begins at a wanted row of its block."""

    formula: Callable[[Block], ArrayLike]
    fields: int
    segments: Segments
    reach: tuple[int, int]  # how many samples it reads before a segment and after it
    period: int = 1
    merge: ClassVar[None] = None  # the results of chunks follow one another

    @property
    def halo(self) -> tuple[int, int]:
        before, after = self.reach
        return before, 2 * self.segments.length + after  # the last segment is up to twice as long

    def length(self, start: int, stop: int) -> int:
        """Return the number of results for a chunk."""
        return len(self.segments.starts(start, stop))

    def run(self, chunk: Chunk) -> Floats:
        """Return the fields, with the segments that begin in the chunk in place of time."""
        (fields,) = map_blocks(
            lambda block: [self.formula(block)],
            chunk,
            self.segments.starts(chunk.start, chunk.stop),
            halo=self.halo,
            outputs=[Output(self.fields)],
            period=self.period,
        )
        return fields


@dataclass(frozen=True, kw_only=True)
class PerSeries:
    """A formula gives some fields for each of some cells, which are merged over all of time."""

    formula: Callable[[Block, Cells], ArrayLike]
    fields: int
    lookback: int  # how many samples it reads before a cell
    merge: Callable[[Floats, Floats], Floats] = np.add

    @property
    def halo(self) -> tuple[int, int]:
        return self.lookback, 0

    def length(self, start: int, stop: int) -> int:
        """Return the number of results for a chunk."""
        return 1

    def run(self, chunk: Chunk) -> Floats:
        """Return the fields for the chunk, with an axis of length 1 in place of time."""
        values, span = chunk.pieces[0][1], chunk.stop - chunk.start
        length = stretch_length(span, self.lookback, values.size // values.shape[chunk.axis])
        # The last cell may run past the chunk, so the samples after the chunk are hidden.
        earlier = [(position, piece) for position, piece in chunk.pieces if position < chunk.stop]
        (fields,) = map_blocks(
            lambda block: [self.formula(block, Cells(block.wanted[0], length, len(block.wanted)))],
            replace(chunk, pieces=earlier),
            range(chunk.start, chunk.stop, length),
            halo=(self.lookback, length - 1),
            outputs=[Output(self.fields)],
        )
        axis = chunk.axis + 1
        return np.expand_dims(reduce(self.merge, np.moveaxis(fields, axis, 0)), axis)


@dataclass(frozen=True)
class PerInterval:
    """The fields of segments, added up between some edges, which count segments."""

    segments: PerSegment
    edges: tuple[int, ...]
    merge: ClassVar[np.ufunc] = np.add

    @property
    def fields(self) -> int:
        return (len(self.edges) - 1) * self.segments.fields

    @property
    def halo(self) -> tuple[int, int]:
        return self.segments.halo

    def length(self, start: int, stop: int) -> int:
        """Return the number of results for a chunk."""
        return 1

    def run(self, chunk: Chunk) -> Floats:
        """Return each interval's fields in turn, with an axis of length 1 in place of time."""
        earlier = self.segments.length(0, chunk.start)
        cuts, axis = np.maximum(np.array(self.edges) - earlier, 0), chunk.axis + 1
        _, *intervals, _ = np.split(self.segments.run(chunk), cuts, axis)
        return np.concatenate([each.sum(axis, keepdims=True) for each in intervals])


Reduction = PerSegment | PerSeries | PerInterval
