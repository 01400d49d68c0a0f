"""A quick look at data in memory, for the commonest mistake: the wrong `kind`."""

import math

import numpy as np

from xhurst.core.arrays import Floats, Ints
from xhurst.core.covariance import tau2
from xhurst.core.flags import misread
from xhurst.core.increments import Increments
from xhurst.core.overall import Overall
from xhurst.core.tiles import Block
from xhurst.core.verdict import MIN_PAIRS


def looks_misread(
    increments: Increments, values: Floats, axis: int, order: slice | Ints | None
) -> bool:
    """Judge, on the middle of a few series, whether the data is of the other kind."""
    series = np.moveaxis(values, axis, -1)[None]
    *others, n = series.shape
    total = math.prod(others)
    if not total:
        return False
    chosen = np.unravel_index(np.linspace(0, total - 1, min(total, 16)).astype(int), others)
    rows = min(n, max((1 << 16) // len(chosen[0]), 256 * increments.scale))
    start = (n - rows) // 2
    middle = np.s_[start : start + rows]
    if isinstance(order, np.ndarray):
        sample = series[(*(index[:, None] for index in chosen), order[middle])]
    else:
        sample = series[..., order or slice(None)][..., middle][chosen]
    block = Block([(start, sample)], 1, start, start + rows)
    sums = Overall(increments, n, "ratio").summarise(block)
    # One spike in a path reads as noise too, but leaves most segments above H = ¼.
    smooth = np.count_nonzero(sums[1] / math.sqrt(2) > sums[0])
    if increments.kind != "noise" and 2 * smooth > np.count_nonzero(sums[2]):
        return False
    fine, coarse, count, _ = sums.sum(axis=2)
    usable = (count >= MIN_PAIRS) & (fine > 0) & (coarse > 0) & (fine + coarse < np.inf)
    if not usable.any():
        return False
    H = np.median(0.5 * np.log2(coarse[usable] / fine[usable]))
    # The error of a whole series, unless that of the sample is larger.
    pairs = np.median(count[usable]) * min(n / rows, usable.sum())
    return bool(misread(increments.kind, H, np.sqrt(tau2(H, increments.scale) / pairs)))
