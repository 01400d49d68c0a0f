"""The time axis of a variable: its order, its gaps, and durations as counts of samples."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import spacing
from xhurst.labels.time.durations import is_count, ticks_in
from xhurst.labels.time.stamps import Stamps, plain, read_stamps

BACKWARDS = slice(None, None, -1)


@dataclass(frozen=True)
class TimeAxis:
    """Positions count the samples in the order of time. `order` sorts the input's rows so."""

    dim: Hashable
    size: int
    coordinate: xr.Variable | None = None
    stamps: Stamps | None = None  # sorted; only two, where the index vouches for even steps
    order: slice | NDArray[np.intp] | None = None
    breaks: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    even: bool = True
    notes: tuple[str, ...] = ()  # for the call's warning: sentences with a cause and a remedy

    def samples(self, span: Any, name: str) -> int:
        """Return a count of samples as it is, and the usual count in a duration."""
        if is_count(span):
            return int(span)
        ticks = ticks_in(span, self.stamps, f"{name}={span!r}", self.dim)
        assert self.stamps is not None
        return spacing.samples_in(ticks, self.stamps, self.even)

    @property
    def label_attrs(self) -> dict[str, Any]:
        """The range of the labels, and what they leave out of their meaning."""
        ends = self.labels(np.array([0, self.size - 1]))
        start, end = ends.tolist() if ends.dtype.kind in "iuf" else map(_as_text, ends)
        return {"record_start": start, "record_end": end} | self._label_units()

    def _label_units(self) -> dict[str, str]:
        if self.coordinate is None or self.stamps is None:
            return {}
        if self.stamps.unit is not None:
            return {"units": str(self.stamps.unit.units)}
        if getattr(self.coordinate.dtype, "tz", None):
            return {"time_zone": "UTC"}
        units = self.coordinate.attrs.get("units")
        if self.coordinate.dtype.kind not in "iuf" or not isinstance(units, str):
            return {}
        # Under the name "units", a date's would make readers decode NaN as the reference date.
        return {"time_units" if " since " in units else "units": units}

    def labels(self, positions: NDArray[Any]) -> NDArray[Any]:
        """Return the labels at some positions, in a type that files can hold."""
        rows = positions
        if self.order is not None:
            rows = self.size - 1 - rows if isinstance(self.order, slice) else self.order[rows]
        return rows if self.coordinate is None else plain(self.coordinate[rows].data)


def _as_text(label: Any) -> str:
    return str(pd.Timedelta(label) if isinstance(label, np.timedelta64) else label)


def read_axis(data: xr.DataArray, dim: Hashable, gaps: str) -> TimeAxis:
    """Check a variable's time axis, and find its order and gaps."""
    size = data.sizes[dim]
    if dim not in data.coords:
        return TimeAxis(dim, size)
    coordinate = data.coords[dim].variable
    if _is_range(data.xindexes.get(dim)):
        stamps = read_stamps(coordinate[:2], str(dim))
        forwards = stamps.ticks[0] < stamps.ticks[1]
        stamps = replace(stamps, ticks=np.sort(stamps.ticks))
        return TimeAxis(dim, size, coordinate, stamps, None if forwards else BACKWARDS)
    stamps, order, least, most = sorted_stamps(coordinate, dim)
    axis = TimeAxis(dim, size, coordinate, stamps, order)
    if spacing.is_even(stamps, least, most):
        return replace(axis, even=most <= least * (1 + 1e-3))
    axis = replace(axis, even=False)
    if gaps == "ignore":
        return axis
    steps = np.diff(stamps.ticks)
    usual, regular, trading = spacing.usual_step(stamps, steps)
    if not regular:
        raise ValueError(
            f"The steps of {dim!r} are mostly uneven: resample the data to an even axis, or pass "
            'gaps="ignore" to treat the samples as consecutive.'
        )
    breaks = np.flatnonzero(spacing.is_gap(steps, usual, stamps.seconds, trading)) + 1
    if gaps == "raise" and breaks.size:
        raise gap_error(dim, *axis.labels(breaks[0] + np.array([-1, 0])))
    return replace(axis, breaks=breaks)


def gap_error(dim: Hashable, before: Any, after: Any) -> ValueError:
    return ValueError(
        f'{dim!r} has a gap between {before} and {after}: pass gaps="auto" to leave out the '
        'increments that span it, or gaps="ignore" to close it up.'
    )


def _is_range(index: Any) -> bool:
    """Tell whether an index is even by construction, so that it need not be read or even built."""
    inner = getattr(index, "index", index)
    fixed = isinstance(getattr(inner, "freq", None), pd.offsets.Tick)
    return fixed or type(inner).__name__ == "RangeIndex"


def sorted_stamps(
    coordinate: xr.Variable, dim: Hashable
) -> tuple[Stamps, slice | NDArray[np.intp] | None, float, float]:
    """Return sorted stamps, the order that sorts them, and their least and greatest step."""
    stamps = read_stamps(coordinate, str(dim))
    ticks = stamps.ticks
    least, most = spacing.step_range(ticks) if len(ticks) > 1 else (1.0, 1.0)
    # NaT is the least integer, and a step to or from it may wrap around to a large positive one.
    if least > 0 and most < 2.0**62 and not _absent(ticks[:1]).any():
        return stamps, None, least, most
    if (absent := _absent(ticks)).any():
        raise ValueError(
            f"{dim!r} has a missing stamp, first in row {absent.argmax()}: drop such rows."
        )
    order = BACKWARDS if most < 0 else np.argsort(ticks, kind="stable")
    least, most = spacing.step_range(ticks := ticks[order])
    if least == 0:
        row = np.arange(len(ticks))[order][1:][np.diff(ticks) == 0].min()
        raise ValueError(
            f"{dim!r} has a repeated stamp, first {coordinate[row].values} in row {row}: keep one "
            f"row per stamp, as with drop_duplicates({dim!r}), or drop the coordinate."
        )
    return replace(stamps, ticks=ticks), order, least, most


def _absent(ticks: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isfinite(ticks) | (ticks == np.iinfo(np.int64).min)
