"""`overall`: one Hurst exponent per series."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from xhurst.analysis import options
from xhurst.analysis.closing import packed
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, analyse, read_variables, with_flags
from xhurst.analysis.variable import Variable
from xhurst.diagnostics.rules import data_flags
from xhurst.diagnostics.scores import Assumptions, Checks
from xhurst.engine.reductions import Reduction
from xhurst.estimators.methods import METHODS, OVERALL
from xhurst.estimators.overall import OverallEstimator
from xhurst.estimators.segments import VARIANCES
from xhurst.labels.containers import Data


def overall(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "ratio",
    variance: str = "robust",
    max_scale: Span = None,
    pool: Hashable | Iterable[Hashable] | None = None,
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

    Returns
    -------
    DataArray, Dataset or DataTree
        The variables of `local`, without `dim` and `pool`. With `full`, ``"nugget"`` and ``"auto"``
        add ``scale_min`` and ``scale_max`` (the lags used, in samples), ``nugget`` and
        ``fit_pvalue``.

    Examples
    --------
    >>> import xhurst
    >>> noise = xhurst.simulate.fgn(50_000, 0.8, seed=1)
    >>> result = noise.hurst.overall(kind="noise", method="multiscale", full=True)
    >>> print(f"{result.H:.1f} ± {result.stderr:.3f}")
    0.8 ± 0.003
    """
    settings = OverallOptions(
        method=method,
        variance=variance,
        max_scale=max_scale,
        clip=options.boolean("clip", clip),
        level=options.confidence(full, level),
    )
    return run_overall(data, dim, DataOptions(kind, scale, gaps), settings, options.names(pool))


@dataclass(frozen=True, kw_only=True)
class OverallOptions:
    method: str
    variance: str = "robust"
    max_scale: Span = None
    clip: bool = True
    level: float | None = None  # None if only H is wanted

    def __post_init__(self) -> None:
        options.choice("method", self.method, OVERALL)
        options.choice("variance", self.variance, VARIANCES)
        if self.max_scale is not None and OVERALL[self.method].default_max_scale is None:
            raise ValueError(
                f"method={self.method!r} uses two lags, so it takes no max_scale: leave that out, "
                'or pass method="auto".'
            )

    def max_lag(self, variable: Variable) -> int | None:
        if self.max_scale is None:
            return None
        return options.lag("max_scale", self.max_scale, variable.time.samples)

    def max_auto_scale(self, variable: Variable) -> int:
        return min(variable.n, 8 * (self.max_lag(variable) or variable.n)) // 64

    def estimator(self, variable: Variable) -> OverallEstimator:
        estimator = OverallEstimator(
            method=OVERALL[self.method],
            increments=variable.increments,
            n=variable.n,
            max_scale=self.max_lag(variable),
            robust=self.variance == "robust",
            clip=self.clip,
            level=self.level,
        )
        if estimator.max_scale and estimator.lags[-1] > estimator.max_scale:
            raise options.UnsuitedError(
                f"method={self.method!r} needs lags up to {estimator.lags[-1]} samples at "
                f"this scale, beyond max_scale={self.max_scale!r}: raise that, or lower scale."
            )
        return estimator

    def assumptions(self, estimator: OverallEstimator) -> Assumptions:
        method, pools_squares = METHODS[self.method], estimator.method.pools_squares
        return Assumptions(
            allows_for=method.allows_for,
            pools_squares=pools_squares,
            whole_segments=not (pools_squares or method.logs),
            logs=method.logs,
            clip=self.clip,
            curve=(method.fit, estimator) if method.fit else None,
        )


def run_overall(
    data: Data,
    dim: Hashable | None,
    given: DataOptions,
    settings: OverallOptions,
    pool: list[Hashable],
) -> Any:
    """Do `overall` with checked options."""

    def analysis(variable: Variable) -> Outcome:
        estimator, dims = settings.estimator(variable), variable.member.data.dims
        assumptions, pooled = settings.assumptions(estimator), tuple(d for d in pool if d in dims)
        checks, own = Checks(variable.increments, variable.n, assumptions), estimator.sums
        for_checks: list[Reduction] = []
        if settings.level:
            # A method with many lags has the sums by lag that the checks need, as its last.
            for_checks = [checks.pairs] if estimator.lags else [checks.pairs, checks.longer_lags]
        sums = variable.summarise(*own, *for_checks)
        if pooled:
            sums = [each.pooled([1 + dims.index(d) for d in pooled]) for each in sums]
        fields = variable.finish(estimator.finish, sums[: len(own)], estimator.field_names)
        if settings.level:
            pairs, lags = sums[len(own)], sums[len(own) - 1 if estimator.lags else -1]
            flags = data_flags(checks, all_lags=bool(estimator.lags))
            fields = with_flags(fields, variable.finish(flags, [pairs, lags], ["flag"])["flag"])
        attrs = {name: vars(settings)[name] for name in ("method", "variance", "clip", "level")}
        attrs["max_scale"] = max(estimator.lags, default=None)
        attrs["pool"] = " ".join(map(str, pooled)) or None
        return Outcome(fields=fields, settings=attrs, assumptions=assumptions, pooled=pooled)

    allows_for = METHODS[settings.method].allows_for
    variables = read_variables(data, dim, given, allows_for, settings.max_auto_scale, pool)
    others = [d for v in variables for d in v.member.data.dims if d != v.member.dim]
    if unknown := [d for d in pool if d not in others]:
        raise ValueError(
            f"pool={unknown[0]!r} is not among the dimensions other than time, "
            f"{list(dict.fromkeys(others))}: name some of them."
        )
    # Pooled series share their segments, so each is closed up on the common axis.
    variables = [packed(v) if v.close and pool else v for v in variables]
    return analyse(data, variables, analysis, [settings.max_scale])
