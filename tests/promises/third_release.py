"""A user's program, written against the third release (commit 20d8e2c). It must not be edited.

With that release on the path, `python -m tests.promises.third_release` saves what it gives.
"""

import warnings

import numpy as np
import pandas as pd
import scipy
import xarray as xr

import xhurst
from tests.promises import second_release
from tests.promises.records import normal, plain, save, signatures

N = 3000
SITES = ["plain", "noisy", "averaged", "sticky", "reverting", "step"]
UNEVEN_METHODS = "auto", "multiscale", "nugget"


def fractional(white, H):
    """Return the steps of a path with this H, by fractional differencing."""
    k = np.arange(1, len(white))
    weights = np.cumprod(np.r_[1, (k + H - 1.5) / k])
    return scipy.signal.fftconvolve(white, weights)[: len(white)]


def distorted(n):
    """Return a path for each site. Four are distorted, so that the priors of "auto" matter."""
    white, recursive = normal(3, (8, n)), scipy.signal.lfilter
    smooth, rough = fractional(white[5], 0.8), fractional(white[5], 0.3)
    paths = [
        fractional(white[0], 0.4).cumsum(),
        fractional(white[1], 0.7).cumsum() + 1.5 * white[6],
        np.convolve(fractional(white[2], 0.3).cumsum(), np.ones(4) / 4)[:n],
        recursive([1], [1, -0.5], white[3]).cumsum(),
        recursive([1], [1, -0.97], white[4]),
        np.where(np.arange(n) < 0.6 * n, rough, smooth).cumsum() + 0.3 * white[7],
    ]
    return xr.DataArray(np.array(paths), {"site": SITES}, ("site", "time"), name="level")


def whole():
    return distorted(N).assign_coords(time=pd.date_range("2000", periods=N).as_unit("us"))


def with_holes(x):
    """Scattered missing values, and a long hole in one series."""
    x = x.where(normal(4, x.shape) < 1.7)
    x[1, 700:820] = np.nan
    return x


def uneven():
    """Samples at random times, which lie further apart as time goes on."""
    steps = np.linspace(2, 6, N // 2) * np.exp(0.5 * normal(5, N // 2))
    times = np.ceil(steps).astype(int).cumsum()
    return distorted(times[-1] + 1).isel(time=times).assign_coords(time=times / 8)


def _through_time(x):
    options = {"method": "auto", "step": 500, "full": True}
    yield "local", x.hurst.local(**options)
    yield "local short", x.hurst.local(window=201, **options)
    yield "local past", x.hurst.local(window=600, side="past", **options)
    yield "local degree 1", x.hurst.local(window=901, degree=1, **options)
    yield "constancy", x.hurst.constancy_test(method="auto")
    yield "changes", x.hurst.changes(method="auto", max_changes=2)
    for method in "auto", "block", "multiscale":
        yield f"at {method}", x.hurst.constancy_test(method=method, at="2004-12-01")
    yield "borrow", x[:, :400].hurst.overall(method="auto", borrow="site", full=True)
    yield "scaling", x.hurst.scaling(scales=[1, 8], window=800, step=1000, full=True)


def _options(x):
    thin = {"window": 701, "step": 1000, "full": True}
    for method in "auto", "ratio", "log", "multiscale", "nugget":
        for variance in "robust", "gaussian":
            result = x[:3].hurst.local(method=method, variance=variance, **thin)
            yield f"variance {method} {variance}", result
    yield "local future", x.hurst.local(method="auto", side="future", scale=2, **thin)
    yield "local noise", x.diff("time").hurst.local(method="auto", kind="noise", **thin)
    yield "local lazy", x.chunk(time=1100).hurst.local(method="auto", **thin)
    yield "window", x.hurst.select_window(method="auto")


def _uneven(x):
    for method in UNEVEN_METHODS:
        options = {"method": method, "gaps": "uneven"}
        yield f"overall {method}", x.hurst.overall(full=True, **options)
        for side in "both", "past":
            result = x.hurst.local(window=501, side=side, step=400, full=True, **options)
            yield f"local {method} {side}", result
        if method != "nugget":
            yield f"constancy {method}", x.hurst.constancy_test(**options)
            yield f"changes {method}", x.hurst.changes(max_changes=2, **options)
    yield "scaling", x.hurst.scaling(gaps="uneven", full=True)


def run():
    parts = {
        "whole": _through_time(whole()),
        "holes": _through_time(with_holes(whole())),
        "options": _options(whole()),
        "uneven": _uneven(uneven()),
        "uneven holes": _uneven(with_holes(uneven())[:3]),
    }
    return {f"{part}: {name}": plain(result) for part in parts for name, result in parts[part]}


def corrections():
    """Return the second program's error bars of "auto", which this release narrowed."""
    return {
        name: {key: result[key] for key in ("stderr", "lower", "upper")}
        for name, result in second_release.run().items()
        if name.startswith("overall auto") or name == "table"
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    save("third", "results", run())
    save("third", "signatures", signatures())
    save("third", "corrections", corrections())
