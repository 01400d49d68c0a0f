"""`overall`: one Hurst exponent per series."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst._warnings import Remark, warn
from xhurst.analysis import options
from xhurst.analysis.closing import packed
from xhurst.analysis.groups import GroupedVariable, Groups, grouped
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, analyse, read_variables, with_flags
from xhurst.analysis.pooling import NO_POOL, Pool
from xhurst.analysis.rows import chunked_alike
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, broadcast_like, even_sample, is_lazy, join_axes
from xhurst.chunks.reduction import Sums
from xhurst.diagnostics.scores import Assumptions, Checks, data_flags
from xhurst.engine.cells import Reduction
from xhurst.estimators.auto.learning import distortion_count
from xhurst.estimators.auto.whole_series import Borrowing, OverallAuto, PartOfRecord
from xhurst.estimators.fitted import FittedSeries
from xhurst.estimators.overall import OverallEstimator
from xhurst.estimators.registry import METHODS
from xhurst.estimators.segments import VARIANCES
from xhurst.labels.containers import Data, series_dims
from xhurst.labels.time.groups import set_labels_apart

# Pooled series clearly differ if so many of them show, at this p-value, that their H has this
# standard deviation.
_UNLIKE_SAMPLE, _UNLIKE_PVALUE, _UNLIKE_SPREAD = 32, 1e-3, 0.05


def overall(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "ratio",
    variance: str = "robust",
    max_scale: Span = None,
    pool: bool | Hashable | Iterable[Hashable] | None = None,
    weights: Any = None,
    borrow: bool | Hashable | Iterable[Hashable] | None = None,
    by: Any = None,
    clip: bool = True,
    full: bool = False,
    level: float = 0.95,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Estimate one Hurst exponent for each whole series.

    Parameters
    ----------
    data, dim, clip, full, level, kind, scale, gaps
        As in `local`.
    method : {"ratio", "log", "block", "multiscale", "nugget", "auto"}
        ``"auto"`` is for real data: for each series it allows for whatever noise, averaging or
        short memory distorts the short lags. ``"nugget"`` allows for one constant, from
        the lag `scale`. The others take the series to be self-similar from that lag on.
        ``"ratio"`` and ``"multiscale"`` pool the squared increments, so where H varies the
        loudest stretch decides; ``"multiscale"`` is the most precise where it does not.
        ``"block"`` and ``"log"`` give the mean of H over time.
    variance : {"robust", "gaussian"}
        ``"robust"`` measures the error from the spread between segments, and holds under heavy
        tails and changing volatility. ``"gaussian"`` assumes fractional Brownian motion.
    max_scale : int or duration, optional
        The longest lag of ``"multiscale"``, ``"nugget"`` and ``"auto"``, which use at most 12
        lags. The attribute of this name records the longest that was considered.
    pool : bool, str or list of str, optional
        Dimensions whose series share one H, such as the members of an ensemble. True is all the
        dimensions, or a table's columns or series. Their sums are added, so louder series count for
        more, and no increment spans two. If their H clearly differ, the result is not their mean,
        and data in memory get a warning.
    weights : DataArray, Series, mapping or array, optional
        A factor on the sums of each pooled series, aligned by label as in xarray's ``weighted``.
        ``pairs`` is then the number of equally weighted pairs that would be as precise.
    borrow : bool, str or list of str, optional
        For ``"auto"``: dimensions whose series have like distortions, such as ``["lat", "lon"]``.
        They learn the distortion together, which lowers the error of short records by 40 %, and
        each keeps its own H. True is all the dimensions, or a table's columns or series.
    by : str or labels along `dim`, optional
        Give H for each group of times: ``"time.season"``, ``"time.hour"``, the name of a coordinate
        or a column, or a label for each row. Rows whose label is missing are left out. All groups
        are read at the same lags, up to about a third of a run, such as one winter. ``"auto"``
        learns the distortion from the whole record, or with `borrow` from the other series.

    Returns
    -------
    DataArray, Dataset or DataTree
        The variables of `local`, without `dim` and `pool`. With `by`, the groups take the place of
        `dim`, under the name that ``groupby`` would give them. With `full`, ``"nugget"`` and
        ``"auto"`` add ``scale_min`` and ``scale_max`` (the lags used, in samples or as spans),
        ``nugget`` and ``fit_pvalue``.

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> noise = xhurst.simulate.fgn(50_000, 0.8, seed=1)
    >>> result = noise.hurst.overall(kind="noise", method="multiscale", full=True)
    >>> print(f"{result.H:.1f} ± {result.stderr:.3f}")
    0.8 ± 0.003
    >>> days = xhurst.simulate.fgn(18_000, 0.7, seed=1)
    >>> days["time"] = np.datetime64("1970-01-01") + np.arange(18_000)
    >>> seasons = days.hurst.overall(kind="noise", method="multiscale", by="time.season")
    >>> seasons.round(1).to_series().to_dict()
    {'DJF': 0.7, 'JJA': 0.7, 'MAM': 0.7, 'SON': 0.7}
    """
    given = DataOptions.for_call("overall", method, kind, scale, gaps)
    settings = OverallOptions(
        method=method,
        variance=variance,
        max_scale=max_scale,
        clip=options.boolean("clip", clip),
        level=options.confidence(full, level),
    )
    data, by = set_labels_apart(data, by)
    pooled = Pool.read(data, dim, pool, weights)
    if isinstance(borrow, bool | np.bool_):
        borrow = [d for d in series_dims(data, dim) if d not in pooled.dims] if borrow else None
    if borrow is not None and method != "auto":
        raise ValueError(f'method={method!r} has no prior to borrow: pass method="auto".')
    borrowed = options.names(borrow)
    if both := [d for d in borrowed if d in pooled.dims]:
        raise ValueError(f"{both[0]!r} is in both pool and borrow: leave it out of one.")
    return run_overall(data, dim, given, settings, pooled, borrowed, by)


