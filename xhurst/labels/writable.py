"""Make a result writable to a file, by fixing its dates and what its coordinates inherited."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_REFERENCE_ATTRS = ("bounds", "climatology", "formula_terms", "ancillary_variables")
_CHUNK_ENCODINGS = ("chunks", "chunksizes", "preferred_chunks", "shards")
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# By default xarray reads dates as nanoseconds, which span only these years.
_FIRST_DATE, _LAST_DATE = np.datetime64("1678"), np.datetime64("2262")


def writable(
    result: xr.DataArray | xr.Dataset, shared: dict[Hashable, xr.Variable]
) -> xr.DataArray | xr.Dataset:
    """Drop dangling CF references and stale chunk encodings from the coordinates.

    `shared` caches the rechunked lazy coordinates for the other results of the same Dataset.
    """
    if isinstance(result, xr.Dataset):
        times = {k: v.variable for k, v in result.items() if v.dtype.kind in "mM"}
        result = (
            result.assign({k: _storable_times(v) for k, v in times.items()}) if times else result
        )
    coords = result.coords.variables
    stale = [name for name, v in coords.items() if v.chunks or _dangling_references(v, coords)]
    if not stale:
        return result
    result = result.copy(deep=False)
    fields = [result] if isinstance(result, xr.DataArray) else result.data_vars.values()
    chunks = {d: sizes for field in fields for d, sizes in field.variable.chunksizes.items()}
    for name in stale:
        variable = result.coords.variables[name]
        links = _dangling_references(variable, coords)
        variable.attrs = _without(variable.attrs, *links)
        variable.encoding = _without(
            variable.encoding, *links, *_CHUNK_ENCODINGS * bool(variable.chunks)
        )
        if variable.chunks and variable.ndim:
            # Thinning leaves uneven chunks, which Zarr refuses. The results share one array, since
            # xarray would otherwise compute same-named coordinates to compare them.
            even = {d: chunks.get(d) or max(sizes) for d, sizes in variable.chunksizes.items()}
            variable.data = shared.setdefault(name, variable.chunk(even)).data
    return result


def _storable_times(times: xr.Variable) -> xr.Variable:
    """Give a field such as `change_point` a form that every file format reads back."""
    times, unit = (
        times.copy(deep=False),
        _UNIT_NAMES.get(np.datetime_data(times.dtype)[0], "seconds"),
    )
    # Left to itself, xarray may choose long integers, which classic netCDF lacks.
    times.encoding = {"units": unit, "dtype": np.dtype(np.float64)}
    if times.dtype.kind == "m":
        return times
    start, end = (np.datetime64(times.attrs[key], "s") for key in ("record_start", "record_end"))
    far = start < _FIRST_DATE or end >= _LAST_DATE
    if far and times.size > 1:
        # xarray cannot read NaT among such dates: it fails, or makes up a date.
        text = xr.apply_ufunc(_as_text, times, dask="parallelized", output_dtypes=[object])
        return xr.Variable(times.dims, text.data, times.attrs, {"missing_value": "NaT"})
    # A lone NaT is read only from a reference date that nanoseconds can hold.
    times.encoding["units"] += f" since {np.datetime64('1970', 's') if far else start}"
    return times


def _as_text(dates: NDArray[Any]) -> NDArray[Any]:
    text = np.datetime_as_string(dates).astype(object)
    text[np.isnat(dates)] = np.nan
    return text


def _dangling_references(coordinate: xr.Variable, coords: Any) -> list[str]:
    """Return the CF attributes that name a variable which the result lacks."""
    settings = {**coordinate.encoding, **coordinate.attrs}
    words = {key: str(settings[key]).split() for key in _REFERENCE_ATTRS if key in settings}
    return [
        key
        for key, names in words.items()
        if any(not name.endswith(":") and name not in coords for name in names)
    ]


def _without(settings: dict[Any, Any], *keys: str) -> dict[Any, Any]:
    return {key: value for key, value in settings.items() if key not in keys}
