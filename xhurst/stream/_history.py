"""The last rows of a growing array, at a cost per row that does not depend on how many are kept."""

from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats


@dataclass
class _Store:
    array: Floats
    used: int


@dataclass(frozen=True)
class History:
    """A value that never changes: its successors write only beyond its own rows."""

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