@dataclass(frozen=True, kw_only=True)
class OverallOptions:
    method: str
    variance: str = "robust"
    max_scale: Span = None
    clip: bool = True
    level: float | None = None  # None if only H is wanted

    def __post_init__(self) -> None:
        options.choice("variance", self.variance, VARIANCES)
        if self.max_scale is not None and not self.has_many_lags:
            raise ValueError(
                f"method={self.method!r} uses two lags, so it takes no max_scale: leave that out, "
                'or pass method="auto".'
            )

    @property
    def _series(self) -> type[OverallEstimator]:
        series = METHODS[self.method].series
        assert series is not None
        return series

    @property
    def has_many_lags(self) -> bool:
        return issubclass(self._series, FittedSeries)

    def max_lag(self, variable: Variable) -> int | None:
        if self.max_scale is None:
            return None
        if variable.uneven:
            return options.uneven_lag(variable.uneven, self.max_scale)
        return options.lag("max_scale", self.max_scale, variable.time.samples)

    def max_auto_scale(self, variable: Variable) -> int:
        return min(variable.n, 8 * (self.max_lag(variable) or variable.n)) // 64

    def estimator(self, variable: Variable) -> OverallEstimator:
        estimator = self._series(
            increments=variable.increments,
            n=variable.n,
            max_scale=self.max_lag(variable),
            robust=self.variance == "robust",
            clip=self.clip,
            level=self.level,
        )
        if estimator.max_scale and estimator.lags[-1] > estimator.max_scale:
            last, axis = estimator.lags[-1], variable.uneven
            needed = axis.span_attr(last) if axis else f"{last} samples"
            raise options.UnsuitedError(
                f"method={self.method!r} needs lags up to {needed} at "
                f"this scale, beyond max_scale={self.max_scale!r}: raise that, or lower scale."
            )
        return estimator

    def assumptions(self, estimator: OverallEstimator) -> Assumptions:
        method, pools_squares = METHODS[self.method], estimator.pools_squares
        return Assumptions(
            allows_for=method.allows_for,
            pools_squares=pools_squares,
            whole_segments=not (pools_squares or method.logs),
            logs=method.logs,
            clip=self.clip,
            curve=estimator if method.allows_for and isinstance(estimator, FittedSeries) else None,
        )


