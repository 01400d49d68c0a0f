"""From the options of a method to its estimator: in a moving window, or in segments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from xhurst.analysis import options
from xhurst.analysis.options import Span, UnsuitedError
from xhurst.analysis.variable import Variable
from xhurst.diagnostics.scores import Assumptions
from xhurst.engine.windows import SIDES, Window
from xhurst.estimators import linearized
from xhurst.estimators.cells import segments_of_pairs, segments_split_at
from xhurst.estimators.fitted import FittedSegments
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import LocalEstimator, default_bandwidth
from xhurst.estimators.registry import METHODS, Distortion, require
from xhurst.estimators.segments import VARIANCES, SegmentEstimator
from xhurst.inference.constancy import MIN_SEGMENTS

MIN_SEGMENT = 4
_UNEVEN_MIN_PERIODS = (
    16  # by default, since a window has no fixed number of rows to take a share of
)


@dataclass(frozen=True, kw_only=True)
class LocalOptions:
    """The options that `local`, `select_window` and `Stream` share, apart from the window."""

    method: str
    degree: int = 0
    kernel: str = "epanechnikov"
    side: str = "both"
    min_periods: int | None = None
    clip: bool = True

    def __post_init__(self) -> None:
        require("local", self.method)
        options.choice("side", self.side, SIDES)
        checked = {"degree": (degree := options.smoothing(self.degree, self.kernel))}
        if self.min_periods is not None:
            checked["min_periods"] = options.integer("min_periods", self.min_periods, degree + 1)
        # They are kept as Python's own numbers, which a stream can store.
        vars(self).update(checked, clip=options.boolean("clip", self.clip))

    @property
    def _windows(self) -> type[LocalEstimator]:
        windows = METHODS[self.method].windows
        assert windows is not None
        return windows

    @property
    def allows_for(self) -> Distortion:
        return METHODS[self.method].allows_for

    @property
    def default_variance(self) -> str:
        return "robust" if self.allows_for == Distortion.ANY else "gaussian"

    def assumptions(self, window: int) -> Assumptions:
        logs = METHODS[self.method].logs
        return Assumptions(
            allows_for=self.allows_for, window=window, logs=logs, clip=self.clip, through_time=True
        )

    def min_window(self, scale: int) -> int:
        return self._windows.min_window * scale

    def require_window(self, window: int, scale: int) -> None:
        if window < (least := self.min_window(scale)):
            raise UnsuitedError(
                f"method={self.method!r} needs a window of at least {least} samples at scale "
                f"{scale}, not {window}: lengthen it, or lower the scale."
            )

    def default_window(self, n: int, scale: int, auto_scale: bool) -> int:
        """A given scale does not widen the window of the methods that fit a plain power law."""
        bandwidth = default_bandwidth(n, scale if auto_scale or self.allows_for else 1)
        bandwidth *= self._windows.bandwidth_factor
        return max(options.window_of(bandwidth, self.side), self.min_window(scale))

    def min_pairs(self, window: int, uneven: bool = False) -> int:
        if uneven:
            return self.min_periods or _UNEVEN_MIN_PERIODS
        least = self.min_periods or max(window // 4, self.degree + 2)
        if least > (window | 1 if self.side == "both" else window):
            raise UnsuitedError(
                f"A window of {window} samples cannot hold the {least} pairs that degree and "
                "min_periods ask for: lengthen the window."
            )
        return least

    def estimator(
        self,
        increments: Increments,
        window: int,
        n: int | None = None,
        level: float | None = None,
        robust: bool = False,
    ) -> LocalEstimator:
        self.require_window(window, increments.scale)
        return METHODS[self.method].in_windows(increments)(
            increments=increments,
            size=window,
            side=self.side,
            kernel=self.kernel,
            degree=self.degree,
            min_periods=self.min_pairs(window, not increments.evenly_spaced),
            n=n,
            clip=self.clip,
            level=level,
            robust=robust,
        )

    def attrs(self, window: int, uneven: bool = False) -> dict[str, Any]:
        return vars(self) | {"window": window, "min_periods": self.min_pairs(window, uneven)}


@dataclass(frozen=True, kw_only=True)
class SegmentOptions:
    """The options that `integrated`, the tests and `changes` share."""

    method: str
    segment: Span = None
    variance: str = "robust"
    window: Span = None
    bandwidth: float | None = None
    lag: Span = None
    degree: int = 0
    kernel: str = "epanechnikov"

    def __post_init__(self) -> None:
        options.choice("variance", self.variance, VARIANCES)
        given = [name for name in ("window", "bandwidth", "lag") if vars(self)[name] is not None]
        given += ["degree"] * (options.smoothing(self.degree, self.kernel) > 0)
        given += ["kernel"] * (self.kernel != "epanechnikov")
        if given and not self.segments.has_pilot:
            raise ValueError(
                f"method={self.method!r} has no pilot estimate, so it takes no {given[0]}: leave "
                'that out, or pass method="linearized".'
            )

    @property
    def segments(self) -> type[SegmentEstimator]:
        segments = METHODS[self.method].segments
        assert segments is not None
        return segments

    @property
    def robust(self) -> bool:
        return self.variance == "robust"

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.segment, self.window, self.lag

    @property
    def assumptions(self) -> Assumptions:
        method, whole = METHODS[self.method], not self.segments.single_terms
        return Assumptions(
            allows_for=method.allows_for, whole_segments=whole, logs=method.logs, through_time=True
        )

    def estimator(
        self, variable: Variable, default_length: Callable[[int, int], int] | None = None
    ) -> tuple[SegmentEstimator, dict[str, Any]]:
        """Return the estimator for a variable, and its settings as attributes."""
        increments = variable.increments
        method = self.segments if increments.evenly_spaced else FittedSegments
        if self.segment is None:
            own = method.default_length if method.few_segments else default_length
            positions = variable.n - increments.pair_reach
            length = (own or method.default_length)(positions, increments.scale)
        else:
            length = options.length("segment", self.segment, MIN_SEGMENT, variable.time.samples)
        if unit := method.length_unit * increments.scale:
            if variable.n < (least := MIN_SEGMENTS * unit + increments.pair_reach):
                other = "" if variable.uneven else ', or method="multiscale"'
                raise UnsuitedError(
                    f"method={self.method!r} needs at least {least} samples at this scale to find "
                    f"a change, not {variable.n}: use longer series{other}."
                )
            length = unit * max(min(length, variable.n - increments.pair_reach) // unit, 1)
        segments = segments_of_pairs(increments, variable.n, length)
        if variable.split is not None:
            keep = self.segment is not None or bool(unit)
            segments = segments_split_at(increments, segments, variable.split, keep_length=keep)
        attrs = {"method": self.method, "variance": self.variance, "segment": segments.length}
        pilot, more = self._pilot(variable, segments.positions) if method.has_pilot else ({}, {})
        make = METHODS[self.method].in_segments(increments)
        return make(increments=increments, segments=segments, **pilot), attrs | more

    def _pilot(self, variable: Variable, N: int) -> tuple[dict[str, Any], dict[str, Any]]:
        samples, degree = variable.time.samples, int(self.degree)
        window = options.window_size(self.window, self.bandwidth, "past", variable.n, samples)
        window = options.count("window", window or linearized.default_window(N, degree), degree + 2)
        lag = linearized.default_lag(N, variable.increments.scale)
        if self.lag is not None:
            lag = options.length("lag", self.lag, 1, samples)
        pilot = Window.of(window, "past", self.kernel, degree, variable.n)
        attrs = {"window": window, "lag": lag, "degree": degree, "kernel": self.kernel}
        return {"pilot": pilot, "lag": min(lag, N)}, attrs
