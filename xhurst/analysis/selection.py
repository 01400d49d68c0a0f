"""`select_window`: a window for `local`, chosen from the data."""

from collections.abc import Hashable

import numpy as np

from xhurst._warnings import one_warning, warn
from xhurst.analysis.common import options
from xhurst.analysis.common.advice import give_advice
from xhurst.analysis.common.answers import Answer
from xhurst.analysis.common.calls import prepare
from xhurst.analysis.common.closing import packed
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.smoothing import Smoothing
from xhurst.chunks.plan import compute
from xhurst.estimators import selection
from xhurst.labels.containers import Data


def select_window(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "ratio",
    degree: int = 0,
    kernel: str = "epanechnikov",
    side: str = "both",
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> int:
    """Choose the window for `local` by cross-validation, one for all series.

    Each candidate predicts short local estimates of H from the samples around them, leaving out
    the dependent neighbours. Chunked data is computed, chunk by chunk. The longest candidate is
    the series itself, or 16 n^(2/3) samples, or about a million, whichever is least.

    Parameters
    ----------
    data, dim, method, degree, kernel, side, kind, scale, gaps
        As in the call of `local` that the window is for.

    Returns
    -------
    int
        An odd number of samples. Where there is too little data to choose by, it is the default
        of `local`, with a warning.

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> slow = xhurst.simulate.ito_mbm(8192, lambda u: 0.5 + 0.3 * np.sin(6 * u), seed=1)
    >>> fast = xhurst.simulate.ito_mbm(8192, lambda u: 0.5 + 0.3 * np.sin(60 * u), seed=1)
    >>> fast.hurst.select_window() < slow.hurst.select_window()
    True
    """
    settings = Smoothing(method=method, degree=degree, kernel=kernel, side=side)
    prepared = prepare(data, dim, kind, scale, gaps, settings.allows)
    n, k = min(series.n for series in prepared), max(s.increments.scale for s in prepared)
    sizes, totals = selection.candidates(n, k, 3 * settings.shortest(k)), []
    for series in prepared if sizes else []:
        job = selection.Selection(
            candidates=tuple(settings.estimator(series.increments, size) for size in sizes),
            n=series.n,
            reach=selection.target_reach(n, k),
        )
        ((errors, *_),) = (packed(series) if series.close else series).summarise(job)
        totals.append(errors.sum(axis=tuple(range(1, errors.ndim))))
    *errors, weight = np.sum(compute(totals), axis=0) if totals else [0]
    usual = min(settings.default_window(n, k, options.is_auto(scale)), n)
    window = sizes[int(np.argmin(errors))] if weight else max(usual - 1, settings.shortest(k)) | 1
    with one_warning():
        answer = Answer(fields={}, settings={}, needs=settings.needs(window))
        give_advice(prepared, [answer] * len(prepared))
        if not weight:
            warn("There are too few valid pairs to choose a window by, so this is the default one.")
    return window
