"""Convert the reference date of CF's "hours since …" to seconds, on the scale of decoded dates."""

import warnings
from fractions import Fraction
from functools import lru_cache

import numpy as np
import xarray as xr

from xhurst.labels.time.stamps import NEW_YEAR, cf_seconds, read_stamps

REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def reference(coordinate: xr.Variable) -> tuple[str, Fraction] | None:
    """Return the kind of dates that CF-encoded numbers mean, and their origin in seconds."""
    date = str(coordinate.attrs.get("units", "")).partition(" since ")[2]
    if not date or coordinate.dtype.kind not in "iuf" or not cf_seconds(coordinate):
        return None
    return _decode(date, str(coordinate.attrs.get("calendar", "standard")).lower())


@lru_cache(maxsize=64)
def _decode(date: str, calendar: str) -> tuple[str, Fraction] | None:
    zero = xr.Variable("time", [0], {"units": f"seconds since {date}", "calendar": calendar})
    try:
        with warnings.catch_warnings():
            # xarray warns when it falls back on cftime, or pads a short year.
            warnings.simplefilter("ignore")
            decoded = xr.coders.CFDatetimeCoder().decode(zero).load()
    except (ValueError, OverflowError, ImportError):
        return None
    first = decoded.values[0]
    if hasattr(first, "calendar") and calendar in REAL_CALENDARS:
        # This date is outside NumPy's range, but another block's reference date may be inside it,
        # so count from NumPy's epoch too.
        since = first - first.replace(year=1970, **NEW_YEAR)
        return "dates", Fraction(int(np.timedelta64(since, "us").astype(np.int64)), 10**6)
    stamps = read_stamps(decoded, "time")
    kind = f"{first.calendar} dates" if hasattr(first, "calendar") else "dates"
    return kind, stamps.ticks[0].item() * Fraction(str(stamps.seconds))
