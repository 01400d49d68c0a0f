"""`local`: the Hurst exponent as a function of time."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xhurst._warnings import one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.ensemble import as_member, mean_curve
from xhurst.analysis.method_options import LocalOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, analyse, read_variables, warn_if_shorter
from xhurst.analysis.pooling import NO_POOL, Pool
from xhurst.analysis.variable import Variable
from xhurst.estimators.auto.in_windows import BandedAuto
from xhurst.estimators.local import Band
from xhurst.estimators.registry import Distortion
from xhurst.estimators.report import normal_quantile
from xhurst.estimators.segments import VARIANCES
from xhurst.inference.bands import BANDS, whole_curve_band
from xhurst.inference.ensemble import MEMBER_BAND
from xhurst.labels.containers import Data
from xhurst.labels.results import DTYPES


def local(
    data: Data,
    dim: Hashable | None = None,
    *,
    window: Span = None,
    bandwidth: float | None = None,
    method: str = "ratio",
    degree: int = 0,
    kernel: str = "epanechnikov",
    side: str = "both",
    min_periods: int | None = None,
    step: int = 1,
    clip: bool = True,
    full: bool = False,
    level: float = 0.95,
    band: str = "pointwise",
    variance: str | None = None,
    pool: bool | Hashable | Iterable[Hashable] | None = None,
    weights: Any = None,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Estimate the Hurst exponent H(t) in a moving window.

    Near an end or a gap the fit uses the part of the window that holds data; nothing is padded.
    Windows count rows, so they reach across a night or absent rows, though no increment does.

    Parameters
    ----------
    data : DataArray, Dataset, DataTree, Series, DataFrame, array or list
        In memory or chunked in any way. Chunked data gives a lazy result, and pandas a result in
        pandas.
    dim : str or int, optional
        The time dimension. By default the only one, or the one named, typed or marked as time; of
        an array, the last axis.
    window : int or duration, optional
        The whole width, as samples or as ``"30D"``, a timedelta or a pint Quantity.
    bandwidth : float, optional
        Instead of `window`: the kernel's reach to one side, as a share of the n samples.
        With neither, it is n^(-1/3), and at least 16 samples.
    method : {"ratio", "log", "multiscale", "nugget", "auto"}
        ``"auto"`` is for real data. It gives H beyond whatever noise, averaging or short memory
        distorts the short lags, and learns that distortion from the whole series, or from all that
        lies on the window's `side`. Its window is at least 64·`scale` samples, and by default twice
        the others'. The others take the series to be self-similar from the lag `scale` on.
        ``"ratio"`` compares mean squared increments at two lags, and is the fastest. ``"log"``
        averages their log ratios, so that a spike has little pull. ``"multiscale"`` uses more
        lags, and has the least error: half that of ``"ratio"`` in long windows. ``"nugget"``
        allows for measurement noise, rounding and averaging, and needs windows of 64·`scale`
        samples at least, and thousands to be precise.
    degree : {0, 1, 2, 3}
        Of the local polynomial. Higher degrees have less bias and more noise.
    kernel : {"epanechnikov", "uniform", "triangular", "biweight"}
        The weights within the window.
    side : {"both", "past", "future"}
        With ``"past"`` and a given `window`, no estimate depends on later samples.
    min_periods : int, optional
        The fewest valid pairs of increments for an estimate: by default a quarter of the window.
    step : int
        Keep only every `step`-th sample of the result.
    clip : bool
        Hold H and its interval within [0, 1].
    full : bool
        Return the error bars and diagnostics too.
    level : float
        Of the intervals. They leave out smoothing bias.
    band : {"pointwise", "simultaneous", "change"}
        What ``lower`` and ``upper`` hold with the chance `level`: H at any one time; the whole
        curve, which tells when H is not 0.5; or the whole curve up to a constant shift. With the
        last, H changes if no level line fits inside, and two times differ if their bands do not
        overlap. ``stderr`` is the same for all three. Where volatility changes, bands need
        ``variance="robust"``, and where H is near 0 or 1, the change band needs ``clip=False``.
    variance : {"gaussian", "robust"}, optional
        The error bars assume Gaussian steps of steady size, or are widened in each window as far
        as heavy tails and changing volatility require. The default is ``"robust"`` for ``"auto"``,
        whose H it also moves a little, and else ``"gaussian"``. Heavy tails also bias ``"log"``,
        which no interval allows for.
    pool : bool, str or list of str, optional
        Dimensions over which to take the mean of H(t): the members of an ensemble, a region or a
        basket. True is all but time, or a table's columns or series. The error bars allow for the
        correlation between the series. Each counts wherever it has an estimate, and across holes
        of up to 16 rows. The mean is taken before any clipping, and ``pairs`` is the sum.
    weights : DataArray, Series, dict or array, optional
        For `pool`, such as the cosine of latitude. They are aligned by label, or else by position.
    kind : {"path", "price", "noise"}
        Whether the data are levels, positive levels whose logarithm is the path, or the steps of
        a path (returns, anomalies).
    scale : int, duration or "auto"
        The shortest lag. ``"auto"`` computes one for all series, from which a sample of them
        follows the method's model, and widens the default window to suit it.
    gaps : {"auto", "bridge", "close", "ignore", "raise", "uneven"}
        At an unusually long step in time, ``"auto"`` drops the increments that span it,
        ``"ignore"`` closes it up, and ``"raise"`` raises. With ``"bridge"``, long lags reach across
        absent rows and missing values, though not across nights. With ``scale="auto"`` and the
        methods ``"nugget"`` and ``"auto"``, ``"auto"`` bridges. ``"close"`` is ``"ignore"``, and
        also closes up each series' own NaN rows, for series with different calendars.
        ``"uneven"`` uses the samples at their true times, with ``"auto"``, ``"nugget"`` or
        ``"multiscale"``. Then `window` and `scale` are spans of the coordinate, and not counts.
        The default scale is the median step; for a span of 1, write ``1.0``.

    Returns
    -------
    DataArray, Dataset or DataTree
        ``H``, shaped as the input. With `full`, a Dataset of ``H``, ``stderr``, ``lower``,
        ``upper``, ``sigma``, ``pairs`` and ``flag``, prefixed by each variable's name if the
        input has several.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.ito_mbm(20_000, lambda u: 0.2 + 0.6 * u, seed=1)
    >>> H = path.hurst.local(window=2001, method="multiscale")
    >>> H.sel(time=[0.2, 0.8]).round(1).values
    array([0.3, 0.7])
    >>> curve = path.hurst.local(window=2001, full=True, band="change")
    >>> bool(curve.lower.max() > curve.upper.min())  # no level line fits
    True
    """
    given = DataOptions.for_call("local", method, kind, scale, gaps)
    settings = LocalOptions(
        method=method, degree=degree, kernel=kernel, side=side, min_periods=min_periods, clip=clip
    )
    step, wanted = options.integer("step", step, 1, 2**62), options.confidence(full, level)
    options.choice("band", band, BANDS)
    if band != "pointwise" and not wanted:
        raise ValueError(f"band={band!r} is for lower and upper: pass full=True too.")
    pooled = Pool.read(data, dim, pool, weights)
    return run_local(
        data, dim, given, settings, window, bandwidth, step, wanted, variance, band, pooled
    )


