"""`scale="auto"`: one scale for all series, from a sample of them."""

import math
from dataclasses import replace

import numpy as np

from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import Array, along, compute
from xhurst.estimators.auto_scale import AutoScale, common_scale
from xhurst.estimators.methods.auto import OverallAuto

_SAMPLE = 64
_ENOUGH = 4


def choose_scale(prepared: list[Series], nugget: bool, longest: int) -> int:
    """Fit the ladder to some series at scale 1. `nugget` says that the method allows for one."""
    most = max(_ENOUGH, _SAMPLE // len(prepared))
    while True:
        samples = [replace(series, values=_sample(series, most)) for series in prepared]
        found = compute([_scales(sample, nugget) for sample in samples])
        scales = np.concatenate([np.ravel(own) for own in found])
        whole = all(a.values.size == b.values.size for a, b in zip(samples, prepared, strict=True))
        if whole or np.isfinite(scales).sum() >= _ENOUGH:
            return common_scale(scales, longest)
        most *= _SAMPLE  # the sample fell on land, or on stations without a record


def _sample(series: Series, most: int) -> Array:
    """Return at most so many series, evenly spread along each dimension."""
    values = series.values
    others = sorted(set(range(values.ndim)) - {series.axis}, key=values.shape.__getitem__)
    for done, axis in enumerate(others):
        size = values.shape[axis]
        count = min(size, math.floor(most ** (1 / (len(others) - done)) + 1e-9))
        if count < size:
            values = values[along(axis, (2 * np.arange(count) + 1) * size // (2 * count))]
        most //= max(count, 1)
    return values


def _scales(series: Series, nugget: bool) -> Array:
    ladder = OverallAuto(increments=series.increments, n=series.n)
    (sums,) = series.summarise(ladder)
    finish = AutoScale(ladder, nugget).finish
    return series.reduce(sums, finish, ["scale"])["scale"]
