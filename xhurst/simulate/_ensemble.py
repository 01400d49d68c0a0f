"""Many paths of one model, in memory or lazily.

Each path has its own random stream, fixed by the seed and by the path's position, so its
values do not depend on which other paths are made along with it, except by rounding.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst import kernels
from xhurst._types import Floats
from xhurst.simulate._models import PathModel


def _normals(streams: list[np.random.Generator], count: int) -> Floats:
    values = np.empty((len(streams), count))
    for stream, row in zip(streams, values, strict=True):
        stream.standard_normal(out=row)
    return values


def paths(positions: NDArray[np.int64], model: PathModel, entropy: int, size: int) -> Floats:
    """The paths at these positions of the ensemble, with time as a new last axis.

    `size` is the number of samples in the whole ensemble.
    """
    flat = np.ravel(positions)
    out = np.empty((flat.size, model.n))
    for first in range(0, flat.size, model.batch):
        rows = slice(first, first + model.batch)
        streams = [
            np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(position,)))
            for position in flat[rows].tolist()
        ]
        with kernels.enabled(kernels.is_large(size)):
            model.fill(out[rows], partial(_normals, streams))
    return out.reshape(*np.shape(positions), model.n)


def in_memory(build: Callable[[], PathModel], shape: tuple[int, ...], entropy: int) -> Floats:
    """All paths at once. `shape` has time last."""
    return paths(np.arange(prod(shape[:-1])).reshape(shape[:-1]), build(), entropy, prod(shape))


def lazily(
    build: Callable[[], PathModel], shape: tuple[int, ...], entropy: int, chunks: tuple[Any, ...]
) -> Any:
    """The same values as a Dask array."""
    import dask.array as da
    from dask.array.core import normalize_chunks
    from dask.delayed import delayed

    if 0 in shape:
        return da.empty(shape, chunks=-1)
    # Each path is simulated in one piece, so "auto" must size the chunks for whole paths, however
    # time is chunked afterwards.
    path_chunks = normalize_chunks((*chunks[:-1], -1), shape, dtype=np.float64)
    positions = da.zeros((), dtype=np.int64)
    for axis, count in enumerate(shape[:-1]):
        index = da.arange(count, chunks=(path_chunks[axis],), dtype=np.int64)
        # Broadcast explicitly, or Dask warns that the number of chunks grows.
        index = da.broadcast_to(index, shape[: axis + 1], chunks=path_chunks[: axis + 1])
        positions = positions[..., None] * count + index
    data = da.map_blocks(
        paths,
        positions,
        # One task sets the model up for all blocks.
        delayed(build, pure=True)(),
        entropy,
        prod(shape),
        new_axis=positions.ndim,
        chunks=path_chunks,
        meta=np.empty((0,) * len(shape)),
    )
    return data.rechunk({positions.ndim: chunks[-1]})
