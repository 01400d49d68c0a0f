"""Turn the values of a variable into plain floats: no unit, no packing, and NaN where missing."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

_NUMERIC_TYPES = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
V = TypeVar("V", xr.Variable, xr.DataArray)


@dataclass(frozen=True)
class DecodedValues:
    data: Any  # float32 or float64, NumPy or Dask; never to be written to
    unit: Any  # a pint Quantity, or None
    # The declared range, infinite on an open side. It is not used for masking, because the
    # attribute survives arithmetic on the data and may be out of date.
    valid_range: tuple[float, float] | None = None


def is_numeric(variable: xr.DataArray) -> bool:
    """Tell real numbers from text, dates and complex numbers."""
    if isinstance(variable.dtype, pd.ArrowDtype) and variable.dtype.kind == "O":
        return holds_numbers(np.asarray(variable.data, object))  # such as decimals
    if variable.dtype != object:
        return variable.dtype.kind in "biuf"
    if "calendar" in variable.encoding:
        return False
    # The dtype does not say what the objects are, so inspect them (the first block, if lazy).
    first = tuple(slice(sizes[0]) for sizes in variable.chunks or ())
    return holds_numbers(strip(loaded(variable.variable[first]).data)[0])


def read_values(variable: xr.DataArray) -> DecodedValues:
    data, unit = strip(variable.data)
    if isinstance(data, pd.api.extensions.ExtensionArray):
        data = data.to_numpy(np.float64, na_value=np.nan)
    packing = Packing.read(variable.attrs)
    dtype = np.float32 if data.dtype.kind == "f" and data.dtype.itemsize == 4 else np.float64
    if not variable.chunks:
        return DecodedValues(packing.decode(data, dtype), unit, valid_range(variable))
    # Decode even plain floats, since a block may be a masked array without its `meta` saying so.
    data = data.map_blocks(packing.decode, to=dtype, meta=np.empty((0,) * data.ndim, dtype))
    return DecodedValues(data, unit, valid_range(variable))


def is_quantity(value: object) -> bool:
    # Importing pint is slow, and a Quantity can only exist if pint is already imported.
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(value, pint.Quantity)


def strip(data: Any) -> tuple[Any, Any]:
    """Return the plain numbers and their unit, as a Quantity of 1, or None if there is no unit.

    The Quantity may wrap a Dask array, or be inside its blocks.
    """
    if is_quantity(data):
        return strip(data.magnitude)[0], type(data)(1.0, data.units)
    meta: Any = getattr(data, "_meta", None)
    if is_quantity(meta):
        return data.map_blocks(_magnitude, meta=meta.magnitude), type(meta)(1.0, meta.units)
    return data, None


def _magnitude(block: Any) -> Any:
    return block.magnitude if is_quantity(block) else block


def with_unit(data: Any, unit: Any) -> Any:
    """Undo `strip`. A Dask array gets the unit inside its blocks.

    xarray cannot compute a Dataset that mixes Dask arrays with Quantities around Dask arrays.
    """
    if not hasattr(data, "map_blocks"):
        return type(unit)(data, unit.units)
    return data.map_blocks(with_unit, unit=unit, meta=with_unit(data._meta, unit))


def difference_unit(unit: Any) -> Any:
    """Return the unit of a difference of two quantities: delta_degC for degC, and dB for dBm."""
    quantity = type(unit)
    try:
        difference = unit - unit
        zero, one, two = quantity(np.arange(3.0), unit.units).to_base_units().magnitude
    except AttributeError:  # pint cannot compute with a compound such as dBm/Hz
        return unit
    if math.isclose(two - one, one - zero):
        return difference
    # The unit is logarithmic, and pint's difference of two such levels is not.
    for name in "neper", "octave", "decade":
        if math.isclose(one / zero, quantity(1.0, name).to_base_units().magnitude):
            return quantity(1.0, name)
    return quantity(1.0, "decibel")


def holds_numbers(objects: NDArray[Any]) -> bool:
    return pd.api.types.infer_dtype(objects.ravel(), skipna=True) in _NUMERIC_TYPES


@dataclass(frozen=True)
class Packing:
    fills: tuple[Any, ...] = ()
    factor: float = 1.0
    offset: float = 0.0
    integer_kind: str | None = None  # "u" or "i", where `_Unsigned` says how to read their bits

    @classmethod
    def read(cls, attrs: Mapping[Any, Any]) -> "Packing":
        fills = (*_numeric_attr(attrs, "_FillValue"), *_numeric_attr(attrs, "missing_value"))
        factor, *_ = *_numeric_attr(attrs, "scale_factor"), 1
        offset, *_ = *_numeric_attr(attrs, "add_offset"), 0
        integer_kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
        return cls(fills, float(factor), float(offset), integer_kind)

    def decode(self, block: Any, to: type) -> NDArray[Any]:
        """Return floats, with NaN for all that is missing."""
        missing, raw = np.ma.getmask(block), np.asarray(block)
        if raw.dtype == object:
            if not holds_numbers(raw):
                raise TypeError("The values hold objects that are not real numbers: convert them.")
            raw = np.where(pd.isna(raw), np.nan, raw)
        cast = self.with_signedness(raw)
        with np.errstate(all="ignore"):
            for fill in self.fills:
                # Compare in the stored type, since float32(1e20) differs from float64(1e20).
                fill_value = fill.astype(raw.dtype) if raw.dtype.kind == "f" else fill
                missing = missing | (raw == fill_value)
                if cast is not raw:
                    missing = missing | (cast == fill_value)
            try:
                values: NDArray[Any] = cast.astype(to, copy=False)
            except OverflowError:
                raise ValueError("A value is too large for a float: rescale the data.") from None
            if (self.factor, self.offset) != (1, 0):
                values = values * self.factor + self.offset
        return np.where(missing, np.nan, values) if missing.any() else values

    def with_signedness(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Reinterpret integers as signed or unsigned, as the `_Unsigned` attribute says."""
        if self.integer_kind is None or stored.dtype.kind not in "iu":
            return stored
        return stored.astype(f"{self.integer_kind}{stored.dtype.itemsize}", copy=False)


