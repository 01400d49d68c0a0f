"""Find the variables to analyse in any container, and return results in the same container type."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._version import __version__
from xhurst.labels import arrays, text
from xhurst.labels.lazy import check_chunks, loaded
from xhurst.labels.results import is_estimate
from xhurst.labels.tables.answers import assemble
from xhurst.labels.tables.layout import TableLayout, read_layout
from xhurst.labels.tables.parts import Part, series_name, split_table, time_name
from xhurst.labels.time import columns
from xhurst.labels.time.dimension import is_time, time_dimension
from xhurst.labels.values import is_numeric
from xhurst.labels.writable import writable

Labelled: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree
Table: TypeAlias = pd.Series | pd.DataFrame
Data: TypeAlias = Labelled | Table | np.ndarray[Any, Any] | Sequence[Any]
Result: TypeAlias = xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class Member:
    """A variable to analyse. Those with the same `path` and `dim` have the same time axis."""

    data: xr.DataArray
    dim: Hashable
    path: str = "/"  # of its node in a tree, or of its calendar in a long table
    notes: tuple[str, ...] = ()  # sentences for the call's warning, with cause and remedy
    date_coords: tuple[Hashable, ...] = ()  # date variables of its Dataset, attached as coords
    part: Part | None = field(default=None, repr=False)  # its place in a table

    @property
    def title(self) -> str:
        name = self.data.name
        if name is not None and self.part is None and self.path != "/":
            name = f"{self.path}/{name}"
        title = "the data" if name is None else repr(name)
        if self.part and self.part.calendar and self.data.sizes[self.part.series_dim] == 1:
            title += f" of {self.data[self.part.series_dim].item()!r}"
        return title


def members(
    data: Data, dim: Hashable | None, pool: Collection[Hashable] = (), repeats: bool = False
) -> list[Member]:
    """Return the variables of real numbers that have the time dimension.

    If `pool` names a table's columns, or the series of a long table, that dimension is not split
    between members. With `repeats`, a series of a long table may repeat a stamp.
    """
    if isinstance(data, xr.DataArray):
        return [_checked_member(Member(data, time_dimension(data, dim, data.dims)))]
    if isinstance(data, pd.Series | pd.DataFrame):
        layout = read_layout(data, dim, strict=False)
        return table_members(data, layout, time_name(layout), pool, repeats)
    if not isinstance(data, xr.Dataset | xr.DataTree):
        array = arrays.wrap(data, dim)
        notes = arrays.axis_notes(array) if dim is None else ()
        return [_checked_member(Member(array, arrays.TIME, notes=notes))]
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
    return [Member(m.data, m.dim, m.path, notes, m.date_coords) for m in found] if notes else found


def _no_data_error(cause: str, notes: tuple[str, ...]) -> ValueError:
    return ValueError(" ".join([f"Nothing to analyse: {cause}.", *notes]))


def _checked_member(member: Member) -> Member:
    check_chunks(member.data, member.title)
    if not is_numeric(member.data):
        raise _dtype_error(member.title, member.data.dtype, _text_sample(member.data.variable))
    return member


def _dtype_error(title: str, dtype: Any, sample: Any) -> TypeError:
    remedy = text.REMEDY if text.reads_as_numbers(sample) else "convert them"
    return TypeError(f"The values of {title} are not real numbers ({dtype}): {remedy}.")


def _text_sample(variable: xr.Variable) -> Any:
    if variable.dtype.kind not in "OUT" or "calendar" in variable.encoding or not variable.size:
        return []
    longest = max(variable.dims, key=variable.sizes.__getitem__)
    rows = (
        slice(text.SAMPLE_ROWS) if variable.chunks else text.rows_to_sample(variable.sizes[longest])
    )
    return loaded(variable.isel(dict.fromkeys(variable.dims, 0) | {longest: rows})).data


def series_dims(data: Data, dim: Hashable | None) -> list[Hashable]:
    """Return the dimensions other than time: of a table, its columns or its long series."""
    if isinstance(data, pd.Series | pd.DataFrame):
        layout = read_layout(data, dim, strict=False)
        if layout.keys is not None:
            return [series_name(layout)]
        return ["columns"] if isinstance(data, pd.DataFrame) else []
    found = members(data, dim)
    return list(dict.fromkeys(d for member in found for d in member.data.dims if d != member.dim))


def table_members(
    data: Table,
    layout: TableLayout,
    dim: Hashable,
    pool: Collection[Hashable],
    repeats: bool = False,
) -> list[Member]:
    """Return the members of a table, with `dim` as the name of their time."""
    frame, is_series = layout.frame, isinstance(data, pd.Series)
    names = [data.name] if is_series else frame.columns.tolist()
    others = sorted(set(range(len(names))) - {*layout.numbers, *layout.dates})
    rows = text.rows_to_sample(len(frame))
    samples = {names[position]: frame.iloc[rows, position] for position in others}
    if is_series and samples:
        title = "the data" if data.name is None else repr(data.name)
        raise _dtype_error(title, data.dtype, *samples.values())
    notes = text.text_notes(samples)
    if not layout.numbers:
        raise _no_data_error("no column holds real numbers", notes)
    return [
        Member(array, dim, f"/{part.number or ''}", notes, part=part)
        for part, array in split_table(layout, dim, names, pool, repeats)
    ]


def _path(node: xr.DataTree, root: xr.DataTree) -> str:
    return "/" if node is root else f"/{node.relative_to(root)}"


def _names_in_attrs(data: xr.Dataset, *keys: str) -> set[str]:
    """Return the variable names in some CF attributes, whether in `attrs` or `encoding`."""
    settings = [{**v.encoding, **v.attrs} for v in data.variables.values()]
    texts = [str(setting.get(key, "")) for setting in settings for key in keys]
    return {word.rstrip(":") for line in texts for word in line.split()}


def _dataset_members(
    data: xr.Dataset, dim: Hashable | None, path: str, required: bool
) -> tuple[list[Member], tuple[str, ...]]:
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
    return found, text.text_notes(samples)


def rebuild(data: Data, found: list[Member], analyse: Callable[[int], Result]) -> Any:
    """Analyse each member, by its number, and put the results in a container like the input."""
    if part_results := [(m.part, analyse(i)) for i, m in enumerate(found) if m.part]:
        return assemble(data, part_results, found[0].dim)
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
