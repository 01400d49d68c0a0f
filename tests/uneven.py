"""Unevenly spaced samples of fractional Brownian motion, with a known H."""

import numpy as np
import xarray as xr

import xhurst

GRID = 1 << 18  # the samples are picked from a far finer even path, which keeps them exact


def bursts(rng, n):
    """Runs of about 40 quick steps alternate with runs of slow ones."""
    return rng.exponential(size=n) * np.where(np.cumsum(rng.random(n) < 1 / 40) % 2, 0.1, 1)


def growing(factor):
    return lambda rng, n: factor ** np.linspace(0, 1, n) * rng.uniform(0.9, 1.1, n)


STEPS = {
    "Poisson": lambda rng, n: rng.exponential(size=n),
    "bursts": bursts,
    "growing 10": growing(10),
    "growing 50": growing(50),
}


def places(spacing, n, seed, grid=GRID):
    """Return rising places on the fine grid. A few may coincide, as real stamps do."""
    times = np.cumsum(STEPS[spacing](np.random.default_rng(seed), n))
    return np.round(times / times[-1] * (grid - 1)).astype(int)


def fine_paths(H, count, seed, grid=GRID):
    return (
        xhurst.simulate.fbm(grid, H, size={"path": count}, seed=seed).transpose(..., "time").values
    )


def labelled(values, times):
    return xr.DataArray(values, dims=["series", "time"], coords={"time": times})


def sampled(paths, at, noise=None, seed=0):
    """`noise` is "white" or "bounce", and as large as a step of the median length."""
    values, rng = paths[:, at], np.random.default_rng(seed)
    lag = int(np.median(np.diff(at)))
    size = np.std(paths[0, lag:] - paths[0, :-lag])
    if noise == "white":
        values = values + size * rng.standard_normal(values.shape)
    elif noise == "bounce":
        values = values + size * rng.choice([-1, 1], values.shape)
    return labelled(values, 1.0 * at)


def slices(paths, edges):
    """The mean of the noise between each two edges, stamped with their middle."""
    edges = np.unique(edges)
    return labelled(np.diff(paths[:, edges]) / np.diff(edges), (edges[1:] + edges[:-1]) / 2)
