"""Series with a constant H, and the nuisances under which a test must still hold its level."""

import math

import numpy as np
import xarray as xr

import xhurst


def _paths(steps):
    return xr.DataArray(steps.cumsum(axis=1), dims=["path", "time"])


def _garch(rng, shape):
    """GARCH(1, 1) with α = 0.1 and β = 0.88, as fitted to daily returns, after a burn-in."""
    shocks, variance = rng.standard_normal((shape[1] + 500, shape[0])), np.ones(shape[0])
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.1 * row**2 + 0.88 * variance
    return shocks[500:].T


def scenario(name, n, count, seed):
    """Return `count` paths of n samples, and their H."""
    rng, shape, u = np.random.default_rng(seed), (count, n), np.arange(1, n + 1) / n
    if name.startswith("fBm"):
        H = float(name.split()[1])
        return xhurst.simulate.fbm(n, H, size={"path": count}, seed=rng), H
    make = {
        "smooth volatility": lambda: _paths(rng.normal(size=shape) * np.exp(np.sin(2 * np.pi * u))),
        "volatility × 5": lambda: _paths(rng.normal(size=shape) * np.where(u > 0.5, 5, 1)),
        "GARCH": lambda: _paths(_garch(rng, shape)),
        "Student 3": lambda: _paths(rng.standard_t(3, shape)),
        "5 % missing": lambda: _paths(rng.normal(size=shape)).where(rng.random(shape) >= 0.05),
        "half missing": lambda: _paths(rng.normal(size=shape)).where((u <= 0.25) | (u > 0.75)),
    }
    return make[name](), 0.5


SCENARIOS = ["fBm 0.2", "fBm 0.8", "smooth volatility", "volatility × 5", "GARCH", "Student 3"]
SCENARIOS += ["5 % missing", "half missing"]


def missing(shape, share, run, seed):
    """Mark about a share of the samples, singly or in runs of a mean length."""
    rng = np.random.default_rng(seed)
    if run == 1:
        return rng.random(shape) < share
    lengths = rng.geometric([share / (1 - share) / run, 1 / run], (math.prod(shape), 2)).ravel()
    lengths = lengths[: np.searchsorted(lengths.cumsum(), math.prod(shape)) + 1]
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)[: math.prod(shape)].reshape(shape)


def step(u):
    return np.where(u <= 0.5, 0.4, 0.6)


def hill(u):
    return 0.2 + 0.6 * np.sin(np.pi * u)


def stepped(n, levels, cuts, count, seed):
    """Return paths without a coordinate, whose H takes the next level at each cut."""
    H = np.asarray(levels)[np.searchsorted(cuts, np.arange(n), "right")]
    return xhurst.simulate.ito_mbm(n, H, size={"path": count}, seed=seed).drop_vars("time")


def delays(alarm, cut):
    """The samples from a change to the next alarm in each path; infinite without one."""
    after = alarm.values[:, cut:] != 0
    return np.where(after.any(axis=1), after.argmax(axis=1) + 1, np.inf)


def rejected(test):
    """The share rejected at 5 %, of the series that have a p-value."""
    return float((test.pvalue < 0.05).sum() / test.pvalue.count())


def covered(result, truth):
    return float(((result.lower <= truth) & (truth <= result.upper)).sum() / result.lower.count())


def integral_covered(paths, H, **options):
    """The coverage of the integral's interval at u = 0.1, 0.5 and 1."""
    result, n = paths.hurst.integrated(full=True, **options), paths.sizes["time"]
    points = [result.isel(time=round(u * n) - 1) for u in (0.1, 0.5, 1)]
    return [covered(point, H * point.coverage) for point in points]
