"""Split a long table into its series, and gather those that have the same stamps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ABSENT = -1
_FEWEST = 8  # samples that any estimate needs
_SHORT = 1 / 32  # of the longest series


@dataclass(frozen=True)
class Calendar:
    """Series that share a time axis."""

    stamps: pd.Index
    series: NDArray[np.intp]  # their places among the table's series
    rows: NDArray[np.intp]  # (series, time): the table's row, or ABSENT
    blank: NDArray[np.bool_]  # (series,): too short to estimate from, and not on these stamps


def split(time: pd.Index, keys: pd.Index, shared: bool) -> tuple[pd.Index, list[Calendar]]:
    """Return the labels of the series, and their calendars: longest first, or one if `shared`."""
    levels = pd.DataFrame({i: keys.get_level_values(i) for i in range(keys.nlevels)})
    owner = levels.groupby(list(levels), dropna=False, observed=True).ngroup().to_numpy()
    tick, stamps = time.factorize(sort=True)
    if (tick < 0).any():
        raise ValueError(
            f"{time.name!r} has a missing stamp, first in row {tick.argmin()}: drop such rows."
        )
    order = np.lexsort((tick, owner))
    same = np.diff(owner[order]) == 0
    if (repeated := same & (np.diff(tick[order]) == 0)).any():
        row = order[1:][repeated].min()
        raise ValueError(
            f"The series {keys[row : row + 1].tolist()[0]!r} has a repeated stamp, first "
            f"{time[row]} in row {row}: add to the index what tells such rows apart, or keep one."
        )
    each = np.split(order, np.flatnonzero(~same) + 1) if len(order) else []
    labels = keys[[rows[0] for rows in each]]
    longest = max(each, key=len, default=order)
    main = np.arange(len(stamps)) if shared else tick[longest]
    groups: dict[bytes, list[int]] = {main.tobytes(): []}
    for i, rows in enumerate(each):
        # On a calendar of its own, a very short series would limit or stop the others' analysis.
        short = len(rows) < _SHORT * len(main) and np.isin(tick[rows], main).all()
        own = main if shared or short or len(rows) < _FEWEST else tick[rows]
        groups.setdefault(own.tobytes(), []).append(i)
    return labels, [
        _calendar(stamps, np.frombuffer(own, tick.dtype), tick, {i: each[i] for i in series})
        for own, series in groups.items()
    ]


def _calendar(
    stamps: pd.Index, own: NDArray[Any], tick: NDArray[Any], series: dict[int, NDArray[np.intp]]
) -> Calendar:
    table, blank = np.full((len(series), len(own)), ABSENT), np.zeros(len(series), bool)
    for i, rows in enumerate(series.values()):
        places = np.searchsorted(own, tick[rows])
        blank[i] = (own.take(places, mode="clip") != tick[rows]).any()
        table[i, np.arange(len(rows)) if blank[i] else places] = rows
    return Calendar(stamps[own], np.array(list(series), np.intp), table, blank)
