"""Hand a block of rows to an estimator, which counts positions: absent samples have one too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhurst.chunks.halo import Pieces
from xhurst.engine.arrays import Floats
from xhurst.engine.summaries import Summariser
from xhurst.engine.tiles import Block
from xhurst.estimators.local import kept
from xhurst.labels.time.bridge import Filling

# From a block, and the first position and the step of the results wanted, to those results.
PerSample = Callable[[Block, int, int], Floats]


def _block(
    filling: Filling | None, pieces: Pieces, axis: int, start: int, stop: int, threads: int
) -> Block:
    if filling:
        pieces = [filling.spread(first, values, axis) for first, values in pieces]
        start, stop = int(filling.position(start)), int(filling.position(stop))
    return Block(pieces, axis, start, stop, threads)


@dataclass(frozen=True, kw_only=True)
class AtRows:
    """Gives results at the rows origin, origin + step, …."""

    run: PerSample
    filling: Filling | None
    origin: int
    step: int

    def length(self, start: int, stop: int) -> int:
        return len(kept(start, stop, self.origin, self.step))

    def __call__(self, pieces: Pieces, axis: int, start: int, stop: int, threads: int) -> Floats:
        block = _block(self.filling, pieces, axis, start, stop, threads)
        if not self.filling:
            return self.run(block, self.origin, self.step)
        rows = np.array(kept(start, stop, self.origin, self.step), np.int64)
        return self.run(block, 0, 1).take(self.filling.position(rows) - block.start, axis + 1)


@dataclass(frozen=True, kw_only=True)
class BySegment:
    """Gives a job's sums for each segment, and its totals if it has any."""

    job: Summariser
    filling: Filling | None

    def length(self, start: int, stop: int) -> int:
        if self.filling:
            start, stop = int(self.filling.position(start)), int(self.filling.position(stop))
        return len(self.job.segments.owned(start, stop))

    def __call__(self, pieces: Pieces, axis: int, start: int, stop: int, threads: int) -> Any:
        block = _block(self.filling, pieces, axis, start, stop, threads)
        sums = self.job.summarise(block)
        return (sums, self.job.total(block)) if self.job.totals else sums
