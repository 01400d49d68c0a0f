"""`constancy_test`: does H change?"""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.analysis.ensemble import SegmentsOf, on_common_axis
from xhurst.analysis.method_options import SegmentOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import (
    DataOptions,
    analyse,
    read_variables,
)
from xhurst.analysis.pooling import NO_POOL, Pool
from xhurst.analysis.variable import Variable
from xhurst.inference.constancy import CURVE_POINTS, FIELDS, ComparisonTest, ConstancyTest
from xhurst.inference.drift import ALTERNATIVES, DRIFT_FIELDS, DriftTest
from xhurst.labels.containers import Data
from xhurst.labels.time.arguments import first_positions
from xhurst.labels.values import is_quantity


def constancy_test(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "block",
    alternative: str = "any",
    at: Any = None,
    draws: int | None = None,
    seed: int | str | np.random.Generator | None = None,
    segment: Span = None,
    window: Span = None,
    bandwidth: float | None = None,
    lag: Span = None,
    degree: int = 0,
    kernel: str = "epanechnikov",
    variance: str | None = None,
    pool: bool | Hashable | Iterable[Hashable] | None = None,
    weights: Any = None,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Test the null hypothesis that H is the same throughout each series.

    A small p-value says that H changes, by a step or gradually; it does not say that the change
    is a single step. Volatility may change under the null. With fewer than 8 valid segments (68
    samples by default) the result is NaN, flagged. For many series, see `adjust_pvalues`.
    For a step near either end of the record, the p-value of `changes` has more power.

    Parameters
    ----------
    data, dim, kind, scale, gaps
        As in `local`.
    method : {"block", "multiscale", "linearized", "log", "auto"}
        ``"auto"`` is for real data: it tests H beyond whatever distorts the short lags, in about 16
        segments, and needs 132 samples. ``"block"`` keeps its level under volatility clustering and
        heavy tails. So does ``"multiscale"``, which needs about a third of the data, but H must
        hold up to 8 × `scale`. ``"linearized"``, the test of Mies and Wilkens, does not.
    alternative : {"any", "trend", "increasing", "decreasing"}
        Test for any change, or for a steady drift in H: in either direction, or in one. Against a
        drift, those tests have more power. To ask whether short memory grows, as in critical
        slowing down, use ``"multiscale"``, since ``"auto"`` sets short memory aside.
    at : label, optional
        A time at which a change is suspected, as from a dam or a new instrument: a date, a number
        or a pint Quantity on `dim`, or a row's number if it has no labels. The test then compares
        H before it with H from it on, which has more power, provided that the time was not
        read from these data. Each side needs 2 valid segments, or the result is NaN, flagged.
        With ``"auto"``, each side is fitted whole, under one prior on the distortion. Where that
        may have changed too, use `compare`.
    draws : int, optional
        Simulate the null law with this many draws, in place of its closed form.
    seed : int or numpy.random.Generator, optional
        For `draws`. Without it a fixed seed is used, so that a call is repeatable. The result's
        attribute ``seed``, which is text if the number is large, gives the same draws again.
    segment, window, bandwidth, lag, degree, kernel
        As in `integrated`.
    variance : {"robust", "gaussian"}, optional
        Scale the statistic by the spread of the segments (the default for ``"block"``, ``"auto"``
        and ``"multiscale"``), or by the Gaussian model (the default for the others).
    pool, weights
        As in `local`: test the mean of the series' H. A series that starts late or stops early
        makes no change by having another H. The series share their segments, so ``gaps="close"``
        bridges their NaN rows.

    Returns
    -------
    Dataset or DataTree
        ``statistic``, ``pvalue``, ``change_point`` (the last label on `dim` before the most likely
        change), ``H_before``, ``H_after``, ``pairs`` and ``flag``. With `at`, ``change_point`` is
        that label, or the next if no row has it, and ``statistic`` is the difference in H over its
        standard error. A test for a drift has ``drift`` (the fitted H at the end of the series'
        data, less that at their start) and its ``stderr`` in place of the change point and its
        sides, and ``statistic`` is their ratio.

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> path = xhurst.simulate.ito_mbm(8192, lambda u: np.where(u < 0.3, 0.7, 0.3), seed=1)
    >>> test = path.hurst.constancy_test()
    >>> bool(test.pvalue < 0.001), float(test.change_point.round(1))
    (True, 0.3)
    >>> test = path.hurst.constancy_test(at=0.3)
    >>> float(test.H_before.round(1)), float(test.H_after.round(1))
    (0.7, 0.3)
    >>> path = xhurst.simulate.ito_mbm(8192, lambda u: 0.3 + 0.4 * u, seed=1)
    >>> test = path.hurst.constancy_test(method="multiscale", alternative="increasing")
    >>> print(f"{test.drift:.2f} ± {test.stderr:.2f}")
    0.46 ± 0.03
    """
    given = DataOptions.for_call("constancy_test", method, kind, scale, gaps)
    if variance is None:
        variance = "gaussian" if SegmentOptions(method=method).segments.single_terms else "robust"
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
    options.choice("alternative", alternative, ALTERNATIVES)
    if at is not None and alternative != "any":
        raise ValueError(
            f"alternative={alternative!r} tests for a steady drift, and at for a step: give only "
            "one of them."
        )
    if isinstance(at, xr.DataArray) and not at.ndim:
        at = at.data if is_quantity(at.data) else at.values[()]
    if draws is not None:
        draws = options.integer("draws", draws, 1)
        seed = int(seed) if isinstance(seed, str) and seed.isdecimal() else seed
        drawn = seed.integers(2**63) if isinstance(seed, np.random.Generator) else seed
        seed = 0 if drawn is None else options.integer("seed", drawn, 0, 2**63 - 1)
    elif seed is not None:
        raise ValueError("Without draws nothing is simulated: leave out seed, or give draws.")
    pooled = Pool.read(data, dim, pool, weights)
    return run_constancy_test(data, dim, given, settings, draws, seed, at, alternative, pooled)


def run_constancy_test(
    data: Data,
    dim: Hashable | None,
    given: DataOptions,
    settings: SegmentOptions,
    draws: int | None = None,
    seed: int | None = None,
    at: Any = None,
    alternative: str = "any",
    pool: Pool = NO_POOL,
) -> Any:
    """Do `constancy_test` with checked options."""

    def analysis(variable: Variable) -> Outcome:
        estimator, attrs = settings.estimator(variable)
        segments = SegmentsOf(variable, estimator, pool)
        estimator = segments.estimator
        ends = estimator.segments.edges()[1:] - 1
        test: ConstancyTest | ComparisonTest | DriftTest
        common: dict[str, Any] = {"robust": settings.robust, "draws": draws, "seed": seed}
        names: tuple[str, ...] = FIELDS
        if alternative != "any":
            test = DriftTest(estimator=estimator, alternative=alternative, **common)
            names, positions, attrs["alternative"] = DRIFT_FIELDS, {}, alternative
        elif variable.split is None:
            test, positions = ConstancyTest(estimator=estimator, **common), {"change_point": ends}
        else:
            # A pair is counted at its last sample, but it describes its centre.
            split = int(np.searchsorted(ends - 2 * variable.increments.scale, variable.split))
            test = ComparisonTest(estimator=estimator, split=split, **common)
            positions = {"change_point": np.array([min(variable.split, variable.n - 1)])}
        return Outcome(
            fields=segments.finish(test.finish, names, settings.assumptions),
            settings=attrs
            | {"draws": draws, "seed": seed, "at": None if at is None else str(at)}
            | {"pool": pool.attr(variable)},
            assumptions=settings.assumptions,
            positions=positions,
            pooled=segments.pooled,
        )

    variables = read_variables(data, dim, given, settings.assumptions.allows_for, pool=pool.dims)
    pool.require_dims(variables)
    variables = [on_common_axis(variable, pool) for variable in variables]
    with one_warning():
        if at is not None:
            splits = first_positions([variable.time for variable in variables], at, "at")
            variables = [replace(v, split=row) for v, row in zip(variables, splits, strict=True)]
        return analyse(data, variables, analysis, settings.spans)


def cusum_curve(
    data: Data, dim: Hashable, given: DataOptions, settings: SegmentOptions, alpha: float
) -> Any:
    """Return the signed `statistic` for each possible `change_point`, and its `upper` limit."""

    def analysis(variable: Variable) -> Outcome:
        estimator, attrs = settings.estimator(variable)
        curve = partial(ConstancyTest(estimator=estimator, robust=settings.robust).curve, alpha)
        shapes = {"change_point": (CURVE_POINTS,), "statistic": (CURVE_POINTS,), "upper": ()}
        return Outcome(
            fields=variable.finish(curve, variable.summarise(estimator.means()), shapes),
            settings=attrs,
            assumptions=settings.assumptions,
            field_dims={"change_point": ("point",), "statistic": ("point",)},
            positions={"change_point": estimator.segments.edges()[1:] - 1},
        )

    return analyse(
        data, read_variables(data, dim, given, settings.assumptions.allows_for), analysis
    )
