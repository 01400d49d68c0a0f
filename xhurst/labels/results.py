"""Label results, and make them writable to any file.

Results get new attributes, since the input's attributes and packing would misdescribe them.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xhurst._version import __version__
from xhurst.labels.values import is_quantity

_LONG_NAMES = {
    "H": "Hurst exponent",
    "H_after": "mean Hurst exponent after the change point",
    "H_before": "mean Hurst exponent before the change point",
    "H_mean": "mean Hurst exponent of the completed segments",
    "alarm": "+1 where a rise in the Hurst exponent is found, -1 for a fall",
    "alpha": "slope of the fluctuation against the scale, on logarithmic axes",
    "change_point": "most likely time of a change in the Hurst exponent",
    "count": "number of changes in the Hurst exponent",
    "coverage": "share of valid pairs so far",
    "earliest": "earliest time of the change, in its confidence interval",
    "fit_pvalue": "p-value of the fit to the lags used",
    "flag": "why a value is missing or doubtful",
    "fluctuation": "detrended fluctuation",
    "integral": "integrated Hurst exponent",
    "latest": "latest time of the change, in its confidence interval",
    "lower": "lower end of the confidence interval",
    "nugget": "share of the mean squared increment at the first lag that is a constant",
    "pairs": "number of valid pairs of increments",
    "pvalue": "p-value",
    "rescaled_range": "mean rescaled range",
    "scale_max": "longest lag used, in samples",
    "scale_min": "shortest lag used, in samples",
    "sigma": "standard deviation of a step",
    "statistic": "test statistic",
    "stderr": "standard error",
    "upper": "upper end of the confidence interval",
    "windows": "number of windows without a missing value or a gap",
}
DTYPES = {"pairs": np.int64, "windows": np.int64, "flag": np.int16, "alarm": np.int8}
# xarray would store lazy dates as long integers, which classic netCDF lacks.
_LAZY_CFTIME = {"units": "seconds since 2000-01-01", "dtype": np.dtype(np.float64)}
_REFERENCE_ATTRS = ("bounds", "climatology", "formula_terms", "ancillary_variables")
_CHUNK_ENCODINGS = ("chunks", "chunksizes", "preferred_chunks", "shards")
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# By default xarray reads dates as nanoseconds, which span only these years.
_FIRST_DATE, _LAST_DATE = np.datetime64("1678"), np.datetime64("2262")


@dataclass(frozen=True)
class Labeller:
    """Gives result arrays the dimensions and coordinates of `like`, and new attributes."""

    like: xr.DataArray
    dtype: type
    unit: Any  # of the input: a pint Quantity, the `units` attribute, or None
    flags: Mapping[str, int]
    settings: Mapping[str, Any]

    def __call__(
        self,
        fields: Mapping[str, Any],
        dims: tuple[Hashable, ...] | Mapping[str, tuple[Hashable, ...]],  # of all fields, or each
        coords: Any,
        notes: Mapping[str, Mapping[str, str]] | None = None,
    ) -> xr.DataArray | xr.Dataset:
        """Return a DataArray for one field, else a Dataset. Fields with `notes` keep their type."""
        settings = {
            key: _writable_attr(value) for key, value in self.settings.items() if value is not None
        }
        settings["xhurst_version"] = __version__
        mapping = {**self.like.encoding, **self.like.attrs}.get("grid_mapping")
        mapping_attrs = (
            {"grid_mapping": mapping} if isinstance(mapping, str) and mapping in coords else {}
        )
        variables = {}
        for name, data in fields.items():
            attrs: dict[str, Any] = {"long_name": _LONG_NAMES[name]}
            if notes and name in notes:
                attrs |= notes[name]
            else:
                data, field_attrs = self._describe(
                    name, data.astype(DTYPES.get(name, self.dtype), copy=False)
                )
                attrs |= field_attrs
            field_dims = dims[name] if isinstance(dims, Mapping) else dims
            variables[name] = xr.Variable(field_dims, data, attrs | settings | mapping_attrs)
            if data.dtype == object and variables[name].chunks:
                variables[name].encoding = dict(_LAZY_CFTIME)
        if len(variables) == 1:
            ((name, variable),) = variables.items()
            if self._is_shaped_as_input(variable, coords):
                # Skip aligning coordinates that are known to fit: it takes a third of a short call.
                out = self.like.copy(deep=False, data=variable.data)
                out.name, out.attrs, out.encoding = name, variable.attrs, {}
                return out
            # The constructor would copy the coordinates, and a time axis can be long.
            return xr.DataArray(variable, name=name).assign_coords(coords)
        if clash := variables.keys() & {*coords, *(d for v in variables.values() for d in v.dims)}:
            raise ValueError(f"A coordinate has the name of the result {clash.pop()!r}: rename it.")
        return xr.Dataset(variables, coords, settings)

    def _describe(self, name: str, data: Any) -> tuple[Any, dict[str, Any]]:
        if name == "flag":
            masks = np.array(list(self.flags.values()), np.int16)
            return data, {"flag_masks": masks, "flag_meanings": " ".join(self.flags)}
        if name not in ("sigma", "fluctuation"):
            return data, {"units": "1"}
        if is_quantity(self.unit):
            # No `units` attribute is set, since it would be wrong once the Quantity is converted.
            return as_difference(data, self.unit), {}
        unit = self.unit.decode(errors="replace") if isinstance(self.unit, bytes) else self.unit
        text = " ".join(map(str, np.ravel(unit))) if unit is not None else ""
        return data, {"units": text} if text else {}

    def _is_shaped_as_input(self, variable: xr.Variable, coords: Any) -> bool:
        old, new = self.like.coords.variables, getattr(coords, "variables", None)
        if new is None or isinstance(self.like.variable, xr.IndexVariable):
            return False
        if (variable.dims, variable.shape) != (self.like.dims, self.like.shape):
            return False
        return new.keys() == old.keys() and all(new[key] is old[key] for key in old)


def long_name(field: Hashable) -> str | None:
    return _LONG_NAMES.get(str(field))


def is_estimate(result: xr.DataArray) -> bool:
    """Tell an estimate from data like the input, which keeps the input's name and attributes."""
    return result.attrs.get("long_name", "") == long_name(result.name)


