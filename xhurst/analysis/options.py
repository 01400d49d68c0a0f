"""Checks on arguments, with errors that state the choices or the limit."""

import numbers
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from xhurst.engine.windows import WINDOW_SHAPES
from xhurst.estimators.fitted import FittedWindows
from xhurst.labels.time.arguments import is_count
from xhurst.labels.time.uneven import UnevenAxis

MAX_WINDOW = 10**8
MAX_LISTED = 10_000  # values of one option, such as `scales`
# A count of samples, or a duration: text, a timedelta or a pint Quantity.
Span = Any


class UnsuitedError(ValueError):
    """The options do not suit the length or the sampling of some series."""


def choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.")


def integer(name: str, value: Any, least: int, most: int = MAX_WINDOW) -> int:
    if not is_count(value) or not least <= value <= most:
        raise ValueError(f"{name}={value!r} must be an integer from {least} to {most:,}.")
    return int(value)


def count(name: str, value: int, least: int, most: int = MAX_WINDOW) -> int:
    """Check a number of samples that may depend on the series."""
    if not least <= value <= most:
        raise UnsuitedError(f"{name}={value!r} must be an integer from {least} to {most:,}.")
    return value


def fraction(name: str, value: Any, closed: bool = False) -> float:
    """Check a number in (0, 1), or in (0, 1] if `closed`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (0 < value < 1 or (closed and value == 1)):
        top = "at most" if closed else "under"
        raise ValueError(f"{name}={value!r} must be a number over 0 and {top} 1.")
    return float(value)


def boolean(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} must be True or False.")
    return bool(value)


def confidence(full: object, level: object) -> float | None:
    """Return the level of the intervals, or None if none are wanted."""
    checked = fraction("level", level)
    return checked if boolean("full", full) else None


def require_length(title: str, dim: Hashable, n: int, scale: int) -> None:
    if n < (least := 4 * scale + 4):
        raise UnsuitedError(
            f"In {title}, the series have {n} samples along {dim!r}, and an estimate at scale "
            f"{scale} needs at least {least}: use longer series or a smaller scale."
        )


def names(dims: Any) -> list[Hashable]:
    """Return none, one or several names of dimensions as a list."""
    several = isinstance(dims, Iterable) and not isinstance(dims, str)
    return list(dict.fromkeys(dims if several else [] if dims is None else [dims]))


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def lag(name: str, span: Span, samples: Callable[[Span, str], int]) -> int:
    """Return a scale, given as a count or a duration."""
    return count(name, length(name, span, 1, samples), 1, MAX_WINDOW // 4)


def listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, xr.DataArray):
        values = values.data
    several = np.iterable(values) and not isinstance(values, str)
    if not several or not (items := list(islice(values, MAX_LISTED + 1))):
        raise ValueError(f"{name}={values!r} must list one or more values.")
    if len(items) > MAX_LISTED:
        raise ValueError(f"{name} may list at most {MAX_LISTED:,} values: space them more widely.")
    return items


def lags(spans: list[Span], samples: Callable[[Span, str], int]) -> list[int]:
    """Return the `scales` of a call as counts."""
    counts = [lag("each of scales", span, samples) for span in spans]
    if len(set(counts)) < len(counts):
        raise UnsuitedError(f"scales are {counts} samples, and must list each only once.")
    return counts


def smoothing(degree: int, kernel: str) -> int:
    choice("kernel", kernel, WINDOW_SHAPES)
    return integer("degree", degree, 0, 3)


def window_size(
    window: Span, bandwidth: float | None, side: str, n: int, samples: Callable[[Span, str], int]
) -> int | None:
    """Return the window in samples from either argument, or None if neither is given."""
    if window is not None and bandwidth is not None:
        raise ValueError("Give either window or bandwidth, not both.")
    if bandwidth is not None:
        window = window_of(round(fraction("bandwidth", bandwidth, closed=True) * n), side)
        return count("the window from this bandwidth: window", window, 2)
    return None if window is None else length("window", window, 2, samples)


def length(
    name: str, span: Span, least: int, samples: Callable[[Span, str], int], most: int = MAX_WINDOW
) -> int:
    """Return a count of samples or a duration as a checked count."""
    if isinstance(span, xr.DataArray) and not span.ndim:
        span = span.values[()]  # such as the difference of two stamps
    spanned = samples(span, name)
    if not is_count(span) and not least <= spanned <= most:
        raise UnsuitedError(
            f"{name}={span!r} spans {spanned:,} of these samples, and must span from {least} to "
            f"{most:,}."
        )
    return integer(name, spanned, least, most)


def window_of(bandwidth: int, side: str) -> int:
    """Return the window whose kernel reaches zero `bandwidth` samples away."""
    return 2 * bandwidth - 1 if side == "both" else bandwidth


# With gaps="uneven", windows and lags are spans of the coordinate.

_MAX_UNEVEN_WINDOW = 8  # times the record; a longer one would have too coarse a grid


def uneven_window(
    axis: UnevenAxis, window: Span, bandwidth: float | None, side: str, default_rows: int = 0
) -> int:
    """Return a window in steps. A bandwidth and the default give rows, whose usual span it is."""
    axis.refuse_fill_value()
    least = FittedWindows.min_window
    if window is None or bandwidth is not None:
        rows = window_size(window, bandwidth, side, axis.size, axis.samples)
        return max(round(axis.steps_over(rows or default_rows)), least)
    steps = axis.steps_in(window, "window")
    if steps < least - 0.5:
        raise UnsuitedError(
            f'With gaps="uneven", a window must span at least {axis.span_attr(least)}, which is '
            f"{least} times the scale, and window={window!r} does not: lengthen it, or lower scale."
        )
    return round(min(steps, max(_MAX_UNEVEN_WINDOW * axis.times[-1], least)))


def uneven_lag(axis: UnevenAxis, max_scale: Span) -> int:
    return max(int(min(axis.steps_in(max_scale, "max_scale") * (1 + 1e-6), 2**40)), 1)


def uneven_lags(axis: UnevenAxis, spans: Sequence[Span]) -> list[float]:
    """Return the `scales` of a call in steps."""
    steps = [axis.steps_in(span, "each of scales") for span in spans]
    if len(set(steps)) < len(steps):
        raise UnsuitedError(f"scales={list(spans)!r} must list each span only once.")
    return steps
