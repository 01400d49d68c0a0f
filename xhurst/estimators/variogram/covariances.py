"""The covariance of log V_a for a curve with a nugget, by table."""

from functools import cache

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline
from xhurst.engine.simd import LANES, Vector, load_run, store, transpose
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
    return np.ascontiguousarray(np.pad(table, [(0, 0), (0, 0), (0, LANES)]))


@inline
def look_up(table: Floats, H: Floats, log_rise: Floats, S: Floats) -> None:
    """Fill S, of shape (pair, lane), whose pairs are a multiple of eight."""
    at = table, H, log_rise
    for i in range(0, S.shape[1], LANES):
        for p in range(0, len(S), LANES):
            square = transpose((
                _run(at, i, p), _run(at, i + 1, p), _run(at, i + 2, p), _run(at, i + 3, p),
                _run(at, i + 4, p), _run(at, i + 5, p), _run(at, i + 6, p), _run(at, i + 7, p),
            ))  # fmt: skip
            for row in range(LANES):
                store(S, (p + row, i), square[row])


@inline
def _run(at: tuple[Floats, Floats, Floats], lane: int, p: int) -> Vector:
    """Interpolate eight pairs from p on; linearly, which keeps the matrix positive definite."""
    table, H, log_rise = at
    x = held(H[lane] * (1 / _H_STEP), 0.0, _H_NODES - 1.001)
    y = held((log_rise[lane] - _LEAST_RISE) / _RISE_STEP, 0.0, _RISE_NODES - 1.001)
    i, j = int(x), int(y)
    x, y = x - i, y - j
    low = load_run(table, (i, j, p)) * (1 - y) + load_run(table, (i, j + 1, p)) * y
    high = load_run(table, (i + 1, j, p)) * (1 - y) + load_run(table, (i + 1, j + 1, p)) * y
    return low * (1 - x) + high * x
