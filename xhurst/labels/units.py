"""Remove pint units from data, and attach units to results."""

import sys
from typing import Any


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