def _writable_attr(value: Any) -> Any:
    """Make an attribute writable.

    netCDF has no booleans, classic netCDF has no 64-bit integers, and JSON has no NumPy scalars.
    """
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and abs(value) >= 2**31:
        return str(value)
    return int(value) if isinstance(value, bool) else value


def indices_to_labels(index: Any, labels: NDArray[Any], first: Any) -> tuple[Any, dict[str, str]]:
    """Replace indices by labels. Also return attributes that say how a NaN index is shown."""
    if labels.dtype.kind in "iu":
        labels = labels.astype(np.float64)
    nan_by_kind = {"f": np.nan, "M": "NaT", "m": "NaT", "U": ""}
    # cftime has no missing value that xarray can write. The first stamp is used in its place, since
    # a change point can never lie there.
    missing = nan_by_kind.get(labels.dtype.kind, first)
    note = {} if labels.dtype.kind in nan_by_kind else {"comment": f"{first} where it is undefined"}
    table = np.append(labels, np.array([missing], labels.dtype))
    if not hasattr(index, "map_blocks"):
        return _take(index, table), note
    meta = np.empty((0,) * index.ndim, table.dtype)
    return index.map_blocks(_take, table=table, dtype=table.dtype, meta=meta), note


def _take(index: NDArray[Any], table: NDArray[Any]) -> NDArray[Any]:
    rows = np.nan_to_num(index, nan=-1).astype(np.intp)
    return np.reshape(table[rows.ravel()], rows.shape)


def as_difference(data: Any, unit: Any) -> Any:
    """Attach the unit of a difference of two such quantities: delta_degC for degC."""
    difference_unit = unit - unit
    if not hasattr(data, "map_blocks"):
        return _attach(data, difference_unit)
    # The unit goes inside the blocks, because xarray cannot compute a Dataset that mixes Dask
    # arrays with Quantities that wrap Dask arrays.
    return data.map_blocks(_attach, like=difference_unit, meta=_attach(data._meta, difference_unit))


def _attach(block: Any, like: Any) -> Any:
    return type(like)(block, like.units)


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
