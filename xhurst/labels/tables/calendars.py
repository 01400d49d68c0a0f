"""Split a long table into its series, and gather those that have the same stamps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ABSENT = -1
_MIN_SAMPLES = 8  # no estimate can be made from fewer samples
_MIN_LENGTH_SHARE = 1 / 32  # a series under this share of the longest one counts as very short


@dataclass(frozen=True)
class Calendar:
    """Series that share a time axis."""

    stamps: pd.Index
    series: NDArray[np.intp]  # their positions among the table's series
    rows: NDArray[np.intp]  # (series, time): the table's row, or ABSENT
    blank: NDArray[np.bool_]  # (series,): too short to estimate from and off these stamps


def split(
    time: pd.Index, keys: pd.Index, shared: bool, repeats: bool
) -> tuple[pd.Index, list[Calendar]]:
    """Return the labels of the series, and their calendars.

    The calendar of the longest series comes first. If `shared`, there is one calendar for all.
    Otherwise, with `repeats`, a series may repeat a stamp, and then keeps the order of its rows.
    """
    levels = pd.DataFrame({i: keys.get_level_values(i) for i in range(keys.nlevels)})
    series_id = levels.groupby(list(levels), dropna=False, observed=True).ngroup().to_numpy()
    row_stamp, stamps = time.factorize(sort=True)
    if (row_stamp < 0).any():
        raise ValueError(
            f"{time.name!r} has a missing stamp, first in row {row_stamp.argmin()}: drop such rows."
        )
    order = np.lexsort((row_stamp, series_id))
    same_series = np.diff(series_id[order]) == 0
    repeated = same_series & (np.diff(row_stamp[order]) == 0)
    if repeated.any() and (shared or not repeats):
        row = order[1:][repeated].min()
        raise ValueError(
            f"The series {keys[row : row + 1].tolist()[0]!r} has a repeated stamp, first "
            f"{time[row]} in row {row}: add to the index what tells such rows apart, or keep one."
            + ' For ticks, pass gaps="uneven", which takes the last.'
            * (not repeats)
        )
    rows_of = np.split(order, np.flatnonzero(~same_series) + 1) if len(order) else []
    for i in np.unique(series_id[order[1:][repeated]]):
        rows_of[i] = np.sort(rows_of[i])
    labels = keys[[rows[0] for rows in rows_of]]
    longest = max(rows_of, key=len, default=order)
    main = np.arange(len(stamps)) if shared else row_stamp[longest]
    groups: dict[bytes, list[int]] = {main.tobytes(): []}
    for i, rows in enumerate(rows_of):
        # On a calendar of its own, a very short series would limit or stop the others' analysis.
        short = len(rows) < _MIN_LENGTH_SHARE * len(main) and np.isin(row_stamp[rows], main).all()
        ids = main if shared or short or len(rows) < _MIN_SAMPLES else row_stamp[rows]
        groups.setdefault(ids.tobytes(), []).append(i)
    return labels, [
        _calendar(
            stamps, np.frombuffer(ids, row_stamp.dtype), row_stamp, {i: rows_of[i] for i in series}
        )
        for ids, series in groups.items()
    ]


def _calendar(
    stamps: pd.Index,
    ids: NDArray[Any],
    row_stamp: NDArray[Any],
    series: dict[int, NDArray[np.intp]],
) -> Calendar:
    """Return the calendar of some series on `stamps[ids]`. `row_stamp` indexes `stamps` too."""
    table, blank = np.full((len(series), len(ids)), ABSENT), np.zeros(len(series), bool)
    for i, rows in enumerate(series.values()):
        if np.array_equal(ids, own := row_stamp[rows]):
            table[i] = rows
            continue
        positions = np.searchsorted(ids, own)
        blank[i] = (ids.take(positions, mode="clip") != own).any() or not np.diff(own).all()
        table[i, np.arange(len(rows)) if blank[i] else positions] = rows
    return Calendar(stamps[ids], np.array(list(series), np.intp), table, blank)
