"""Hurst's rescaled range, with the expected value of Anis and Lloyd (1976).

R = the range of the running sum of a window's s steps, less their mean
S = the root mean square of those deviations
mean of R/S over the windows ∝ s^H
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store, where
from xhurst.estimators.fluctuation.curves import CurveOfWindows
from xhurst.estimators.fluctuation.windows import Samples, rounding, step_at

LEAST_SCALE = 3  # R/S of two steps is always 1


@dataclass(frozen=True, kw_only=True)
class Rescaled(CurveOfWindows):
    corrected: bool

    counts_zeros = False

    @property
    def powers(self) -> tuple[float]:
        return (1.0,)

    def span(self, scale: int) -> int:
        return scale + (not self.noise)

    def origins(self, scale: int) -> tuple[int]:
        return (0,)

    def measure(self, samples: Samples, scale: int, out: Floats) -> None:
        _squared_ratios(samples, scale, out)
        np.sqrt(out, out=out)

    def exponent(self, logs: Floats) -> Floats:
        if not self.corrected:
            return self.slope(logs)
        return 0.5 + self.slope(logs - np.log(expected(self.scales))[:, None, None])


def expected(scales: Iterable[int]) -> Floats:
    """Return E R/S for independent normal steps."""
    return np.array([_expected(int(s)) for s in scales])


@lru_cache(maxsize=1024)
def _expected(s: int) -> float:
    """Γ((s − 1)/2) / (√π Γ(s/2)) · Σ √((s − i) / i), over 0 < i < s."""
    i = np.arange(1, s)
    return float(scipy.special.beta((s - 1) / 2, 0.5) / np.pi * np.sqrt((s - i) / i).sum())


@kernel
def _squared_ratios(samples: Samples, scale: int, out: Floats) -> None:
    zero, lead = fill(load(samples.x, (0, 0)), 0.0), 0 if samples.noise else 1
    for g in range(out.shape[0]):
        for v in range(out.shape[1]):
            top = samples.top + v * scale + lead
            # Steps are taken from the first, so that an offset costs no precision.
            first, mean = step_at(samples, g, top), zero
            for t in range(top, top + scale):
                mean += step_at(samples, g, t) - first
            mean /= scale
            total, low, high, squares = zero, zero, zero, zero
            for t in range(top, top + scale):
                deviation = (step_at(samples, g, t) - first) - mean
                total, squares = total + deviation, squares + deviation * deviation
                low, high = where(total < low, total, low), where(total > high, total, high)
            S2, error = squares / scale, (1 + lead) * rounding(samples, g, top, top + scale - 1)
            R = high - low
            store(out, (g, v), where(S2 <= error * error, 0.0 * S2, R * R / S2))
