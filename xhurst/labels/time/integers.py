"""Tell what integer labels stand for: rows of a table, times, or dates written as 20150105."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import stretches

# The attributes of a coordinate that is made from a table's unnamed index.
UNNAMED = {"comment": "an index without a name"}
_XARRAY_NAMES = "index", "dim_0"  # which xarray gives to such an index
_FIRST_YEAR, _LAST_YEAR = 500, 2500
_MIN_EPOCH = 10**8  # no table has so many rows
# The parts of a date after its year, each with its format and its least and greatest value.
_DATE_PARTS = ("%m", 1, 12), ("%d", 1, 31), ("%H", 0, 24), ("%M", 0, 59), ("%S", 0, 59)


def is_unnamed(coordinate: xr.Variable, dim: Hashable) -> bool:
    """Tell whether a coordinate is a table's unnamed index of integers."""
    from_table = coordinate.attrs == UNNAMED or (dim in _XARRAY_NAMES and not coordinate.attrs)
    return from_table and coordinate.dtype.kind in "iu"


def only_name_rows(labels: NDArray[Any]) -> bool:
    """Tell whether unnamed integers say nothing of time, as after sorting or grouping a table.

    They do say something if they count the rows apart from holes, or may be years or an epoch.
    """
    if labels.min() < 0 or labels.min() >= _MIN_EPOCH or date_format(labels):
        return False
    labels = labels.astype(np.int64)
    if _FIRST_YEAR <= labels.min() and labels.max() <= _LAST_YEAR:
        steps = np.diff(np.sort(labels))
        return not _are_mostly(steps, np.median(steps))
    steps = np.diff(labels)
    return not (steps.min() > 0 and _are_mostly(steps, 1))


def _are_mostly(steps: NDArray[Any], usual: Any) -> bool:
    """A long run of other steps is no row of holes: there the rows of another group lay between."""
    mostly = bool(np.mean(steps == usual) > 0.5)
    return mostly and stretches.find_rate_change(steps, usual, None, False) is None


def may_be_date(label: Any) -> bool:
    """Tell cheaply, from one integer, whether `date_format` is worth a try."""
    digits = str(label)
    return len(digits) in range(6, 15, 2) and "160001" <= digits < "2200" and digits[4:6] <= "12"


def date_format(labels: NDArray[Any]) -> str | None:
    """Return the format of integers such as 201501, 20150105 or 201501050930, if all are dates."""
    if labels.dtype.kind not in "iu" or not len(labels) or not may_be_date(labels[0]):
        return None
    parts, rest = _DATE_PARTS[: len(str(labels[0])) // 2 - 2], labels
    # A count stays valid by chance for a few dozen values, but not across a multiple of 100.
    if labels.min() // 100 == labels.max() // 100:
        return None
    for _, least, greatest in reversed(parts):
        rest, part = np.divmod(rest, 100)
        if part.min() < least or part.max() > greatest:
            return None
    if rest.min() < 1600 or rest.max() >= 2200:
        return None
    return "%Y" + "".join(code for code, _, _ in parts)


def parsing_remedy(date_format: str) -> str:
    return f'parse them as strings with pandas.to_datetime(..., format="{date_format}")'
