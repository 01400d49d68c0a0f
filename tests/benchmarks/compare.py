"""Speed beside other tools, on the same work and one core: python -m tests.benchmarks.compare"""

from functools import partial

import dask
import numba
import numpy as np
import xarray as xr

import xhurst
from tests import peers
from tests.measure import best, by_convolution, table

SERIES, N, WINDOW = 1000, 10_000, 501
FEW_SERIES = 20  # for xarray, whose cost grows with the window
FEW_POINTS = 500  # for the peers, which make one estimate at a time


def by_construct(paths, window):
    """The default local estimate of complete paths, with its window sums from a strided view."""
    B = window // 2 + 1
    kernel = xr.DataArray(1 - (np.arange(1 - B, B) / B) ** 2, dims="offset")
    fine, coarse = (
        (paths - 2 * paths.shift(time=lag) + paths.shift(time=2 * lag)) ** 2 for lag in (1, 2)
    )
    fine, coarse = (
        squares.where(coarse.notnull(), 0)
        .rolling(time=window, center=True)
        .construct("offset", fill_value=0)
        .dot(kernel)
        for squares in (fine, coarse)
    )
    return (0.5 * np.log2(coarse / fine)).clip(0, 1)


def duration(seconds):
    units = ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)
    unit, size = next((pair for pair in units if seconds >= pair[1]), units[-1])
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def main():
    paths = xhurst.simulate.fbm(N, 0.7, size={"path": SERIES}, seed=0)
    x, few = paths.values, paths[:FEW_SERIES]
    default = partial(xhurst.local, paths, window=WINDOW)

    # The times of "the same estimator" mean nothing unless it is the same.
    expected = xhurst.local(few, window=WINDOW)
    for found in by_convolution(few.values, WINDOW, -1), by_construct(few, WINDOW):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)

    # Name: the call, and the number of estimates that it makes.
    jobs = {
        "xhurst, default `local`": (default, x.size),
        'xhurst, `method="multiscale"`': (partial(default, method="multiscale"), x.size),
        "a copy of the array": (x.copy, x.size),
    }
    packages = ["xhurst", "numpy", "scipy", "numba", "xarray"]
    if peers.usable("numbagg"):
        import numbagg

        jobs["`numbagg.move_var`"] = partial(numbagg.move_var, x, window=WINDOW), x.size
        packages.append("numbagg")
    jobs["same estimator, SciPy's `oaconvolve`"] = partial(by_convolution, x, WINDOW, -1), x.size
    jobs["same estimator, `rolling().construct()`"] = partial(by_construct, few, WINDOW), few.size
    points = WINDOW + np.arange(FEW_POINTS)  # every window is whole
    for peer in peers.installed():
        jobs[peer.name] = partial(peer.local, x[0], WINDOW, points), len(points)
        packages.append(peer.package)

    each = {name: best(call) / count for name, (call, count) in jobs.items()}
    reference, rows = each["xhurst, default `local`"], []
    for name, (_, count) in jobs.items():
        whole = duration(each[name] * x.size) + (f" (scaled up from {count:,})" * (count < x.size))
        relative = float(f"{each[name] / reference:.3g}")
        rows.append([name, duration(each[name]), whole, f"{relative:,g}"])
    print(peers.versions(*packages), end="\n\n")
    print(f"{SERIES:,} series of {N:,} float64 samples, window {WINDOW}, one core\n")
    table(["tool", "per estimate", f"all {x.size:,} estimates", "time / default's"], rows)


if __name__ == "__main__":
    numba.set_num_threads(1)
    with dask.config.set(num_workers=1):
        main()
