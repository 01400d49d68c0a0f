"""`goodness_of_fit`: does H follow a given curve, or some curve of a class?"""

import numbers
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xhurst.analysis import options
from xhurst.analysis.method_options import SegmentOptions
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
from xhurst.chunks.plan import Array, is_lazy
from xhurst.estimators.segments import SegmentEstimator
from xhurst.inference import curves
from xhurst.inference.curves import SHAPES
from xhurst.inference.goodness import CALIBRATIONS, FIELDS, GoodnessTest, Null
from xhurst.labels.containers import Data, Table, members
from xhurst.labels.polars_tables import from_polars
from xhurst.labels.table_parts import align_with_part
from xhurst.labels.time.arguments import as_float
from xhurst.labels.values import read_values

_NAMED = {"constant": Null("polynomial", 0), "linear": Null("polynomial", 1)}
_NAMED |= {name: Null(name) for name in SHAPES}


class CurveClass:
    """The base of the classes in `xhurst.nulls`."""

    _null: Null


def goodness_of_fit(
    data: Data,
    null: Any,
    dim: Hashable | None = None,
    *,
    method: str = "block",
    calibration: str = "residual",
    variance: str = "robust",
    segment: Span = None,
    window: Span = None,
    bandwidth: float | None = None,
    lag: Span = None,
    degree: int = 0,
    kernel: str = "epanechnikov",
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Test the null hypothesis that H(t) is a given curve, or one of a class of curves.

    A small p-value says that no such curve fits. A large one does not show that one does. With
    fewer than 8 valid segments the result is NaN, flagged.

    Parameters
    ----------
    data, dim, kind, scale, gaps
        As in `local`.
    null : number, function, DataArray, str or an object from `xhurst.nulls`
        One curve: a number, a function of u (sample i of n is at u = i / n, or if uneven at its
        share of the time), or a DataArray of H that broadcasts against the data; for a table, a
        Series or frame on its index. Or a class:
        ``"constant"``, ``"linear"``, ``"increasing"``, ``"decreasing"``, ``"unimodal"``,
        `Polynomial`, `Between`, `Parametric`.
    calibration : {"residual", "bound"}
        ``"residual"`` fits the class and compares the cumulated residuals with their simulated
        law; its p-values stop at 0.0001. ``"bound"``, from Mies and Wilkens, is sharp for one
        curve and very conservative for a class. One curve, `Between` and `Parametric` always
        use the bound.
    method, variance, segment, window, bandwidth, lag, degree, kernel
        As in `integrated`. With ``"auto"``, a null that fixes the level of H, such as 0.5, is given
        the benefit of the doubt about the distortion.

    Returns
    -------
    Dataset or DataTree
        ``statistic``, ``pvalue``, ``pairs`` and ``flag``.

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> hill = xhurst.simulate.ito_mbm(8192, lambda u: 0.2 + 0.6 * np.sin(np.pi * u), seed=1)
    >>> [bool(hill.hurst.goodness_of_fit(null).pvalue < 0.01) for null in ("linear", "unimodal")]
    [True, False]
    """
    given = DataOptions.for_call("goodness_of_fit", method, kind, scale, gaps)
    settings = SegmentOptions(
        method=method,
        variance=variance,
        segment=segment,
        window=window,
        bandwidth=bandwidth,
        lag=lag,
        degree=degree,
        kernel=kernel,
    )
    options.choice("calibration", calibration, CALIBRATIONS)
    null = from_polars(null)
    family, title = _classify(null)
    residual = calibration == "residual" and family.has_residual_law

    def analysis(variable: Variable) -> Outcome:
        estimator, attrs = settings.estimator(variable)
        (means,), flag = summarise_and_check(variable, settings.assumptions, estimator.means())
        if family.name == "curve":
            expected = _curve_means(null, variable, estimator)
            means = means._replace(array=plan.append_field(means.array, expected))
        test = GoodnessTest(
            estimator=estimator, null=family, robust=settings.robust, residual=residual
        )
        return Outcome(
            fields=with_flags(variable.finish(test.finish, [means], FIELDS), flag),
            settings=attrs | {"null": title, "calibration": "residual" if residual else "bound"},
            assumptions=settings.assumptions,
        )

    variables = read_variables(data, dim, given, settings.assumptions.allows_for)
    if isinstance(null, xr.DataArray | Table):
        variables = [replace(v, per_sample=_curve_values(null, v)) for v in variables]
        null = None  # so that tasks do not carry it
    return analyse(data, variables, analysis, settings.spans)


def _classify(null: Any) -> tuple[Null, str]:
    if isinstance(null, str):
        options.choice("null", null, _NAMED)
        return _NAMED[null], null
    if isinstance(null, CurveClass):
        return null._null, repr(null)
    if isinstance(null, numbers.Real) and not isinstance(null, bool):
        return Null("curve"), f"H = {null}"
    if isinstance(null, xr.DataArray | Table) or (callable(null) and not isinstance(null, type)):
        return Null("curve"), "a given curve"
    raise TypeError(
        f"null must be a number, a function of u, a DataArray, one of {list(_NAMED)} or an object "
        f"from xhurst.nulls, not {type(null).__name__}."
    )


def _curve_means(null: Any, variable: Variable, estimator: SegmentEstimator) -> Array:
    """Return the curve's mean over each segment, in a shape that broadcasts against the sums."""
    if variable.per_sample is None:
        u = curves.points_within(estimator.fractions)
        values = curves.evaluate(null, u.ravel()) if callable(null) else np.array(as_float(null))
        _check_range(values, missing=False)
        shape = [-1 if axis == variable.axis else 1 for axis in range(variable.values.ndim)]
        return curves.average(values, u).reshape(1, *shape)
    if variable.per_sample.shape[variable.axis] == 1:
        return variable.per_sample[None]
    (means,) = replace(variable, values=variable.per_sample).summarise(
        curves.segment_means(estimator.segments)
    )
    return means.array


def _curve_values(null: xr.DataArray | Table, variable: Variable) -> Array:
    """Return a given curve in a shape that broadcasts against the values."""
    like, dim = variable.member.data, variable.member.dim
    if isinstance(null, Table):
        null = align_with_part(null, variable.member.part, like)
    if extra := set(null.dims) - set(like.dims):
        raise ValueError(f"null has dimensions that {variable.member.title} lacks: {extra}.")
    try:
        xr.align(null, like, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"null must have the coordinates of {variable.member.title}: use interp_like or "
            "reindex_like."
        ) from error
    curve = null.expand_dims([d for d in like.dims if d not in null.dims]).transpose(*like.dims)
    values = read_values(members(curve, dim)[0].data).data
    if not is_lazy(values):
        _check_range(values, missing=True)
    return values


def _check_range(values: Array, missing: bool) -> None:
    bad = (values < 0) | (values > 1) if missing else ~((values >= 0) & (values <= 1))
    if bad.any():
        raise ValueError(f"null must give H within [0, 1], but gives {values[bad].flat[0]}.")
