"""Twins of the measures of windows in `estimators/fluctuation/`."""

import math
from typing import TYPE_CHECKING

from xhurst._types import Floats
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, in_lanes
from xhurst.kernels.simd import Vector, fill, load, sqrt, store, where

if TYPE_CHECKING:
    from xhurst.estimators.fluctuation.curves import Windows


def residual_variances(windows: "Windows", polynomials: Floats) -> Floats:
    out = aligned((windows.count, windows.x.shape[1]))
    _residual_variances(windows._replace(x=in_lanes(windows.x)), polynomials, in_lanes(out))
    return out


def rescaled_ranges(windows: "Windows") -> Floats:
    out = aligned((windows.count, windows.x.shape[1]))
    _rescaled_ranges(windows._replace(x=in_lanes(windows.x)), in_lanes(out))
    return out


@inline
def _step(windows: "Windows", t: int, g: int) -> Vector:
    value = load(windows.x, (t, g))
    return value if windows.is_noise else value - load(windows.x, (t - 1, g))


@inline
def _rounding(windows: "Windows", first: int, last: int, g: int) -> Vector:
    a, b = load(windows.x, (first, g)), load(windows.x, (last, g))
    bend = 0.0 if windows.is_noise else 1e-9 / (last - first)
    return 0.5 * windows.eps * (abs(a) + abs(b)) + bend * abs(b - a) + windows.floor


@kernel
def _residual_variances(windows: "Windows", P: Floats, out: Floats) -> None:
    scale, zero = len(P), fill(load(windows.x, (0, 0)), 0.0)
    growth = math.sqrt(scale) / 4 if windows.is_noise else 1.0
    for g in range(out.shape[1]):
        for v in range(len(out)):
            top = windows.top + v * scale
            line = _step(windows, top + 1, g)
            Y, mean, c1, c2, c3 = zero, zero, zero, zero, zero
            for i in range(2, scale):
                Y += _step(windows, top + i, g) - line
                mean, c1, c2, c3 = mean + Y, c1 + Y * P[i, 0], c2 + Y * P[i, 1], c3 + Y * P[i, 2]
            mean *= 1 / scale
            error = growth * _rounding(windows, top + 1, top + scale - 1, g)
            error += 1e-12 * (abs(Y) + abs(mean))
            # The first sample is no part of the profile's shape, but it must not be missing.
            Y = 0.0 * load(windows.x, (top, g)) - mean
            residual = Y - c1 * P[0, 0] - c2 * P[0, 1] - c3 * P[0, 2]
            squares = residual * residual
            for i in range(1, scale):
                Y += _step(windows, top + i, g) - line
                residual = Y - c1 * P[i, 0] - c2 * P[i, 1] - c3 * P[i, 2]
                squares += residual * residual
            F2 = squares * (1 / scale)
            # An infinite sample gives ∞ · 0, which is NaN.
            store(out, (v, g), where(F2 <= error * error, 0.0, F2) + 0.0 * F2)


@kernel
def _rescaled_ranges(windows: "Windows", out: Floats) -> None:
    zero, scale = fill(load(windows.x, (0, 0)), 0.0), windows.scale
    overlap = 0 if windows.is_noise else 1
    for g in range(out.shape[1]):
        for v in range(len(out)):
            top = windows.top + v * scale + overlap
            first, mean = _step(windows, top, g), zero
            for t in range(top, top + scale):
                mean += _step(windows, t, g) - first
            mean /= scale
            total, low, high, squares = zero, zero, zero, zero
            for t in range(top, top + scale):
                deviation = (_step(windows, t, g) - first) - mean
                total, squares = total + deviation, squares + deviation * deviation
                low, high = where(total < low, total, low), where(total > high, total, high)
            S, error = sqrt(squares / scale), _rounding(windows, top, top + scale - 1, g)
            store(out, (v, g), where(S <= (1 + overlap) * error, 0.0 * S, (high - low) / S))
