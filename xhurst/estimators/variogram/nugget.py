"""One fit of E V_a = A a^2H + D, by generalised least squares on log V_a.

The curve is written from the first lag used, j octaves further, as

    V₀ · (1 + rise · (1 + r + … + r^(j−1)))        r = 4^H

which stays regular at H = 0, where A and −D both grow without bound. Gauss–Newton steps in
log V₀, log rise and H alternate with new weights.
"""

import math
from functools import cache

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.estimators.variogram.elimination import eliminate, substitute
from xhurst.estimators.variogram.lags import (
    FEWEST_LAGS,
    MOST_LAGS,
    REJECTED,
    Fitted,
    Variogram,
    tail,
    usable_lags,
)
from xhurst.estimators.variogram.spectra import LONGEST_UNIT, frequencies

_ROUNDS = 6
_LN4 = math.log(4)
# The grid of the table of covariances.
_H_STEP, _H_NODES = 0.1, 17
_LEAST_RISE, _RISE_STEP, _RISE_NODES = -9.0, 0.25, 48  # in log rise
# A flat curve is all nugget and fits any H. A weak pull towards its plain slope then decides.
_PULL = 1 / 0.5**2
_DAMPING = 0.02  # of steps in log rise, about which a flat curve says nothing either


def fit_nugget(v: Variogram) -> Fitted:
    """Fit a power law plus a constant to all usable lags; that takes three."""
    v = v.contiguous()
    out = Fitted(*np.full((7, v.V.shape[1]), np.nan), np.full(v.V.shape, np.nan))
    chi2, lags = np.full_like(out.H, np.nan), np.zeros_like(out.H)
    unit = min(v.scale, LONGEST_UNIT)
    _fit(v, unit, covariances(unit), out, chi2, lags)
    pvalue = tail(chi2, lags - 3)
    return out._replace(pvalue=pvalue, fits=(lags >= FEWEST_LAGS) & (pvalue >= REJECTED))


@cache
def covariances(unit: int) -> Floats:
    """Tabulate S_ab by H and log rise, with the pairs b ≤ a in a row.

    A curve that starts flatter than its power law is given the correlations of fBm with white
    noise, and a steeper one those of fBm through an AR(1).
    """
    at = frequencies(unit)
    rises = _LEAST_RISE + _RISE_STEP * np.arange(_RISE_NODES)
    noise = np.geomspace(1e5, 1e-2, 70)[:, None] * at.s2 / 6
    smoothing = 1 / (1 + np.geomspace(1e-2, 1e3, 50)[:, None] * unit**2 * at.s2)
    table = []
    for fbm in at.fbm(np.maximum(_H_STEP * np.arange(_H_NODES), 0.01)):
        f = np.concatenate([fbm + at.mean(fbm)[0] * noise, [fbm], fbm * smoothing])
        V, S = at.mean(f), at.covariance(f)[:, *np.tril_indices(MOST_LAGS)]
        found = np.log(V[:, 1] / V[:, 0] - 1)
        table.append(np.transpose([np.interp(rises, found, pair) for pair in S.T]))
    return np.ascontiguousarray(table)


