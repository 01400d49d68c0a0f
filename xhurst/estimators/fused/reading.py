"""What every fused pass starts from."""

from typing import NamedTuple

from xhurst.engine.compiling import inline
from xhurst.engine.simd import Vector, where
from xhurst.estimators.pairs import pair
from xhurst.estimators.squares import Source, square_at


class Reading(NamedTuple):
    source: Source
    reach: int  # of a pair


@inline
def pair_at(
    reading: Reading, g: int, t: int, zero: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the three results of `pair` at any row, and 1 if it is flat."""
    if not reading.reach <= t < reading.source.x.shape[1]:
        return zero, zero, zero, zero
    fine, coarse = square_at(reading.source, g, t, 0), square_at(reading.source, g, t, 1)
    flat = where(fine + coarse == 0.0, 1.0, 0.0)
    fine, coarse, weight = pair(fine, coarse)
    return fine, coarse, weight, flat
