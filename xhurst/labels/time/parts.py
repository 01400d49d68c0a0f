"""Select a subset of the rows of a time axis."""

from dataclasses import replace

import numpy as np

from xhurst._types import Ints
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.stamps import Stamps


def stamps_at(axis: TimeAxis, positions: Ints) -> Stamps | None:
    """Return the stamps at some positions, even if an evenly spaced axis stores only two."""
    if (stamps := axis.stamps) is None:
        return None
    if len(stamps.ticks) == axis.size:
        return replace(stamps, ticks=stamps.ticks[positions])
    earlier, later = stamps.ticks
    first = earlier if axis.order is None else later - (axis.size - 1) * (later - earlier)
    return replace(stamps, ticks=first + positions * (later - earlier))


def consecutive_axis(axis: TimeAxis, positions: Ints) -> TimeAxis:
    """Return an axis without gaps or labels, on which durations count only these positions."""
    stamps = stamps_at(axis, positions)
    steps = np.diff(stamps.ticks) if stamps and len(positions) > 1 else np.ones(1)
    even = bool(steps.max() <= steps.min() * (1 + 1e-3))
    return TimeAxis(axis.dim, len(positions), stamps=stamps, even=even)
