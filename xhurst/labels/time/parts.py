"""Select a subset of the rows of a time axis."""

from dataclasses import replace

import numpy as np

from xhurst._types import Ints
from xhurst.labels.time import spacing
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


def first_rows(axis: TimeAxis, size: int) -> TimeAxis:
    """Return the axis of the earliest rows, with the gaps that they would have alone."""
    stamps = stamps_at(axis, np.arange(size))
    if stamps is None or spacing.is_even(stamps, *spacing.step_range(stamps.ticks)):
        return TimeAxis(axis.dim, size, stamps=stamps)
    steps = np.diff(stamps.ticks)
    typical, regular, trading = spacing.typical_step(stamps, steps)
    # Rows that are mostly uneven would be refused, and so have no reading of their own.
    own = np.flatnonzero(spacing.is_gap(steps, typical, stamps.seconds, trading)) + 1
    breaks = own if regular else axis.breaks[axis.breaks < size]
    return TimeAxis(axis.dim, size, stamps=stamps, breaks=breaks, even=False)


def consecutive_axis(axis: TimeAxis, positions: Ints) -> TimeAxis:
    """Return an axis without gaps or labels, on which durations count only these positions."""
    stamps = stamps_at(axis, positions)
    steps = np.diff(stamps.ticks) if stamps and len(positions) > 1 else np.ones(1)
    even = bool(steps.max() <= steps.min() * (1 + 1e-3))
    return TimeAxis(axis.dim, len(positions), stamps=stamps, even=even)
