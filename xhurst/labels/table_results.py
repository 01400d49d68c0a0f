"""Put the results of a table's parts together as pandas objects.

Each field of a result has the table's columns. A field that runs along time has the table's rows.
Otherwise its rows are the series of a long table, then any dimension that the analysis adds. A
field with no rows is a Series indexed by column. If the input is a Series, the columns are dropped.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.results import is_estimate
from xhurst.labels.table_parts import ABSENT, COLUMN, Part, TableLayout
from xhurst.labels.time.stamps import plain

PartResult = tuple[Part, xr.DataArray | xr.Dataset]


class Fields(pd.Series):  # type: ignore[misc]
    """A Series of pandas objects, which prints as a table for each shape."""

    def __repr__(self) -> str:
        tables: dict[Hashable, dict[Hashable, Any]] = {}
        for name, field in self.items():
            shape = (field.ndim, *field.index.names) if np.ndim(field) else None
            tables.setdefault(shape, {})[name] = field
        texts = (
            repr(pd.concat(fields, axis=1))
            if shape
            else pd.Series(fields, dtype=object).to_string()
            for shape, fields in tables.items()
        )
        return "\n\n".join(texts)


@dataclass(frozen=True)
class _FieldRows:
    values: NDArray[Any]  # (row, column)
    positions: NDArray[Any] | None  # in the table, or among its series; None for all rows
    extra: dict[Hashable, NDArray[Any]]  # each row's label on the dimensions the analysis added


def assemble(results: list[PartResult], dim: Hashable) -> Any:
    """Return the results of all parts as one object, with the settings as its `attrs`."""
    results = sorted(results, key=lambda pair: (pair[0].columns, pair[0].number))
    part, first = results[0]
    layout, is_series = part.layout, part.layout.is_series
    # A dimension that the analysis pooled is absent from the result.
    if (len(part.columns) > 1 or part.column_dim != COLUMN) and part.column_dim not in first.dims:
        if any(other.columns != part.columns for other, _ in results):
            raise ValueError('To pool all the columns of a table, pass pool="columns".')
        results, is_series = [(replace(p, columns=p.columns[:1]), r) for p, r in results], True
    if part.calendar and layout.series_dim not in first.dims:
        if any(other.number for other, _ in results):
            raise ValueError("To pool series with different stamps, unstack them into an array.")
        results = [(replace(p, calendar=None, labels=None), r) for p, r in results]
    if isinstance(first, xr.DataArray):
        like_input = dim in first.dims and not is_estimate(first)
        out = _field(results, None, dim, is_series, with_dates=like_input)
        if isinstance(out, pd.Series):
            out.name = layout.names[0] if like_input else first.name
    else:
        fields = {name: _field(results, name, dim, is_series) for name in first.data_vars}
        out = _side_by_side(fields, len({v.dims for v in first.data_vars.values()}) == 1)
    if not isinstance(out, pd.Series | pd.DataFrame):
        return out
    if layout.transposed and {dim, "scale"} & set(first.dims):
        out = out.T
    out.attrs = _attrs(first)
    return out


def _attrs(result: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    attrs = dict(result.attrs)
    for variable in result.data_vars.values() if isinstance(result, xr.Dataset) else ():
        attrs |= {k: v for k, v in variable.attrs.items() if str(k).startswith(("record", "flag"))}
    # pandas compares `attrs` when it concatenates objects, and arrays would make that fail.
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in attrs.items()}


def _side_by_side(fields: dict[Hashable, Any], same_dims: bool) -> Any:
    first = next(iter(fields.values()))
    if same_dims and isinstance(first, pd.Series | pd.DataFrame):
        return pd.concat(fields, axis=1)
    # Use object dtype, so that a flag stays an integer and each field keeps its shape.
    out = np.empty(len(fields), object)
    for i, field in enumerate(fields.values()):
        out[i] = field
    nested = any(isinstance(field, pd.Series | pd.DataFrame) for field in out)
    return (Fields if nested else pd.Series)(out, list(fields), object)


def _field(
    results: list[PartResult],
    name: Hashable,
    dim: Hashable,
    is_series: bool,
    with_dates: bool = False,
) -> Any:
    part, result = results[0]
    layout, example = part.layout, result if name is None else result[name]
    batches: dict[tuple[int, ...], list[_FieldRows]] = {}
    for p, r in results:
        batches.setdefault(p.columns, []).append(_field_rows(p, r, name, dim))
    joined = {columns: _joined(pieces) for columns, pieces in batches.items()}
    rows = next(iter(joined.values()))
    index = _index(layout.frame.index if dim in example.dims else part.labels, rows)
    frames = [pd.DataFrame(r.values, columns=list(c), copy=False) for c, r in joined.items()]
    if with_dates and layout.dates and not rows.extra:
        # A result that is data, such as anomalies, keeps its dates for later analysis.
        frames.append(layout.frame.iloc[:, layout.dates].set_axis(layout.dates, axis=1))
        frames[-1] = frames[-1].reset_index(drop=True)
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1).sort_index(axis=1)
    if "record_start" in example.attrs and example.dtype.kind not in "iuf":
        frame = _as_labels(frame, layout)
    frame.columns = layout.frame.columns[frame.columns]
    if index is None:
        return frame.iloc[0, 0] if is_series else frame.iloc[0].rename(name)
    frame.index = index
    return frame.iloc[:, 0].rename(name) if is_series else frame


def _field_rows(part: Part, result: Any, name: Hashable, dim: Hashable) -> _FieldRows:
    variable = result.variable if name is None else result.variables[name]
    calendar, step = part.calendar, int(result.attrs.get("step", 1))
    own = [part.column_dim, *[part.layout.series_dim] * (calendar is not None), dim]
    known = [d for d in own if d in variable.dims]
    added = [d for d in variable.dims if d not in known]
    values = variable.transpose(*known, *added).values
    values = values.reshape(len(part.columns), values.size // len(part.columns)).T
    positions: NDArray[Any] | None
    if dim not in variable.dims:
        positions = np.zeros(1, np.intp) if calendar is None else calendar.series
    elif calendar is not None:
        positions = calendar.rows[:, ::step].ravel()
    else:
        positions = np.arange(0, len(part.layout.frame), step) if step > 1 or added else None
    if positions is None or not added:
        return _FieldRows(values, positions, {})
    grids = np.meshgrid(positions, *(result[d].values for d in added), indexing="ij")
    positions, *labels = (grid.ravel() for grid in grids)
    return _FieldRows(values, positions, dict(zip(added, labels, strict=True)))


def _joined(pieces: Sequence[_FieldRows]) -> _FieldRows:
    """Join the results of all calendars, in the order of the table."""
    if pieces[0].positions is None:
        return pieces[0]
    positions = np.concatenate([np.asarray(rows.positions) for rows in pieces])
    order = np.argsort(positions, kind="stable")[np.count_nonzero(positions == ABSENT) :]
    extra = {d: np.concatenate([rows.extra[d] for rows in pieces])[order] for d in pieces[0].extra}
    values = np.concatenate([rows.values for rows in pieces])
    return _FieldRows(values[order], positions[order], extra)


def _index(labels: pd.Index | None, rows: _FieldRows) -> pd.Index | None:
    if labels is not None and rows.positions is not None:
        labels = labels[rows.positions]
    if not rows.extra:
        return labels
    levels = [] if labels is None else [labels.get_level_values(i) for i in range(labels.nlevels)]
    levels += [pd.Index(values, name=name) for name, values in rows.extra.items()]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _as_labels(times: pd.DataFrame, layout: TableLayout) -> pd.DataFrame:
    """Convert plain times back to the table's labels, with their time zone or as periods."""
    sources = [pd.Index(layout.frame.iloc[:, i]) for i in layout.dates] or [layout.time]
    values = times.to_numpy().ravel()
    for source in sources:
        known = source.dropna().unique()
        positions = pd.Index(plain(known)).get_indexer(values)
        if (positions >= 0).any() or source is sources[-1]:
            break
    columns = zip(times.columns, positions.reshape(times.shape).T, strict=True)
    return pd.DataFrame({name: known.array.take(i, allow_fill=True) for name, i in columns})
