"""What makes the cost of a tick independent of the window: its samples and its sums are kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xhurst import kernels
from xhurst._types import Floats
from xhurst.engine.blocks import Block, Chunk, Memory
from xhurst.estimators.local import LocalEstimator

_BLOCK_SAMPLES = 1 << 16  # at a time, so that they stay in cache


@dataclass
class _Store:
    array: Floats
    used: int


@dataclass(frozen=True)
class History:
    """The last rows of a growing array. It never changes: its successors write beyond its rows."""

    _store: _Store
    _start: int
    _stop: int

    @classmethod
    def of(cls, rows: Floats) -> "History":
        return cls(_Store(np.ascontiguousarray(rows, np.float64), len(rows)), 0, len(rows))

    @property
    def rows(self) -> Floats:
        return self._store.array[self._start : self._stop]

    def followed_by(self, new: Floats, keep: int) -> "History":
        store, stop, new = self._store, self._stop, new[-keep:]
        start = max(self._start, stop + len(new) - keep)
        if store.used != stop or stop + len(new) > len(store.array):
            size = stop - start + len(new)
            array = np.empty((size + size // 4 + 1, new.shape[1]))
            array[: stop - start] = store.array[start:stop]
            store, start, stop = _Store(array, 0), 0, stop - start
        store.used = stop + len(new)
        store.array[stop : store.used] = new
        return History(store, start, store.used)


class LiveSums:
    """A cache of window sums. Made again from the history, it gives the same bits."""

    def __init__(self) -> None:
        self._made_for: tuple[object, float] | None = None
        self._memory = Memory()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LiveSums, ()

    def run(
        self, local: LocalEstimator, chunk: Chunk, before: object, after: object
    ) -> Sequence[Floats]:
        """Do as `local.run`, for a chunk of new samples and their history, with time first.

        `before` and `after` identify the series as they were before the chunk, and will be after.
        """
        made_for, self._made_for, eps = self._made_for, None, local.increments.eps
        (_, x), (oldest, _), positions = *chunk.pieces, range(chunk.start, chunk.stop)
        if 4 * len(x) > local.size or not x.shape[1] or kernels.are_enabled():
            self._memory = Memory()  # the whole window costs little more than the new samples
            return local.run(chunk, positions)

        start = chunk.start
        if made_for is None or made_for[0] is not before or made_for[1] != eps:
            self._memory, start = Memory(), max(oldest, start - local.halo[0])
        rows, sufficient = max(_BLOCK_SAMPLES // x.shape[1], 64, local.lookback(0, 1 << 62)), True
        for first in range(start, chunk.start, rows):
            self._push(local, chunk, first, min(first + rows, chunk.start))
        fields = np.empty((len(local.field_names), *x.shape))
        for first in range(0, len(x), rows):
            own = positions[first : first + rows]
            fields[:, first : first + rows] = self._push(local, chunk, own.start, own.stop)
            sufficient &= not self._memory.insufficient
        self._made_for = after, eps
        return list(fields) if sufficient else local.run(chunk, positions)

    def _push(self, local: LocalEstimator, chunk: Chunk, start: int, stop: int) -> Sequence[Floats]:
        """Run the estimator on the samples between two positions."""
        top, series = start - local.lookback(start, stop), chunk.pieces[0][1].shape[1]
        x = np.full((stop - top, series), np.nan)
        for at, piece in chunk.pieces:
            low, high = max(at, top), min(at + len(piece), stop)
            if low < high:
                x[low - top : high - top] = piece[low - at : high - at]
        block = Block(
            x=x,
            starts=np.full(series, top),
            position=top,
            count=len(x),
            wanted=range(start - top, len(x)),
            memory=self._memory.rewound(),
        )
        with np.errstate(all="ignore"):
            return local.on_block(block)
