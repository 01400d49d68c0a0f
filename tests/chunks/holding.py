"""Count what a local scheduler holds."""

import dask
import numpy as np
from dask.callbacks import Callback

from tests.support import quiet
from xhurst.chunks.chains import Bundle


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
