"""`scaling`: the Hurst exponent against the scale at which it is measured."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Answer, Needs
from xhurst.analysis.common.calls import analyse, checks_for, prepare
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.chunks import plan
from xhurst.chunks.plan import Array
from xhurst.estimators.by_scale import ByScale
from xhurst.estimators.increments import Allows
from xhurst.estimators.methods.ratio import OverallRatio
from xhurst.labels.containers import Data

_MOST_OCTAVES = 13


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
    prepared = prepare(data, dim, kind, 1, gaps)
    shortest = min(series.n for series in prepared)
    usual = [1 << i for i in range(min(_MOST_OCTAVES, max(shortest // 32, 1).bit_length()))]
    given = None if scales is None else options.listed("scales", scales)

    def lags_of(series: Series) -> list[int]:
        return options.lags(given, series.time.samples) if given else usual

    def analysis(series: Series) -> Answer:
        lags, needs = lags_of(series), Needs(tolerates=Allows.ANYTHING)
        options.require_length(series.member.title, series.member.dim, series.n, max(lags))
        found = _in_full(series, lags, needs, wanted) if wanted else _only_H(series, lags)
        return Answer(
            fields={name: plan.stack([f[name] for f in found], series.axis) for name in found[0]},
            settings={"scale": None, "method": "ratio", "level": wanted},
            needs=needs,
            dims=("scale",),
            coords={"scale": ("scale", lags, {"long_name": "lag in samples", "units": "1"})},
        )

    for member in (series.member for series in prepared):
        if member.dim != "scale" and "scale" in (*member.data.dims, *member.data.coords):
            raise ValueError(f"{member.title} already has a coordinate 'scale': rename it.")
    return analyse(data, [series.at_scale(min(lags_of(series))) for series in prepared], analysis)


def _only_H(series: Series, lags: list[int]) -> list[dict[str, Array]]:
    job = ByScale(increments=series.increments, n=series.n, scales=tuple(lags))
    (sums,) = series.summarise(job)
    return [{"H": H} for H in series.reduce(sums, job.finish, list(map(str, lags))).values()]


def _in_full(series: Series, lags: list[int], needs: Needs, level: float) -> list[dict[str, Array]]:
    """The robust variance needs each scale's own segments."""
    finest = OverallRatio(increments=series.increments, n=series.n, clip=False, level=level)
    each = [replace(finest, increments=replace(series.increments, scale=k)) for k in lags]
    checks = checks_for(series, needs)
    *sums, signs = series.summarise(*each, checks)
    flag = series.reduce(signs, checks.flags, ["flag"])["flag"]
    found = [series.reduce(own, e.finish, e.fields) for own, e in zip(sums, each, strict=True)]
    return [fields | {"flag": fields["flag"] + flag} for fields in found]
