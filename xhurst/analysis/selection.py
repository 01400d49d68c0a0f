"""`select_window`: a window for `local`, chosen from the data."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.analysis.closing import closed_up
from xhurst.analysis.method_options import LocalOptions, SegmentOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, give_warnings, read_variables
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, compute
from xhurst.diagnostics.rules import warn_of
from xhurst.estimators.cells import whole_runs
from xhurst.estimators.selection import (
    CrossValidation,
    SegmentValidation,
    candidate_windows,
    target_reach,
)
from xhurst.labels.containers import Data

_MIN_SEGMENTS = 7  # in a window of "auto", three of which are left out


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
    given = DataOptions.for_call("select_window", method, kind, scale, gaps)
    settings = LocalOptions(method=method, degree=degree, kernel=kernel, side=side)
    variables = read_variables(data, dim, given, settings.allows_for)
    series = closed_up(variables)
    n, k = min(v.n for v in series), max(v.increments.scale for v in variables)
    sizes = candidate_windows(n, k, 3 * settings.min_window(k))
    if method == "auto":
        sizes = tuple(size for size in sizes if size >= _MIN_SEGMENTS * _segment_length(n, k))
    totals = [_errors(variable, settings, sizes, n) for variable in series if sizes]
    *errors, weight = np.sum(compute(totals), axis=0) if totals else [0]

    default = min(settings.default_window(n, k, options.is_auto(scale)), n)
    default = max(default - 1, settings.min_window(k)) | 1
    window = sizes[int(np.argmin(errors))] if weight else default
    with one_warning():
        outcome = Outcome(fields={}, settings={}, assumptions=settings.assumptions(window))
        give_warnings(variables, [outcome] * len(variables))
        if not weight:
            warn_of("no window chosen")
    return window


def _errors(variable: Variable, settings: LocalOptions, sizes: tuple[int, ...], n: int) -> Array:
    """Return each window's error over all series, and last the weight behind it."""
    k = variable.increments.scale
    if settings.method == "auto":
        targets, _ = SegmentOptions(method="auto", segment=_segment_length(n, k)).estimator(
            variable
        )
        finish = SegmentValidation(
            targets=targets,
            sizes=sizes,
            side=settings.side,
            kernel=settings.kernel,
            degree=settings.degree,
        ).finish
        sums, shape = variable.summarise(targets.means()), {"errors": (len(sizes) + 1,)}
        errors = replace(variable, axis=0).finish(finish, sums, shape)["errors"]
    else:
        validation = CrossValidation(
            candidates=tuple(settings.estimator(variable.increments, size) for size in sizes),
            n=variable.n,
            target_reach=target_reach(n, k),
        )
        errors = variable.summarise(validation.errors)[0].array
    return errors.sum(axis=tuple(range(1, errors.ndim)))


def _segment_length(n: int, k: int) -> int:
    """The targets of "auto" are short, so that they allow short windows."""
    return whole_runs(math.sqrt(n * k), k)
