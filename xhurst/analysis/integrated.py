"""`integrated`: the integral of H over time."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from xhurst._types import Floats
from xhurst.analysis import options
from xhurst.analysis.method_options import SegmentOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import (
    DataOptions,
    analyse,
    read_variables,
)
from xhurst.analysis.variable import Variable
from xhurst.chunks.maps import scan
from xhurst.diagnostics.rules import warn_of
from xhurst.estimators.integrated import FIELDS, IntegratedEstimator
from xhurst.labels.containers import Data


def integrated(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "block",
    segment: Span = None,
    window: Span = None,
    bandwidth: float | None = None,
    lag: Span = None,
    degree: int = 0,
    kernel: str = "epanechnikov",
    variance: str = "robust",
    full: bool = False,
    level: float = 0.95,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Estimate the integral of H from the start to each time, with the record as unit length.

    Its slope is H, so a constant H gives a straight line. Its error shrinks as 1/√n, however
    rough H is. It is flat across missing stretches, and ``integral / coverage`` is the mean of H
    so far. Uneven samples count by the time that they span.

    Parameters
    ----------
    data, dim, full, level, kind, scale, gaps
        As in `local`.
    method : {"block", "multiscale", "linearized", "log", "auto"}
        ``"auto"`` is for real data. It has the segments of `constancy_test`, bridges short holes,
        and its interval includes the doubt about the distortion, which does not average out.
        ``"block"`` adds up bias-corrected estimates from short segments. ``"multiscale"`` does so
        from four lags in place of two, with a third of the variance. ``"linearized"`` is the
        estimator of Mies and Wilkens; it fails where the size of the increments changes fast.
        ``"log"`` adds up log ratios, and is biased by heavy tails.
    segment : int or duration, optional
        The length of the segments: by default about 1.5 n^(1/3), and at least 8, at scale 1;
        for ``"multiscale"``, about √n.
    window, bandwidth, degree, kernel
        Of the one-sided pilot estimate, for ``"linearized"`` only. The window is n^0.7 by default.
    lag : int or duration, optional
        How far the pilot trails, for ``"linearized"`` only: by default n^(1/3).
    variance : {"robust", "gaussian"}
        From the differences between neighbouring segments, or from the Gaussian model.

    Returns
    -------
    DataArray, Dataset or DataTree
        ``integral``, shaped as the input. With `full`, a Dataset of ``integral``, ``stderr``,
        ``lower``, ``upper`` (pointwise), ``coverage`` and ``flag``.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.ito_mbm(20_000, lambda u: 0.2 + 0.6 * u, seed=1)
    >>> float(path.hurst.integrated()[-1].round(1))
    0.5
    """
    given = DataOptions.for_call("integrated", method, kind, scale, gaps)
    settings = SegmentOptions(
        method=method,
        variance=variance,
        segment=segment,
        window=window,
        bandwidth=bandwidth,
        lag=lag,
        degree=degree,
        kernel=kernel,
    )
    wanted = options.confidence(full, level)
    names = FIELDS if wanted else FIELDS[:1]

    def analysis(variable: Variable) -> Outcome:
        in_segments, attrs = settings.estimator(variable)
        estimator = IntegratedEstimator.of(in_segments, settings.robust, wanted)
        dtypes = [np.float64] * estimator.sum_count
        sums = variable.map(estimator.run, estimator.halo, dtypes, estimator.first_pass)
        fields = scan(sums, variable.axis, partial(_finish, estimator), [np.float64] * len(names))
        return Outcome(
            fields=variable.over_time(names, fields),
            settings=attrs | {"level": wanted},
            assumptions=settings.assumptions,
            over_time=True,
            cumulative=True,
        )

    variables = read_variables(data, dim, given, settings.assumptions.allows_for)
    return analyse(data, variables, analysis, settings.spans)


def _finish(estimator: IntegratedEstimator, sums: Floats) -> list[Floats]:
    with np.errstate(all="ignore"):
        fields, failed = estimator.finish(sums)
    if failed:
        warn_of("unstable pilot")
    return fields
