"""Make a result writable to a file, by fixing what its coordinates inherited from the input."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

_REFERENCE_ATTRS = ("bounds", "climatology", "formula_terms", "ancillary_variables")
_CHUNK_ENCODINGS = ("chunks", "chunksizes", "preferred_chunks", "shards")


def writable(
    result: xr.DataArray | xr.Dataset, shared: dict[Hashable, xr.Variable]
) -> xr.DataArray | xr.Dataset:
    """Drop dangling CF references and stale chunk encodings from the coordinates.

    `shared` caches the rechunked lazy coordinates for the other results of the same Dataset.
    """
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
