"""`changes`: how often H changes, and when."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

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
from xhurst.inference.changes import PER_CHANGE, PER_REGIME, ChangeSearch, default_segment_length
from xhurst.labels.containers import Data

_DIMS = dict.fromkeys(PER_CHANGE, ("change",)) | dict.fromkeys(PER_REGIME, ("regime",))


def changes(
    data: Data,
    dim: Hashable | None = None,
    *,
    alpha: float = 0.05,
    max_changes: int = 10,
    level: float = 0.95,
    method: str = "multiscale",
    segment: Span = None,
    pool: bool | Hashable | Iterable[Hashable] | None = None,
    weights: Any = None,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Find the times at which H changes, and H in each regime between them.

    Volatility may change freely. A gradual change comes out as a staircase. A change in the noise
    of a record, as from a new instrument, also reads as one in H, unless the method is
    ``"auto"`` and the record is long.
    With fewer than 8 valid segments (68 samples by default) the result is NaN, flagged.

    Parameters
    ----------
    data, dim, kind, scale, gaps
        As in `local`.
    alpha : float
        The chance of any false change in a series of constant H.
    max_changes : int
        The length of the dimension ``change``. A series with more gives its clearest, flagged.
    level : float
        Of the interval from ``earliest`` to ``latest``.
    method : {"multiscale", "block", "log", "auto"}
        As in `constancy_test`. ``"auto"`` is for real data. It has that test's segments, and fits
        each regime anew for its H.
    segment : int or duration, optional
        The length of the segments, in each of which H is estimated. At scale 1 the default is
        about 1.3 n^(1/3), and at least 16 from n = 164. A regime spans at least three segments,
        and 32 × `scale` samples.
    pool, weights
        As in `constancy_test`: find the changes in the mean of the series' H.

    Returns
    -------
    Dataset or DataTree
        ``count``, to be read as ``result["count"]``, since ``result.count`` is a method.
        ``pvalue``, of no change at all: there is a change exactly where it is under `alpha`. Along
        ``change``: ``change_point`` (the last label on `dim` before it), ``earliest`` and
        ``latest``. Along ``regime``: ``H``, which is not clipped, and ``stderr``. Unused places
        are missing. ``pairs`` and ``flag``.

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> H = lambda u: np.where((0.3 < u) & (u <= 0.6), 0.7, 0.3)
    >>> found = xhurst.simulate.ito_mbm(8192, H, seed=1).hurst.changes(max_changes=3)
    >>> int(found["count"]), found.change_point.values.round(1), found.H.values.round(1)
    (2, array([0.3, 0.6, nan]), array([0.3, 0.7, 0.3, nan]))
    """
    given = DataOptions.for_call("changes", method, kind, scale, gaps)
    settings = SegmentOptions(method=method, segment=segment)
    alpha, level = options.fraction("alpha", alpha), options.fraction("level", level)
    most = options.integer("max_changes", max_changes, 1, 10_000)
    return run_changes(
        data, dim, given, settings, alpha, level, most, Pool.read(data, dim, pool, weights)
    )


def run_changes(
    data: Data,
    dim: Hashable | None,
    given: DataOptions,
    settings: SegmentOptions,
    alpha: float,
    level: float,
    max_changes: int = 10,
    pool: Pool = NO_POOL,
) -> Any:
    """Do `changes` with checked options."""

    def analysis(variable: Variable) -> Outcome:
        estimator, _ = settings.estimator(variable, default_segment_length)
        segments = SegmentsOf(variable, estimator, pool)
        search = ChangeSearch(
            estimator=segments.estimator, alpha=alpha, max_changes=max_changes, level=level
        )
        return Outcome(
            fields=segments.finish(search.finish, search.shapes, settings.assumptions),
            settings={
                "method": settings.method,
                "segment": estimator.segments.length,
                "alpha": alpha,
                "max_changes": max_changes,
                "level": level,
                "pool": pool.attr(variable),
            },
            assumptions=settings.assumptions,
            field_dims=_DIMS,
            coords={"change": np.arange(max_changes), "regime": np.arange(max_changes + 1)},
            positions=search.positions,
            pooled=segments.pooled,
        )

    variables = read_variables(data, dim, given, settings.assumptions.allows_for, pool=pool.dims)
    pool.require_dims(variables)
    variables = [on_common_axis(variable, pool) for variable in variables]
    return analyse(data, variables, analysis, settings.spans)
