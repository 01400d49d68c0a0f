"""Memory that is quick to use: aligned, and reused, since fresh memory costs page faults."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.simd import LINE

_HUGE_PAGE = 1 << 21
_KEPT = 40 << 20  # bytes of scratch that a thread may keep between calls
_own = threading.local()


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> Floats:
    """Return an empty array in which no vector straddles two cache lines.

    A large one also lies wholly on huge pages. The slack around it is never touched.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if size >= 8 * _HUGE_PAGE else LINE
    buffer = np.empty(size + -size % unit + unit, np.uint8)
    return buffer[-buffer.ctypes.data % unit :][:size].view(dtype).reshape(shape)


class Scratch:
    """Buffers by name. They start as zeros: unused rows are computed with, and garbage is slow."""

    def __init__(self) -> None:
        self._buffers: dict[str, tuple[Floats, Floats]] = {}
        self._parts: dict[str, Scratch] = {}

    def part(self, name: str) -> "Scratch":
        """Return buffers whose names cannot clash with these."""
        if name not in self._parts:
            self._parts[name] = Scratch()
        return self._parts[name]

    def __call__(self, name: str, shape: tuple[int, ...]) -> Floats:
        buffer, view = self._buffers.get(name, (None, None))
        if view is None or view.shape != shape:
            size = math.prod(shape)
            if buffer is None or buffer.size < size:
                buffer = aligned((size,))
                buffer[:] = 0
            view = buffer[:size].reshape(shape)
            self._buffers[name] = buffer, view
        return view

    @property
    def nbytes(self) -> int:
        own = sum(buffer.nbytes for buffer, _ in self._buffers.values())
        return own + sum(part.nbytes for part in self._parts.values())


@contextmanager
def thread_scratch() -> Iterator[Scratch]:
    """Lend the thread's scratch, which a Dask worker can then use for block after block."""
    scratch = vars(_own).pop("scratch", None) or Scratch()
    yield scratch
    if scratch.nbytes <= _KEPT:
        _own.scratch = scratch
