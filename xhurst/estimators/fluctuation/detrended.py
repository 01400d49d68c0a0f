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

    @property
    def powers(self) -> tuple[float, ...]:
        return tuple(q if abs(q) > _ZERO else 0.0 for q in self.q)

    def span(self, scale: int) -> int:
        return scale

    def origins(self, scale: int) -> tuple[int, int]:
        """From the start and from the end, so that no sample is left over."""
        return 0, self.n % scale

    def measure(self, samples: Samples, scale: int, out: Floats) -> None:
        _variances(samples, scale, self.order, out)
        np.sqrt(out, out=out)

    def exponent(self, logs: Floats) -> Floats:
        return self.slope(logs)


@kernel
def _variances(samples: Samples, scale: int, order: int, out: Floats) -> None:
    """Project each window's profile on 1, u, u² − a and u³ − b u, and then sum what is left.

    These are orthogonal over u = −(s − 1)/2 … (s − 1)/2. The profile is built anew in each window,
    less the line through its first two samples, so that no offset or trend costs precision.
    """
    s = float(scale)
    a, b = (s * s - 1) / 12, (3 * s * s - 7) / 20
    # The inverses of the polynomials' sums of squares.
    w1 = 1 / (s * a)
    w2 = w1 * 15 / (s * s - 4) if order >= 2 else 0.0
    w3 = w2 * 140 / (9 * (s * s - 9)) if order >= 3 else 0.0
    growth = math.sqrt(s) / 4 if samples.noise else 1.0  # of rounding errors, as noise is summed
    zero = fill(load(samples.x, (0, 0)), 0.0)
    for g in range(out.shape[0]):
        for v in range(out.shape[1]):
            top = samples.top + v * scale
            line, start = step_at(samples, g, top + 1), zero - (s - 1) / 2
            Y, u, c0, c1, c2, c3 = zero, start, zero, zero, zero, zero
            for t in range(top + 1, top + scale):
                Y, u = Y + (step_at(samples, g, t) - line), u + 1.0
                c0, c1 = c0 + Y, c1 + Y * u
                c2, c3 = c2 + Y * (u * u - a), c3 + Y * u * (u * u - b)
            error = growth * rounding(samples, g, top + 1, top + scale - 1)
            error += _FIT_ERROR * (abs(Y) + abs(c0) * (1 / s))

            # The coefficients of 1, u, u² and u³.
            c2, c3 = c2 * w2, c3 * w3
            c0, c1 = c0 * (1 / s) - a * c2, c1 * w1 - b * c3
            # The first sample is no part of the profile's shape, but it must not be missing.
            Y, u = 0.0 * load(samples.x, (g, top)), start
            residual = Y - (c0 + u * (c1 + u * (c2 + u * c3)))
            squares = residual * residual
            for t in range(top + 1, top + scale):
                Y, u = Y + (step_at(samples, g, t) - line), u + 1.0
                residual = Y - (c0 + u * (c1 + u * (c2 + u * c3)))
                squares += residual * residual
            F2 = squares * (1 / s)
            store(out, (g, v), where(F2 <= error * error, 0.0 * F2, F2))
