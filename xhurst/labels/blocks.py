"""A stream's blocks: read their series, and recognise each by its labels in the next block."""

import hashlib
import itertools
import numbers
import operator
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._types import Bools, Ints
from xhurst.labels.containers import Member, members, read_table, table_members, with_dimensions
from xhurst.labels.misread import listed
from xhurst.labels.polars_tables import from_polars, is_polars
from xhurst.labels.table_parts import ABSENT, names_time
from xhurst.labels.time.clock import Pace
from xhurst.labels.time.stamps import holds_times
from xhurst.labels.values import strip

# Of a series: the name of its variable or column, and then its label on each dimension.
Key: TypeAlias = tuple[str, ...]
Description: TypeAlias = dict[str, Any]  # which can be saved as JSON


def read_block(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    """Return the block as `rebuild` takes it, and its members by name. Their time is `dim`."""
    block, found = _read_container(block, dim, pace)
    return block, sorted(found, key=lambda member: str(member.data.name))


def _read_container(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    if isinstance(block, xr.DataTree):
        raise TypeError("A block cannot be a DataTree: give each of its nodes a stream.")
    if isinstance(block, pd.Series | pd.DataFrame) or is_polars(block):
        return _read_table(block, dim, pace)
    if not isinstance(block, xr.DataArray | xr.Dataset):
        block = with_dimensions([block] if isinstance(block, numbers.Real) else block, None, dim)
    if dim in block.coords and not block[dim].dims:
        block = block.expand_dims(dim)
    return block, members(block, dim)


def _read_table(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    if isinstance(block, pd.Series) and _is_row(block):
        block = block.to_frame().T.infer_objects()
    table = from_polars(block)
    named = dim in table.index.names if isinstance(table, pd.Series) else names_time(table, dim)
    # A column named "time" may hold the time of day next to a column of dates, so that name is left
    # to the default search.
    layout = read_table(block, dim if named and dim != "time" else None, strict=True)
    time = layout.time
    has_row_numbers = time is not None and time.name is None and time.dtype.kind in "iu"
    if has_row_numbers and layout.keys is None and not (pace and not pace.in_seconds):
        # pandas numbers the rows of each new table from 0, which must not be taken for a replay.
        layout = replace(layout, time=None)
    # The stream's clock judges repeated stamps.
    return block, table_members(layout, dim, pool=[layout.series_dim], repeats=True)


def _is_row(series: pd.Series) -> bool:
    """Tell whether a Series is a row of a DataFrame, which is named by its date, not a column."""
    return hasattr(series.name, "year") and series.index.dtype.kind not in "mM"


def rows_given(member: Member) -> Bools | None:
    """For a long table, tell at which of the block's stamps each series has a row.

    The shape is (time, series), with the series in the order of the member's values.
    """
    if not (member.part and member.part.calendar):
        return None
    return np.tile((member.part.calendar.rows != ABSENT).T, len(member.part.columns))


class Seating(NamedTuple):
    """Where the series of one member of a block are in the roster."""

    description: Description
    places: Ints  # in the order of the member's values


@dataclass(frozen=True)
class Roster:
    """The series that a stream follows."""

    keys: tuple[Key, ...] = ()
    forms: dict[str, Description] = field(default_factory=dict)  # which each name must keep
    # States of the formats 1 and 2 have no keys, but only these descriptions of their variables.
    unread: tuple[Description, ...] = ()
    last: tuple[Seating, ...] = ()  # of the last block, which most blocks repeat

    def seat(self, found: list[Member]) -> "Roster":
        """Find a block's series, and add the new ones at the end. `last` then has their places."""
        descriptions = list(map(_describe, found))
        if list(map(str, descriptions)) == [str(seating.description) for seating in self.last]:
            return self
        if self.unread:
            return self._with_keys_of(found).seat(found)
        forms, keys = self._read(found)
        place = {key: i for i, key in enumerate(self.keys)}
        if place and place.keys().isdisjoint(keys):
            raise ValueError(
                f"The block shares no series with the stream: it has {_listed(keys)}, and the "
                f"stream has {_listed(self.keys)}. Give new series together with a known one."
            )
        places = np.array([place.setdefault(key, len(place)) for key in keys], np.int64)
        counts = [m.data.size // m.data.sizes[m.dim] for m in found]
        each = np.split(places, np.cumsum(counts)[:-1])
        return Roster(tuple(place), forms, last=tuple(map(Seating, descriptions, each)))

    def only(self, kept: Bools) -> "Roster":
        """Forget the other series, none of which was in the last block."""
        keys, place = tuple(itertools.compress(self.keys, kept)), kept.cumsum() - 1
        forms = {name: self.forms[name] for name in dict.fromkeys(key[0] for key in keys)}
        last = tuple(Seating(description, place[places]) for description, places in self.last)
        return Roster(keys, forms, last=last)

    def _read(self, found: list[Member]) -> tuple[dict[str, Description], list[Key]]:
        """Return the forms with those of any new names, and the keys of the block's series."""
        forms, keys = dict(self.forms), []
        for member in found:
            names, dims = _names_and_dims(member)
            if len(found) == len(names) == len(self.forms) == 1 and "" in (*names, *self.forms):
                names = list(self.forms)  # a variable without a name is taken for the only one
            form = _form(member, dims)
            for name in names:
                if change := _form_difference(forms.setdefault(name, form), form):
                    raise _other_series(change)
            keys += _keys(member, names, dims, forms[names[0]]["indexed"])
        return forms, _numbered(keys)

    def _with_keys_of(self, found: list[Member]) -> "Roster":
        """Take the labels from a block that matches the descriptions in an old state."""
        advice = " After a state of format 1 or 2, the first block must have the same series."
        if len(found) != len(self.unread):
            raise _other_series(f"{len(found)} variables in place of {len(self.unread)}", advice)
        like_saved = []
        for member, known in zip(found, self.unread, strict=True):
            if change := _difference(known, _describe(member)):
                raise _other_series(change, advice)
            dims = {str(d): d for d in member.data.dims}
            data = member.data.transpose(member.dim, *map(dims.__getitem__, known["sizes"]))
            added = [dims[d] for d in known["sizes"] if d not in known["labels"]]
            like_saved.append(replace(member, data=data.drop_vars(added, errors="ignore")))
        forms, keys = self._read(like_saved)
        return Roster(tuple(keys), forms)


def _names_and_dims(member: Member) -> tuple[list[str], list[Hashable]]:
    """Return the names of the variable, or of the columns that it holds, and their dimensions."""
    part, others = member.part, [d for d in member.data.dims if d != member.dim]
    names = [part.layout.names[i] for i in part.columns] if part else [member.data.name]
    dims = [d for d in others if not part or d != part.column_dim]
    return ["" if name is None else str(name) for name in names], dims


def _form(member: Member, dims: list[Hashable]) -> Description:
    """Return what a variable keeps while its series come and go."""
    data, description = member.data, _describe(member)
    return {
        "unit": description["unit"],
        "sizes": {str(d): data.sizes[d] for d in dims},
        "indexed": [str(d) for d in dims if d in data.coords],
        "labels": {k: v for k, v in description["labels"].items() if k not in description["sizes"]},
    }


def _form_difference(known: Description, new: Description) -> str | None:
    """Say how a form differs from the known one. Only a dimension with labels may change size."""
    if lost := set(known["indexed"]) - set(new["indexed"]):
        return f"no labels along {lost.pop()!r}"
    sizes = new["sizes"] | {d: known["sizes"][d] for d in known["indexed"]}
    return _difference(known | {"name": None}, new | {"name": None, "sizes": sizes})


def _keys(member: Member, names: list[str], dims: list[Hashable], indexed: list[str]) -> list[Key]:
    """Return the key of each series, in the order of the values. Without labels, places count."""
    data = member.data
    labels = [
        _texts(data.coords.variables[d]) if str(d) in indexed else map(str, range(data.sizes[d]))
        for d in dims
    ]
    keys = itertools.product(names, *labels)
    order = sorted(range(len(dims)), key=lambda i: str(dims[i]))  # so that blocks may be transposed
    if order == sorted(order):
        return list(keys)
    return list(map(operator.itemgetter(0, *(i + 1 for i in order)), keys))


def _texts(coordinate: xr.Variable) -> list[str]:
    """Write labels in a form that does not depend on how a file stored them."""
    values = np.asarray(strip(coordinate.data)[0])
    if values.dtype.kind in "mM":
        return list(map(str, values.astype(f"{values.dtype.kind}8[us]")))
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in values.tolist())
    return list(map(str, whole))


def _numbered(keys: list[Key]) -> list[Key]:
    """Tell series with the same labels apart by their order."""
    if len(set(keys)) == len(keys):
        return keys
    counts: Counter[Key] = Counter()
    numbered = []
    for key in keys:
        counts[key] += 1
        numbered.append(key if counts[key] == 1 else (*key, f"#{counts[key]}"))
    return numbered


def _listed(keys: Sequence[Key]) -> str:
    return listed([" ".join(key).strip() for key in keys]) or "none"


def _other_series(change: str, advice: str = "") -> ValueError:
    return ValueError(f"The block is of other series than the stream's: it has {change}.{advice}")


def _describe(member: Member) -> Description:
    """Return what identifies a variable's series, with a digest of their labels."""
    variable, dim = member.data, member.dim
    unit = strip(variable.data)[1]
    labels = {}
    for name, coordinate in variable.coords.items():
        # Scalar dates are left out, since one such as a forecast's issue time may change from block
        # to block.
        scalar = not coordinate.dims and not holds_times(coordinate.variable.set_dims("row"))
        if scalar or (name != dim and coordinate.dims == (name,)):
            labels[str(name)] = _digest(coordinate.variable)
    return {
        "name": None if variable.name is None else str(variable.name),
        "unit": None if unit is None else str(unit.units),
        "sizes": {str(d): size for d, size in variable.sizes.items() if d != dim},
        "labels": labels,
    }


def _digest(coordinate: xr.Variable) -> str:
    """Hash labels in a form that does not depend on how a file stored them."""
    values = np.ravel(np.asarray(strip(coordinate.data)[0]))
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]").astype(np.int64)
    elif (
        values.dtype.kind == "f"
        and (values == values.round()).all()
        and abs(values).max(initial=0) < 2**53
    ):
        values = values.astype(np.int64)
    if values.dtype.kind in "iuf":
        content = values.astype("<f8" if values.dtype.kind == "f" else "<i8").tobytes()
    else:
        content = "\n".join(map(str, values)).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def _difference(known: Description, new: Description) -> str | None:
    """Say how a description differs from the known one, if it does."""
    for key in "name", "unit", "sizes":
        if known[key] != new[key] and not (key == "name" and None in (known[key], new[key])):
            return f"{key} {new[key]!r} in place of {known[key]!r}"
    for name, digest in known["labels"].items():
        if new["labels"].get(name, None if name in known["sizes"] else digest) != digest:
            return f"other labels for {name!r}"
    return None
