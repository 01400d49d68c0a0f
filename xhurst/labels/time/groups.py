"""Read `by`: the label of each row, which puts it in a group of times such as a season."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.containers import Data, Member
from xhurst.labels.polars_tables import from_polars, is_polars
from xhurst.labels.table_parts import ABSENT, Part
from xhurst.labels.time.stamps import cf_units, plain, points
from xhurst.labels.values import loaded

_CHOICES = 'pass "time.season", "time.hour", the name of a coordinate, or a label for each row'


def set_labels_apart(data: Any, by: Any) -> tuple[Data, Any]:
    """If `by` names a variable or a column, see to it that this is not analysed with the rest."""
    if not isinstance(by, str):
        return data, by
    if isinstance(data, xr.Dataset) and by in data.data_vars:
        return data.set_coords(by), by
    if isinstance(data, pd.DataFrame) and by in data.columns:
        return data.drop(columns=by), data[by]
    if is_polars(data) and by in getattr(data, "columns", ()):
        return data.drop(by), data[by]
    if isinstance(data, pd.Series | pd.DataFrame) and by in data.index.names:
        return data, data.index.get_level_values(by)
    return data, by


def labels_of_rows(by: Any, member: Member, time: xr.Variable | None) -> pd.Index:
    """Return each row's label, under the name that `groupby` would give to their dimension."""
    if isinstance(by, str):
        return _named(by, member, time)
    if np.ndim(by) != 1:
        raise ValueError(f"by must run along {member.dim!r} and nothing else: {_CHOICES}.")
    name = getattr(by, "name", None) or "group"
    if is_polars(by):
        by = from_polars(by).array
    elif isinstance(by, xr.DataArray):
        if member.dim not in by.dims and by.dims[0] in member.data.dims:
            raise ValueError(f"by runs along {by.dims[0]!r}, which is not time: {_CHOICES}.")
        by = by.to_series() if by.dims[0] in by.indexes else by.values
    return _aligned(by, member).rename(name)


def as_coordinate(groups: pd.Index) -> NDArray[Any]:
    """Return the groups' labels in a type that files can hold."""
    values = np.asarray(groups.tolist()) if groups.dtype.kind in "iufb" else np.asarray(groups)
    if values.dtype.kind != "O" and values.ndim == 1:
        return values
    is_time = pd.Index(values).inferred_type in ("date", "datetime", "datetime64", "period")
    return plain(values) if is_time else np.array(list(map(str, values)))


def _named(by: str, member: Member, time: xr.Variable | None) -> pd.Index:
    """Read a coordinate, or a part of its dates. "time" stands for the dates under any name."""
    along = {k: v for k, v in member.data.coords.variables.items() if v.dims == (member.dim,)}
    if by in along:
        return pd.Index(loaded(along[by]).data, name=by)
    source, _, part = by.rpartition(".")
    dates = along.get(source, time if source == "time" else None)
    if source == member.dim and time is not None:
        dates = time  # which is a column of dates, if the index only counts the rows
    if dates is None:
        raise ValueError(
            f"by={by!r} is not among the coordinates along {member.dim!r}, {list(along)}, nor a "
            f"part of their dates: {_CHOICES}."
        )
    return _part_of_dates(loaded(dates), source, part)


def _part_of_dates(dates: xr.Variable, name: Hashable, part: str) -> pd.Index:
    if dates.dtype.kind in "iuf" and cf_units(dates.attrs)[1]:
        dates = xr.decode_cf(xr.Dataset({"dates": dates.to_base_variable()})).variables["dates"]
    index = points(dates.data)
    local = index.tz_localize(None) if getattr(index, "tz", None) else index
    if (parts := getattr(xr.DataArray(np.asarray(local)), "dt", None)) is None:
        raise ValueError(
            f"{name!r} does not hold dates, so it has no {part}: convert it to dates, or pass a "
            "label for each row as by."
        )
    if not isinstance(labels := getattr(parts, part, None), xr.DataArray):
        raise ValueError(f'Dates have no {part!r}: for by, use a part such as "{name}.month".')
    return pd.Index(labels.values, name=part)


def _aligned(by: Any, member: Member) -> pd.Index:
    """Labels with an index are matched by it, and others by their order."""
    part, times = member.part, member.data.indexes.get(member.dim)
    rows = times if part is None else part.layout.frame.index
    if isinstance(by, pd.Series) and rows is not None and not by.index.equals(rows):
        index = by.index if isinstance(by.index, pd.MultiIndex) else points(by.index)
        if not isinstance(index, pd.MultiIndex) or part is None:
            rows, part = times, None
        if rows is None or not index.is_unique or not rows.isin(index).any():
            raise ValueError(
                "The index of by must hold the times of the data, each once: give it those, or "
                "pass its values alone."
            )
        by = by.set_axis(index).convert_dtypes().reindex(rows)
    labels = pd.Index(by, tupleize_cols=False)
    size = member.data.sizes[member.dim] if part is None else len(part.layout.frame)
    if len(labels) != size:
        raise ValueError(f"by has {len(labels):,} labels for {size:,} rows: {_CHOICES}.")
    return labels if part is None else _on_calendar(labels, part)


def _on_calendar(labels: pd.Index, part: Part) -> pd.Index:
    """Go from the rows of a long table to the stamps that some of its series share."""
    if part.calendar is None:
        return labels
    rows, (codes, groups) = part.calendar.rows, labels.factorize(sort=True)
    present = (rows != ABSENT) & ~part.calendar.blank[:, None]
    common = np.where(present, codes[rows], -1).max(axis=0)
    if (present & (codes[rows] != common)).any():
        raise ValueError(
            "by gives different labels to series at the same time: analyse each series alone."
        )
    return pd.Index(pd.Categorical.from_codes(common, groups, ordered=True))