def run_overall(
    data: Data,
    dim: Hashable | None,
    given: DataOptions,
    settings: OverallOptions,
    pool: Pool = NO_POOL,
    borrow: Sequence[Hashable] = (),
    by: Any = None,
) -> Any:
    """Do `overall` with checked options."""

    def analysis(variable: Variable) -> Outcome:
        estimator, dims = settings.estimator(variable), variable.member.data.dims
        pooled = tuple(d for d in pool.dims if d in dims)
        left = [d for d in dims if d != variable.member.dim and d not in pooled]
        borrowed = [d for d in borrow if d in left]
        fit = _SeriesFit(
            estimator=estimator,
            assumptions=settings.assumptions(estimator),
            pooled_axes=[dims.index(d) for d in pooled],
            weights=None if pool.weights is None or not pooled else pool.weights_of(variable),
            borrowing_axes=[left.index(d) for d in borrowed],
        )
        coords = {}
        if isinstance(variable, GroupedVariable):
            groups = variable.groups(estimator.least_lag)
            fit, coords = fit.for_groups(groups), groups.coords
            fields = groups.each(fit.fields, fit.result_axis(variable))
        else:
            fields = fit.fields(variable)
        attrs = {name: vars(settings)[name] for name in ("method", "variance", "clip", "level")}
        attrs["max_scale"] = max(fit.estimator.lags, default=None)
        attrs["pool"] = " ".join(map(str, pooled)) or None
        attrs["borrow"] = " ".join(map(str, borrowed)) or None
        return Outcome(
            fields=fields,
            settings=attrs | {"by": " ".join(coords) or None},
            assumptions=fit.assumptions,
            dims=tuple(coords),
            coords=coords,
            pooled=pooled,
        )

    allows_for, joined = METHODS[settings.method].allows_for, [*pool.dims, *borrow]
    variables = read_variables(data, dim, given, allows_for, settings.max_auto_scale, joined)
    others = [d for v in variables for d in v.member.data.dims if d != v.member.dim]
    pool.require_dims(variables)
    if unknown := [d for d in borrow if d not in others]:
        raise ValueError(
            f"borrow={unknown[0]!r} is not among the dimensions other than time, "
            f"{list(dict.fromkeys(others))}: name some of them."
        )
    if joined and given.gaps == "close":
        if by is not None:
            raise ValueError(
                'gaps="close" moves the rows of each series differently, so series that are '
                'pooled or borrow would share no groups of times: pass gaps="bridge".'
            )
        # These series are analysed together, so each is closed up on the common axis.
        variables = list(map(packed, variables))
    variables = variables if by is None else grouped(variables, by)
    # Groups, like durations, depend on which rows a closed series has.
    return analyse(data, variables, analysis, [settings.max_scale, by])


