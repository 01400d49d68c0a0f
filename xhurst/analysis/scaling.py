"""`scaling`: the Hurst exponent against the scale at which it is measured."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xhurst._types import Floats
from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.analysis.groups import GroupedVariable, grouped
from xhurst.analysis.method_options import LocalOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import (
    DataOptions,
    analyse,
    read_variables,
    summarise_and_check,
    warn_if_shorter,
    with_flags,
)
from xhurst.analysis.variable import Variable
from xhurst.chunks import plan
from xhurst.chunks.plan import Array
from xhurst.diagnostics.scores import Assumptions
from xhurst.engine.blocks import Chunk
from xhurst.estimators import ratio
from xhurst.estimators.cells import pairs_by_scale
from xhurst.estimators.fitted import FittedSeries, FittedWindows
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import LocalEstimator
from xhurst.estimators.multiscale import OverallMultiscale, fit_power_law
from xhurst.estimators.registry import METHODS, Distortion
from xhurst.estimators.theory import MAX_LAGS
from xhurst.labels.containers import Data
from xhurst.labels.results import DTYPES
from xhurst.labels.time.groups import set_labels_apart

MAX_SCALES = 13  # by default
MIN_WINDOW = 8
_LENGTH_PER_SCALE = 32  # by default
_STEPS_PER_WINDOW = 8  # by default
_ASSUMPTIONS = Assumptions(allows_for=Distortion.ANY)


def scaling(
    data: Data,
    dim: Hashable | None = None,
    *,
    scales: Iterable[Span] | None = None,
    window: Span = None,
    step: int | None = None,
    by: Any = None,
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
        The lags, which the result counts in samples, or gives as spans if they are uneven.
        By default 1, 2, 4, … up to a 32nd of the series or the window, and at most 4,096.
    window : int or duration, optional
        Keep time, to see whether a change lies in the short lags or the long ones. Each value is
        then `local`'s ratio estimate in a window of this width, with robust intervals.
    step : int, optional
        With a `window`, keep every `step`-th sample: by default about eight to a window.
    by : str or labels along `dim`, optional
        Give a curve for each group of times, as in `overall`. By default the scales then end at
        about a sixth of a run, such as one winter.

    Returns
    -------
    DataArray, Dataset or DataTree
        The variables of `local`, with the dimension ``scale`` in place of `dim`. It comes after
        `dim` if there is a `window`, and after the groups with `by`.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.fbm(100_000, 0.3, seed=1)
    >>> path.hurst.scaling(scales=[1, 4, 16]).round(1).values
    array([0.3, 0.3, 0.3])
    >>> dict(path.hurst.scaling(scales=[1, 4, 16], window=8000).sizes)
    {'time': 100, 'scale': 3}
    """
    wanted = options.confidence(full, level)
    if by is not None and window is not None:
        raise ValueError("by joins times that a window keeps apart: give only one of the two.")
    data, by = set_labels_apart(data, by)
    variables = read_variables(data, dim, DataOptions(kind, 1, gaps))
    if step is not None and window is None:
        raise ValueError("Without a window, time is not kept: leave out step, or give a window.")

    def window_of(variable: Variable) -> int:
        if variable.uneven:
            return options.uneven_window(variable.uneven, window, None, "both")
        return options.length("window", window, MIN_WINDOW, variable.time.samples)

    def longest(variable: Variable) -> int:
        if isinstance(variable, GroupedVariable):
            groups = variable.groups(2)
            # A scale is also read at twice its lag.
            lengths = (part.extent for part in groups.parts.values())
            return min(_LENGTH_PER_SCALE * groups.longest_lag // 2, *lengths)
        return variable.extent if window is None else min(variable.extent, window_of(variable))

    if window is not None:
        if step is None:
            rows = min(window_of(v) * v.n // v.extent for v in variables)
            step = max(rows // _STEPS_PER_WINDOW, 1)
        step = options.integer("step", step, 1, 2**62)
        variables = [replace(variable, step=step) for variable in variables]
    given = [] if scales is None else options.listed("scales", scales)
    variables = variables if by is None else grouped(variables, by)
    default = [] if given else _default_scales(min(map(longest, variables)))

    def scales_of(variable: Variable) -> list[int]:
        return options.lags(given, variable.time.samples) if given else default

    def lags_of(variable: Variable) -> Sequence[float]:
        if not variable.uneven:
            member, own = variable.member, scales_of(variable)
            options.require_length(member.title, member.dim, variable.n, max(own))
            return own
        if given:
            return options.uneven_lags(variable.uneven, given)
        return _default_scales(longest(variable))

    def analysis(variable: Variable) -> Outcome:
        size, lags = None if window is None else window_of(variable), lags_of(variable)
        coords: dict[str, Any] = {}
        if isinstance(variable, GroupedVariable):
            groups = variable.groups(2 * max(lags))
            fields = groups.each(partial(_at_scales, lags, wanted), variable.axis)
            coords = groups.coords
        elif size:
            fields = _over_time(variable, _increments_at(variable, lags), size, wanted)
        else:
            fields = _at_scales(lags, wanted, variable)
        settings = {"scale": None, "method": "ratio", "window": size, "level": wanted}
        return Outcome(
            fields=fields,
            settings=settings | {"by": " ".join(coords) or None},
            assumptions=_ASSUMPTIONS,
            over_time=window is not None,
            dims=(*coords, "scale"),
            coords=coords | {"scale": _scale_coordinate(variable, lags)},
        )

    variables = [v if v.uneven else v.at_scale(min(scales_of(v))) for v in variables]
    with one_warning():
        for variable in variables if window is not None else []:
            warn_if_shorter(variable, window_of(variable))
        return analyse(data, variables, analysis, [*given, window, by])


def _scale_coordinate(variable: Variable, lags: Sequence[float]) -> tuple[Any, ...]:
    if axis := variable.uneven:
        return "scale", axis.spans(np.array(lags, float)), {"long_name": "lag", **axis.span_units}
    return "scale", list(lags), {"long_name": "lag in samples", "units": "1"}


def _increments_at(variable: Variable, lags: Sequence[float]) -> list[Increments]:
    if variable.uneven:
        return list(map(variable.increments.from_lag, lags))
    return [replace(variable.increments, scale=int(k)) for k in lags]


def _at_scales(lags: Sequence[float], level: float | None, variable: Variable) -> dict[str, Array]:
    if level or variable.uneven:
        return _each_alone(variable, _increments_at(variable, lags), level)
    return _only_H(variable, list(map(int, lags)))


def _default_scales(length: int) -> list[int]:
    return [
        1 << i for i in range(min(MAX_SCALES, max(length // _LENGTH_PER_SCALE, 1).bit_length()))
    ]


def _over_time(
    variable: Variable, scales: list[Increments], window: int, level: float | None
) -> dict[str, Array]:
    """All scales come from one task for each chunk, so that Dask need not hold the chunk."""
    min_periods = LocalOptions(method="ratio").min_pairs(window, bool(variable.uneven))
    two_lags = partial(FittedWindows, fit_variogram=fit_power_law, max_lags=2)
    finest = (two_lags if variable.uneven else ratio.LocalRatio)(
        increments=variable.increments,
        size=window,
        side="both",
        kernel="epanechnikov",
        degree=0,
        min_periods=min_periods,
        n=variable.n,
        clip=False,
        level=level,
        robust=True,
    )
    each = [replace(finest, increments=increments) for increments in scales]
    names = finest.field_names
    dtypes = [DTYPES.get(name, variable.labeller.dtype) for name in names]
    before, after = (max(sides) for sides in zip(*(one.halo for one in each), strict=True))
    found = variable.map(partial(_run_each, each, dtypes), (before, after), dtypes * len(each))
    fields = {}
    for i, name in enumerate(names):
        by_scale = [found[j * len(names) + i] for j in range(len(scales))]
        fields[name] = plan.stack(by_scale, variable.axis + 1)
    return variable.over_time(names, list(fields.values()))


def _run_each(
    estimators: Sequence[LocalEstimator], dtypes: list[type], chunk: Chunk, positions: range
) -> list[Array]:
    return [field for one in estimators for field in one.run(chunk, positions, dtypes)]


def _only_H(variable: Variable, scales: list[int]) -> dict[str, Array]:
    sums = variable.summarise(pairs_by_scale(variable.increments, sorted(scales)))
    return variable.finish(partial(ratio.by_scale, scales), sums, {"H": (len(scales),)})


def _each_alone(
    variable: Variable, scales: list[Increments], level: float | None
) -> dict[str, Array]:
    """The robust variance needs each scale's own segments, and uneven samples their own triples."""
    method = partial(OverallMultiscale, max_scale=2) if variable.uneven else ratio.OverallRatio
    each = [method(increments=own, n=variable.n, clip=False, level=level) for own in scales]
    sums, flag = summarise_and_check(variable, _ASSUMPTIONS, *(one.sums[0] for one in each))
    found = [
        variable.finish(estimator.finish, [own], estimator.field_names)
        for estimator, own in zip(each, sums, strict=True)
    ]
    found = [with_flags(fields, flag) for fields in found] if level else found
    return {name: plan.stack([own[name] for own in found], variable.axis) for name in found[0]}


def fitted_scaling(
    data: Data, dim: Hashable, given: DataOptions, method: str, max_scale: int | None
) -> Any:
    """Return what `scaling` should read if a method's fitted curve is true; None if it has none."""
    series = METHODS[method].series
    if not (METHODS[method].allows_for and series and issubclass(series, FittedSeries)):
        return None

    def analysis(variable: Variable) -> Outcome:
        overall = series(increments=variable.increments, n=variable.n, max_scale=max_scale)
        sums, scales = variable.summarise(*overall.sums), variable.increments.lags(MAX_LAGS - 1)
        return Outcome(
            fields=variable.finish(partial(_slopes, overall), sums, {"H": (len(scales),)}),
            settings={"method": method},
            assumptions=_ASSUMPTIONS,
            dims=("scale",),
            coords={"scale": scales},
        )

    return analyse(data, read_variables(data, dim, given, METHODS[method].allows_for), analysis)


def _slopes(overall: FittedSeries, *sums: Floats) -> list[Floats]:
    curve = overall.fitted(*sums).curve
    curve = np.pad(curve, [(0, MAX_LAGS - len(curve)), (0, 0)], constant_values=np.nan)
    return [np.log2(curve[1:] / curve[:-1]) / 2]
