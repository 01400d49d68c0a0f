"""Detrended fluctuation analysis (Peng et al. 1994), for any q (Kantelhardt et al. 2002).

    F²(v, s) = mean over window v of (Y − its polynomial)²
    F_q(s)   = (mean over v of F(v, s)^q)^(1/q) ∝ s^α

The profile Y is the path, or the running sum of noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store, where
from xhurst.estimators.fluctuation.curves import CurveOfWindows
from xhurst.estimators.fluctuation.windows import Samples, rounding, step_at

MAX_ORDER = 3
_ZERO = 1e-7  # a smaller q, as np.arange gives in place of 0, would divide rounding errors
_FIT_ERROR = 1e-12  # of the fitted polynomial, relative to the profile


@dataclass(frozen=True, kw_only=True)
class Detrended(CurveOfWindows):
    order: int
    q: tuple[float, ...]

    counts_zeros = True
    root = 2

    @property
    def powers(self) -> tuple[float, ...]:
        return tuple(q / 2 if abs(q) > _ZERO else 0.0 for q in self.q)

    def span(self, scale: int) -> int:
        return scale

    def origins(self, scale: int) -> tuple[int, int]:
        """From the start and from the end, so that no sample is left over."""
        return 0, self.n % scale

    def measure(self, samples: Samples, scale: int, out: Floats) -> None:
        _variances(samples, _polynomials(scale, self.order), out)

    def exponent(self, logs: Floats) -> Floats:
        return self.slope(logs)


@kernel
def _polynomials(scale: int, order: int) -> Floats:
    """Return those of degree 1 to 3 that are orthonormal over a window; 0 beyond the `order`."""
    s, out = float(scale), np.empty((scale, MAX_ORDER))
    a, b = (s * s - 1) / 12, (3 * s * s - 7) / 20
    w1 = 1 / math.sqrt(s * a)
    w2 = w1 * math.sqrt(15 / (s * s - 4)) if order >= 2 else 0.0
    w3 = w2 * math.sqrt(140 / (9 * (s * s - 9))) if order >= 3 else 0.0
    for i in range(scale):
        u = i - (s - 1) / 2
        out[i, 0], out[i, 1], out[i, 2] = w1 * u, w2 * (u * u - a), w3 * u * (u * u - b)
    return out


@kernel
def _variances(samples: Samples, P: Floats, out: Floats) -> None:
    """Project each window's profile on 1 and the polynomials P, and then sum what is left.

    The profile is built anew in each window, less the line through its first two samples, so that
    no offset or trend costs precision.
    """
    scale, zero = len(P), fill(load(samples.x, (0, 0)), 0.0)
    growth = math.sqrt(scale) / 4 if samples.noise else 1.0  # of rounding, as noise is summed
    for g in range(out.shape[0]):
        for v in range(out.shape[1]):
            top = samples.top + v * scale
            line = step_at(samples, g, top + 1)
            Y, mean, c1, c2, c3 = zero, zero, zero, zero, zero
            for i in range(2, scale):
                Y += step_at(samples, g, top + i) - line
                mean, c1, c2, c3 = mean + Y, c1 + Y * P[i, 0], c2 + Y * P[i, 1], c3 + Y * P[i, 2]
            mean *= 1 / scale
            error = growth * rounding(samples, g, top + 1, top + scale - 1)
            error += _FIT_ERROR * (abs(Y) + abs(mean))

            # The first sample is no part of the profile's shape, but it must not be missing.
            Y = 0.0 * load(samples.x, (g, top)) - mean
            residual = Y - c1 * P[0, 0] - c2 * P[0, 1] - c3 * P[0, 2]
            squares = residual * residual
            for i in range(1, scale):
                Y += step_at(samples, g, top + i) - line
                residual = Y - c1 * P[i, 0] - c2 * P[i, 1] - c3 * P[i, 2]
                squares += residual * residual
            F2 = squares * (1 / scale)
            # An infinite sample gives ∞ · 0, which is NaN.
            store(out, (g, v), where(F2 <= error * error, 0.0, F2) + 0.0 * F2)
