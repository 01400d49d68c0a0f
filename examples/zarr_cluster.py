"""From Zarr to Zarr on a local cluster.

Run it as it is on the sample data, or as: python zarr_cluster.py source.zarr target.zarr
"""

import sys
import tempfile
from pathlib import Path

import iris_sample_data
import xarray as xr
from distributed import Client

import xhurst


def analyse(source, target):
    data = xr.open_zarr(source, consolidated=False)
    H = data.hurst.local(window=81, kind="noise")
    test = data.hurst.constancy_test(kind="noise")
    results = H.rename({name: f"{name}_H" for name in H}).merge(test, compat="override")
    # One write for both: each chunk is read once, and few are held. Nothing is computed before.
    results.to_zarr(target, consolidated=False)

    for name, p in xr.open_zarr(target, consolidated=False).items():
        if name.endswith("_pvalue"):
            found = int((xhurst.adjust_pvalues(p) < 0.05).sum())
            print(f"{name}: H changes in {found} of {int(p.count()):,} series")


def sample_store(folder):
    grid = xr.open_dataset(Path(iris_sample_data.path) / "A1B_north_america.nc")
    chunked = grid[["air_temperature"]].drop_encoding().chunk(time=60, latitude=20, longitude=25)
    chunked.to_zarr(folder / "air.zarr", consolidated=False)
    return folder / "air.zarr", folder / "hurst.zarr"


# Workers import this file, so the cluster must start under this guard.
if __name__ == "__main__":
    cluster = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        Client(**cluster, host="127.0.0.1", dashboard_address=None),
        tempfile.TemporaryDirectory() as folder,
    ):
        analyse(*(sys.argv[1:] or sample_store(Path(folder))))
