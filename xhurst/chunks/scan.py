"""Join cumulative sums that restart in each block into one cumulative sum."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xhurst.chunks.chains import Neighbour, each_block, pick
from xhurst.chunks.halo import FieldArrays
from xhurst.chunks.plan import Array, along, is_lazy

Totals: TypeAlias = list[NDArray[Any]] | None  # of each sum, up to the end of a block


def scan(
    sums: FieldArrays,
    axis: int,
    finish: Callable[..., FieldArrays],
    dtypes: Sequence[DTypeLike],
    *values: Array,
) -> FieldArrays:
    """Add to each block the totals of those before it, and apply `finish(sums, *values)` to it.

    `finish` returns a field for each of the `dtypes`. NaN in a sum means that it has no term yet.
    """
    if not is_lazy(sums[0]):
        return finish(sums, *values)
    totals = each_block("carry", partial(_carry, axis), sums, axis, links=1)
    join = partial(_join, finish, len(sums))
    blocks = each_block("scan", join, [Neighbour(totals, -1), *sums, *values], axis)
    return [pick(blocks, i, blocks.chunks, dtype) for i, dtype in enumerate(dtypes)]


def _carry(axis: int, totals: Totals, *sums: NDArray[Any]) -> Totals:
    return _add_totals(
        totals, [np.array(running[along(axis, slice(-1, None))]) for running in sums]
    )


def _join(
    finish: Callable[..., FieldArrays], count: int, totals: Totals, *blocks: Array
) -> FieldArrays:
    return finish(_add_totals(totals, list(blocks[:count])), *blocks[count:])


def _add_totals(totals: Totals, sums: list[NDArray[Any]]) -> list[NDArray[Any]]:
    if totals is None:
        return sums
    joined = []
    for total, running in zip(totals, sums, strict=True):
        joined.append(running + np.where(np.isnan(total), 0, total))
        np.copyto(joined[-1], total, where=np.isnan(running))
    return joined
