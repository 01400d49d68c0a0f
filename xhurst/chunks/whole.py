"""Apply a function to whole series, where blocks along time will not do."""

from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.utils import format_bytes, parse_bytes
from numpy.typing import NDArray

from xhurst.chunks.plan import Array, is_lazy, room_for

_MOST_CHUNKS = 8  # the longest series, in Dask's chunk sizes


def over_whole_series(
    function: Callable[..., Sequence[NDArray[Any]]],
    arrays: Sequence[Array],
    axis: int,
    like: Sequence[NDArray[Any]],
) -> list[Array]:
    """Map a function from arrays of shape (series, time) to results that are `like` those of none.

    The arrays broadcast against the first. The results' own axes take the place of time.
    """
    x, *others = arrays
    if not any(map(is_lazy, arrays)):
        return list(_apply(*arrays, function=function, axis=axis))
    x = da.asarray(x)
    size, limit = x.shape[axis] * x.itemsize, parse_bytes(dask.config.get("array.chunk-size"))
    if x.numblocks[axis] > 1 and size > _MOST_CHUNKS * limit:
        raise ValueError(
            'gaps="close" needs each whole series in one block, and one takes '
            f'{format_bytes(size)}: drop its NaN rows beforehand and pass gaps="ignore", or raise '
            "Dask's array.chunk-size."
        )
    whole = {axis: x.shape[axis]}
    x = x.rechunk(whole | room_for(x, whole))
    others = [da.broadcast_to(other, x.shape).rechunk(x.chunks) for other in others]
    blocks = da.map_blocks(_apply, x, *others, function=function, axis=axis, meta=x._meta)
    results = []
    for i, empty in enumerate(like):
        _, *own = empty.shape
        inner = list(range(x.ndim, x.ndim + len(own)))
        index = list(range(x.ndim))
        result = da.blockwise(
            _pick,
            [*index[:axis], *inner, *index[axis + 1 :]],
            blocks,
            index,
            new_axes=dict(zip(inner, own, strict=True)),
            meta=np.empty((0,) * (x.ndim - 1 + len(own)), empty.dtype),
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
        own = range(result.ndim - 1)
        shaped = result.reshape((*shape, *result.shape[1:]))
        results.append(np.moveaxis(shaped, [len(shape) + i for i in own], [axis + i for i in own]))
    return tuple(results)


def _pick(along_time: list[tuple[NDArray[Any], ...]], field: int) -> NDArray[Any]:
    (results,) = along_time
    return results[field]
