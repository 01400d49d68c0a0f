"""The time axis of `gaps="uneven"`, on which each row keeps its true time."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst._types import Bools, Floats
from xhurst.labels.time import columns
from xhurst.labels.time.arguments import is_count, positive, ticks_in
from xhurst.labels.time.axis import MIN_NIGHT, TimeAxis, with_stacked_dates
from xhurst.labels.time.spacing import (
    fill_value_notes,
    stamps_in_any_order,
    step_ratios,
    tells_slices,
)
from xhurst.labels.time.stamps import cf_units

# A long pause is a night if half of so many steps before it are shorter than so many seconds.
_RECENT_STEPS, _MAX_SESSION_STEP = 16, 1800.0
_MAX_WIDTH_RATIO = 1.75  # between neighbouring slices; an absent one doubles the step
_MIN_SHARE_WITH_NEIGHBOURS = 0.05  # of the rows, at the default first lag


@dataclass(frozen=True, kw_only=True)
class UnevenAxis(TimeAxis):
    """Positions still count rows, but windows and lags count steps of the length `step`."""

    step: float  # the first lag, in ticks
    times: Floats  # of each position, in those steps since the first
    holds_dates: bool  # or durations, so that a span is a duration and not a number

    def steps_in(self, span: Any, name: str) -> float:
        """Return a span of the coordinate in steps."""
        assert self.stamps is not None
        span = span.values[()] if isinstance(span, xr.DataArray) and not span.ndim else span
        subject = f"{name}={span!r}"
        if not isinstance(span, Real) or isinstance(span, bool | np.timedelta64):
            return ticks_in(span, self.stamps, subject, self.dim) / self.step
        if self.holds_dates:
            raise ValueError(
                f'With gaps="uneven", {subject} must be a span of {self.dim!r}, and not a count of '
                'samples: give a duration such as "30D" or "90min".'
            )
        return positive(span, subject) / self.step

    def steps_over(self, rows: int) -> float:
        """Return the median span of so many consecutive rows."""
        rows = min(rows, self.size - 1)
        return float(np.median((self.times[rows:] - self.times[:-rows])[:: -(-rows // 16)]))

    def spans(self, steps: Any) -> Any:
        """Return an array of steps as spans of the coordinate: durations, or else numbers."""
        assert self.stamps is not None
        if not self.holds_dates or not self.stamps.seconds:
            return steps * self.step
        seconds = self.step * self.stamps.seconds
        # Nanoseconds span under three centuries.
        unit, size = ("ns", 1e-9) if seconds < 1e-3 else ("us", 1e-6) if seconds < 1e6 else ("s", 1)
        return np.round(steps * (seconds / size)).astype(f"m8[{unit}]")

    def span_attr(self, steps: float) -> float | str:
        """Return one span in a form that files can hold, and that can be passed to a call again."""
        (span,) = self.spans(np.array([steps], float))
        return str(pd.Timedelta(span)) if self.holds_dates else float(span)

    @property
    def span_units(self) -> dict[str, str]:
        attrs = {} if self.holds_dates else self.label_attrs
        unit = attrs.get("units") or cf_units({"units": attrs.get("time_units", "")})[0]
        return {"units": unit} if unit else {}


def is_default_scale(scale: Any) -> bool:
    """Tell the default, the integer 1, from a span. To mean a span of 1, users write 1.0."""
    return (is_count(scale) and scale == 1) or (isinstance(scale, str) and scale == "auto")


def read_uneven_axis(data: xr.DataArray, dim: Hashable, scale: Any, slices: bool) -> UnevenAxis:
    """Read a variable's true times. With `slices`, each row is the mean over an interval."""
    data = with_stacked_dates(data, dim)
    name, coordinate = next(iter(columns.choose(data, dim)[0].items()), (dim, data[dim].variable))
    stamps, order = stamps_in_any_order(coordinate, name)
    notes = fill_value_notes(coordinate, stamps, order)
    moves = stamps.ticks[1:] != stamps.ticks[:-1]
    steps = np.diff(stamps.ticks)[moves].astype(np.float64, copy=False)
    if not steps.size:
        raise ValueError(f"All rows have the same stamp in {name!r}: give each its own time.")
    broken = _changes_of_width(steps, name) if slices else _nights(steps, stamps.seconds)
    breaks = np.flatnonzero(moves)[broken] + 1
    ticks = (stamps.ticks - stamps.ticks[0]).astype(np.float64, copy=False)
    axis = UnevenAxis(
        dim=dim,
        size=len(ticks),
        coordinate=coordinate,
        stamps=stamps,
        order=order,
        breaks=breaks,
        even=False,
        notes=notes,
        step=1.0,
        times=ticks,
        holds_dates=coordinate.dtype.kind not in "iuf" and bool(stamps.seconds),
    )
    step = _first_lag(ticks, steps) if is_default_scale(scale) else axis.steps_in(scale, "scale")
    return replace(axis, step=step, times=np.divide(ticks, step, out=ticks))


def _first_lag(ticks: Floats, steps: Floats) -> float:
    """Return the median step, doubled until enough rows have neighbours that far on both sides.

    Where trades come in pairs, the median step is so short that no three are so close.
    """
    median = float(np.median(steps[:: -(-len(steps) // (1 << 16)) | 1]))
    centres, lag = ticks[:: -(-len(ticks) // 1024) | 1], median
    while 4 * lag < ticks[-1]:
        ends = np.searchsorted(ticks, centres + lag * np.array([[-1.5], [-2 / 3], [2 / 3], [1.5]]))
        if np.mean((ends[0] < ends[1]) & (ends[2] < ends[3])) >= _MIN_SHARE_WITH_NEIGHBOURS:
            return lag
        lag *= 2
    return median


def _nights(steps: Floats, seconds: float | None) -> Bools:
    """Only earlier steps decide, so that later rows cannot change a result from the past."""
    nights = steps * (seconds or 0) >= MIN_NIGHT
    if seconds and nights.any():
        long: NDArray[np.intp] = np.flatnonzero(nights)
        short = np.flatnonzero(steps * seconds < _MAX_SESSION_STEP)
        recent = np.searchsorted(short, long) - np.searchsorted(short, long - _RECENT_STEPS)
        nights[long] = 2 * recent > np.minimum(long, _RECENT_STEPS)
    return nights


def _changes_of_width(steps: Floats, name: Hashable) -> Bools:
    """Where a step differs much from the last, the stamps do not tell where the slices meet."""
    if not tells_slices(steps):
        raise ValueError(
            f'With gaps="uneven", noise must be the means over adjoining slices, and the steps of '
            f"{name!r} are too erratic to tell where those meet: pass the running sum of returns, "
            'or of each mean times its width, with kind="path" and the time at which each ends.'
        )
    return step_ratios(steps) > _MAX_WIDTH_RATIO
