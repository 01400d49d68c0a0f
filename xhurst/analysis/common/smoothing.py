"""The options that `local`, `select_window` and `Stream` share."""

from dataclasses import dataclass
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Needs
from xhurst.engine.windows import SIDES
from xhurst.estimators.increments import Allows, Increments
from xhurst.estimators.local import Local, default_bandwidth
from xhurst.estimators.methods import LOCAL


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """The checked options of a local estimator, but for its window."""

    method: str
    degree: int
    kernel: str
    side: str
    min_periods: int | None = None
    clip: bool = True

    def __post_init__(self) -> None:
        options.choice("method", self.method, LOCAL)
        options.choice("side", self.side, SIDES)
        checked = {"degree": (degree := options.smoothing(self.degree, self.kernel))}
        if self.min_periods is not None:
            checked["min_periods"] = options.whole("min_periods", self.min_periods, degree + 1)
        # As Python's own numbers, which a stream can store.
        vars(self).update(checked, clip=options.switch("clip", self.clip))

    @property
    def allows(self) -> Allows:
        return LOCAL[self.method].allows

    def needs(self, window: int) -> Needs:
        logs = LOCAL[self.method].logs
        return Needs(tolerates=self.allows, window=window, logs=logs, clip=self.clip)

    def shortest(self, scale: int) -> int:
        """Return the fewest samples of a window that the method can work with."""
        return LOCAL[self.method].fewest_scales * scale

    def require_window(self, window: int, scale: int) -> None:
        if window < (least := self.shortest(scale)):
            raise ValueError(
                f"method={self.method!r} needs a window of at least {least} samples at scale "
                f"{scale}, not {window}: lengthen it, or lower the scale."
            )

    def default_window(self, n: int, scale: int, chosen: bool) -> int:
        """A given scale does not widen the window of the methods that fit a plain power law."""
        bandwidth = default_bandwidth(n, scale if chosen or self.allows else 1)
        return max(options.window_of(bandwidth, self.side), self.shortest(scale))

    def least_pairs(self, window: int) -> int:
        least = self.min_periods or max(window // 4, self.degree + 2)
        if least > (window | 1 if self.side == "both" else window):
            raise ValueError(
                f"A window of {window} samples cannot hold the {least} pairs that degree and "
                "min_periods ask for: lengthen the window."
            )
        return least

    def estimator(
        self, increments: Increments, window: int, n: int | None = None, level: float | None = None
    ) -> Local:
        self.require_window(window, increments.scale)
        return LOCAL[self.method](
            increments=increments,
            size=window,
            side=self.side,
            kernel=self.kernel,
            degree=self.degree,
            min_periods=self.least_pairs(window),
            n=n,
            clip=self.clip,
            level=level,
        )

    def attrs(self, window: int) -> dict[str, Any]:
        return vars(self) | {"window": window, "min_periods": self.least_pairs(window)}
