"""Bands that hold for the whole of H(t), from the law of the extremes of its sampling error.

In units of its standard deviation, that error is white noise under the window's weights: a normal
process, whose correlation ρ(d) the weights give. It passes a high level u in rare clumps, which
come as a Poisson process. Over a length L, their mean number is

    N(u) = L φ(u) / (π u d)        where d solves  1 − ρ(d) = 1 / (π u²)

For smooth weights this is Rice's formula, and for weights with a jump it is Pickands'. So it serves
every kernel, degree and side.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst.engine.windows import Window
from xhurst.estimators.local import Band
from xhurst.estimators.report import normal_quantile

BANDS = ("pointwise", "simultaneous", "change")
_POINTS = 1023  # at which the weights are taken, whatever the size of the window
# An estimate strays further than a normal variable, most of all near the ends of the record. So the
# simultaneous band aims at this share of the chance that it may fail.
_TAIL_MARGIN = 0.8
_LEVELS = np.linspace(-10, 10, 2001)  # of u


@lru_cache(maxsize=256)
def whole_curve_band(
    band: str, level: float, windows: float, side: str, kernel: str, degree: int
) -> Band:
    """Return the "simultaneous" or the "change" band, for a curve that is so many windows long."""
    noise = _Noise(_correlation(side, kernel, degree), windows * _POINTS)
    if band == "simultaneous":
        chance, alpha, shared = (
            noise.leaves_band,
            _TAIL_MARGIN * (1 - level),
            normal_quantile(level),
        )
    else:
        # An error that all windows share moves the whole curve, which this band leaves open.
        chance, alpha, shared = noise.fits_no_line, 1 - level, 0.0
    lowest, highest = 1e-3, _LEVELS[-1]
    target = np.clip(alpha, chance(highest), chance(lowest))
    z = scipy.optimize.brentq(lambda z: chance(z) - target, lowest, highest, xtol=1e-6)
    return Band(sampling=z, shared=shared)


class _Noise(NamedTuple):
    """The sampling error of a curve, on a grid with _POINTS to a window."""

    correlation: Floats  # at the distances 0, 1, …, down to 0
    length: float

    def leaves_band(self, z: float) -> float:
        """Return the chance that it passes z or −z anywhere."""
        at_start = scipy.special.erfc(z / np.sqrt(2))
        return float(at_start - (1 - at_start) * np.expm1(-2 * self._clumps(np.array(z))))

    def fits_no_line(self, z: float) -> float:
        """Return the chance that its highest and lowest values are more than 2 z apart.

        The two are taken as independent, which overstates the chance under about three windows.
        """
        middles = (_LEVELS[1:] + _LEVELS[:-1]) / 2
        return float(-np.diff(self._passes(_LEVELS)) @ self._passes(2 * z - middles))

    def _passes(self, u: Floats) -> Floats:
        """Return the chance that it is over u anywhere."""
        return -np.expm1(scipy.special.log_ndtr(u) - self._clumps(u))

    def _clumps(self, u: Floats) -> Floats:
        u = np.maximum(u, 1 / np.sqrt(np.pi))  # under which d has no solution
        d = np.interp(1 / (np.pi * u**2), 1 - self.correlation, np.arange(len(self.correlation)))
        return self.length * np.exp(-(u**2) / 2) / (np.sqrt(2 * np.pi) * np.pi * u * d)


@cache
def _correlation(side: str, kernel: str, degree: int) -> Floats:
    """Return ρ, from the weights that the local polynomial gives to the samples of a window."""
    window = Window.of(_POINTS, side, kernel, degree)
    offsets, root = np.arange(window.first, window.last + 1), np.sqrt(window.weights())
    design = np.vander(offsets / window.unit, degree + 1, increasing=True)
    weights = np.linalg.pinv(design * root[:, None])[0] * root
    products = np.correlate(weights, weights, "full")[len(weights) - 1 :]
    rho = np.append(products / products[0], 0)
    return rho[: np.argmax(rho <= 0) + 1]
