"""Tasks that see their neighbours along an axis, and chains of them, which fix the order of work.

A root is a task without inputs, such as a read. The scheduler runs every task whose inputs are
ready before it starts another root. So memory stays bounded, however many results share a source,
under two rules.

1. Each result depends on a chain through its column (the blocks along the axis). Whichever result
   Dask aims at first, it can then only schedule the reads from the first block to the last.
2. A task that takes a shared block must depend on no root other than the source's. Dask might
   schedule another root after all the reads, and every block would wait in memory for it.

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
    """An input whose block is `offset` blocks after the task's. Beyond the ends it is None."""

    blocks: Array
    offset: int


class Bundle:
    """The arrays that one task returns. Dask could mistake a tuple for an array or a task."""

    def __init__(self, arrays: Iterable[Any]) -> None:
        self._arrays = list(arrays)

    def __getitem__(self, index: int) -> Any:
        return self._arrays[index]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def __sizeof__(self) -> int:
        return self.nbytes  # a cluster's workers use this to track their memory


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

    The function receives, in order: the block's entry in `arguments`, if they are given; the
    results of the previous `links` blocks, nearest first and None where absent; and the input
    blocks. An input with a single block along the axis gives that to the whole column.
    """
    sides = [x if isinstance(x, Neighbour) else Neighbour(x, 0) for x in inputs]
    like = sides[0].blocks
    sources = [(x.name, offset, x.numblocks[axis] > 1) for x, offset in sides]
    name = f"{name}-{tokenize(function, sources, axis, arguments, links)}"
    sources = [*((name, -1 - i, True) for i in range(links)), *sources]
    count, tasks = like.numblocks[axis], dict[Any, Any]()
    calls = [partial(function, arg) for arg in arguments] if arguments else [function] * count
    outer, inner = np.ndindex(like.numblocks[:axis]), np.ndindex(like.numblocks[axis + 1 :])
    for left, right in product(outer, inner):
        for i, call in enumerate(calls):
            keys = [
                (source, *left, (i + offset) * several, *right) if 0 <= i + offset < count else None
                for source, offset, several in sources
            ]
            tasks[name, *left, i, *right] = (call, *keys)
    graph = HighLevelGraph.from_collections(name, tasks, [side.blocks for side in sides])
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
