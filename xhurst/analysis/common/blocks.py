"""Hand a block of rows to an estimator, which counts positions: absent samples have one too."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xhurst.chunks.halo import Fields, Output, Pieces
from xhurst.engine.arrays import Floats
from xhurst.engine.summaries import Summariser
from xhurst.engine.tiles import Block
from xhurst.estimators.local import kept
from xhurst.labels.time.bridge import Filling

# From a block, and the first position and the step of the results wanted, to those results.
PerSample = Callable[[Block, int, int], Fields]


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

    def __call__(self, pieces: Pieces, axis: int, start: int, stop: int, threads: int) -> Fields:
        block = _block(self.filling, pieces, axis, start, stop, threads)
        if not self.filling:
            return self.run(block, self.origin, self.step)
        rows = np.array(kept(start, stop, self.origin, self.step), np.int64)
        places = self.filling.position(rows) - block.start
        return [field.take(places, axis) for field in self.run(block, 0, 1)]


@dataclass(frozen=True, kw_only=True)
class BySegment:
    """Gives each job's sums for each segment, and then its totals if it has any."""

    jobs: tuple[Summariser, ...]
    filling: Filling | None

    def outputs(self) -> Iterator[Output]:
        for job in self.jobs:
            yield Output(partial(self._owned, job), width=job.width)
            if job.totals:
                yield Output(lambda start, stop: 1, width=job.totals)

    def _owned(self, job: Summariser, start: int, stop: int) -> int:
        if self.filling:
            start, stop = int(self.filling.position(start)), int(self.filling.position(stop))
        return len(job.segments.owned(start, stop))

    def __call__(
        self, pieces: Pieces, axis: int, start: int, stop: int, threads: int
    ) -> tuple[Floats, ...]:
        block, results = _block(self.filling, pieces, axis, start, stop, threads), []
        for job in self.jobs:
            results.append(job.summarise(block))
            if job.totals:
                results.append(np.expand_dims(job.total(block), axis + 1))
        return tuple(results)
