"""`changes`: how often H changes, and when."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Answer
from xhurst.analysis.common.calls import analyse, checks_for, flagged, prepare
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.analysis.common.tuning import Tuning, needs_of
from xhurst.estimators.methods import TERMS
from xhurst.inference.changes import PER_CHANGE, PER_REGIME, Changes, usual_length
from xhurst.labels.containers import Data

# A pilot lags behind a change, and its terms then go astray.
_METHODS = [name for name, terms in TERMS.items() if not terms.has_pilot]
_DIMS = dict.fromkeys(PER_CHANGE, ("change",)) | dict.fromkeys(PER_REGIME, ("regime",))
_MOST = 10_000


def changes(
    data: Data,
    dim: Hashable | None = None,
    *,
    alpha: float = 0.05,
    max_changes: int = 10,
    level: float = 0.95,
    method: str = "multiscale",
    segment: Span = None,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Find the times at which H changes, and H in each regime between them.

    Volatility may change freely. A gradual change comes out as a staircase. A change in the noise
    of a record, as from a new instrument, also reads as one in H, but fades at a larger `scale`.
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
    method : {"multiscale", "block", "log"}
        As in `integrated`.
    segment : int or duration, optional
        The length of the segments, in each of which H is estimated. At scale 1 the default is
        about 1.3 n^(1/3), and at least 16 from n = 164. A regime spans at least three segments,
        and 32 × `scale` samples.

    Returns
    -------
    Dataset or DataTree
        ``count``, to be read as ``result["count"]``, since ``result.count`` is a method. Along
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
    options.choice("method", method, _METHODS)
    tuning = Tuning(method=method, segment=segment)
    alpha, level = options.share("alpha", alpha), options.share("level", level)
    most = options.whole("max_changes", max_changes, 1, _MOST)

    def analysis(series: Series) -> Answer:
        terms, _ = tuning.resolve(series, usual_length)
        search = Changes(terms=terms, alpha=alpha, most=most, level=level)
        checks = checks_for(series, needs := needs_of(terms))
        sums, signs = series.summarise(terms, checks)
        numbers, fields, start = sums.reduce(search.finish, sum(search.sizes.values())), {}, 0
        for name, size in search.sizes.items():
            own, start = numbers[start : start + size], start + size
            fields[name] = np.moveaxis(own, 0, series.axis) if name in _DIMS else own[0, ...]
        return Answer(
            fields=flagged(series, fields, checks, signs),
            settings={
                "method": method,
                "segment": terms.segments.length,
                "alpha": alpha,
                "max_changes": most,
                "level": level,
            },
            needs=needs,
            field_dims=_DIMS,
            coords={"change": np.arange(most), "regime": np.arange(most + 1)},
            places=search.places,
        )

    return analyse(data, prepare(data, dim, kind, scale, gaps), analysis)
