"""Some of the rows of a time axis."""

from dataclasses import replace

import numpy as np

from xhurst._types import Ints
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.stamps import Stamps


def stamps_at(axis: TimeAxis, positions: Ints) -> Stamps | None:
    """Return the stamps at some positions, also where the axis keeps only its first two."""
    if (stamps := axis.stamps) is None:
        return None
    if len(stamps.ticks) == axis.size:
        return replace(stamps, ticks=stamps.ticks[positions])
    one, two = stamps.ticks
    first = one if axis.order is None else two - (axis.size - 1) * (two - one)
    return replace(stamps, ticks=first + positions * (two - one))


def consecutive(axis: TimeAxis, positions: Ints) -> TimeAxis:
    """Return an axis without gaps or labels, on which durations count only these positions."""
    stamps = stamps_at(axis, positions)
    steps = np.diff(stamps.ticks) if stamps and len(positions) > 1 else np.ones(1)
    even = bool(steps.max() <= steps.min() * (1 + 1e-3))
    return TimeAxis(axis.dim, len(positions), stamps=stamps, even=even)
