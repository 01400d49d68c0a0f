"""An archive of one netCDF file per day. Run: python -m tests.benchmarks.archive [GB ...]

It needs Linux and a little over the archive's size in the temporary folder, and deletes its files.
"""

import ast
import contextlib
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster

import xhurst
from tests.benchmarks.out_of_core import usage
from tests.measure import table

DAYS, LONGITUDES = 1000, 1000
CASES = {
    "threads, whole fields": ("threads", "whole"),
    "threads, chunks as advised": ("threads", "advised"),
    "cluster, whole fields": ("cluster", "whole"),
    "cluster, chunks as advised": ("cluster", "advised"),
}


def write(folder, gigabytes):
    shape = 1, round(gigabytes * 1e9 / (4 * DAYS * LONGITUDES)), LONGITUDES
    rng = np.random.default_rng(0)
    for day in pd.date_range("2000", periods=DAYS):
        field = ["time", "lat", "lon"], rng.random(shape, np.float32)
        xr.Dataset({"sst": field}, {"time": [day]}).to_netcdf(folder / f"{day:%Y%m%d}.nc")


def analysis(folder, chunks):
    sst = xr.open_mfdataset(sorted(Path(folder).glob("*.nc")), chunks=chunks).sst
    return sst.hurst.local(window=301, kind="noise", step=30)


def advised_chunks(folder):
    with warnings.catch_warnings(record=True) as said:
        analysis(folder, {})
    (text,) = (str(w.message) for w in said if w.category is xhurst.HurstWarning)
    return text.partition("chunks=")[2].partition("}")[0] + "}"


def run(folder, scheduler, chunks):
    """Print the seconds from opening to writing, and the peak GB of this process or of a worker."""
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(num_workers=2))
        if scheduler == "cluster":
            options = {"threads_per_worker": 1, "memory_limit": "3GB", "dashboard_address": None}
            cluster = stack.enter_context(LocalCluster(n_workers=2, host="127.0.0.1", **options))
            client = stack.enter_context(Client(cluster))
        start, target = time.perf_counter(), stack.enter_context(tempfile.TemporaryDirectory())
        analysis(folder, ast.literal_eval(chunks)).to_zarr(target, consolidated=False, mode="w")
        peaks = client.run(usage).values() if scheduler == "cluster" else [usage()]
        print(f"{max(peak for _, peak in peaks):.1f} GB, {time.perf_counter() - start:.0f} s")


def measure(folder, scheduler, chunks):
    command = [sys.executable, "-m", __spec__.name, "--run", folder, scheduler, chunks]
    try:
        return subprocess.check_output(command, text=True, timeout=600).strip()
    except subprocess.SubprocessError:
        return "did not finish"


def main(sizes):
    cells = {name: [] for name in CASES}
    for gigabytes in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), gigabytes)
            chunks = {"whole": "{}", "advised": advised_chunks(folder)}
            for name, (scheduler, which) in CASES.items():
                cells[name].append(measure(folder, scheduler, chunks[which]))
                print(gigabytes, name, chunks[which], cells[name][-1], file=sys.stderr)
    table(["", *(f"{size:g} GB" for size in sizes)], [[name, *row] for name, row in cells.items()])


if __name__ == "__main__":
    if "--run" in sys.argv:
        run(*sys.argv[2:])
    else:
        main([float(size) for size in sys.argv[1:]] or [2, 10])
