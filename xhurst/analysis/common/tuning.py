"""The options that the integrated estimator and both tests share."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import Array
from xhurst.engine.segments import Segments
from xhurst.engine.windows import Window
from xhurst.estimators.terms import METHODS, VARIANCES, Terms

MIN_SEGMENT = 4


@dataclass(frozen=True)
class Tuning:
    method: str
    variance: str
    segment: Span
    window: Span
    bandwidth: float | None
    lag: Span
    degree: int
    kernel: str

    def __post_init__(self) -> None:
        options.choice("method", self.method, METHODS)
        options.choice("variance", self.variance, VARIANCES)
        given = [name for name in ("window", "bandwidth", "lag") if vars(self)[name] is not None]
        given += ["degree"] * (options.smoothing(self.degree, self.kernel) > 0)
        given += ["kernel"] * (self.kernel != "epanechnikov")
        if given and self.method != "linearized":
            raise ValueError(
                f"method={self.method!r} has no pilot estimate, so it takes no {given[0]}: leave "
                'that out, or pass method="linearized".'
            )

    @property
    def robust(self) -> bool:
        return self.variance == "robust"

    def resolve(self, series: Series) -> tuple[Terms, dict[str, Any]]:
        """Return the method for a series, and its settings as attributes."""
        increments, samples, length = series.increments, series.time.samples, None
        if self.segment is not None:
            length = options.length("segment", self.segment, MIN_SEGMENT, samples)
        segments = Segments.of_pairs(increments, series.n, length)
        attrs = {"method": self.method, "variance": self.variance, "segment": segments.length}
        if self.method != "linearized":
            return Terms(increments, segments, self.method), attrs

        N, degree = segments.positions, int(self.degree)
        window = options.window_size(self.window, self.bandwidth, "past", series.n, samples)
        window = options.whole("window", window or max(math.ceil(N**0.7), degree + 2), degree + 2)
        lag = increments.scale * max(5, math.ceil(math.cbrt(N) - 1e-9))
        if self.lag is not None:
            lag = options.length("lag", self.lag, 1, samples)
        pilot = Window.of(window, "past", self.kernel, degree, series.n)
        attrs |= {"window": window, "lag": lag, "degree": degree, "kernel": self.kernel}
        return Terms(increments, segments, self.method, pilot, min(lag, N)), attrs


def summarise(series: Series, terms: Terms) -> Array:
    """Return what the tests need of each segment."""
    fields = terms.fields
    return series.summarise(
        partial(terms.summarise, fields=fields), terms.halo, fields, terms.segments
    )
