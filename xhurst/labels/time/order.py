"""Sort time stamps, and reject missing or repeated ones."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import spacing
from xhurst.labels.time.stamps import Stamps, read_stamps

BACKWARDS = slice(None, None, -1)
_MAX_TICK_RANGE = 2.0**62  # differences of ticks within this range cannot overflow int64
_CLOCK_CHANGE = 3600  # seconds by which a local clock goes back in autumn


class RepeatError(ValueError):
    """Two rows have the same stamp."""


def sorted_stamps(
    coordinate: xr.Variable, dim: Hashable, repeats: bool = False
) -> tuple[Stamps, slice | NDArray[np.intp] | None, float, float]:
    """Return sorted stamps, the order that sorts them, and their smallest and largest step.

    With `repeats`, rows that run one way in time may share a stamp, and then keep their order.
    """
    stamps = read_stamps(coordinate, str(dim))
    ticks = stamps.ticks
    min_step, max_step = spacing.step_range(ticks) if len(ticks) > 1 else (1.0, 1.0)
    # NaT is the smallest int64, so a step to or from it may wrap around to a large positive one.
    span = float(ticks[-1]) - float(ticks[0])
    if (
        min_step > 0
        and span >= 0
        and max(max_step, span) < _MAX_TICK_RANGE
        and not _is_missing(ticks[:1]).any()
    ):
        return stamps, None, min_step, max_step
    if (stamps := _checked(stamps, dim)).ticks is not ticks:
        min_step, max_step = spacing.step_range(ticks := stamps.ticks)
    if min_step > 0:
        return stamps, None, min_step, max_step
    order = BACKWARDS if max_step < 0 else np.argsort(ticks, kind="stable")
    min_step, max_step = spacing.step_range(ticks := ticks[order])
    if min_step > 0:
        return replace(stamps, ticks=ticks), order, min_step, max_step
    if repeats and (found := _running_one_way(stamps)):
        return *found, 0, max_step
    raise _repeat_error(coordinate, dim, np.arange(len(ticks))[order][1:][np.diff(ticks) == 0])


def stamps_in_any_order(
    coordinate: xr.Variable, dim: Hashable
) -> tuple[Stamps, slice | NDArray[np.intp] | None]:
    """Return sorted stamps and the order that sorts them. Rows may share a stamp."""
    stamps = _checked(read_stamps(coordinate, str(dim)), dim)
    ticks = stamps.ticks
    if (ticks[1:] >= ticks[:-1]).all():
        return stamps, None
    order = BACKWARDS if (ticks[1:] <= ticks[:-1]).all() else np.argsort(ticks, kind="stable")
    return replace(stamps, ticks=ticks[order]), order


def _checked(stamps: Stamps, dim: Hashable) -> Stamps:
    """Refuse missing stamps, and return the others in a unit whose differences cannot overflow."""
    ticks = stamps.ticks
    if (missing := _is_missing(ticks)).any():
        raise ValueError(
            f"{dim!r} has a missing stamp, first in row {missing.argmax()}: drop such rows."
        )
    too_wide = float(ticks.max()) - float(ticks.min()) >= _MAX_TICK_RANGE
    return in_microseconds(stamps) if stamps.seconds == 1e-9 and too_wide else stamps


def _running_one_way(stamps: Stamps) -> tuple[Stamps, slice | None] | None:
    """Return the stamps from the oldest row on, and that order, unless the rows are shuffled.

    While a local clock repeats an hour, the stamps that are returned stand still.
    """
    order = BACKWARDS if stamps.ticks[0] > stamps.ticks[-1] else None
    ticks = stamps.ticks[order or slice(None)]
    latest = np.maximum.accumulate(ticks)
    behind = (latest - ticks) * (stamps.seconds or 1)
    by_clock = stamps.seconds and behind.max() <= _CLOCK_CHANGE and 10 * (behind > 0).mean() < 1
    if ticks[0] == ticks[-1] or (behind.any() and not by_clock):
        return None
    return replace(stamps, ticks=latest), order


def in_microseconds(stamps: Stamps) -> Stamps:
    """Coarsen nanoseconds, whose differences overflow over a few centuries."""
    if stamps.ticks.dtype.kind == "f" or stamps.unit is not None:
        return stamps
    return replace(stamps, ticks=stamps.ticks // 1000, seconds=1e-6)


def _repeat_error(coordinate: xr.Variable, dim: Hashable, rows: NDArray[np.intp]) -> ValueError:
    several = 'index them by date and ticker, as with set_index(["date", "ticker"]) in pandas'
    remedy = f"if the rows hold several series, {several}; else "
    if 10 * len(rows) < coordinate.size:
        remedy += f"keep one row per stamp, as with drop_duplicates({dim!r})"
    else:
        # Dropping the repeats would lose whole series, or most of a day's rows.
        remedy += "give each row its own time"
    remedy += '. An analysis with gaps="uneven" takes the last row of each stamp, and one with '
    remedy += 'gaps="ignore" takes rows that are in order as they come'
    first = rows.min()
    return RepeatError(
        f"{dim!r} has a repeated stamp, first {coordinate[first].values} in row {first}: {remedy}."
    )


def _is_missing(ticks: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isfinite(ticks) | (ticks == np.iinfo(np.int64).min)
