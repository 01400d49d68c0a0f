"""Take pint's units off and put them back."""

import sys
from typing import Any


def is_quantity(value: object) -> bool:
    # Importing pint is slow, and whoever has a Quantity has done so already.
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(value, pint.Quantity)


def strip(data: Any) -> tuple[Any, Any]:
    """Return plain numbers and 1 in their unit, or None, from either nesting with Dask."""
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
    step = unit - unit
    if not hasattr(data, "map_blocks"):
        return _attach(data, step)
    # Inside the blocks: xarray cannot compute a Dataset that mixes Dask with Quantities around it.
    return data.map_blocks(_attach, like=step, meta=_attach(data._meta, step))


def _attach(block: Any, like: Any) -> Any:
    return type(like)(block, like.units)
