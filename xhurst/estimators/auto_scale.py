"""Choose the scale from which an estimator's model holds, by the curves that the ladder fits."""

from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.summaries import Sums
from xhurst.estimators.methods.auto import OverallAuto

_TOLERANCE = 0.03, 0.05  # in H: two standard errors, held to this range


@dataclass(frozen=True)
class AutoScale:
    ladder: OverallAuto
    nugget: bool  # whether the estimator allows for one

    def finish(self, sums: Sums) -> list[Floats]:
        """Return, for each series, the least lag from which its curve keeps to the slope H."""
        fitted, _ = self.ladder.fitted(sums)
        # Differences between lags are free of a nugget.
        levels = np.diff(fitted.curve, axis=0) if self.nugget else fitted.curve
        slopes = 0.5 * np.log2(levels[1:] / levels[:-1])
        lags = 2.0 ** np.arange(len(slopes))[:, None]
        tolerance = np.clip(2 * np.sqrt(fitted.variance), *_TOLERANCE)
        off = ~(abs(slopes - fitted.H) <= tolerance) & (lags <= fitted.scale_max)
        return [np.where(np.isnan(fitted.H), np.nan, np.max(2 * lags * off, axis=0, initial=1))]


def common_scale(scales: Floats, longest: int) -> int:
    """Return the median of the series' scales, but no power of two beyond the `longest`."""
    found = scales[np.isfinite(scales)]
    median = int(np.quantile(found, 0.5, method="higher")) if found.size else 1
    return min(median, 1 << (max(longest, 1).bit_length() - 1))