@dataclass(frozen=True, kw_only=True)
class _SeriesFit:
    """Goes from a variable, or from one group of its times, to the fields."""

    estimator: OverallEstimator
    assumptions: Assumptions
    pooled_axes: list[int]  # of the values
    weights: Array | None  # of the pooled series, shaped as the values but for time
    borrowing_axes: list[int]  # of the fields
    prior: Sums | None = None  # that each whole record teaches its groups

    def fields(self, variable: Variable) -> dict[str, Array]:
        estimator = replace(self.estimator, increments=variable.increments, n=variable.n)
        checks, own = Checks(variable.increments, variable.n, self.assumptions), estimator.sums
        for_checks: list[Reduction] = []
        if estimator.level and not variable.uneven:
            # A method with many lags has the sums by lag that the checks need, as its last.
            for_checks = [checks.pairs] if estimator.lags else [checks.pairs, checks.longer_lags]
        sums = variable.summarise(*own, *for_checks)
        if self.pooled_axes and not is_lazy(variable.values):
            self._warn_if_unlike(variable, estimator, sums[: len(own)])
        sums = self._pooled(sums)
        fields = self._finish(variable, estimator, sums[: len(own)])
        if not for_checks:
            return fields
        pairs, lags = sums[len(own)], sums[len(own) - 1 if estimator.lags else -1]
        flags = data_flags(checks, all_lags=bool(estimator.lags))
        return with_flags(fields, variable.finish(flags, [pairs, lags], ["flag"])["flag"])

    def for_groups(self, groups: Groups) -> "_SeriesFit":
        record, estimator = groups.whole, self.estimator
        each = (replace(estimator, increments=g.increments, n=g.n) for g in groups.parts.values())
        longest = min(groups.longest_lag, *(own.longest_lag for own in each))
        fit = replace(self, estimator=replace(estimator, max_scale=longest))
        if not isinstance(estimator, OverallAuto) or self.borrowing_axes:
            return fit
        shape = {"prior": (distortion_count(record.increments.scale) + 1,)}
        sums = self._pooled(record.summarise(*estimator.sums))
        (prior,) = replace(record, axis=0).finish(estimator.learn_prior, sums, shape).values()
        return replace(fit, prior=Sums(np.expand_dims(prior, sums[0].axis), sums[0].axis, np.add))

    def result_axis(self, variable: Variable) -> int:
        """Return where time would be, once the pooled axes are gone."""
        return variable.axis - sum(axis < variable.axis for axis in self.pooled_axes)

    def _pooled(self, sums: list[Sums]) -> list[Sums]:
        axes = tuple(1 + axis for axis in self.pooled_axes)
        if self.weights is None:
            return [each.pooled(axes) for each in sums] if axes else sums
        # The weights are scaled to add up to the effective number of series, Kish's (Σw)² / Σw².
        has_data = (sums[0].array != 0).any(axis=(0, sums[0].axis), keepdims=True)
        weights = self.weights[None] / self.weights.max()
        total, squares = ((has_data * w).sum(axes) for w in (weights, weights**2))
        factor = total / np.where(squares > 0, squares, 1)
        pooled = (each._replace(array=each.array * weights).pooled(axes) for each in sums)
        return [each._replace(array=each.array * factor) for each in pooled]

    @np.errstate(all="ignore")
    def _warn_if_unlike(
        self, variable: Variable, estimator: OverallEstimator, sums: list[Sums]
    ) -> None:
        series = [1 + axis for axis in range(variable.values.ndim) if axis != variable.axis]
        if self.weights is not None:
            sums = [each._replace(array=each.array * (self.weights > 0)) for each in sums]
        sums = [
            each._replace(array=even_sample(each.array, series, _UNLIKE_SAMPLE)) for each in sums
        ]
        alone = replace(estimator, level=0.95, clip=False)
        found = variable.finish(alone.finish, sums, alone.field_names)
        H, stderr = (np.expand_dims(found[name], variable.axis) for name in ("H", "stderr"))
        if _clearly_differ(H, stderr, tuple(self.pooled_axes)):
            text = (
                f"the pooled series differ in H, from {np.nanmin(H):.2f} to {np.nanmax(H):.2f}, so "
                "the result is not one that they share, and need not be their mean: leave out "
                "pool, and average their results."
            )
            warn(Remark("unlike series", text, variable.member.title))

    def _finish(
        self, variable: Variable, estimator: OverallEstimator, sums: list[Sums]
    ) -> dict[str, Array]:
        if self.borrowing_axes and variable.values.size:
            return _borrow(variable, Borrowing(**vars(estimator)), sums, self.borrowing_axes)
        if self.prior:
            estimator, sums = PartOfRecord(**vars(estimator)), chunked_alike([*sums, self.prior])
        return variable.finish(estimator.finish, sums, estimator.field_names)


def _clearly_differ(H: Floats, stderr: Floats, axes: tuple[int, ...]) -> bool:
    """Test by Cochran's Q, and measure the spread of the true H as DerSimonian and Laird do."""
    known = np.isfinite(H) & (stderr > 0)
    H, weight = np.where(known, H, 0), np.where(known, stderr, np.inf) ** -2.0
    total, freedom = weight.sum(axes, keepdims=True), known.sum(axes, keepdims=True) - 1
    mean = (weight * H).sum(axes, keepdims=True) / total
    Q = (weight * (H - mean) ** 2).sum(axes, keepdims=True)
    spread = np.sqrt((Q - freedom) / (total - (weight**2).sum(axes, keepdims=True) / total))
    significant = scipy.special.chdtrc(freedom, Q) < _UNLIKE_PVALUE / max(Q.size, 1)
    return bool((significant & (spread > _UNLIKE_SPREAD) & (freedom > 0)).any())


def _borrow(
    variable: Variable, borrowing: Borrowing, sums: Sequence[Sums], axes: list[int]
) -> dict[str, Array]:
    """Return the fields, where the series along some axes of the result learn one prior."""
    # With time first, the fields come first. The short summaries are all that waits for the prior.
    variable, axes = replace(variable, axis=0), [axis + 1 for axis in axes]
    shape = {"summaries": (borrowing.summary_size,)}
    (summaries,) = variable.finish(borrowing.stacked_summary, sums, shape).values()

    groups = join_axes(summaries, axes)
    shape = {"odds": (distortion_count(variable.increments.scale),)}
    (odds,) = variable.finish(
        borrowing.learn_odds, [Sums(groups, groups.ndim - 1, None)], shape
    ).values()

    both = summaries, broadcast_like(np.expand_dims(odds, axes), summaries)
    totals = [Sums(y[..., None], y.ndim, np.add) for y in both]
    return variable.finish(borrowing.finish, totals, borrowing.field_names)
