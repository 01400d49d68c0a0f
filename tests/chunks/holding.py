"""Count what a local scheduler holds."""

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.callbacks import Callback

from tests.support import quiet
from xhurst.chunks.chains import Bundle


class Nowhere:
    def __setitem__(self, key, values):
        pass


def write(results):
    """Store every variable in one go, as `to_zarr` does."""
    parts = [own.values() if isinstance(own, xr.Dataset) else [own] for own in results]
    arrays = [variable.data for part in parts for variable in part]
    da.store(arrays, [Nowhere() for _ in arrays], lock=False)


def arrays_in(results):
    """Yield the arrays among some results, also from within sequences, each once."""
    waiting, seen = list(results.values()), set()
    while waiting:
        own = waiting.pop()
        if isinstance(own, list | tuple | Bundle):
            waiting += own
        elif isinstance(own, np.ndarray) and id(own) not in seen:
            seen.add(id(own))
            yield own


def blocks_held(call, size, scheduler="synchronous"):
    """Return the most that is in memory between two tasks, in blocks of `size` float64."""
    held = []

    def count(key, value, graph, state, worker):
        held.append(sum(array.nbytes for array in arrays_in(state["cache"])))

    with Callback(posttask=count), dask.config.set(scheduler=scheduler, num_workers=2), quiet():
        call()
    return max(held) / (8 * size)