def valid_range(variable: xr.DataArray) -> tuple[float, float] | None:
    """Return the range that the attributes declare, in the units of the decoded values."""
    settings = {**variable.encoding, **variable.attrs}
    if not settings.keys() & {"valid_range", "valid_min", "valid_max"}:
        return None
    declared = _numeric_attr(settings, "valid_range")
    ends = [declared[:1], declared[1:]] if len(declared) == 2 else []
    ends = ends or [_numeric_attr(settings, key)[:1] for key in ("valid_min", "valid_max")]
    if not any(map(len, ends)):
        return None
    packing, stored = Packing.read(settings), settings.get("dtype", variable.dtype)
    stored = pd.api.types.pandas_dtype(stored)
    limits = []
    for end, unbounded in zip(ends, (-np.inf, np.inf), strict=True):
        if len(end) and end.dtype.kind == "f" and stored.kind in "iu":
            # CF requires limits in the stored type, so float limits on integer data must already be
            # in decoded units.
            limits.append(float(end[0]))
            continue
        if packing.integer_kind and stored.kind in "iu":
            end = packing.with_signedness(end.astype(stored))
        limits.append((float(end[0]) if len(end) else unbounded) * packing.factor + packing.offset)
    low, high = sorted(limits)
    return (low, high) if low < high else None


def _numeric_attr(attrs: Mapping[Any, Any], key: str) -> NDArray[Any]:
    if key in attrs and (found := np.ravel(attrs[key])).dtype.kind in "iuf":
        return found
    return np.zeros(0)


def loaded(variable: V) -> V:
    """Compute a small variable, in this thread if possible."""
    if not variable.chunks:
        return variable
    try:
        return variable.compute(scheduler="synchronous")
    except Exception:
        # Data persisted on a cluster needs the default scheduler. Any other error is raised again.
        return variable.compute()


def check_chunks(variable: xr.DataArray, title: str) -> None:
    if not variable.chunks:
        return
    data = strip(variable.data)[0]
    if not hasattr(data, "__dask_graph__"):
        raise TypeError(
            f"The chunks of {title} are not Dask's ({type(data).__module__}): load the data with "
            'compute(), or open it with chunked_array_type="dask".'
        )
    if any(map(math.isnan, data.shape)):
        raise ValueError(
            f"The chunks of {title} have unknown sizes: call compute_chunk_sizes() on the Dask "
            "array, or make it with to_dask_array(lengths=True)."
        )
