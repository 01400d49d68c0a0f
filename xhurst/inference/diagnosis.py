"""A quick look for common mistakes: the wrong `kind`, and gaps that leave few pairs."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.tiles import Block
from xhurst.estimators.covariance import tau2
from xhurst.estimators.flags import MIN_PAIRS, misread
from xhurst.estimators.increments import Increments
from xhurst.estimators.methods.ratio import OverallRatio
from xhurst.estimators.pairs import PairSums, ratio

# With pairs at under this share of the samples, the default `min_periods` makes most results NaN.
_SPARSE = 0.25


@dataclass(frozen=True)
class Findings:
    other_kind: bool = False
    sparse: bool = False


def gaps_dominate(increments: Increments, n: int) -> bool:
    """Tell from the time axis alone that few pairs are free of gaps."""
    runs = np.diff(increments.breaks, prepend=0, append=n)
    pairs = np.maximum(runs - increments.first, 0).sum()
    return bool(pairs < _SPARSE * (n - increments.first))


def examine(
    increments: Increments, values: Floats, axis: int, order: slice | Ints | None
) -> Findings:
    """Judge data in memory by the middle of a few series."""
    series = np.moveaxis(values, axis, -1)[None]
    *others, n = series.shape
    if not (total := math.prod(others)):
        return Findings()
    chosen = np.unravel_index(np.linspace(0, total - 1, min(total, 16)).astype(int), others)
    rows = min(n, max((1 << 16) // len(chosen[0]), 256 * increments.scale))
    start = (n - rows) // 2
    middle = np.s_[start : start + rows]
    if isinstance(order, np.ndarray):
        sample = series[(*(index[:, None] for index in chosen), order[middle])]
    else:
        sample = series[..., order or slice(None)][..., middle][chosen]
    block = Block([(start, sample)], 1, start, start + rows)
    sums = PairSums(*OverallRatio(increments=increments, n=n).summarise(block))
    # Even without a gap, the first samples of a series end no pair.
    possible = np.maximum(np.isfinite(sample).sum(axis=1) - increments.first, 0).sum()
    sparse = possible >= 100 and (sums.pairs + sums.flats).sum() < _SPARSE * possible
    return Findings(_other_kind(increments, sums, n / rows), bool(sparse))


def _other_kind(increments: Increments, sums: PairSums, longer: float) -> bool:
    """Judge from the segment sums of some series, which in whole are so many times `longer`."""
    # One spike in a path reads as noise too, but leaves most segments above H = ¼.
    smooth = np.count_nonzero(sums.coarse / math.sqrt(2) > sums.fine)
    if increments.kind != "noise" and 2 * smooth > np.count_nonzero(sums.pairs):
        return False
    fine, coarse, count, _ = sums.total()
    usable = (count >= MIN_PAIRS) & (fine > 0) & (coarse > 0) & (fine + coarse < np.inf)
    if not usable.any():
        return False
    H = np.asarray(np.median(ratio(fine[usable], coarse[usable])))
    # The error of a whole series, unless that of the sample is larger.
    pairs = np.median(count[usable]) * min(longer, usable.sum())
    return bool(misread(increments.kind, H, np.sqrt(tau2(H, increments.scale) / pairs)))
