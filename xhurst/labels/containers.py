"""Find the variables to analyse in any container, and return results in the same container type.

`members` takes a container apart, and `rebuild` puts one like it together. A table's way in and out
is in `table_parts.py` and `table_results.py`, and polars goes the same way, as pandas.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._version import __version__
from xhurst._warnings import Remark
from xhurst.labels import misread
from xhurst.labels.polars_tables import from_polars, is_polars, to_polars
from xhurst.labels.results import is_estimate, writable
from xhurst.labels.table_parts import CheckAlone, Part, TableLayout, read_layout, split_table
from xhurst.labels.table_results import assemble
from xhurst.labels.time import columns
from xhurst.labels.time.columns import is_axis, is_time, time_dimension, unknown_dimension
from xhurst.labels.values import check_chunks, is_numeric, is_quantity, loaded

Labelled: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree
Table: TypeAlias = pd.Series | pd.DataFrame
Data: TypeAlias = Labelled | Table | np.ndarray[Any, Any] | Sequence[Any]
Result: TypeAlias = xr.DataArray | xr.Dataset
Notes: TypeAlias = tuple[str | Remark, ...]


@dataclass(frozen=True)
class Member:
    """A variable to analyse. Those with the same `path` and `dim` have the same time axis."""

    data: xr.DataArray
    dim: Hashable
    path: str = "/"  # of its node in a tree, or of its calendar in a long table
    notes: Notes = ()  # sentences for the call's warning, with cause and remedy
    date_coords: tuple[Hashable, ...] = ()  # date variables of its Dataset, attached as coords
    part: Part | None = field(default=None, repr=False)  # its place in a table

    @property
    def title(self) -> str:
        name = self.data.name
        if name is not None and self.part is None and self.path != "/":
            name = f"{self.path}/{name}"
        title = "the data" if name is None else repr(name)
        if self.part and self.part.calendar and self.part.labels is not None:
            own, labels = self.part.calendar.series, self.part.labels
            if len(own) == 1 or len(own) < len(labels):
                title += f" of {misread.listed(labels[own].tolist(), 3)}"
        return title


def members(
    data: Data,
    dim: Hashable | None,
    pool: Collection[Hashable] = (),
    repeats: bool = False,
    check_alone: CheckAlone | None = None,
) -> list[Member]:
    """Return the variables of real numbers that have the time dimension.

    If `pool` names a table's columns, or the series of a long table, that dimension is not split
    between members. With `repeats`, a series of a long table may repeat a stamp. A call that
    must not look ahead gives `check_alone`, so that even a very short series keeps its own stamps.
    """
    notes: Notes
    if isinstance(data, xr.DataArray):
        dim = time_dimension(data, dim, data.dims)
        return [
            _checked_member(Member(data, dim, notes=_alone(misread.flat_array_note(data, dim))))
        ]
    if isinstance(data, Table) or is_polars(data):
        layout = read_table(data, dim, strict=False)
        return table_members(layout, layout.time_dim, pool, repeats, check_alone)
    if not isinstance(data, xr.Dataset | xr.DataTree):
        array = with_dimensions(data, dim)
        notes = _axis_notes(array) if dim is None else ()
        return [_checked_member(Member(array, "time", notes=notes))]
    if isinstance(data, xr.Dataset):
        found, notes = _dataset_members(data, dim, "/", required=True)
    else:
        nodes = [(node.to_dataset(), _path(node, data)) for node in data.subtree]
        per_node = [_dataset_members(node, dim, path, required=False) for node, path in nodes]
        found = [member for node_members, _ in per_node for member in node_members]
        notes = sum((node_notes for _, node_notes in per_node), ())
        # A node's only dimension counts as time only if no node has a dimension marked as time.
        if dim is None and any(marked := [is_time(m.data, m.dim) for m in found]):
            found = [member for member, keep in zip(found, marked, strict=True) if keep]
    if not found:
        where = "a time dimension" if dim is None else f"the dimension {dim!r}"
        raise _no_data_error(f"no variable of real numbers has {where}", notes)
    return [replace(member, notes=notes) for member in found]


def rebuild(data: Data, found: list[Member], analyse: Callable[[int], Result]) -> Any:
    """Analyse each member, by its number, and put the results in a container like the input."""
    if part_results := [(m.part, analyse(i)) for i, m in enumerate(found) if m.part]:
        table, dim = assemble(part_results, found[0].dim), found[0].dim
        return to_polars(table, data, *part_results[0], dim) if is_polars(data) else table
    if not isinstance(data, xr.Dataset | xr.DataTree):
        return writable(analyse(0), {})
    nodes: dict[str, dict[Hashable, xr.DataArray]] = {}
    attrs: dict[str, dict[str, Any]] = {}
    lazy_coords: dict[str, dict[Hashable, xr.Variable]] = {}
    for i, member in enumerate(found):
        result, name, node = analyse(i), member.data.name, nodes.setdefault(member.path, {})
        if member.date_coords:
            # A result that is data, such as anomalies, keeps its dates for later analysis.
            like_input = isinstance(result, xr.DataArray) and not is_estimate(result)
            kept = set(member.date_coords) - {m.data.name for m in found} if like_input else set()
            result = result.drop_vars(set(member.date_coords) - kept, errors="ignore")
        result = writable(result, lazy_coords.setdefault(member.path, {}))
        if isinstance(result, xr.DataArray):
            named = {name: result}
            attrs[member.path] = {"xhurst_version": __version__}
        else:
            named = {f"{name}_{key}": value for key, value in result.data_vars.items()}
            attrs[member.path] = result.attrs
        if clash := named.keys() & (node.keys() | result.coords.keys()):
            raise ValueError(f"Two results would be named {clash.pop()!r}: rename {member.title}.")
        node.update(named)
    datasets = {path: xr.Dataset(node, attrs=attrs[path]) for path, node in nodes.items()}
    if isinstance(data, xr.Dataset):
        return datasets["/"]
    paths = [_path(node, data) for node in data.subtree]
    return xr.DataTree.from_dict({path: datasets.get(path) for path in paths}, name=data.name)


def series_dims(data: Data, dim: Hashable | None) -> list[Hashable]:
    """Return the dimensions other than time: of a table, its columns or its long series."""
    if isinstance(data, Table) or is_polars(data):
        layout = read_table(data, dim, strict=False)
        if layout.keys is not None:
            return [layout.series_dim]
        return [] if layout.is_series else ["columns"]
    found = members(data, dim)
    return list(dict.fromkeys(d for member in found for d in member.data.dims if d != member.dim))


def read_table(data: Any, dim: Hashable | None, strict: bool) -> TableLayout:
    """Find the layout of a table in pandas or polars."""
    layout = read_layout(from_polars(data), dim, strict)
    if layout.transposed and is_polars(data):
        raise ValueError("In polars, time must run down the rows: call the table's transpose().")
    return replace(layout, indexed=not is_polars(data))


def table_members(
    layout: TableLayout,
    dim: Hashable,
    pool: Collection[Hashable],
    repeats: bool = False,
    check_alone: CheckAlone | None = None,
) -> list[Member]:
    """Return the members of a table, with `dim` as the name of their time."""
    frame, names = layout.frame, layout.names
    others = sorted(set(range(len(names))) - {*layout.numbers, *layout.dates})
    samples = {names[position]: frame.iloc[:, position].array for position in others}
    if layout.is_series and samples:
        title = "the data" if names[0] is None else repr(names[0])
        raise _dtype_error(title, frame.dtypes.iloc[0], *samples.values())
    notes: Notes = misread.text_notes(samples)
    if not layout.numbers:
        raise _no_data_error("no column holds real numbers", notes)
    if layout.keys is None and (flat := misread.flat_table_note(layout)):
        # An index that mostly repeats is refused anyway, but by an error that knows no columns.
        if not repeats and not layout.dates and _mostly_repeats(frame.index):
            raise ValueError(flat)
        notes = _alone(flat)
    found = []
    for part, array in split_table(layout, dim, pool, repeats, check_alone):
        own = part.calendar.notes if part.calendar else ()
        found.append(Member(array, dim, f"/{part.number or ''}", notes + own, part=part))
    return found


def _mostly_repeats(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex) and 2 * index.nunique() <= len(index)


def _alone(note: str | None) -> Notes:
    """Return a note whose cause would make all other advice on the call misleading."""
    return (Remark("several series", note, alone=True),) if note else ()


def _dataset_members(
    data: xr.Dataset, dim: Hashable | None, path: str, required: bool
) -> tuple[list[Member], Notes]:
    """Return the members of a Dataset, and the notes on it as a whole."""
    data = data.set_coords([name for name in _names_in_attrs(data, "grid_mapping") if name in data])
    bounds = _names_in_attrs(data, "bounds", "climatology")
    bounds |= {f"{d}_{suffix}" for d in data.dims for suffix in ("bnds", "bounds")}
    variables = [v for name, v in data.data_vars.items() if name not in bounds]
    dims = list(dict.fromkeys(d for v in variables for d in v.dims))
    present = (
        dim in dims if dim is not None else len(dims) == 1 or any(is_time(data, d) for d in dims)
    )
    if not dims or not (present or required):
        return [], ()
    dim = time_dimension(data, dim, dims)
    dates = {
        k: v for k, v in columns.candidates(data.variables, dim).items() if k in data.data_vars
    }
    found, samples = [], {}
    for variable in (v for v in variables if dim in v.dims):
        check_chunks(variable, repr(variable.name))
        if is_numeric(variable):
            dated = variable.assign_coords(dates) if dates else variable
            found.append(Member(dated, dim, path, date_coords=tuple(dates)))
        elif variable.name not in dates:
            samples[variable.name] = _text_sample(variable.variable)
    return found, _alone(misread.flat_array_note(data, dim)) or misread.text_notes(samples)


def _names_in_attrs(data: xr.Dataset, *keys: str) -> set[str]:
    """Return the variable names in some CF attributes, whether in `attrs` or `encoding`."""
    settings = [{**v.encoding, **v.attrs} for v in data.variables.values()]
    texts = [str(setting.get(key, "")) for setting in settings for key in keys]
    return {word.rstrip(":") for line in texts for word in line.split()}


def _path(node: xr.DataTree, root: xr.DataTree) -> str:
    return "/" if node is root else f"/{node.relative_to(root)}"


def with_dimensions(data: Any, dim: Hashable | None, name: Hashable = "time") -> xr.DataArray:
    """Return an array whose last axis, or the one that `dim` numbers, has the given name."""
    values = as_array(data)
    if dim in (None, name):
        dim = -1
    if not is_axis(dim) or dim not in range(-values.ndim, values.ndim):
        raise unknown_dimension(dim, list(range(values.ndim)))
    axis = range(values.ndim)[dim]  # type: ignore[call-overload]
    dims = [name if i == axis else f"dim_{i}" for i in range(values.ndim)]
    # A Variable first, so that a Dask array's name does not become the data's.
    return xr.DataArray(xr.Variable(dims, values)).rename(None)


def as_array(data: Any) -> Any:
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        try:
            return _stacked(data)
        except ValueError:
            raise ValueError(
                "The series in the list differ in length: pad them with NaN, or analyse each alone."
            ) from None
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return np.asarray(data)
    if isinstance(data, np.ndarray | xr.Variable) or is_quantity(data) or _is_duck_array(data):
        values = data.data if isinstance(data, xr.Variable) else data
        if np.ndim(values):
            return values
    kind = type(data)
    remedy = "give the series first, and options by name"
    for method in "to_pandas", "compute", "collect", "to_numpy", "numpy":
        if hasattr(kind, method):
            remedy = f"call its {method}() first"
            break
    library = kind.__module__.partition(".")[0]
    raise TypeError(
        "Expected an xarray, pandas or polars object, an array or a list, not "
        f"{'' if library == 'builtins' else f'{library}.'}{kind.__name__}: {remedy}."
    )


def _stacked(items: Sequence[Any]) -> Any:
    """Join the items of a list. NumPy's own conversion would drop their masks."""
    kinds = set(map(type, items))
    if any(issubclass(kind, list | tuple) for kind in kinds):
        items = [_stacked(item) if isinstance(item, list | tuple) else item for item in items]
        kinds = set(map(type, items))
    masked = any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)
    return np.ma.stack(items) if masked else np.asarray(items)


