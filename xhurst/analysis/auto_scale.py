"""`scale="auto"`: one scale for all series, chosen from a sample of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from xhurst import kernels
from xhurst.analysis.closing import closed_up
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, compute, even_sample
from xhurst.estimators.methods import auto
from xhurst.estimators.overall import OverallEstimator

_SAMPLE_SERIES = 64
_MIN_SERIES = 4  # with a result


def choose_scale(
    variables: list[Variable], nugget: bool, max_scale: Callable[[Variable], int]
) -> int:
    """Return the scale from which the series follow a power law, apart from any `nugget`."""
    most = max(_MIN_SERIES, _SAMPLE_SERIES // len(variables))
    while True:
        samples = [_sample(variable, most) for variable in variables]
        size = sum(values.size for values in samples)
        sampled = closed_up(
            [
                replace(variable, values=values, large=kernels.is_large(size))
                for variable, values in zip(variables, samples, strict=True)
            ]
        )
        onsets = [_onsets(variable, nugget) for variable in sampled]
        found = np.concatenate([np.ravel(own) for own in compute(onsets)])
        sampled_all = size == sum(variable.values.size for variable in variables)
        if sampled_all or np.isfinite(found).sum() >= _MIN_SERIES:
            return auto.common_scale(found, min(map(max_scale, sampled)))
        most *= _SAMPLE_SERIES  # the sample fell on masked cells, or on stations without a record


def _sample(variable: Variable, most: int) -> Array:
    others = [axis for axis in range(variable.values.ndim) if axis != variable.axis]
    return even_sample(variable.values, others, most)


def _onsets(variable: Variable, nugget: bool) -> Array:
    overall = OverallEstimator(method=auto.OVERALL, increments=variable.increments, n=variable.n)
    sums = variable.summarise(*overall.sums)
    return variable.finish(partial(auto.scaling_onset, overall, nugget), sums, ["onset"])["onset"]
