"""The mean over a grid, weighted by the cosine of latitude, from Zarr at 0.2 and 2 GB.

Run: python -m tests.benchmarks.pooled_grid [job ...]. It needs Linux, and deletes its files. Each
run is a process of its own, so that its peak memory is its own.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr

import xhurst
from tests.benchmarks.out_of_core import STORED, usage
from tests.measure import table

JOBS = {
    "local": (xhurst.local, {"window": 501}),
    "band": (xhurst.local, {"window": 501, "full": True, "band": "change", "step": 10}),
    "auto": (xhurst.local, {"window": 2001, "method": "auto", "step": 10}),
    "test": (xhurst.constancy_test, {}),
    "changes": (xhurst.changes, {}),
}
LATITUDES = 40, 400
CHUNKS = 2500, 20, 25  # 10 MB


def write(path, latitudes):
    noise = da.random.default_rng(0).standard_normal((5000, latitudes, 125), chunks=CHUNKS)
    grid = xr.Dataset(
        {"x": (["time", "lat", "lon"], noise)}, {"lat": np.linspace(-89, 89, latitudes)}
    )
    grid.to_zarr(path, encoding={"x": STORED}, consolidated=False)


def run(path, job):
    """Print the peak memory and the CPU time of one job."""
    (call, options), x = JOBS[job], xr.open_zarr(path, consolidated=False).x
    with dask.config.set(num_workers=2), warnings.catch_warnings(action="ignore"):
        call(x, kind="noise", pool=True, weights=np.cos(np.deg2rad(x.lat)), **options).compute()
    seconds, peak = usage()
    print(f"{peak:.2f} GB, {seconds:.0f} s")


def measure(path, job):
    command = [sys.executable, "-m", __spec__.name, "--run", path, job]
    return subprocess.check_output(command, text=True).strip()


def main(jobs):
    columns = []
    # The first round only fills the cache of compiled kernels, since compiling takes memory too.
    for latitudes in CHUNKS[1], *LATITUDES:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "grid.zarr"), latitudes)
            columns.append([measure(path, job) for job in jobs])
    sizes = [f"{5000 * 125 * 8 * latitudes / 1e9:.1f} GB" for latitudes in LATITUDES]
    table(["peak memory, CPU time", *sizes], zip(jobs, *columns[1:], strict=True))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run(*sys.argv[2:])
    else:
        main(sys.argv[1:] or list(JOBS))