def _is_duck_array(data: Any) -> bool:
    protocols = "__array_function__", "__array_namespace__"
    return hasattr(type(data), "dtype") and any(hasattr(type(data), name) for name in protocols)


def _axis_notes(data: xr.DataArray) -> Notes:
    """Return a note, or raise, if an array looks like a table with time down its rows."""
    *others, samples = data.shape
    if len(others) != 1 or samples >= 64 or others[0] < 10 * samples:
        return ()
    note = (
        f"Time is the last axis, so this array is {others[0]:,} series of {samples} samples: pass "
        "dim=0 if time runs down its rows, or dim=-1 if not."
    )
    if samples < 8:
        raise ValueError(note)
    return (note,)


def _checked_member(member: Member) -> Member:
    check_chunks(member.data, member.title)
    if not is_numeric(member.data):
        raise _dtype_error(member.title, member.data.dtype, _text_sample(member.data.variable))
    return member


def _dtype_error(title: str, dtype: Any, sample: Any) -> TypeError:
    remedy = misread.text_remedy(sample) or "convert them"
    return TypeError(f"The values of {title} are not real numbers ({dtype}): {remedy}.")


def _text_sample(variable: xr.Variable) -> Any:
    if variable.dtype.kind not in "OUT" or "calendar" in variable.encoding or not variable.size:
        return []
    longest = max(variable.dims, key=variable.sizes.__getitem__)
    rows = slice(misread.SAMPLE_ROWS if variable.chunks else None)
    return loaded(variable.isel(dict.fromkeys(variable.dims, 0) | {longest: rows})).data


def _no_data_error(cause: str, notes: Notes) -> ValueError:
    texts = [note.text if isinstance(note, Remark) else note for note in notes]
    return ValueError(" ".join([f"Nothing to analyse: {cause}.", *texts]))
