"""Put the results of a table's parts together as pandas objects.

Each field has the table's columns. Its rows are the table's own if it runs along time; else they
are the series of a long table, then any dimension that the analysis adds. With no rows at all it is
a Series by column. For a Series, each of these loses the columns.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.results import is_estimate
from xhurst.labels.tables.calendars import ABSENT
from xhurst.labels.tables.layout import Layout
from xhurst.labels.tables.parts import COLUMN, Part
from xhurst.labels.time.stamps import plain

Answer = tuple[Part, xr.DataArray | xr.Dataset]


class Fields(pd.Series):  # type: ignore[misc]
    """A Series of pandas objects, which prints as a table for each shape."""

    def __repr__(self) -> str:
        tables: dict[Hashable, dict[Hashable, Any]] = {}
        for name, field in self.items():
            shape = (field.ndim, *field.index.names) if np.ndim(field) else None
            tables.setdefault(shape, {})[name] = field
        texts = (
            repr(pd.concat(own, axis=1)) if shape else pd.Series(own, dtype=object).to_string()
            for shape, own in tables.items()
        )
        return "\n\n".join(texts)


@dataclass(frozen=True)
class _Cells:
    values: NDArray[Any]  # (row, column)
    places: NDArray[Any] | None  # of each row in the table, or among its series; None for all
    extra: dict[Hashable, NDArray[Any]]  # each row's label on the dimensions that were added


def assemble(data: pd.Series | pd.DataFrame, answers: list[Answer], dim: Hashable) -> Any:
    """Return the results of all parts as one object, with the settings as its `attrs`."""
    answers = sorted(answers, key=lambda answer: (answer[0].columns, answer[0].number))
    part, first = answers[0]
    layout, single = part.layout, isinstance(data, pd.Series)
    # A dimension that the analysis pooled is gone from the answer.
    if (len(part.columns) > 1 or part.column_dim != COLUMN) and part.column_dim not in first.dims:
        if any(own.columns != part.columns for own, _ in answers):
            raise ValueError('To pool all the columns of a table, pass pool="columns".')
        answers, single = [(replace(p, columns=p.columns[:1]), r) for p, r in answers], True
    if part.calendar and part.series_dim not in first.dims:
        if any(own.number for own, _ in answers):
            raise ValueError("To pool series with different stamps, unstack them into an array.")
        answers = [(replace(p, calendar=None, labels=None), r) for p, r in answers]
    if isinstance(first, xr.DataArray):
        like_input = dim in first.dims and not is_estimate(first)
        out = _field(answers, None, dim, single, with_dates=like_input)
        if isinstance(out, pd.Series):
            out.name = data.name if like_input else first.name
    else:
        fields = {name: _field(answers, name, dim, single) for name in first.data_vars}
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
    # pandas compares the attributes of objects that it joins, which arrays would break.
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in attrs.items()}


def _side_by_side(fields: dict[Hashable, Any], alike: bool) -> Any:
    first = next(iter(fields.values()))
    if alike and isinstance(first, pd.Series | pd.DataFrame):
        return pd.concat(fields, axis=1)
    # Objects, so that a flag stays an integer, and fields of different shapes keep them.
    out = np.empty(len(fields), object)
    for i, field in enumerate(fields.values()):
        out[i] = field
    nested = any(isinstance(field, pd.Series | pd.DataFrame) for field in out)
    return (Fields if nested else pd.Series)(out, list(fields), object)


def _field(
    answers: list[Answer], name: Hashable, dim: Hashable, single: bool, with_dates: bool = False
) -> Any:
    part, result = answers[0]
    layout, example = part.layout, result if name is None else result[name]
    batches: dict[tuple[int, ...], list[_Cells]] = {}
    for own, found in answers:
        batches.setdefault(own.columns, []).append(_cells(own, found, name, dim))
    joined = {columns: _joined(each) for columns, each in batches.items()}
    cells = next(iter(joined.values()))
    index = _index(layout.frame.index if dim in example.dims else part.labels, cells)
    frames = [pd.DataFrame(c.values, columns=list(at), copy=False) for at, c in joined.items()]
    if with_dates and not cells.extra:
        # Data that goes on to an analysis must keep its time.
        frames.append(layout.frame.iloc[:, layout.dates].set_axis(layout.dates, axis=1))
        frames[-1] = frames[-1].reset_index(drop=True)
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1).sort_index(axis=1)
    if "record_start" in example.attrs and example.dtype.kind not in "iuf":
        frame = _as_labels(frame, layout)
    frame.columns = layout.frame.columns[frame.columns]
    if index is None:
        return frame.iloc[0, 0] if single else frame.iloc[0].rename(name)
    frame.index = index
    return frame.iloc[:, 0].rename(name) if single else frame


def _cells(part: Part, result: Any, name: Hashable, dim: Hashable) -> _Cells:
    variable = result.variable if name is None else result.variables[name]
    calendar, step = part.calendar, int(result.attrs.get("step", 1))
    known = [d for d in (part.column_dim, part.series_dim, dim) if d in variable.dims]
    added = [d for d in variable.dims if d not in known]
    values = variable.transpose(*known, *added).values
    values = values.reshape(len(part.columns), values.size // len(part.columns)).T
    places: NDArray[Any] | None
    if dim not in variable.dims:
        places = np.zeros(1, np.intp) if calendar is None else calendar.series
    elif calendar is not None:
        places = calendar.rows[:, ::step].ravel()
    else:
        places = np.arange(0, len(part.layout.frame), step) if step > 1 or added else None
    if places is None or not added:
        return _Cells(values, places, {})
    grids = np.meshgrid(places, *(result[d].values for d in added), indexing="ij")
    places, *labels = (grid.ravel() for grid in grids)
    return _Cells(values, places, dict(zip(added, labels, strict=True)))


def _joined(each: Sequence[_Cells]) -> _Cells:
    """Join the results of all calendars, in the order of the table."""
    if each[0].places is None:
        return each[0]
    places = np.concatenate([np.asarray(cells.places) for cells in each])
    order = np.argsort(places, kind="stable")[np.count_nonzero(places == ABSENT) :]
    extra = {d: np.concatenate([cells.extra[d] for cells in each])[order] for d in each[0].extra}
    return _Cells(np.concatenate([cells.values for cells in each])[order], places[order], extra)


def _index(labels: pd.Index | None, cells: _Cells) -> pd.Index | None:
    if labels is not None and cells.places is not None:
        labels = labels[cells.places]
    if not cells.extra:
        return labels
    levels = [] if labels is None else [labels.get_level_values(i) for i in range(labels.nlevels)]
    levels += [pd.Index(values, name=name) for name, values in cells.extra.items()]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _as_labels(times: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Turn times as files hold them back into the table's own, with their zone or as periods."""
    sources = [pd.Index(layout.frame.iloc[:, place]) for place in layout.dates] or [layout.time]
    values = times.to_numpy().ravel()
    for source in sources:
        known = source.dropna().unique()
        places = pd.Index(plain(known)).get_indexer(values)
        if (places >= 0).any() or source is sources[-1]:
            break
    columns = zip(times.columns, places.reshape(times.shape).T, strict=True)
    return pd.DataFrame({name: known.array.take(at, allow_fill=True) for name, at in columns})
