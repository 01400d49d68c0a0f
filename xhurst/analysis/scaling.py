"""`scaling`: the Hurst exponent against the scale at which it is measured."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xhurst._types import Floats
from xhurst.analysis import options
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import (
    DataOptions,
    analyse,
    read_variables,
    summarise_and_check,
    with_flags,
)
from xhurst.analysis.variable import Variable
from xhurst.chunks import plan
from xhurst.chunks.plan import Array
from xhurst.diagnostics.scores import Assumptions
from xhurst.estimators.methods import METHODS, OVERALL, Distortion, ratio
from xhurst.estimators.octaves import MAX_LAGS
from xhurst.estimators.overall import OverallEstimator
from xhurst.estimators.sums import pairs_by_scale
from xhurst.estimators.variogram.overall import Fit, fit_sums
from xhurst.labels.containers import Data

MAX_SCALES = 13  # by default
_ASSUMPTIONS = Assumptions(allows_for=Distortion.ANY)


def scaling(
    data: Data,
    dim: Hashable | None = None,
    *,
    scales: Iterable[Span] | None = None,
    full: bool = False,
    level: float = 0.95,
    kind: str = "path",
    gaps: str = "auto",
) -> Any:
    """Estimate H at several scales, to see where a single exponent describes the data.

    A self-similar series gives a flat line. Measurement noise lowers the finest scales, smoothing
    raises them, a cycle makes a bump and then a dip, and a wrong `kind` gives about 0 or over 1.
    So that these show, H is not clipped. Each value is `overall`'s ratio estimate at that scale.

    Parameters
    ----------
    data, dim, full, level, kind, gaps
        As in `local`.
    scales : iterable of int or duration, optional
        The lags, which the result counts in samples.
        By default 1, 2, 4, … up to a 32nd of the series, and at most 4,096.

    Returns
    -------
    DataArray, Dataset or DataTree
        The variables of `local`, with the dimension ``scale`` in place of `dim`.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.fbm(100_000, 0.3, seed=1)
    >>> path.hurst.scaling(scales=[1, 4, 16]).round(1).values
    array([0.3, 0.3, 0.3])
    """
    wanted = options.confidence(full, level)
    variables = read_variables(data, dim, DataOptions(kind, 1, gaps))
    shortest = min(variable.n for variable in variables)
    default = [1 << i for i in range(min(MAX_SCALES, max(shortest // 32, 1).bit_length()))]
    given = [] if scales is None else options.listed("scales", scales)

    def scales_of(variable: Variable) -> list[int]:
        return options.lags(given, variable.time.samples) if given else default

    def analysis(variable: Variable) -> Outcome:
        own, member = scales_of(variable), variable.member
        options.require_length(member.title, member.dim, variable.n, max(own))
        return Outcome(
            fields=_in_full(variable, own, wanted) if wanted else _only_H(variable, own),
            settings={"scale": None, "method": "ratio", "level": wanted},
            assumptions=_ASSUMPTIONS,
            dims=("scale",),
            coords={"scale": ("scale", own, {"long_name": "lag in samples", "units": "1"})},
        )

    return analyse(data, [v.at_scale(min(scales_of(v))) for v in variables], analysis, given)


def _only_H(variable: Variable, scales: list[int]) -> dict[str, Array]:
    sums = variable.summarise(pairs_by_scale(variable.increments, sorted(scales)))
    return variable.finish(partial(ratio.by_scale, scales), sums, {"H": (len(scales),)})


def _in_full(variable: Variable, scales: list[int], level: float) -> dict[str, Array]:
    """The robust variance needs each scale's own segments."""
    finest = OverallEstimator(
        method=ratio.OVERALL, increments=variable.increments, n=variable.n, clip=False, level=level
    )
    each = [replace(finest, increments=replace(variable.increments, scale=k)) for k in scales]
    sums, flag = summarise_and_check(variable, _ASSUMPTIONS, *(one.sums[0] for one in each))
    found = [
        with_flags(variable.finish(estimator.finish, [own], estimator.field_names), flag)
        for estimator, own in zip(each, sums, strict=True)
    ]
    return {name: plan.stack([own[name] for own in found], variable.axis) for name in found[0]}


def fitted_scaling(
    data: Data, dim: Hashable, given: DataOptions, method: str, max_scale: int | None
) -> Any:
    """Return what `scaling` should read if a method's fitted curve is true; None if it has none."""
    if (fit := METHODS[method].fit) is None:
        return None

    def analysis(variable: Variable) -> Outcome:
        overall = OverallEstimator(
            method=OVERALL[method],
            increments=variable.increments,
            n=variable.n,
            max_scale=max_scale,
        )
        sums, scales = variable.summarise(*overall.sums), variable.increments.lags(MAX_LAGS - 1)
        return Outcome(
            fields=variable.finish(partial(_slopes, fit, overall), sums, {"H": (len(scales),)}),
            settings={"method": method},
            assumptions=_ASSUMPTIONS,
            dims=("scale",),
            coords={"scale": scales},
        )

    return analyse(data, read_variables(data, dim, given, METHODS[method].allows_for), analysis)


def _slopes(fit: Fit, overall: OverallEstimator, *sums: Floats) -> list[Floats]:
    curve = fit_sums(fit, overall, *sums)[0].curve
    curve = np.pad(curve, [(0, MAX_LAGS - len(curve)), (0, 0)], constant_values=np.nan)
    return [np.log2(curve[1:] / curve[:-1]) / 2]
