"""`overall`: one Hurst exponent per series."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Answer, Needs
from xhurst.analysis.common.calls import analyse, checks_for, flagged, prepare
from xhurst.analysis.common.closing import packed
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.estimators.methods import OVERALL
from xhurst.estimators.over_lags import FitOfVariogram, OverLags
from xhurst.estimators.terms import VARIANCES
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
    options.choice("method", method, OVERALL)
    options.choice("variance", variance, VARIANCES)
    clip, wanted = options.switch("clip", clip), options.confidence(full, level)

    estimate = OVERALL[method]
    if max_scale is not None and not issubclass(estimate, OverLags):
        raise ValueError(
            f"method={method!r} uses two lags, so it takes no max_scale: leave that out, or pass "
            'method="auto".'
        )
    named = options.names(pool)

    def longest_lag(series: Series) -> int:
        return options.lag("max_scale", max_scale, series.time.samples)

    def longest_scale(series: Series) -> int:
        return min(series.n, series.n if max_scale is None else 8 * longest_lag(series)) // 64

    def analysis(series: Series) -> Answer:
        own = {} if max_scale is None else {"max_scale": longest_lag(series)}
        estimator = estimate(
            increments=series.increments,
            n=series.n,
            robust=variance == "robust",
            clip=clip,
            level=wanted,
            **own,
        )
        if own and (estimator.longest_lag or 0) > own["max_scale"]:
            raise ValueError(
                f"method={method!r} needs lags up to {estimator.longest_lag} samples at "
                f"this scale, beyond max_scale={max_scale!r}: raise that, or lower scale."
            )
        needs = Needs(
            tolerates=estimate.allows,
            pools_squares=estimate.pools_squares,
            in_segments=not (estimate.pools_squares or estimate.logs),
            logs=estimate.logs,
            clip=clip,
            fit=estimator if isinstance(estimator, FitOfVariogram) else None,
        )
        checks = replace(checks_for(series, needs), borrows=isinstance(estimator, OverLags))
        sums, dims = series.summarise(estimator, *[checks] * bool(wanted)), series.member.data.dims
        if pooled := tuple(d for d in named if d in dims):
            sums = [own.pooled([1 + dims.index(d) for d in pooled]) for own in sums]
        main, signs = sums[0], sums[-1]
        fields = series.reduce(main, estimator.finish, estimator.fields)
        if wanted:
            signs = signs._replace(totals=main.totals) if checks.borrows else signs
            fields = flagged(series, fields, checks, signs)
        settings = {"method": method, "variance": variance, "clip": clip, "level": wanted}
        settings |= {"max_scale": estimator.longest_lag, "pool": " ".join(map(str, pooled)) or None}
        return Answer(
            fields=fields,
            settings=settings,
            needs=needs,
            pooled=pooled,
        )

    prepared = prepare(data, dim, kind, scale, gaps, estimate.allows, longest_scale, pool=named)
    others = [d for s in prepared for d in s.member.data.dims if d != s.member.dim]
    if unknown := [d for d in named if d not in others]:
        raise ValueError(
            f"pool={unknown[0]!r} is not among the dimensions other than time, "
            f"{list(dict.fromkeys(others))}: name some of them."
        )
    # Pooled series share their segments, so each is closed up on the common axis.
    return analyse(data, [packed(s) if s.close and named else s for s in prepared], analysis)
