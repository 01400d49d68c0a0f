"""Tasks that see their neighbours along an axis, and chains of them, which fix the order of work.

A scheduler runs whatever its finished tasks make possible before it starts a task without inputs,
a root. So memory stays flat, however many results share a source, under two rules.

1. Each result hangs on a chain through the blocks of its column. Whichever result Dask aims at
   first, it can then only plan the reads from the first block to the last.
2. A task that takes a shared block needs no root but that source's. Dask may plan such a root
   after all the reads, and every block would wait for it.

    read 0     read 1     read 2
      │  ╲       │  ╲       │  ╲
      │  link ───┼─ link ───┼─ link ──
      │      ╲   │      ╲   │
    result 0   result 1   result 2

Links are cheap, so the results still run in parallel.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import DTypeLike

from xhurst.chunks.plan import Array, along


class Neighbour(NamedTuple):
    """An input whose block lies `way` places after a task's own; None beyond the ends."""

    blocks: Array
    way: int


class Bundle:
    """The arrays that one task gives. Unlike a tuple, nothing takes it for an array or a task."""

    def __init__(self, arrays: Iterable[Any]) -> None:
        self._arrays = list(arrays)

    def __getitem__(self, index: int) -> Any:
        return self._arrays[index]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def __sizeof__(self) -> int:
        return self.nbytes  # by which a cluster's workers judge their memory


def each_block(
    name: str,
    function: Callable[..., Any],
    inputs: Sequence[Array | Neighbour],
    axis: int,
    *,
    arguments: Sequence[Any] = (),
    links: int = 0,
) -> Array:
    """Call a function on the blocks of some inputs. The results may be any objects.

    It first gets its own of the `arguments` along the axis, if there are any, and then the
    `links` results before its own, the nearest first, or None for each.
    """
    sides = [own if isinstance(own, Neighbour) else Neighbour(own, 0) for own in inputs]
    sources, like = [(own.blocks.name, own.way) for own in sides], sides[0].blocks
    name = f"{name}-{tokenize(function, sources, axis, arguments, links)}"
    sources = [*((name, -1 - i) for i in range(links)), *sources]
    count, tasks = like.numblocks[axis], dict[Any, Any]()
    calls = [partial(function, own) for own in arguments] if arguments else [function] * count
    outer, inner = np.ndindex(like.numblocks[:axis]), np.ndindex(like.numblocks[axis + 1 :])
    for left, right in product(outer, inner):
        for i, call in enumerate(calls):
            keys = [
                (source, *left, i + way, *right) if 0 <= i + way < count else None
                for source, way in sources
            ]
            tasks[name, *left, i, *right] = (call, *keys)
    graph = HighLevelGraph.from_collections(name, tasks, [own.blocks for own in sides])
    return da.Array(graph, name, like.chunks, meta=like._meta)


def fold(name: str, merge: Callable[[Any, Any], Any], parts: Array, axis: int) -> Array:
    """Merge the blocks of each column from first to last, which frees each as it goes."""
    totals = each_block(name, partial(_merge, merge), [parts], axis, links=1)
    return totals.blocks[along(axis, slice(-1, None))]


def pick(sequences: Array, index: int, chunks: Sequence[Any], dtype: DTypeLike) -> Array:
    """Return one array from blocks that are sequences of them. New axes come first."""
    new = list(range(len(chunks) - sequences.ndim))
    meta = np.empty((0,) * len(chunks), dtype)
    name = f"field-{tokenize(sequences, index)}"
    return sequences.map_blocks(
        itemgetter(index), name=name, new_axis=new, chunks=tuple(chunks), meta=meta
    )


def _merge(merge: Callable[[Any, Any], Any], total: Any, part: Any) -> Any:
    return part if total is None else merge(total, part)
