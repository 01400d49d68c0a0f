"""The options that the integrated estimator and both tests share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Needs
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.engine.windows import Window
from xhurst.estimators.methods import TERMS, linearized
from xhurst.estimators.pairs import segments_of_pairs
from xhurst.estimators.terms import VARIANCES, Terms

MIN_SEGMENT = 4


@dataclass(frozen=True, kw_only=True)
class Tuning:
    method: str
    segment: Span
    variance: str = "robust"
    window: Span = None
    bandwidth: float | None = None
    lag: Span = None
    degree: int = 0
    kernel: str = "epanechnikov"

    def __post_init__(self) -> None:
        options.choice("method", self.method, TERMS)
        options.choice("variance", self.variance, VARIANCES)
        given = [name for name in ("window", "bandwidth", "lag") if vars(self)[name] is not None]
        given += ["degree"] * (options.smoothing(self.degree, self.kernel) > 0)
        given += ["kernel"] * (self.kernel != "epanechnikov")
        if given and not TERMS[self.method].has_pilot:
            raise ValueError(
                f"method={self.method!r} has no pilot estimate, so it takes no {given[0]}: leave "
                'that out, or pass method="linearized".'
            )

    @property
    def robust(self) -> bool:
        return self.variance == "robust"

    def resolve(
        self, series: Series, usual: Callable[[int, int], int] | None = None
    ) -> tuple[Terms, dict[str, Any]]:
        """Return the method for a series, and its settings as attributes.

        `usual` takes the place of the method's `usual_length`.
        """
        increments, method = series.increments, TERMS[self.method]
        length = (usual or method.usual_length)(series.n - increments.first, increments.scale)
        if self.segment is not None:
            length = options.length("segment", self.segment, MIN_SEGMENT, series.time.samples)
        segments = segments_of_pairs(increments, series.n, length)
        attrs = {"method": self.method, "variance": self.variance, "segment": segments.length}
        settings: dict[str, Any] = {}
        if method.has_pilot:
            settings, recorded = self._pilot(series, segments.positions)
            attrs |= recorded
        return method(increments=increments, segments=segments, **settings), attrs

    def _pilot(self, series: Series, N: int) -> tuple[dict[str, Any], dict[str, Any]]:
        samples, degree = series.time.samples, int(self.degree)
        window = options.window_size(self.window, self.bandwidth, "past", series.n, samples)
        window = options.whole("window", window or linearized.default_window(N, degree), degree + 2)
        lag = linearized.default_lag(N, series.increments.scale)
        if self.lag is not None:
            lag = options.length("lag", self.lag, 1, samples)
        pilot = Window.of(window, "past", self.kernel, degree, series.n)
        attrs = {"window": window, "lag": lag, "degree": degree, "kernel": self.kernel}
        return {"pilot": pilot, "lag": min(lag, N)}, attrs


def needs_of(terms: Terms) -> Needs:
    return Needs(in_segments=terms.per_segment, logs=terms.logs)
