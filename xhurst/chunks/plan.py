"""Choose the chunks of an array, and tell in advance when a call would need too much memory.

A halo is the samples that a block needs from its neighbours along time. Arrays in memory have no
chunks to choose, so for them each function here does only what NumPy would.
"""

import math
import os
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes

# A NumPy or a Dask array.
Array: TypeAlias = Any
_POOL_SCHEDULERS = (None, "threads", "threading", "processes", "multiprocessing")
_SHORT_CHUNK = 32  # steps; every analysis merges chunks of fewer
_MERGED_STEPS = 512  # about as many are in memory at once, even for a short halo
_MAX_HALO = 8192  # of the default lags
_MAX_CHUNKS_HELD = 8  # which is as much as a call on well chosen chunks takes


def is_lazy(x: Array) -> bool:
    return isinstance(x, da.Array)


def along(axis: int, index: Any) -> tuple[Any, ...]:
    """Return the key that applies an index to one axis."""
    return (*[slice(None)] * axis, index)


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


def chunk_size() -> int:
    """Return the number of bytes that Dask aims at for a chunk."""
    return int(parse_bytes(dask.config.get("array.chunk-size")))


# Chunks along time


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
    return merge_chunks(x, axis, min(-(-target // max(chunks)) * max(chunks), x.shape[axis]))


def merge_chunks(x: Array, axis: int, length: int) -> Array:
    """Give an axis longer chunks, and split the other axes if the blocks would grow too large.

    After a split, every part waits in memory for its column's turn. A cluster can keep the parts on
    disk instead, by P2P. Dask would choose that by the number of tasks, and not by their size.
    """
    split = shrink_other_axes(x, {axis: length})
    on_disk = split and _column_is_large(x, axis) and _can_merge_on_disk()
    return x.rechunk({axis: length} | split, method="p2p" if on_disk else None)


def shrink_other_axes(x: Array, merged: dict[int, int]) -> dict[int, int]:
    """Return smaller chunks for other axes, if merged ones would exceed Dask's chunk size."""
    sizes = dict(enumerate(x.chunksize))
    limit = chunk_size() // x.itemsize
    limit, others = max(limit, math.prod(x.chunksize)), sorted(sizes.keys() - merged.keys())
    while math.prod((sizes | merged).values()) > limit and any(sizes[i] > 1 for i in others):
        widest = max(others, key=sizes.__getitem__)
        sizes[widest] = -(-sizes[widest] // 2)
    return {i: sizes[i] for i in others if sizes[i] < x.chunksize[i]}


def with_regular_chunks(x: Array) -> Array:
    """Give an array chunks that Zarr can store: of one size, but for a shorter last one."""
    if not is_lazy(x) or not x.size:
        return x
    uneven = {
        axis: max(sizes)
        for axis, sizes in enumerate(x.chunks)
        if min(sizes) == 0 or any(size < max(sizes) for size in sizes[:-1])
    }
    return x.rechunk(uneven) if uneven else x


def rechunk_like(x: Array, axis: int, source: Array, step: int) -> Array:
    """Give a result that was thinned by `step`, or reordered, regular chunks like its source's."""
    if not is_lazy(x):
        return x
    current, target = max(x.chunks[axis]), -(-max(source.chunks[axis]) // step)
    return x.rechunk({axis: target if current < 2 * target else current})


# Memory


class Archive(NamedTuple):
    """Data in large fields of a few time steps each, as from `open_mfdataset`."""

    held: str  # the most memory that merging them takes
    chunks: dict[int, int]  # by axis, that avoid it


def find_archive(x: Array, axis: int, window: int | None) -> Archive | None:
    """Tell whether `merge_chunks` would hold such data in memory, and which chunks avoid that."""
    if not is_lazy(x) or not _column_is_large(x, axis) or _can_merge_on_disk():
        return None
    sizes, n = dict(enumerate(x.chunksize)), x.shape[axis]
    steps, field = sizes.pop(axis), math.prod(sizes.values()) * x.itemsize
    too_large = field * max(_MERGED_STEPS, window or 0) > chunk_size()
    if steps >= _SHORT_CHUNK or not too_large:
        return None
    merged = max(2 * _MERGED_STEPS, window or min(n // 4, _MAX_HALO))
    parts, chunks = field * merged / chunk_size(), {}
    # The outer axes are split first, since a file holds their slices in one piece.
    for other, size in sizes.items():
        if parts > 1 and size > 1:
            chunks[other] = max(1, int(size / parts))
            parts *= chunks[other] / size
    return Archive(format_bytes(field * n), chunks)


def _column_is_large(x: Array, axis: int) -> bool:
    """Tell whether the blocks along an axis are together more than a call should hold."""
    field = math.prod(size for other, size in enumerate(x.chunksize) if other != axis)
    return bool(field * x.shape[axis] * x.itemsize > _MAX_CHUNKS_HELD * chunk_size())


def _can_merge_on_disk() -> bool:
    on_cluster = dask.config.get("scheduler", None) == "dask.distributed"
    return on_cluster and dask.config.get("array.rechunk.method", None) != "tasks"


def require_memory(needed: int, subject: str, remedy: str) -> None:
    """Refuse work that needs more bytes than the machine has, where the system tells that."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return
    if needed > installed > 0:
        raise ValueError(
            f"{subject} needs at least {format_bytes(needed)} of memory, and this machine has "
            f"{format_bytes(installed)}: {remedy}."
        )


# NumPy's operations, with chunks that suit small results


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
