"""Window sums that go on from call to call, for rows that keep arriving.

It is `walk`'s scheme with the state kept between calls, so a row costs the same at any window, and
each sum has the same bits however its rows arrived.
"""

from typing import Any, NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.channels import accumulate, combine, keep, recall, zeros
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store

Coefficients = tuple[float, ...]


class Running(NamedTuple):
    """One window sum: row r of the ring is a sample of this block, or a suffix sum of the last."""

    ring: Floats  # (group, row, lane)
    forward: Floats  # (group, order, lane): the cascade over this block so far


class Memory:
    """What a formula keeps between tiles. It must ask for the same things in the same order."""

    def __init__(self) -> None:
        self._kept: list[Any] = []
        self._next = 0
        self._parts: dict[str, Memory] = {}
        self.incomplete = False  # the last tile's results need more than is kept

    def rewind(self) -> "Memory":
        self._next, self.incomplete = 0, False
        return self

    def part(self, name: str) -> "Memory":
        """Return the memory of a part of the formula that does not run for every tile."""
        return self._parts.setdefault(name, Memory())

    def array(self, shape: tuple[int, ...], blank: float = 0.0) -> Floats:
        if self._next == len(self._kept):
            self._kept.append(np.full(shape, blank) if blank else np.zeros(shape))
        self._next += 1
        return self._kept[self._next - 1]

    def running(self, like: Floats, length: int, order: int) -> Running:
        groups, _, *lanes = like.shape
        return Running(self.array((groups, length, *lanes)), self.array((groups, order, *lanes)))


@kernel
def continue_sum(
    y: Floats,
    state: Running,
    backward: Coefficients,
    forward: Coefficients,
    rows: tuple[int, int, int],
    add: bool,
    out: Floats,
) -> None:
    """Sum over the window that ends at each new row; `rows` is as for `sum_array`."""
    (start, stop, position), ring, zero = rows, state.ring, fill(load(y, (0, 0)), 0.0)
    length = ring.shape[1]
    for g in range(y.shape[0]):
        sums = (recall(state.forward, g, zeros(zero, (forward,))[0]),)
        for t in range(start, stop):
            r, new = (position + t) % length, load(y, (g, t))
            store(ring, (g, r), new)
            total = load(out, (g, t)) if add else zero
            if r + 1 < length:
                sums = accumulate(sums, (new,))
                (total,) = combine(sums, (forward,), (total + load(ring, (g, r + 1)),))
            else:
                older = zeros(zero, (backward,))
                for i in range(length - 1, -1, -1):
                    older = accumulate(older, (load(ring, (g, i)),))
                    store(ring, (g, i), combine(older, (backward,), (zero,))[0])
                sums, total = zeros(zero, (forward,)), total + load(ring, (g, 0))
            store(out, (g, t), total)
        keep(state.forward, g, sums[0])


@kernel
def delay(y: Floats, line: Floats, rows: tuple[int, int, int], out: Floats) -> None:
    """Give each new row the y of as many rows earlier as the line is long."""
    start, stop, position = rows
    for g in range(y.shape[0]):
        for t in range(start, stop):
            r = (position + t) % line.shape[1]
            store(out, (g, t), load(line, (g, r)))
            store(line, (g, r), load(y, (g, t)))
