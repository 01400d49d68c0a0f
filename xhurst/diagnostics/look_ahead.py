"""The test for settings that later samples decide, in a call that is meant to see only the past."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xhurst.diagnostics.evidence import Evidence, Finding
from xhurst.labels.time.arguments import is_count
from xhurst.labels.time.axis import BridgedAxis, TimeAxis, bridge, consecutive_axis, first_rows
from xhurst.labels.time.spacing import MIN_ROWS
from xhurst.labels.time.uneven import UnevenAxis, is_default_scale


def settings_from_later_samples(e: Evidence) -> Finding:
    """Name the settings that the record's first rows would not have had alone."""
    subject, window = e.subject, e.assumptions.given_window
    if not e.assumptions.past:
        return False
    if isinstance(subject.time, UnevenAxis):
        return _spans_from_later_samples(e, subject.time)
    fixed: dict[str, Any] = {}
    # The default window and a bandwidth both follow from the length of the record.
    if window is None or _count_varies(window, e):
        fixed["window"] = e.assumptions.window
    if subject.auto_scale or _count_varies(subject.given_scale, e):
        fixed["scale"] = subject.increments.scale
    # Estimates start at a quarter of the window, and fewer than 16 days may show no weekends.
    min_rows = min(max((e.assumptions.window or 0) // 4, 16), MIN_ROWS)
    if subject.gaps not in ("ignore", "close") and _gaps_vary(subject.time, min_rows):
        fixed["gaps"] = '"ignore"'
    decided = " and ".join(f"the {name}" for name in fixed)
    if subject.auto_scale and subject.gaps == "bridge":
        fixed.setdefault("gaps", '"bridge"')  # which a given scale would not imply
    settings = ", ".join(f"{name}={value}" for name, value in fixed.items())
    return bool(fixed) and {"decided": decided, "settings": settings}


def _spans_from_later_samples(e: Evidence, axis: UnevenAxis) -> Finding:
    """The default scale is the median of all steps."""
    fixed = {"window": e.assumptions.window} if e.assumptions.given_window is None else {}
    fixed |= {"scale": 1} if is_default_scale(e.subject.given_scale) else {}
    return bool(fixed) and {
        "decided": " and ".join(f"the {name}" for name in fixed),
        "settings": ", ".join(f"{name}={axis.span_attr(n or 1)!r}" for name, n in fixed.items()),
    }


def _count_varies(span: Any, e: Evidence) -> bool:
    if is_count(span):
        return False
    if not e.subject.close:
        return not e.subject.time.has_steady_count(span)
    # Each series counts a duration on its own rows, which lazy data does not show.
    return not e.has_sample or not all(axis.has_steady_count(span) for axis in _closed_axes(e))


def _closed_axes(e: Evidence) -> Iterator[TimeAxis]:
    for valid in np.isfinite(e.sample.values):
        if valid.sum() > 1:
            yield consecutive_axis(e.subject.time, e.sample.start + np.flatnonzero(valid))


def _gaps_vary(time: TimeAxis, min_rows: int) -> bool:
    """The usual step tells what is a gap, and the usual hours tell which gaps are bridged."""
    rows = time.original if isinstance(time, BridgedAxis) else time
    size = rows.size
    while not rows.even and (size := 2 * size // 3) >= min_rows:
        early = first_rows(rows, size)
        if isinstance(time, BridgedAxis):
            early = bridge(early)
            if early.size != time.inserted.position(size - 1) + 1:
                return True
        if not np.array_equal(early.breaks, time.breaks[time.breaks < early.size]):
            return True
    return False
