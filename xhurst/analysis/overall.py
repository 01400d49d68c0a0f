"""`overall`: one Hurst exponent per series."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xhurst.analysis import options
from xhurst.analysis.closing import packed
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, analyse, read_variables, with_flags
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, broadcast_like, join_axes
from xhurst.chunks.reduction import Sums
from xhurst.diagnostics.scores import Assumptions, Checks, data_flags
from xhurst.engine.cells import Reduction
from xhurst.estimators.auto.learning import distortion_count
from xhurst.estimators.auto.whole_series import Borrowing
from xhurst.estimators.fitted import FittedSeries
from xhurst.estimators.overall import OverallEstimator
from xhurst.estimators.registry import METHODS
from xhurst.estimators.segments import VARIANCES
from xhurst.labels.containers import Data, series_dims


def overall(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "ratio",
    variance: str = "robust",
    max_scale: Span = None,
    pool: Hashable | Iterable[Hashable] | None = None,
    borrow: bool | Hashable | Iterable[Hashable] | None = None,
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
    pool : str or list of str, optional
        Dimensions whose series share one H, such as the members of an ensemble. Their sums are
        added, so louder series count for more, and no increment spans two.
    borrow : bool, str or list of str, optional
        For ``"auto"``: dimensions whose series have like distortions, such as ``["lat", "lon"]``.
        They learn the distortion together, which lowers the error of short records by 40 %, and
        each keeps its own H. True is all the dimensions, or a table's columns or series.

    Returns
    -------
    DataArray, Dataset or DataTree
        The variables of `local`, without `dim` and `pool`. With `full`, ``"nugget"`` and ``"auto"``
        add ``scale_min`` and ``scale_max`` (the lags used, in samples or as spans), ``nugget`` and
        ``fit_pvalue``.

    Examples
    --------
    >>> import xhurst
    >>> noise = xhurst.simulate.fgn(50_000, 0.8, seed=1)
    >>> result = noise.hurst.overall(kind="noise", method="multiscale", full=True)
    >>> print(f"{result.H:.1f} ± {result.stderr:.3f}")
    0.8 ± 0.003
    """
    given = DataOptions.for_call("overall", method, kind, scale, gaps)
    settings = OverallOptions(
        method=method,
        variance=variance,
        max_scale=max_scale,
        clip=options.boolean("clip", clip),
        level=options.confidence(full, level),
    )
    pooled = options.names(pool)
    if isinstance(borrow, bool | np.bool_):
        borrow = [d for d in series_dims(data, dim) if d not in pooled] if borrow else None
    if borrow is not None and method != "auto":
        raise ValueError(f'method={method!r} has no prior to borrow: pass method="auto".')
    borrowed = options.names(borrow)
    if both := [d for d in borrowed if d in pooled]:
        raise ValueError(f"{both[0]!r} is in both pool and borrow: leave it out of one.")
    return run_overall(data, dim, given, settings, pooled, borrowed)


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
    pool: Sequence[Hashable] = (),
    borrow: Sequence[Hashable] = (),
) -> Any:
    """Do `overall` with checked options."""

    def analysis(variable: Variable) -> Outcome:
        estimator, dims = settings.estimator(variable), variable.member.data.dims
        assumptions, pooled = settings.assumptions(estimator), tuple(d for d in pool if d in dims)
        checks, own = Checks(variable.increments, variable.n, assumptions), estimator.sums
        for_checks: list[Reduction] = []
        if settings.level and not variable.uneven:
            # A method with many lags has the sums by lag that the checks need, as its last.
            for_checks = [checks.pairs] if estimator.lags else [checks.pairs, checks.longer_lags]
        sums = variable.summarise(*own, *for_checks)
        if pooled:
            sums = [each.pooled([1 + dims.index(d) for d in pooled]) for each in sums]
        left = [d for d in dims if d != variable.member.dim and d not in pooled]
        axes = [left.index(d) for d in borrow if d in left]
        if axes and variable.values.size:
            fields = _borrow(variable, Borrowing(**vars(estimator)), sums[: len(own)], axes)
        else:
            fields = variable.finish(estimator.finish, sums[: len(own)], estimator.field_names)
        if for_checks:
            pairs, lags = sums[len(own)], sums[len(own) - 1 if estimator.lags else -1]
            flags = data_flags(checks, all_lags=bool(estimator.lags))
            fields = with_flags(fields, variable.finish(flags, [pairs, lags], ["flag"])["flag"])
        attrs = {name: vars(settings)[name] for name in ("method", "variance", "clip", "level")}
        attrs["max_scale"] = max(estimator.lags, default=None)
        attrs["pool"] = " ".join(map(str, pooled)) or None
        attrs["borrow"] = " ".join(str(left[axis]) for axis in axes) or None
        return Outcome(fields=fields, settings=attrs, assumptions=assumptions, pooled=pooled)

    allows_for, joined = METHODS[settings.method].allows_for, [*pool, *borrow]
    variables = read_variables(data, dim, given, allows_for, settings.max_auto_scale, joined)
    others = [d for v in variables for d in v.member.data.dims if d != v.member.dim]
    if unknown := [d for d in joined if d not in others]:
        raise ValueError(
            f"{'pool' if unknown[0] in pool else 'borrow'}={unknown[0]!r} is not among the "
            f"dimensions other than time, {list(dict.fromkeys(others))}: name some of them."
        )
    # These series are analysed together, so each is closed up on the common axis.
    variables = [packed(v) if v.close and joined else v for v in variables]
    return analyse(data, variables, analysis, [settings.max_scale])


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
