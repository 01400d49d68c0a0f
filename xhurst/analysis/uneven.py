"""`gaps="uneven"`: the options that are then spans of the coordinate."""

from collections.abc import Sequence
from dataclasses import replace

from xhurst.analysis import options
from xhurst.analysis.options import Span, UnsuitedError
from xhurst.estimators.increments import Increments, Outline
from xhurst.estimators.uneven.local import LocalUneven
from xhurst.labels.time.uneven import UnevenAxis

_MAX_WINDOW = 8  # times the record; a longer one would have too coarse a grid


def window_size(
    axis: UnevenAxis, window: Span, bandwidth: float | None, side: str, default_rows: int = 0
) -> int:
    """Return a window in steps. A bandwidth and the default give rows, whose usual span it is."""
    least = LocalUneven.min_window
    if window is None or bandwidth is not None:
        rows = options.window_size(window, bandwidth, side, axis.size, axis.samples)
        return max(round(axis.steps_over(rows or default_rows)), least)
    steps = axis.steps_in(window, "window")
    if steps < least - 0.5:
        raise UnsuitedError(
            f'With gaps="uneven", a window must span at least {axis.span_attr(least)}, which is '
            f"{least} times the scale, and window={window!r} does not: lengthen it, or lower scale."
        )
    return round(min(steps, max(_MAX_WINDOW * axis.times[-1], least)))


def max_lag(axis: UnevenAxis, max_scale: Span) -> int:
    return max(int(min(axis.steps_in(max_scale, "max_scale") * (1 + 1e-6), 2**40)), 1)


def scales(axis: UnevenAxis, spans: Sequence[Span]) -> list[float]:
    """Return the `scales` of a call in steps."""
    steps = [axis.steps_in(span, "each of scales") for span in spans]
    if len(set(steps)) < len(steps):
        raise UnsuitedError(f"scales={list(spans)!r} must list each span only once.")
    return steps


def from_lag(increments: Increments, steps: float) -> Increments:
    """Return the increments whose first lag is so many steps."""
    assert isinstance(increments.outline, Outline)
    return replace(increments, outline=replace(increments.outline, unit=steps))
