"""Detrended fluctuation analysis (Peng et al. 1994), for any q (Kantelhardt et al. 2002).

    F²(v, s) = mean over window v of (Y − its polynomial)²
    F_q(s)   = (mean over v of F(v, s)^q)^(1/q) ∝ s^α

The profile Y is the path, or the running sum of noise.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xhurst._types import Floats
from xhurst.estimators.fluctuation.curves import FluctuationEstimator, Windows
from xhurst.kernels import has_kernel

MAX_ORDER = 3


@dataclass(frozen=True, kw_only=True)
class Detrended(FluctuationEstimator):
    order: int
    q: tuple[float, ...]

    counts_zeros = True
    root = 2

    def measure(self, windows: Windows) -> Floats:
        return residual_variances(windows, _polynomials(windows.scale, self.order))

    def exponent(self, logs: Floats) -> Floats:
        return self.slope(logs)

    @property
    def powers(self) -> tuple[float, ...]:
        # A tiny q, which np.arange gives in place of 0, would magnify rounding errors.
        return tuple(q / 2 if abs(q) > 1e-7 else 0.0 for q in self.q)

    def span(self, scale: int) -> int:
        return scale

    def origins(self, scale: int) -> tuple[int, int]:
        """From the start and from the end, so that no sample is left over."""
        return 0, self.n % scale


@has_kernel("fluctuation")
def residual_variances(windows: Windows, polynomials: Floats) -> Floats:
    """Return F² of each window, given the polynomials of degree 1 and up as orthonormal columns."""
    x = windows.samples(windows.scale)
    # The profile is built anew in each window, less the line through its first two samples, so that
    # no offset or trend costs precision.
    steps, Y = x[..., 1:] if windows.is_noise else np.diff(x), np.zeros(x.shape)
    np.cumsum(steps - steps[..., :1], axis=-1, out=Y[..., 1:])
    mean = Y.mean(axis=-1)
    error = windows.rounding(x[..., 1:]) * (math.sqrt(windows.scale) / 4 if windows.is_noise else 1)
    error += 1e-12 * (abs(Y[..., -1]) + abs(mean))  # the rounding of the fit itself

    residuals = (Y - mean[..., None]).reshape(-1, windows.scale)
    residuals -= residuals @ polynomials @ polynomials.T
    F2 = np.einsum("ws,ws->w", residuals, residuals).reshape(mean.shape) / windows.scale
    return np.where(np.isfinite(F2 + x[..., 0]), np.where(F2 <= error**2, 0, F2), np.nan)


@lru_cache(maxsize=64)
def _polynomials(s: int, order: int) -> Floats:
    """Return Gram's polynomials of degree 1 to 3 over s points; those beyond the `order` are 0."""
    u = np.arange(s) - (s - 1) / 2
    P = np.column_stack([u, u**2 - (s * s - 1) / 12, u**3 - u * (3 * s * s - 7) / 20])
    P[:, :order] /= np.linalg.norm(P[:, :order], axis=0)
    P[:, order:] = 0
    return P
