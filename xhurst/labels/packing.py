"""The CF attributes that say how values are stored, for data that a reader left undecoded."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


def holds_numbers(objects: NDArray[Any]) -> bool:
    return pd.api.types.infer_dtype(objects.ravel(), skipna=True) in _NUMBERS


@dataclass(frozen=True)
class Packing:
    fills: tuple[Any, ...] = ()
    factor: float = 1.0
    offset: float = 0.0
    integers: str | None = None  # "u" or "i", where `_Unsigned` says how to read their bits

    @classmethod
    def read(cls, attrs: Mapping[Any, Any]) -> "Packing":
        fills = (*_numbers(attrs, "_FillValue"), *_numbers(attrs, "missing_value"))
        factor, *_ = *_numbers(attrs, "scale_factor"), 1
        offset, *_ = *_numbers(attrs, "add_offset"), 0
        integers = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
        return cls(fills, float(factor), float(offset), integers)

    def decode(self, block: Any, to: type) -> NDArray[Any]:
        """Return floats, with NaN for all that is missing."""
        missing, raw = np.ma.getmask(block), np.asarray(block)
        if raw.dtype == object:
            if not holds_numbers(raw):
                raise TypeError("The values hold objects that are not real numbers: convert them.")
            raw = np.where(pd.isna(raw), np.nan, raw)
        meant = self.meant(raw)
        with np.errstate(all="ignore"):
            for fill in self.fills:
                # An attribute of 1e20 marks float32(1e20), which is another number.
                mark = fill.astype(raw.dtype) if raw.dtype.kind == "f" else fill
                missing = missing | (raw == mark)
                if meant is not raw:
                    missing = missing | (meant == mark)
            values: NDArray[Any] = meant.astype(to, copy=False)
            if (self.factor, self.offset) != (1, 0):
                values = values * self.factor + self.offset
        return np.where(missing, np.nan, values) if missing.any() else values

    def meant(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Give integers the sign that the file's format had no type for."""
        if self.integers is None or stored.dtype.kind not in "iu":
            return stored
        return stored.astype(f"{self.integers}{stored.dtype.itemsize}", copy=False)


def valid_range(variable: xr.DataArray) -> tuple[float, float] | None:
    """Return the range that the attributes declare, in the units of the decoded values."""
    settings = {**variable.encoding, **variable.attrs}
    if not settings.keys() & {"valid_range", "valid_min", "valid_max"}:
        return None
    both = _numbers(settings, "valid_range")
    ends = [both[:1], both[1:]] if len(both) == 2 else []
    ends = ends or [_numbers(settings, key)[:1] for key in ("valid_min", "valid_max")]
    if not any(map(len, ends)):
        return None
    packing, stored = Packing.read(settings), settings.get("dtype", variable.dtype)
    stored = pd.api.types.pandas_dtype(stored)
    limits = []
    for end, unbounded in zip(ends, (-np.inf, np.inf), strict=True):
        if len(end) and end.dtype.kind == "f" and stored.kind in "iu":
            # CF wants the stored type; a file that gives floats for integers means decoded values.
            limits.append(float(end[0]))
            continue
        if packing.integers and stored.kind in "iu":
            end = packing.meant(end.astype(stored))
        limits.append((float(end[0]) if len(end) else unbounded) * packing.factor + packing.offset)
    low, high = sorted(limits)
    return (low, high) if low < high else None


def _numbers(attrs: Mapping[Any, Any], key: str) -> NDArray[Any]:
    if key in attrs and (found := np.ravel(attrs[key])).dtype.kind in "iuf":
        return found
    return np.zeros(0)
