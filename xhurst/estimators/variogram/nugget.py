"""One fit of E V_a = A a^2H + D, by generalised least squares on log V_a.

At j octaves from the first lag used, the curve is written

    V₀ · (1 + rise · (1 + r + … + r^(j−1)))        r = 4^H

which stays regular at H = 0, where A and −D both grow without bound. Gauss–Newton steps in
log V₀, log rise and log r alternate with new weights, for WIDE series side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.memory import aligned
from xhurst.engine.simd import LANES, WIDE, Vector, fill, load_wide, store, where
from xhurst.engine.simd_math import clamp, half_log2
from xhurst.estimators.variogram.covariances import covariances, look_up
from xhurst.estimators.variogram.elimination import (
    clear_corner,
    eliminate,
    substitute,
)
from xhurst.estimators.variogram.lags import (
    LEAST_GROWTH,
    MOST_LAGS,
    Fitted,
    Variogram,
    held,
    usable_lags,
)
from xhurst.estimators.variogram.spectra import LONGEST_UNIT

_ROUNDS = 6  # with new weights in every other one
_LN4 = math.log(4)
# A flat curve is all nugget, and fits any H. A weak pull towards its plain slope then decides:
# this precision on log r stands for a standard deviation of 0.5 in H.
_PULL = 1 / (0.5 * _LN4) ** 2
_DAMPING = 0.02  # of steps in log rise, about which a flat curve says nothing either


class _Lags(NamedTuple):
    """By octave from each series' first usable one, and by lane."""

    y: Floats  # log V, less that at the first
    share: Floats  # 1 / count; 0 at a lag that is not used
    extra: Floats


class _Lanes(NamedTuple):
    """By lane."""

    inflation: Floats
    plain: Floats  # the slope of y from the first lag to the last
    log_V0: Floats
    rise: Floats
    r: Floats
    H: Floats
    log_rise: Floats


def fit_nugget(v: Variogram, tested: bool = True) -> Fitted:
    """Fit a power law plus a constant to all usable lags, of which it takes three."""
    v, size, unit = v.contiguous(), len(v.V), min(v.scale, LONGEST_UNIT)
    out, (chi2, lags) = Fitted.blank(v), np.zeros((2, v.V.shape[1]))
    x, at = _Lags(*aligned((3, size, WIDE))), _Lanes(*aligned((7, WIDE)))
    pairs = size * (size + 1) // 2
    S, M = aligned((pairs + -pairs % LANES, WIDE)), aligned((size + 4, size + 4, WIDE))
    _fit(v, unit, covariances(unit), x, at, S, M, out, chi2, lags)
    return out.tested(chi2, lags, parameters=3) if tested else out


