"""Paths whose H at long lags is known, and whose short lags are distorted as real records are.

`simulate(name, n, count, seed)` gives paths; their first differences are the same case as noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

import xhurst

BURN_IN = 500


class Case(NamedTuple):
    H: float
    paths: Callable  # (rng, count, n) -> array (path, time)


def fgn(rng, count, n, H):
    if H == 0.5:
        return rng.standard_normal((count, n))
    return xhurst.simulate.fgn(n, H, size={"path": count}, seed=rng).transpose("path", ...).values


def summed(H, steps):
    return Case(H, lambda rng, count, n: steps(rng, count, n).cumsum(axis=1))


def fbm(H):
    return summed(H, lambda *size: fgn(*size, H))


def filtered(H, ar=(), ma=(), coefficients=None):
    """fGn through an ARMA filter, or through the filter with these (numerator, denominator)."""
    b, a = coefficients or ([1, *ma], [1, *(-phi for phi in ar)])

    def steps(rng, count, n):
        return signal.lfilter(b, a, fgn(rng, count, n + BURN_IN, H))[:, BURN_IN:]

    return summed(H, steps)


def arfima(d, ar=()):
    def steps(rng, count, n):
        j = np.arange(1, 4 * n)
        weights = np.cumprod(np.append(1, (j - 1 + d) / j))
        x = signal.fftconvolve(rng.standard_normal((count, 4 * n)), weights[None], axes=1)
        return signal.lfilter([1], [1, *(-phi for phi in ar)], x)[:, 3 * n : 4 * n]

    return summed(d + 0.5, steps)


def observed(case, distort):
    return Case(case.H, lambda rng, count, n: distort(rng, case.paths(rng, count, n)))


def noisy(case, sd, ar=0.0):
    """Add measurement noise to the path: white, or AR(1)."""

    def distort(rng, x):
        noise = signal.lfilter([1], [1, -ar], rng.standard_normal((len(x), x.shape[1] + BURN_IN)))
        return x + sd * np.sqrt(1 - ar**2) * noise[:, BURN_IN:]

    return observed(case, distort)


def rounded(case, tick):
    return observed(case, lambda rng, x: tick * np.round(x / tick + rng.random((len(x), 1))))


def bouncing(case, spread):
    return observed(case, lambda rng, x: x + spread * rng.choice([-0.5, 0.5], x.shape))


def averaged(case, m):
    return Case(case.H, lambda rng, c, n: case.paths(rng, c, n * m).reshape(c, n, m).mean(axis=2))


def modulated(H, volatility):
    return summed(H, lambda rng, c, n: fgn(rng, c, n, H) * volatility(np.arange(n) / n))


def garch(rng, count, n):
    """GARCH(1, 1) with α = 0.1 and β = 0.88, as fitted to daily returns."""
    shocks, variance = rng.standard_normal((n + BURN_IN, count)), np.ones(count)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.1 * row**2 + 0.88 * variance
    return shocks[BURN_IN:].T


def rain(rng, count, n):
    """Gamma amounts on wet days, which come in spells."""
    wet = np.diff(filtered(0.5, ar=[0.6]).paths(rng, count, n + 1)) > 0.6
    return rng.gamma(0.7, 8, (count, n)) * wet


WALK = fbm(0.5)
CLEAN = {f"fBm {H}": fbm(H) for H in (0.1, 0.3, 0.5, 0.7, 0.9)}
TAILS = {
    "GARCH": summed(0.5, garch),
    "Student 3": summed(0.5, lambda rng, *shape: rng.standard_t(3, shape)),
    "lognormal steps": summed(0.5, lambda rng, *shape: rng.lognormal(0, 1, shape) - np.exp(0.5)),
    "fBm 0.7, volatility × 5": modulated(0.7, lambda u: np.where(u > 0.5, 5, 1)),
}
COMMON = {
    "walk + noise 0.3": noisy(WALK, 0.3),
    "walk + noise 1": noisy(WALK, 1),
    "fBm 0.7 + noise 3": noisy(fbm(0.7), 3),
    "fBm 0.15 + noise 0.7": noisy(fbm(0.15), 0.7),
    "walk rounded to 2": rounded(WALK, 2),
    "fBm 0.1, means of 8": averaged(fbm(0.1), 8),
    "walk, means of 4": averaged(WALK, 4),
    "AR(1) −0.5": filtered(0.5, ar=[-0.5]),
    "AR(1) 0.1": filtered(0.5, ar=[0.1]),
    "AR(1) 0.3": filtered(0.5, ar=[0.3]),
    "AR(1) 0.6": filtered(0.5, ar=[0.6]),
    "AR(1) 0.85": filtered(0.5, ar=[0.85]),
    "fGn 0.65, AR(1) 0.6": filtered(0.65, ar=[0.6]),
    "fGn 0.3, AR(1) 0.4": filtered(0.3, ar=[0.4]),
    "fGn 0.8, MA(1) 0.6": filtered(0.8, ma=[0.6]),
    "ARMA(0.7, −0.4)": filtered(0.5, ar=[0.7], ma=[-0.4]),
    "AR(2) 0.9, −0.4": filtered(0.5, ar=[0.9, -0.4]),
    "AR(2) 0.3, 0.3": filtered(0.5, ar=[0.3, 0.3]),
    "ARFIMA(0, 0.3, 0)": arfima(0.3),
    "fGn 0.8, low-pass 0.3": filtered(0.8, coefficients=signal.butter(4, 0.3)),
    "walk + AR(1) 0.7 noise 2": noisy(WALK, 2, ar=0.7),
    "rain": summed(0.5, rain),
    "fGn 0.85 + white noise": summed(0.85, lambda *size: fgn(*size, 0.85) + fgn(*size, 0.5)),
}
# These had no part in the choice of the priors.
HELD_OUT = {
    "fBm 0.3 + noise 1": noisy(fbm(0.3), 1),
    "fBm 0.9 + noise 1": noisy(fbm(0.9), 1),
    "walk + noise 3": noisy(WALK, 3),
    "GARCH + bid-ask bounce": bouncing(TAILS["GARCH"], 2),
    "fBm 0.7 rounded to 5": rounded(fbm(0.7), 5),
    "fBm 0.3, means of 16": averaged(fbm(0.3), 16),
    "fBm 0.8, means of 2": averaged(fbm(0.8), 2),
    "fBm 0.3, means of 4 + noise 1": noisy(averaged(fbm(0.3), 4), 1),
    "fGn 0.7, AR(1) −0.8": filtered(0.7, ar=[-0.8]),
    "fGn 0.85, AR(1) 0.8": filtered(0.85, ar=[0.8]),
    "fGn 0.7, MA(1) −0.5": filtered(0.7, ma=[-0.5]),
    "fGn 0.6, ARMA(0.5, 0.5)": filtered(0.6, ar=[0.5], ma=[0.5]),
    "fGn 0.7, AR(2) 0.5, 0.2": filtered(0.7, ar=[0.5, 0.2]),
    "fGn 0.75, ARMA(0.75, −0.35)": filtered(0.75, ar=[0.75], ma=[-0.35]),
    "fGn 0.4, MA(2) 0.5, 0.3": filtered(0.4, ma=[0.5, 0.3]),
    "ARFIMA(1, 0.2, 0), 0.4": arfima(0.2, ar=[0.4]),
    "ARFIMA(0, −0.2, 0)": arfima(-0.2),
    "fBm 0.4, running mean of 5": filtered(0.4, ma=[1] * 4),
    "fBm 0.7 + AR(1) 0.5 noise 2": noisy(fbm(0.7), 2, ar=0.5),
    "AR(1) 0.5 + noise 1": noisy(filtered(0.5, ar=[0.5]), 1),
}
CASES = CLEAN | TAILS | COMMON | HELD_OUT


def simulate(name, n, count, seed):
    """Return `count` paths of n samples as an array (path, time), and their H."""
    case = CASES[name]
    return case.paths(np.random.default_rng(seed), count, n), case.H


def mean_squares(paths, lags):
    """Return the mean squared second differences V and their counts, each (lag, path)."""
    V = [
        np.mean((paths[:, 2 * a :] - 2 * paths[:, a:-a] + paths[:, : -2 * a]) ** 2, 1) for a in lags
    ]
    return np.array(V), np.repeat([[paths.shape[1] - 2.0 * a] for a in lags], len(paths), axis=1)