def run_local(
    data: Data,
    dim: Hashable | None,
    given: DataOptions,
    settings: LocalOptions,
    window: Span,
    bandwidth: float | None,
    step: int,
    level: float | None,
    variance: str | None = None,
    band: str = "pointwise",
    pool: Pool = NO_POOL,
) -> Any:
    """Do `local` with checked options. Without a `level`, it gives only H."""
    variance = settings.default_variance if variance is None else variance
    options.choice("variance", variance, VARIANCES)
    robust = variance == "robust"

    def given_window(variable: Variable) -> int | None:
        samples = variable.time.samples
        return options.window_size(window, bandwidth, settings.side, variable.n, samples)

    def max_auto_scale(variable: Variable) -> int:
        if size := given_window(variable):
            return min(variable.n // 64, size // max(16, settings.min_window(1)))
        return variable.n // max(64, 2 * settings.min_window(1))

    def window_for(variable: Variable) -> int:
        n, k = variable.n, variable.increments.scale
        default = settings.default_window(n, k, variable.auto_scale)
        if variable.uneven:
            return options.uneven_window(variable.uneven, window, bandwidth, settings.side, default)
        return given_window(variable) or default

    def analysis(variable: Variable) -> Outcome:
        size = window_for(variable)
        estimator = settings.estimator(variable.increments, size, variable.n, level, robust)
        if variable.max_hole:  # it is to be pooled
            estimator = replace(estimator, band=MEMBER_BAND, clip=False, max_hole=variable.max_hole)
        elif level and band != "pointwise":
            estimator = replace(estimator, band=_band(band, level, variable, settings, size))
        if level and estimator.band and settings.allows_for == Distortion.ANY:
            estimator = BandedAuto.like(estimator)
        dtypes = [DTYPES.get(name, variable.labeller.dtype) for name in estimator.field_names]
        run = partial(estimator.run, dtypes=dtypes)
        fields = variable.map(run, estimator.halo, dtypes, estimator.first_pass)
        return Outcome(
            fields=variable.over_time(estimator.field_names, fields),
            settings=settings.attrs(size, bool(variable.uneven))
            | ({"level": level, "variance": variance} if level else {})
            | ({} if band == "pointwise" else {"band": band}),
            assumptions=replace(
                settings.assumptions(size), past=settings.side == "past", given_window=window
            ),
            over_time=True,
        )

    def combine(variable: Variable, curves: Outcome) -> Outcome:
        size = curves.settings["window"]
        factors = _band(band, level, variable, settings, size) if level else None
        return mean_curve(pool, settings.method, factors, settings.clip, variable, curves)

    def check_alone(series: Data) -> None:
        (variable,) = read_variables(series, None, given, settings.allows_for)
        settings.estimator(variable.increments, window_for(variable))

    # A young series of a long table would hold down scale="auto", which looks ahead in any case.
    check = check_alone if settings.side == "past" and not options.is_auto(given.scale) else None
    variables = read_variables(
        data, dim, given, settings.allows_for, max_auto_scale, pool.dims, check
    )
    pool.require_dims(variables)
    with one_warning():
        if settings.side == "past" and band != "pointwise":
            warn(
                f"The length of the record decides the {band} band, so lower and upper look ahead "
                'in spite of side="past": for a backtest, pass band="pointwise".'
            )
        elif settings.side == "past" and level and pool.dims:
            warn(
                "The whole record gives the correlation of the pooled series, so stderr, lower and "
                'upper look ahead in spite of side="past": for a backtest, use H alone.'
            )
        for variable in variables:
            warn_if_shorter(variable, window_for(variable))
        variables = [as_member(replace(variable, step=step), pool) for variable in variables]
        return analyse(data, variables, analysis, [window], combine if pool.dims else None)


def _band(band: str, level: float, variable: Variable, settings: LocalOptions, size: int) -> Band:
    if band == "pointwise":
        return Band(sampling=normal_quantile(level), shared=normal_quantile(level))
    # However long a pause between uneven samples is, it only parts the windows on its two sides.
    axis = variable.uneven
    length = np.minimum(np.diff(axis.times), size).sum() if axis else variable.n
    shape = settings.side, settings.kernel, settings.degree
    return whole_curve_band(band, level, float(length / size), *shape)
