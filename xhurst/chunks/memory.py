"""Tell in advance when a call would need too much memory."""

import math
import os
from typing import NamedTuple

import dask
from dask.utils import format_bytes

from xhurst.chunks.plan import Array, chunk_size, is_lazy

_SHORT_CHUNK = 32  # steps; every analysis merges chunks of fewer
_MERGED_STEPS = 512  # about as many are in memory at once, even for a short halo
_MAX_HALO = 8192  # of the default lags
_MAX_CHUNKS_HELD = 8  # which is as much as a call on well chosen chunks takes


class Archive(NamedTuple):
    """Data in large fields of a few time steps each, as from `open_mfdataset`."""

    held: str  # the most memory that merging them takes
    chunks: dict[int, int]  # by axis, that avoid it


def find_archive(x: Array, axis: int, window: int | None) -> Archive | None:
    """Merged chunks that are too large are split in space, and then each part waits for its turn.

    A cluster merges by its P2P rechunk instead, which keeps the parts on disk.
    """
    if not is_lazy(x) or not x.size or dask.config.get("scheduler", None) == "dask.distributed":
        return None
    sizes, n = dict(enumerate(x.chunksize)), x.shape[axis]
    steps, field = sizes.pop(axis), math.prod(sizes.values()) * x.itemsize
    too_large = field * max(_MERGED_STEPS, window or 0) > chunk_size()
    if steps >= _SHORT_CHUNK or not too_large or field * n <= _MAX_CHUNKS_HELD * chunk_size():
        return None
    merged = max(2 * _MERGED_STEPS, window or min(n // 4, _MAX_HALO))
    parts, chunks = field * merged / chunk_size(), {}
    # The outer axes are split first, since a file holds their slices in one piece.
    for other, size in sizes.items():
        if parts > 1 and size > 1:
            chunks[other] = max(1, int(size / parts))
            parts *= chunks[other] / size
    return Archive(format_bytes(field * n), chunks)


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
