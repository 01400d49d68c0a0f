"""Choose chunks that suit a halo: the samples that a block needs from its neighbours."""

import math
import threading
from collections.abc import Sequence
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

# A NumPy or a Dask array.
Array: TypeAlias = Any
_POOL_SCHEDULERS = (None, "threads", "threading", "processes", "multiprocessing")


def is_lazy(x: Array) -> bool:
    return isinstance(x, da.Array)


def compute(arrays: list[Array]) -> list[Array]:
    if (
        not threading.main_thread().is_alive()
        and dask.config.get("scheduler", "threads") in _POOL_SCHEDULERS
    ):
        # Python's pools accept no new work once the main thread has ended.
        return list(da.compute(*arrays, scheduler="synchronous"))
    return list(da.compute(*arrays))


def workers() -> int:
    """Return the number of threads for data in memory."""
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def rechunk_for_halo(x: Array, axis: int, halo: int, span: int = 1) -> Array:
    """Merge chunks along an axis until a halo reaches only into the next chunk.

    If the chunks are already large, the halo may reach into `span` of them, which repeats work but
    saves memory. The first and last chunks may be short, since nothing lies beyond them.
    """
    if not is_lazy(x):
        return x
    if 8 * math.prod(x.chunksize) * x.itemsize >= chunk_size():
        halo = -(-halo // span)
    chunks = x.chunks[axis]
    long_enough = min(chunks[1:-1], default=halo) >= halo and min(chunks) > 0
    if long_enough and (len(chunks) == 1 or max(chunks) >= halo):
        return x
    # Aim for chunks several halos long, so that little work is repeated, but keep several chunks.
    target = min(max(4 * halo, 256), max(halo, x.shape[axis] // 4))
    # Limit that by memory: all chunks to merge are loaded at once, however the other axes are
    # split.
    row_bytes = math.prod(x.chunksize) // max(*chunks, 1) * x.itemsize
    target = max(halo, 1, min(target, chunk_size() // 2 // max(row_bytes, 1)))
    merged = {axis: min(-(-target // max(chunks)) * max(chunks), x.shape[axis])}
    return x.rechunk(merged | shrink_other_axes(x, merged))


def shrink_other_axes(x: Array, merged: dict[int, int]) -> dict[int, int]:
    """Return smaller chunks for other axes, if merged ones would exceed Dask's chunk size."""
    sizes = dict(enumerate(x.chunksize))
    limit = chunk_size() // x.itemsize
    limit, others = max(limit, math.prod(x.chunksize)), sorted(sizes.keys() - merged.keys())
    while math.prod((sizes | merged).values()) > limit and any(sizes[i] > 1 for i in others):
        widest = max(others, key=sizes.__getitem__)
        sizes[widest] = -(-sizes[widest] // 2)
    return {i: sizes[i] for i in others if sizes[i] < x.chunksize[i]}


def chunk_size() -> int:
    """Return the number of bytes that Dask aims at for a chunk."""
    return int(parse_bytes(dask.config.get("array.chunk-size")))


def along(axis: int, index: Any) -> tuple[Any, ...]:
    """Return the key that applies an index to one axis."""
    return (*[slice(None)] * axis, index)


def rechunk_like(x: Array, axis: int, source: Array, step: int) -> Array:
    """Give a result that was thinned by `step`, or reordered, regular chunks like its source's."""
    if not is_lazy(x):
        return x
    current, target = max(x.chunks[axis]), -(-max(source.chunks[axis]) // step)
    return x.rechunk({axis: target if current < 2 * target else current})


def stack(arrays: list[Array], axis: int) -> Array:
    """Stack small results along a new axis, in one chunk."""
    out: Array = np.stack(arrays, axis)
    return out.rechunk({axis: -1}) if is_lazy(out) else out


def append_field(x: Array, field: Array) -> Array:
    """Append to the first axis an array that broadcasts against the others."""
    shape = 1, *x.shape[1:]
    if is_lazy(x) and not is_lazy(field):
        # Chunk before broadcasting, so that no array of the full size is built or sent.
        chunks = [sizes if n > 1 else 1 for sizes, n in zip(x.chunks, field.shape, strict=True)]
        field = da.from_array(field, tuple(chunks))
    if is_lazy(x):
        pairs = zip(x.chunks, field.chunks, field.shape, strict=True)
        chunks = [current if size > 1 else target for target, current, size in pairs]
        return da.concatenate([x, da.broadcast_to(field, shape, ((1,), *chunks[1:]))])
    return np.concatenate([x, np.broadcast_to(field, shape)])


def even_sample(x: Array, axes: Sequence[int], most: int) -> Array:
    """Keep at most so many places along some axes together, evenly spread along each."""
    for done, axis in enumerate(sorted(axes, key=x.shape.__getitem__)):
        size = x.shape[axis]
        count = min(size, math.floor(most ** (1 / (len(axes) - done)) + 1e-9))
        if count < size:
            x = x[along(axis, (2 * np.arange(count) + 1) * size // (2 * count))]
        most //= max(count, 1)
    return x


def join_axes(x: Array, axes: Sequence[int]) -> Array:
    """Turn some axes into one, which comes last and is in one chunk."""
    kept = x.ndim - len(axes)
    x = x.rechunk(dict.fromkeys(axes, -1)) if is_lazy(x) else x
    x = np.moveaxis(x, axes, range(kept, x.ndim))
    return x.reshape(*x.shape[:kept], math.prod(x.shape[kept:]))


def broadcast_like(x: Array, like: Array) -> Array:
    """Broadcast to the shape and chunks of another array, on all axes but the first."""
    shape = len(x), *like.shape[1:]
    if not is_lazy(x):
        return np.broadcast_to(x, shape)
    x = x.rechunk(
        [-1, *(c if n > 1 else 1 for c, n in zip(like.chunks[1:], x.shape[1:], strict=True))]
    )
    return da.broadcast_to(x, shape, (x.chunks[0], *like.chunks[1:]))
