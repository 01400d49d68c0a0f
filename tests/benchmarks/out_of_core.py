"""From Zarr to Zarr, at 0.8 and 8 GB. Run: python -m tests.benchmarks.out_of_core

It needs 17 GB in the temporary folder, and deletes its files. Each run is a process of its own, so
that its peak memory is its own.
"""

import contextlib
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import xarray as xr
from distributed import Client, LocalCluster

import xhurst
from tests.measure import table

CALLS = {
    "local": lambda data: xhurst.local(data, kind="noise", window=501),
    "integrated": lambda data: xhurst.integrated(data, kind="noise"),
    "constancy_test": lambda data: xhurst.constancy_test(data, kind="noise"),
    "-data": lambda data: -data,  # what reading and writing cost alone
}
# Dimensions, shape at 0.8 GB, and chunks of 32 MB. The large case has ten times the first axis.
SHAPES = {
    "cube": (["time", "lat", "lon"], (5000, 100, 200), (2500, 40, 40)),
    "series": (["time"], (10**8,), (4 * 10**6,)),
}
STORED = {"compressors": None}  # noise does not compress


def write(path, name, factor):
    dims, (first, *others), chunks = SHAPES[name]
    noise = da.random.default_rng(0).standard_normal((factor * first, *others), chunks=chunks)
    xr.Dataset({"x": (dims, noise)}).to_zarr(path, encoding={"x": STORED}, consolidated=False)


def run(source, target, call, scheduler):
    """Print the seconds and the peak memory in GB of one analysis."""
    with contextlib.ExitStack() as stack:
        if scheduler == "cluster":
            options = {"threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": None}
            cluster = stack.enter_context(LocalCluster(n_workers=2, host="127.0.0.1", **options))
            stack.enter_context(Client(cluster))
            workers = {worker.pid for worker in cluster.workers.values()}
        data = xr.open_zarr(source, consolidated=False)
        os.sync()
        start = time.perf_counter()
        result = CALLS[call](data)
        result.to_zarr(target, encoding=dict.fromkeys(result, STORED), consolidated=False)
        os.sync()  # else the small result would only reach the page cache
        seconds = time.perf_counter() - start
        if scheduler == "cluster" and workers != {w.pid for w in cluster.workers.values()}:
            raise RuntimeError("A worker was restarted.")
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def measure(source, call, scheduler):
    target = source.with_name("result.zarr")
    command = [sys.executable, "-m", __spec__.name, source, target, call, scheduler]
    try:
        return [float(word) for word in subprocess.check_output(command).split()]
    finally:
        shutil.rmtree(target, ignore_errors=True)


def stores():
    rows = []
    for name in SHAPES:
        figures = {call: [] for call in CALLS}
        for factor in 1, 10:
            with tempfile.TemporaryDirectory() as folder:
                write(source := Path(folder, "data.zarr"), name, factor)
                for call, row in figures.items():
                    if factor == 1:
                        measure(source, call, "threads")  # compiles the kernels
                    row += measure(source, call, "threads")
                    row += measure(source, call, "cluster")[:1] if factor == 10 else []
        for call, (short, small, long, large, cluster) in figures.items():
            times = f"{short:.1f}", f"{long:.1f}", f"{long / short:.1f}"
            peaks = f"{small:.2f}", f"{large:.2f}", f"{large / small:.2f}"
            rows.append([name, f"`{call}`", *times, *peaks, f"{cluster:.1f}"])
    sizes = "at 0.8 GB", "at 8 GB"
    header = ["data", "call", *(f"s {s}" for s in sizes), "ratio", *(f"peak GB {s}" for s in sizes)]
    table([*header, "ratio", "s at 8 GB on two 1 GB workers"], rows)


def graphs():
    lazy = da.zeros((1_250_000, 1000, 1000), chunks=(12_500, 40, 32))
    data, rows = xr.DataArray(lazy, dims=["time", "lat", "lon"]), []
    for call, analysis in list(CALLS.items())[:-1]:
        start = time.perf_counter()
        tasks = len(analysis(data).__dask_graph__())
        rows.append(
            [f"`{call}`", f"{time.perf_counter() - start:.1f}", f"{tasks / lazy.npartitions:.1f}"]
        )
    table(
        [f"10 TB in {lazy.npartitions:,} chunks", "s to build the graph", "tasks per chunk"], rows
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        run(*sys.argv[1:])
    else:
        stores()
        graphs()
