"""`borrow`: series with like distortions learn one prior together, and each keeps its own H."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, broadcast_like, even_sample, join_axes
from xhurst.chunks.reduction import Sums
from xhurst.estimators.methods import auto
from xhurst.estimators.overall import OverallEstimator
from xhurst.estimators.variogram.overall import SeriesSummary, stacked_summary
from xhurst.estimators.variogram.priors import distortion_count

_MAX_SERIES = 4096  # that teach a group's prior; more would not change it


def finish_borrowing(
    variable: Variable, overall: OverallEstimator, sums: Sequence[Sums], axes: list[int]
) -> dict[str, Array]:
    """Return the fields of `overall`. The `axes` of the result are those to borrow along."""
    # With time first, the fields come first. The short summaries are all that waits for the prior.
    variable, axes = replace(variable, axis=0), [axis + 1 for axis in axes]
    shape = (SeriesSummary.field_count(len(overall.lags)),)
    summaries = variable.finish(partial(stacked_summary, overall), sums, {"all": shape})["all"]

    sample = join_axes(even_sample(summaries, axes, _MAX_SERIES), axes)
    shape = (distortion_count(variable.increments.scale),)
    groups = [Sums(sample, sample.ndim - 1, None)]
    odds = variable.finish(partial(auto.learn_odds, overall), groups, {"odds": shape})["odds"]

    both = summaries, broadcast_like(np.expand_dims(odds, axes), summaries)
    totals = [Sums(y[..., None], y.ndim, np.add) for y in both]
    borrowing = replace(overall, method=auto.BORROWING)
    return variable.finish(borrowing.finish, totals, overall.field_names)
