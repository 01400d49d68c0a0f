"""Apply a function to whole series, for work that cannot be done in blocks along time."""

from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.utils import format_bytes, parse_bytes
from numpy.typing import NDArray

from xhurst.chunks.plan import Array, is_lazy, shrink_other_axes

_MAX_SERIES_CHUNKS = 8  # limit on the size of one series, in multiples of Dask's chunk size


def over_whole_series(
    function: Callable[..., Sequence[NDArray[Any]]],
    arrays: Sequence[Array],
    axis: int,
    like: Sequence[NDArray[Any]],
) -> list[Array]:
    """Map a function over arrays of shape (series, time), and return each of its results.

    `like` holds its results for zero series, which give the shapes and types. The arrays broadcast
    against the first. In each result, the axes after the series take the place of time.
    """
    x, *others = arrays
    if not any(map(is_lazy, arrays)):
        return list(_apply(*arrays, function=function, axis=axis))
    x = da.asarray(x)
    size, limit = x.shape[axis] * x.itemsize, parse_bytes(dask.config.get("array.chunk-size"))
    if x.numblocks[axis] > 1 and size > _MAX_SERIES_CHUNKS * limit:
        raise ValueError(
            'gaps="close" needs each whole series in one block, and one takes '
            f'{format_bytes(size)}: drop its NaN rows beforehand and pass gaps="ignore", or raise '
            "Dask's array.chunk-size."
        )
    whole = {axis: x.shape[axis]}
    x = x.rechunk(whole | shrink_other_axes(x, whole))
    others = [da.broadcast_to(other, x.shape).rechunk(x.chunks) for other in others]
    blocks = da.map_blocks(_apply, x, *others, function=function, axis=axis, meta=x._meta)
    results = []
    for i, template in enumerate(like):
        _, *result_shape = template.shape
        inner = list(range(x.ndim, x.ndim + len(result_shape)))
        index = list(range(x.ndim))
        result = da.blockwise(
            _pick,
            [*index[:axis], *inner, *index[axis + 1 :]],
            blocks,
            index,
            new_axes=dict(zip(inner, result_shape, strict=True)),
            meta=np.empty((0,) * (x.ndim - 1 + len(result_shape)), template.dtype),
            field=i,
        )
        results.append(result)
    return results


def _apply(
    x: NDArray[Any], *others: NDArray[Any], function: Callable[..., Any], axis: int
) -> tuple[NDArray[Any], ...]:
    moved = [np.moveaxis(np.broadcast_to(y, x.shape), axis, -1) for y in (x, *others)]
    *shape, n = moved[0].shape
    results = []
    for result in function(*(y.reshape(-1, n) for y in moved)):
        result_axes = range(result.ndim - 1)
        shaped = result.reshape((*shape, *result.shape[1:]))
        results.append(
            np.moveaxis(
                shaped, [len(shape) + i for i in result_axes], [axis + i for i in result_axes]
            )
        )
    return tuple(results)


def _pick(along_time: list[tuple[NDArray[Any], ...]], field: int) -> NDArray[Any]:
    (results,) = along_time
    return results[field]
