"""The covariance of log V_a for a curve with a nugget, by table."""

from functools import cache

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline
from xhurst.estimators.variogram.lags import MOST_LAGS, held
from xhurst.estimators.variogram.spectra import frequencies

_H_STEP, _H_NODES = 0.1, 17
_LEAST_RISE, _RISE_STEP, _RISE_NODES = -9.0, 0.25, 48  # in log rise


@cache
def covariances(unit: int) -> Floats:
    """Tabulate S_ab by H and by log rise, rise = V_2k / V_k − 1, with the pairs b ≤ a in a row.

    A curve that starts flatter than its power law is given the correlations of fBm with white
    noise, and a steeper one those of fBm through an AR(1).
    """
    at = frequencies(unit)
    log_rises = _LEAST_RISE + _RISE_STEP * np.arange(_RISE_NODES)
    noise = np.geomspace(1e5, 1e-2, 70)[:, None] * at.s2 / 6
    smoothing = 1 / (1 + np.geomspace(1e-2, 1e3, 50)[:, None] * unit**2 * at.s2)
    table = []
    for fbm in at.fbm(np.maximum(_H_STEP * np.arange(_H_NODES), 0.01)):
        f = np.concatenate([fbm + at.mean(fbm)[0] * noise, [fbm], fbm * smoothing])
        V, S = at.mean(f), at.covariance(f)[:, *np.tril_indices(MOST_LAGS)]
        found = np.log(V[:, 1] / V[:, 0] - 1)
        table.append(np.transpose([np.interp(log_rises, found, pair) for pair in S.T]))
    return np.ascontiguousarray(table)


@inline
def look_up(table: Floats, H: float, log_rise: float, S: Floats, lane: int) -> None:
    """Interpolate into S[:, lane]; linearly, which keeps the matrix positive definite."""
    x = held(H / _H_STEP, 0.0, _H_NODES - 1.001)
    y = held((log_rise - _LEAST_RISE) / _RISE_STEP, 0.0, _RISE_NODES - 1.001)
    i, j = int(x), int(y)
    x, y = x - i, y - j
    for pair in range(len(S)):
        low = table[i, j, pair] * (1 - y) + table[i, j + 1, pair] * y
        high = table[i + 1, j, pair] * (1 - y) + table[i + 1, j + 1, pair] * y
        S[pair, lane] = low * (1 - x) + high * x
