"""Label results, and make them writable to any file.

Results get new attributes, since the input's attributes and packing would misdescribe them.
"""

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xhurst._version import __version__
from xhurst.labels.values import difference_unit, is_quantity, with_unit

_LONG_NAMES = {
    "H": "Hurst exponent",
    "H_a": "Hurst exponent of the first series",
    "H_b": "Hurst exponent of the second series",
    "H_after": "mean Hurst exponent after the change point",
    "H_before": "mean Hurst exponent before the change point",
    "H_mean": "mean Hurst exponent of the completed segments",
    "alarm": "+1 where a rise in the Hurst exponent is found, -1 for a fall",
    "alpha": "slope of the fluctuation against the scale, on logarithmic axes",
    "change_point": "most likely time of a change in the Hurst exponent",
    "count": "number of changes in the Hurst exponent",
    "coverage": "share of valid pairs so far",
    "difference": "Hurst exponent of the first series less that of the second",
    "drift": "fitted Hurst exponent at the end less that at the start",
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
    "slope": "slope of the linear trend",
    "statistic": "test statistic",
    "stderr": "standard error",
    "upper": "upper end of the confidence interval",
    "windows": "number of windows without a missing value or a gap",
}
DTYPES = {"pairs": np.int64, "windows": np.int64, "flag": np.int16, "alarm": np.int8}
_REFERENCE_ATTRS = ("bounds", "climatology", "formula_terms", "ancillary_variables")
_CHUNK_ENCODINGS = ("chunks", "chunksizes", "preferred_chunks", "shards")
# The units in which files store times, from the coarsest, with NumPy's name for each.
_FILE_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_FILE_UNITS |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
# Left to itself, xarray may store times as long integers, which classic netCDF lacks.
_FILE_DTYPE = np.dtype(np.float64)
# By default xarray reads dates as nanoseconds, which span only these years.
_FIRST_DATE, _LAST_DATE = np.datetime64("1678"), np.datetime64("2262")
_MAX_SPAN = np.timedelta64(290 * 365, "D")  # of a duration in nanoseconds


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
        notes: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> xr.DataArray | xr.Dataset:
        """Return a DataArray for one field, else a Dataset.

        A field with `notes` keeps its type. They are its attributes, and perhaps its "encoding".
        """
        settings = {
            key: _writable_attr(value) for key, value in self.settings.items() if value is not None
        }
        settings["xhurst_version"] = __version__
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
            encoding = attrs.pop("encoding", None)
            attrs |= settings | self._grid_mapping(coords, field_dims)
            variables[name] = xr.Variable(field_dims, data, attrs, encoding)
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

    def _grid_mapping(self, coords: Any, dims: tuple[Hashable, ...]) -> dict[str, str]:
        """Return what still holds of CF's attribute: "crs" or "crs: x y wgs84: lat lon"."""
        mapping = self.like.attrs.get("grid_mapping", self.like.encoding.get("grid_mapping"))
        if not isinstance(mapping, str):
            return {}
        if mapping in coords:
            return {"grid_mapping": mapping}
        words = re.split(r"([^\s:]+)\s*:", mapping)
        kept = []
        for name, listed in zip(words[1::2], words[2::2], strict=True):
            axes = [axis for axis in listed.split() if axis in coords or axis in dims]
            if name in coords and axes:
                kept.append(f"{name}: {' '.join(axes)}")
        return {"grid_mapping": " ".join(kept)} if kept else {}

    def _describe(self, name: str, data: Any) -> tuple[Any, dict[str, Any]]:
        if name == "flag":
            masks = np.array(list(self.flags.values()), np.int16)
            return data, {"flag_masks": masks, "flag_meanings": " ".join(self.flags)}
        # A trend's settings name the span of time that its slope is per.
        per = self.settings.get("per") if name in ("slope", "stderr", "lower", "upper") else None
        if not per and name not in ("sigma", "fluctuation"):
            return data, {"units": "1"}
        if is_quantity(self.unit):
            unit = difference_unit(self.unit)
            if per:
                with suppress(Exception):  # pint knows no "sample", and has many errors for text
                    unit = type(unit)(1.0, unit.units / type(unit)(1.0, per).units)
            # No `units` attribute is set, since it would be wrong once the Quantity is converted.
            return with_unit(data, unit), {}
        unit = self.unit.decode(errors="replace") if isinstance(self.unit, bytes) else self.unit
        text = " ".join(map(str, np.ravel(unit))) if unit is not None else ""
        if per:
            text = f"{text or 1} per {per}"  # which both UDUNITS and pint read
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