@inline
def _held(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@inline
def _fill_covariance(
    M: Floats, table: Floats, H: float, log_rise: float, used: Ints, size: int, share: Floats
) -> None:
    """Interpolate S_ab / max(n_a, n_b), where `share` is 1 / n."""
    x = _held(H / _H_STEP, 0.0, _H_NODES - 1.001)
    y = _held((log_rise - _LEAST_RISE) / _RISE_STEP, 0.0, _RISE_NODES - 1.001)
    i, j = int(x), int(y)
    x, y = x - i, y - j
    for a in range(size):
        octave = used[a] - used[0]
        for b in range(a + 1):
            pair = np.uintp(octave * (octave + 1) // 2 + used[b] - used[0])
            low = table[i, j, pair] * (1 - y) + table[i, j + 1, pair] * y
            high = table[i + 1, j, pair] * (1 - y) + table[i + 1, j + 1, pair] * y
            M[a, b] = (low * (1 - x) + high * x) * min(share[a], share[b])


@inline
def _start(y: Floats, used: Ints, size: int) -> tuple[float, float]:
    """Guess H from the upper half of the lags, and log rise from the lower half."""
    middle = size // 2
    H = _held((y[size - 1] - y[middle]) / (_LN4 * (used[size - 1] - used[middle])), 0.1, 1.5)
    r = math.exp(_LN4 * H)
    rise = max(math.exp(y[middle]) - 1, 0.02) * (r - 1) / (r ** (used[middle] - used[0]) - 1)
    return H, math.log(rise)


@kernel
def _fit(v: Variogram, unit: int, table: Floats, out: Fitted, chi2: Floats, lags: Floats) -> None:
    used, M = np.empty(MOST_LAGS, np.intp), np.empty((MOST_LAGS + 4, MOST_LAGS + 4))
    y, share = np.empty(MOST_LAGS), np.empty(MOST_LAGS)
    for s in range(v.V.shape[1]):
        size = usable_lags(v, s, used)
        if size < 3 or not v.inflation[s] < np.inf:
            continue
        first, last = used[0], used[size - 1]
        for a in range(size):
            y[a] = _held(math.log(v.V[used[a], s] / v.V[first, s]), -100.0, 100.0)
            share[a] = (v.scale << first) / (unit * v.count[used[a], s])
        plain = y[size - 1] / (_LN4 * (last - first))
        log_V0, (H, log_rise) = 0.0, _start(y, used, size)
        # After the lags' rows: the derivatives by the three unknowns, then the residuals.
        by_level, by_rise, by_H, residual = size, size + 1, size + 2, size + 3
        for _ in range(_ROUNDS):
            _fill_covariance(M, table, H, log_rise, used, size, share)
            r, rise = math.exp(_LN4 * H), math.exp(log_rise)
            total, derivative, octave = 0.0, 0.0, first  # 1 + r + …, and its derivative by log r
            for a in range(size):
                while octave < used[a]:
                    total, derivative, octave = 1 + r * total, r * (total + derivative), octave + 1
                shape, extra = 1 + rise * total, v.extra[used[a], s]
                M[by_level, a] = 1.0
                M[by_rise, a] = rise * total / shape
                M[by_H, a] = _LN4 * rise * derivative / shape
                M[residual, a] = y[a] + (M[a, a] + extra) / 2 - log_V0 - math.log(shape)
                for b in range(a + 1):
                    M[a, b] *= v.inflation[s]
                M[a, a] += extra
            for a in range(size, size + 4):
                for b in range(size, a + 1):
                    M[a, b] = 0.0
            M[by_rise, by_rise], M[by_H, by_H] = -_DAMPING, -_PULL
            M[residual, by_H] = _PULL * (H - plain)
            M[residual, residual] = -_PULL * (H - plain) ** 2
            eliminate(M, size + 3, size + 4)
            substitute(M, residual, size, size + 3)
            step = 1 / max(1.0, abs(M[residual, by_rise]) / 1.5, abs(M[residual, by_H]) / 0.4)
            log_V0 += step * M[residual, by_level]
            log_rise = _held(log_rise + step * M[residual, by_rise], -20.0, 5.0)
            H = _held(H + step * M[residual, by_H], -1.0, 2.5)
        r, rise, total = math.exp(_LN4 * H), math.exp(log_rise), 0.0
        V0 = v.V[first, s] * math.exp(log_V0)
        for j in range(first, len(v.V)):
            out.curve[j, s], total = V0 * (1 + rise * total), 1 + r * total
        out.H[s], out.variance[s] = H, -1 / M[by_H, by_H]
        out.nugget[s] = 1 - rise / (r - 1)
        out.scale_min[s], out.scale_max[s] = v.scale << first, v.scale << last
        chi2[s], lags[s] = -M[residual, residual], size
