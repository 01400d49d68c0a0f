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

from xhurst._types import Floats
from xhurst.estimators.fluctuation.curves import FluctuationEstimator, Windows
from xhurst.kernels import has_kernel

MIN_SCALE = 3  # R/S of two steps is always 1


@dataclass(frozen=True, kw_only=True)
class RescaledRange(FluctuationEstimator):
    corrected: bool

    counts_zeros = False

    def measure(self, windows: Windows) -> Floats:
        return rescaled_ranges(windows)

    def exponent(self, logs: Floats) -> Floats:
        if not self.corrected:
            return self.slope(logs)
        return 0.5 + self.slope(logs - np.log(expected(self.scales))[:, None, None])

    @property
    def powers(self) -> tuple[float]:
        return (1.0,)

    def span(self, scale: int) -> int:
        return scale + (self.increments.kind != "noise")

    def origins(self, scale: int) -> tuple[int]:
        return (0,)


@has_kernel("fluctuation")
def rescaled_ranges(windows: Windows) -> Floats:
    """Return R/S of each window."""
    x = windows.samples(windows.scale + (not windows.is_noise))
    steps = x if windows.is_noise else np.diff(x)
    steps = steps - steps[..., :1]  # so that an offset costs no precision
    deviations = steps - steps.mean(axis=-1, keepdims=True)
    R, S = np.ptp(deviations.cumsum(axis=-1), axis=-1), np.sqrt((deviations**2).mean(axis=-1))
    error = windows.rounding(x) if windows.is_noise else 2 * windows.rounding(x[..., 1:])
    return np.where(S <= error, 0 * S, R / S)


def expected(scales: Iterable[int]) -> Floats:
    """Return E R/S for independent normal steps."""
    return np.array([_expected(int(s)) for s in scales])


@lru_cache(maxsize=1024)
def _expected(s: int) -> float:
    """Γ((s − 1)/2) / (√π Γ(s/2)) · Σ √((s − i) / i), over 0 < i < s."""
    i = np.arange(1, s)
    return float(scipy.special.beta((s - 1) / 2, 0.5) / np.pi * np.sqrt((s - i) / i).sum())