def indices_to_labels(index: Any, labels: NDArray[Any], first: Any) -> tuple[Any, dict[str, Any]]:
    """Replace indices by labels. Also return the field's notes, for `Labeller`."""
    if labels.dtype.kind in "iu":
        labels = labels.astype(np.float64)
    nan_by_kind = {"f": np.nan, "M": "NaT", "m": "NaT", "U": ""}
    # cftime has no missing value that xarray can write. The first stamp is used in its place, since
    # a change point can never lie there.
    missing = nan_by_kind.get(labels.dtype.kind, first)
    note: dict[str, Any] = {}
    if labels.dtype.kind not in nan_by_kind:
        note["comment"] = f"{first} where it is undefined"
    if labels.dtype.kind in "mM" or hasattr(first, "calendar"):
        note["encoding"] = _time_encoding(labels, first)
    table = np.append(labels, np.array([missing], labels.dtype))
    if not hasattr(index, "map_blocks"):
        return _take(index, table), note
    meta = np.empty((0,) * index.ndim, table.dtype)
    return index.map_blocks(_take, table=table, dtype=table.dtype, meta=meta), note


def _take(index: NDArray[Any], table: NDArray[Any]) -> NDArray[Any]:
    rows = np.nan_to_num(index, nan=-1).astype(np.intp)
    return np.reshape(table[rows.ravel()], rows.shape)


def _time_encoding(labels: NDArray[Any], first: Any) -> dict[str, Any]:
    """Return how a file is to store some of these labels: in the coarsest unit that is exact."""
    if labels.dtype.kind == "m":
        return {"units": _exact_unit(labels), "dtype": _FILE_DTYPE}
    if labels.dtype.kind == "M":
        origin, end = first.astype("M8[s]"), labels.max(initial=first).astype("M8[s]")
        if not _fit_nanoseconds(origin, end) or end - origin > _MAX_SPAN:
            # xarray counts nanoseconds from the reference date, even for a lone NaT, and they
            # reach furthest from this day.
            origin = np.datetime64("1970", "s") + (origin - origin.astype("M8[D]"))
        # Whole days are left out, since a difference of centuries overflows nanoseconds.
        offsets = (labels - labels.astype("M8[D]")) - (origin - origin.astype("M8[D]"))
        return {"units": f"{_exact_unit(offsets)} since {origin}", "dtype": _FILE_DTYPE}
    origin = first.replace(microsecond=0)
    if not 1 <= origin.year <= 9999:  # readers parse only years of four digits
        origin = origin.replace(year=2000, day=1)
    offsets = np.array([_time_of_day(date) for date in (first, *labels)]) - _time_of_day(origin)
    return {
        "units": f"{_exact_unit(offsets.astype('m8[us]'))} since {origin.isoformat()}",
        "calendar": first.calendar,
        "dtype": _FILE_DTYPE,
    }


def _time_of_day(date: Any) -> int:
    """Return the microseconds since midnight."""
    return int(((date.hour * 60 + date.minute) * 60 + date.second) * 10**6 + date.microsecond)


def _exact_unit(durations: NDArray[Any]) -> str:
    return next(
        name
        for name, unit in _FILE_UNITS.items()
        if (durations.astype(f"m8[{unit}]") == durations).all()
    )


def _fit_nanoseconds(start: np.datetime64, end: np.datetime64) -> bool:
    return bool(start >= _FIRST_DATE and end < _LAST_DATE)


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
    if times.dtype.kind == "m":
        times, tick = times.copy(deep=False), np.array([1]).astype(times.dtype)
        times.encoding = times.encoding or {"units": _exact_unit(tick), "dtype": _FILE_DTYPE}
        return times
    start, end = (np.datetime64(times.attrs[key], "s") for key in ("record_start", "record_end"))
    if _fit_nanoseconds(start, end) or times.size <= 1:
        return times
    # xarray cannot read NaT among such dates: it fails, or makes up a date.
    text = xr.apply_ufunc(_as_text, times, dask="parallelized", output_dtypes=[object])
    return xr.Variable(times.dims, text.data, times.attrs, {"missing_value": "NaT"})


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
