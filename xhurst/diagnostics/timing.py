"""Tests for a time axis that may have been misread. They need no values, so they suit lazy data."""

import numpy as np

from xhurst.diagnostics.evidence import Evidence, Finding
from xhurst.labels.time.axis import BridgedAxis, TimeAxis, is_unnamed
from xhurst.labels.time.spacing import describe_step
from xhurst.labels.time.stamps import date_format, parsing_remedy

_PARTS, _MIN_STEPS = 4, 16  # of a record, and in each part
_MIN_RATIO = 1.5  # between steps that count as different; weekdays and all days differ by 1.4


def dates_as_numbers(time: TimeAxis) -> Finding:
    time = time.original if isinstance(time, BridgedAxis) else time
    if not time.breaks.size or time.stamps is None or time.stamps.seconds:
        return False
    written_as = date_format(time.stamps.ticks)
    return written_as is not None and {
        "example": time.stamps.ticks[0],
        "parse": parsing_remedy(written_as),
    }


def sorted_by_unnamed_labels(time: TimeAxis) -> Finding:
    if time.order is None or time.coordinate is None or time.stamps is None:
        return False
    return is_unnamed(time.coordinate, time.dim) and not dates_as_numbers(time)


def drifting_steps(e: Evidence) -> Finding:
    """Rows that count as consecutive mix scales where the steps grow or shrink along the record."""
    time = e.subject.time
    if e.subject.gaps not in ("ignore", "close") or time.even or time.stamps is None:
        return False
    if (size := (time.size - 1) // _PARTS) < _MIN_STEPS:
        return False
    steps = np.diff(time.stamps.ticks)[: _PARTS * size].reshape(_PARTS, size)
    # The longest steps are capped, so that one hole in the record does not count.
    means = np.minimum(steps, np.quantile(steps, 0.9, axis=1, keepdims=True)).mean(axis=1)
    # The mean of m steps at random times has a relative error of 1/√m.
    if means.max() <= means.min() * _MIN_RATIO * np.exp(4 / np.sqrt(size)):
        return False
    earlier, later = means[sorted([int(means.argmin()), int(means.argmax())])]
    return {
        "change": "grow" if later > earlier else "shrink",
        "earlier": describe_step(earlier, time.stamps.seconds),
        "later": describe_step(later, time.stamps.seconds),
    }
