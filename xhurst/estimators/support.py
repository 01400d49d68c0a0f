"""Where a local estimate is due, and the flags that say why it is not."""

import math
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, load, store, where
from xhurst.engine.simd_math import clamp, finite
from xhurst.engine.tiles import Rows
from xhurst.estimators.flags import Flag

_FEW, _FLAT, _MISSING = map(float, (Flag.TOO_FEW_PAIRS, Flag.FLAT, Flag.MISSING_SAMPLE))


class Support(NamedTuple):
    """What the window at each sample has to go on."""

    x: Floats
    pairs: Floats
    least: float  # `min_periods`
    fitted: bool  # whether H is NaN for want of enough lags, rather than where the data are flat

    def needed(self) -> Bools:
        """Tell where an estimate is due."""
        return (self.pairs >= self.least) & np.isfinite(self.x)


@inline
def due(support: Support, g: int, t: int, H: Vector) -> Vector:
    """Return H where an estimate is due, and NaN elsewhere."""
    enough = load(support.pairs, (g, t)) >= support.least
    return where(enough & finite(load(support.x, (g, t))), H, math.nan)


@inline
def flag_of(support: Support, g: int, t: int, H: Vector, flats: Vector) -> Vector:
    """Return why there is no estimate, given the method's H and the count of flat pairs."""
    present, enough = finite(load(support.x, (g, t))), load(support.pairs, (g, t)) >= support.least
    if support.fitted:
        enough = enough & (H == H)
    undefined = where(present, where(H == H, 0.0, _FLAT), 0.0)
    lacking = where(flats > 0.0, _FEW + _FLAT, _FEW)
    return where(enough, undefined, lacking) + where(present, 0.0, _MISSING)


@kernel
def mask(H: Floats, support: Support, clip: bool, rows: Rows) -> None:
    for g in range(H.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            value = due(support, g, t, load(H, (g, t)))
            store(H, (g, t), clamp(value, 0.0, 1.0) if clip else value)


@kernel
def mask_and_flag(H: Floats, support: Support, flats: Floats, rows: Rows, flag: Floats) -> None:
    for g in range(H.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            value = load(H, (g, t))
            store(flag, (g, t), flag_of(support, g, t, value, load(flats, (g, t))))
            store(H, (g, t), due(support, g, t, value))