@inline
def _read(v: Variogram, s: int, unit: int, used: Ints, x: _Lags, at: _Lanes, lane: int) -> int:
    """Put series s in a lane, with a first guess. Return how many lags it has, or 0."""
    for j in range(len(v.V)):
        x.y[j, lane] = x.share[j, lane] = x.extra[j, lane] = 0.0
    at.inflation[lane] = at.rise[lane] = at.r[lane] = 1.0
    at.plain[lane] = at.log_V0[lane] = 0.0
    size = usable_lags(v, s, used) if s < v.V.shape[1] else 0
    if size < 3:
        return 0
    first = used[0]
    for a in range(size):
        j = used[a]
        x.y[j - first, lane] = math.log(held(v.V[j, s] / v.V[first, s], 1e-40, 1e40))
        x.share[j - first, lane] = (v.scale << first) / (unit * v.count[j, s])
        x.extra[j - first, lane] = v.extra[j, s]
    # r from the upper half of the lags, and the rise from the lower half.
    middle, last = used[size // 2] - first, used[size - 1] - first
    r = held(math.exp((x.y[last, lane] - x.y[middle, lane]) / (last - middle)), 1.15, 8.0)
    gain = max(v.V[first + middle, s] / v.V[first, s] - 1, 0.02)
    at.r[lane], at.rise[lane] = r, min(gain * (r - 1) / (r**middle - 1), 100.0)
    at.inflation[lane], at.plain[lane] = v.inflation[s], x.y[last, lane] / last
    return size


@inline
def _log(x: Vector) -> Vector:
    return _LN4 * half_log2(x)


@inline
def _linearise(M: Floats, S: Floats, x: _Lags, at: _Lanes) -> None:
    """Fill M: the covariance, then rows for the derivatives by the unknowns, and the residuals."""
    size = len(x.y)
    by_level, by_rise, by_r, residual = size, size + 1, size + 2, size + 3
    r, rise, inflation = load_wide(at.r, ()), load_wide(at.rise, ()), load_wide(at.inflation, ())
    zero = fill(r, 0.0)
    total, derivative, pair = zero, zero, 0  # 1 + r + …, and its derivative by log r
    for a in range(size):
        share, extra = load_wide(x.share, (a,)), load_wide(x.extra, (a,))
        for b in range(a):
            other = load_wide(x.share, (b,))
            least = where(other < share, other, share)
            store(M, (a, b), inflation * least * load_wide(S, (pair + b,)))
        variance, used = share * load_wide(S, (pair + a,)), share > 0.0
        store(M, (a, a), where(used, inflation * variance + extra, 1.0))
        shape = 1.0 + rise * total
        expected = load_wide(at.log_V0, ()) + _log(shape) - 0.5 * (variance + extra)
        relative = where(used, rise / shape, 0.0)
        store(M, (by_level, a), where(used, 1.0, 0.0))
        store(M, (by_rise, a), relative * total)
        store(M, (by_r, a), relative * derivative)
        store(M, (residual, a), where(used, load_wide(x.y, (a,)) - expected, 0.0))
        total, derivative, pair = 1.0 + r * total, r * (total + derivative), pair + a + 1
    clear_corner(M, size, size + 4)
    away = _log(r) - load_wide(at.plain, ())
    store(M, (by_rise, by_rise), zero - _DAMPING)
    store(M, (by_r, by_r), zero - _PULL)
    store(M, (residual, by_r), _PULL * away)
    store(M, (residual, residual), -_PULL * away * away)


@inline
def _advance(M: Floats, size: int, at: _Lanes) -> None:
    """Take the step that M holds, or part of a long one."""
    level = load_wide(M, (size + 3, size))
    rise, r = load_wide(M, (size + 3, size + 1)), load_wide(M, (size + 3, size + 2))
    rise, r = clamp(rise, -1.2, 1.2), clamp(r, -0.6, 0.6)
    store(at.log_V0, (), load_wide(at.log_V0, ()) + level)
    # (2 + x) / (2 − x) stands for exp x: any step that vanishes at the solution will do.
    store(at.rise, (), clamp(load_wide(at.rise, ()) * (2.0 + rise) / (2.0 - rise), 1e-9, 100.0))
    r = clamp(load_wide(at.r, ()) * (2.0 + r) / (2.0 - r), 0.25, 32.0)
    # A curve that falls fits no H over 0, though the weights of such an H may say so.
    store(at.r, (), where((load_wide(at.plain, ()) < 0.0) & (r > 1.0), 1.0, r))


@kernel
def _fit(
    v: Variogram,
    unit: int,
    table: Floats,
    x: _Lags,
    at: _Lanes,
    S: Floats,
    M: Floats,
    out: Fitted,
    chi2: Floats,
    lags: Floats,
) -> None:
    size, series = v.V.shape
    used, counts = np.empty((WIDE, MOST_LAGS), np.intp), np.empty(WIDE, np.intp)
    for start in range(0, series, WIDE):
        for lane in range(WIDE):
            counts[lane] = _read(v, start + lane, unit, used[lane], x, at, lane)
        for turn in range(_ROUNDS):
            if turn % 2 == 0:
                store(at.H, (), half_log2(load_wide(at.r, ())))
                store(at.log_rise, (), _log(load_wide(at.rise, ())))
                look_up(table, at.H, at.log_rise, S)
            _linearise(M, S, x, at)
            eliminate(M, 0, size + 3, size + 4)
            substitute(M, size + 3, size, size + 3)
            _advance(M, size, at)
        store(at.H, (), half_log2(load_wide(at.r, ())))
        for lane in range(WIDE):
            if not counts[lane]:
                continue
            s, first, last = start + lane, used[lane, 0], used[lane, counts[lane] - 1]
            r, rise, total = at.r[lane], at.rise[lane], 0.0
            V0 = v.V[first, s] * math.exp(at.log_V0[lane])
            for j in range(first, size):
                out.curve[j, s], total = V0 * (1 + rise * total), 1 + r * total
            out.H[s], out.variance[s] = at.H[lane], -1 / (_LN4**2 * M[size + 2, size + 2, lane])
            out.nugget[s] = 1 - rise / max(r - 1, LEAST_GROWTH)
            out.scale_min[s], out.scale_max[s] = v.scale << first, v.scale << last
            chi2[s], lags[s] = -M[size + 3, size + 3, lane], counts[lane]
