"""Twins of the moving sum in `engine/running.py`, and of the interpolation in `engine/grid.py`."""

from typing import TYPE_CHECKING

from xhurst._types import Floats
from xhurst.kernels.channels import accumulate, combine, zeros
from xhurst.kernels.compiling import kernel
from xhurst.kernels.lanes import aligned, in_lanes
from xhurst.kernels.simd import fill, load, store

if TYPE_CHECKING:
    from xhurst.engine.windows import Piece

# Each length of a tuple is compiled anew, so coefficients are padded to one of a few.
_PADDED_LENGTHS = 1, 3, 4, 5, 9, 15


def moving_sum(y: Floats, piece: "Piece", position: int, start: int, stop: int) -> Floats:
    offset, length, backward, forward = piece
    padding = (0.0,) * next(n - len(forward) for n in _PADDED_LENGTHS if n >= len(forward))
    top, out = start - (position + start + offset) % length, aligned((stop - start, y.shape[1]))
    weights = backward + padding, forward + padding
    _moving_sum(in_lanes(y), start + offset, length, top - start, *weights, in_lanes(out))
    return out


def interpolate(values: Floats, places: range, shares: Floats) -> Floats:
    out = aligned((len(places), values.shape[1]))
    _interpolate(in_lanes(values), places.start, places.step, shares, in_lanes(out))
    return out


@kernel
def _moving_sum(
    y: Floats,
    offset: int,
    length: int,
    first_top: int,
    backward: tuple[float, ...],
    forward: tuple[float, ...],
    out: Floats,
) -> None:
    """The window of row t of `out` begins at row t + offset of y, and at each top it is a tile."""
    rows, zero = len(out), fill(load(y, (0, 0)), 0.0)
    for g in range(y.shape[1]):
        for top in range(first_top, rows, length):
            sums = zeros(zero, (backward,))
            for t in range(top + length - 1, max(top, 0) - 1, -1):
                i = t + offset
                sums = accumulate(sums, (load(y, (i, g)) if 0 <= i < len(y) else zero,))
                if t < rows:
                    store(out, (t, g), combine(sums, (backward,), (zero,))[0])
            sums = zeros(zero, (forward,))
            for t in range(top + 1, min(top + length, rows)):
                i = t + offset + length - 1
                sums = accumulate(sums, (load(y, (i, g)) if 0 <= i < len(y) else zero,))
                if t >= 0:
                    store(out, (t, g), combine(sums, (forward,), (load(out, (t, g)),))[0])


@kernel
def _interpolate(values: Floats, start: int, step: int, shares: Floats, out: Floats) -> None:
    cell, phase = divmod(start, len(shares))
    cells_per_step, phases_per_step = divmod(step, len(shares))
    for t in range(len(out)):
        for g in range(out.shape[1]):
            value = load(values, (cell, g))
            if shares[phase]:
                value += shares[phase] * (load(values, (cell + 1, g)) - value)
            store(out, (t, g), value)
        cell, phase = cell + cells_per_step, phase + phases_per_step
        if phase >= len(shares):
            cell, phase = cell + 1, phase - len(shares)
