"""Find the time dimension and the variables to analyse, and put results in their place."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import xarray as xr

from xhurst.labels.time.stamps import holds_times
from xhurst.labels.values import is_numeric

Data: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree
Result: TypeAlias = xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class Member:
    """A variable to analyse, and the path of its node."""

    data: xr.DataArray
    dim: Hashable
    path: str = "/"
    notes: tuple[str, ...] = ()  # for the call's warning: sentences with a cause and a remedy

    @property
    def title(self) -> str:
        name = self.data.name
        if name is None:
            return "the data"
        return repr(name if self.path == "/" else f"{self.path}/{name}")


def time_dimension(data: Result, dim: Hashable | None, dims: Iterable[Hashable]) -> Hashable:
    """Return `dim` if it is among the dimensions, or else the one of them that stands for time."""
    dims = list(dims)
    if dim is not None:
        if dim not in dims:
            raise ValueError(f"dim={dim!r} is not among the dimensions {dims}: name one of them.")
        return dim
    found = dims if len(dims) == 1 else [d for d in dims if _is_time(data, d)]
    if len(found) != 1:
        cause = f"{found} could each be time" if found else "none is marked as time"
        raise ValueError(f"Of the dimensions {dims}, {cause}: name the one to use with dim=.")
    return found[0]


def _is_time(data: Result, dim: Hashable) -> bool:
    return str(dim).lower() == "time" or (dim in data.coords and holds_times(data[dim].variable))


def members(data: Data, dim: Hashable | None) -> list[Member]:
    """Return the variables of real numbers that have the time dimension."""
    if isinstance(data, xr.DataArray):
        member = Member(data, time_dimension(data, dim, data.dims))
        if not is_numeric(data):
            raise TypeError(
                f"The values of {member.title} are not real numbers ({data.dtype}): convert them."
            )
        return [member]
    if isinstance(data, xr.Dataset):
        found = _in_dataset(data, dim, "/", required=True)
    elif isinstance(data, xr.DataTree):
        nodes = [(node.to_dataset(), _path(node, data)) for node in data.subtree]
        found = [m for node, path in nodes for m in _in_dataset(node, dim, path, required=False)]
        # Only where no node has a marked time does a node's only dimension count as it.
        if dim is None and any(marked := [_is_time(m.data, m.dim) for m in found]):
            found = [member for member, keep in zip(found, marked, strict=True) if keep]
    else:
        raise TypeError(
            f"Expected a DataArray, Dataset or DataTree, not {type(data).__name__}: wrap an array "
            'with xarray.DataArray(values, dims="time"), or call a pandas object\'s to_xarray().'
        )
    if not found:
        where = "a time dimension" if dim is None else f"the dimension {dim!r}"
        raise ValueError(f"Nothing to analyse: no variable of real numbers has {where}.")
    return found


def _path(node: xr.DataTree, root: xr.DataTree) -> str:
    return "/" if node is root else f"/{node.relative_to(root)}"


def _named_by(data: xr.Dataset, *keys: str) -> set[str]:
    """Return the words of some CF attributes, which xarray may have moved to the encoding."""
    settings = [{**v.encoding, **v.attrs} for v in data.variables.values()]
    texts = [str(setting.get(key, "")) for setting in settings for key in keys]
    return {word.rstrip(":") for text in texts for word in text.split()}


def _in_dataset(data: xr.Dataset, dim: Hashable | None, path: str, required: bool) -> list[Member]:
    data = data.set_coords([name for name in _named_by(data, "grid_mapping") if name in data])
    bounds = _named_by(data, "bounds", "climatology")
    bounds |= {f"{d}_{suffix}" for d in data.dims for suffix in ("bnds", "bounds")}
    variables = [v for name, v in data.data_vars.items() if name not in bounds]
    dims = list(dict.fromkeys(d for v in variables for d in v.dims))
    present = (
        dim in dims if dim is not None else len(dims) == 1 or any(_is_time(data, d) for d in dims)
    )
    if not dims or not (present or required):
        return []
    dim = time_dimension(data, dim, dims)
    return [Member(v, dim, path) for v in variables if dim in v.dims and is_numeric(v)]


def rebuild(data: Data, found: list[Member], analyse: Callable[[int], Result]) -> Any:
    """Analyse each member, by its number, and put the results in a container like the input."""
    if isinstance(data, xr.DataArray):
        return analyse(0)
    nodes: dict[str, dict[Hashable, xr.DataArray]] = {}
    attrs: dict[str, dict[str, Any]] = {}
    for i, member in enumerate(found):
        result, name, node = analyse(i), member.data.name, nodes.setdefault(member.path, {})
        if isinstance(result, xr.DataArray):
            named = {name: result}
            attrs[member.path] = {"xhurst_version": result.attrs["xhurst_version"]}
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
