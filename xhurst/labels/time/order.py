"""Put time stamps in order, and refuse those that give none."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import spacing
from xhurst.labels.time.stamps import Stamps, read_stamps

BACKWARDS = slice(None, None, -1)
_WIDEST = 2.0**62  # a range of ticks whose differences cannot overflow


def sorted_stamps(
    coordinate: xr.Variable, dim: Hashable
) -> tuple[Stamps, slice | NDArray[np.intp] | None, float, float]:
    """Return sorted stamps, the order that sorts them, and their least and greatest step."""
    stamps = read_stamps(coordinate, str(dim))
    ticks = stamps.ticks
    least, most = spacing.step_range(ticks) if len(ticks) > 1 else (1.0, 1.0)
    # NaT is the least integer, and a step to or from it may wrap around to a large positive one.
    span = float(ticks[-1]) - float(ticks[0])
    if least > 0 and span >= 0 and max(most, span) < _WIDEST and not _absent(ticks[:1]).any():
        return stamps, None, least, most
    if (absent := _absent(ticks)).any():
        raise ValueError(
            f"{dim!r} has a missing stamp, first in row {absent.argmax()}: drop such rows."
        )
    if stamps.seconds == 1e-9 and float(ticks.max()) - float(ticks.min()) >= _WIDEST:
        stamps = in_microseconds(stamps)
        least, most = spacing.step_range(ticks := stamps.ticks)
    if least > 0:
        return stamps, None, least, most
    order = BACKWARDS if most < 0 else np.argsort(ticks, kind="stable")
    least, most = spacing.step_range(ticks := ticks[order])
    if least == 0:
        raise _repeated(coordinate, dim, np.arange(len(ticks))[order][1:][np.diff(ticks) == 0])
    return replace(stamps, ticks=ticks), order, least, most


def in_microseconds(stamps: Stamps) -> Stamps:
    """Coarsen nanoseconds, whose differences overflow over a few centuries."""
    if stamps.ticks.dtype.kind == "f" or stamps.unit is not None:
        return stamps
    return replace(stamps, ticks=stamps.ticks // 1000, seconds=1e-6)


def _repeated(coordinate: xr.Variable, dim: Hashable, rows: NDArray[np.intp]) -> ValueError:
    several = 'index them by date and ticker, as with set_index(["date", "ticker"]) in pandas'
    remedy = f"if the rows hold several series, {several}; else "
    if 10 * len(rows) < coordinate.size:
        remedy += f"keep one row per stamp, as with drop_duplicates({dim!r})"
    else:
        # Dropping the repeats would lose whole series, or most of a day's rows.
        remedy += "give each row its own time"
    first = rows.min()
    return ValueError(
        f"{dim!r} has a repeated stamp, first {coordinate[first].values} in row {first}: {remedy}."
    )


def _absent(ticks: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isfinite(ticks) | (ticks == np.iinfo(np.int64).min)
