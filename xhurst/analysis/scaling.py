"""`scaling`: the Hurst exponent against the scale at which it is measured."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from xhurst.analysis.common import options
from xhurst.analysis.common.calls import analyse, prepare, require_length
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.chunks import plan
from xhurst.estimators.flags import Flag
from xhurst.estimators.methods.ratio import OverallRatio
from xhurst.labels.containers import Data, Result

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

    def analysis(series: Series) -> Result:
        like, lags = series.member.data, lags_of(series)
        require_length(series.member, series.n, max(lags))
        if series.member.dim != "scale" and "scale" in (*like.dims, *like.coords):
            raise ValueError(f"{series.member.title} already has a coordinate 'scale': rename it.")
        finest = OverallRatio(increments=series.increments, n=series.n, clip=False, level=wanted)
        scaled = (replace(finest, increments=replace(series.increments, scale=k)) for k in lags)
        each = [series.reduce(series.summarise(e), e.finish, e.fields) for e in scaled]
        if wanted:
            # Coarse scales are too noisy to judge the kind of data by.
            other = each[lags.index(min(lags))]["flag"].astype(np.int16) & int(Flag.OTHER_KIND)
            for fields in each:
                fields["flag"] = fields["flag"].astype(np.int16) & ~int(Flag.OTHER_KIND) | other
        stacked = {name: plan.stack([f[name] for f in each], series.axis) for name in each[0]}
        dims = tuple("scale" if d == series.member.dim else d for d in like.dims)
        label = "scale", lags, {"long_name": "lag in samples", "units": "1"}
        coords = series.timeless_coords().assign(scale=label)
        return series.label(scale=None, method="ratio", level=wanted)(stacked, dims, coords)

    return analyse(data, [series.at_scale(min(lags_of(series))) for series in prepared], analysis)
