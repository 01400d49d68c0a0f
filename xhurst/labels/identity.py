"""Recognise the same series again, from a short description that can be saved as text."""

import hashlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xhurst.labels.time.stamps import holds_times
from xhurst.labels.units import strip


def describe(variable: xr.DataArray, dim: Hashable) -> dict[str, Any]:
    """Return what identifies a variable's series: name, unit, sizes and labels."""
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


def difference(known: dict[str, Any], new: dict[str, Any]) -> str | None:
    """Say how a description differs from the known one, if it does."""
    for key in "name", "unit", "sizes":
        if known[key] != new[key] and not (key == "name" and None in (known[key], new[key])):
            return f"{key} {new[key]!r} in place of {known[key]!r}"
    for name, digest in known["labels"].items():
        if new["labels"].get(name, None if name in known["sizes"] else digest) != digest:
            return f"other labels for {name!r}"
    return None
