"""From Zarr to Zarr, at 0.8 to 8 GB. Run: python -m tests.benchmarks.out_of_core [job ...]

It needs Linux and 60 GB in the temporary folder, and deletes its files. Each run is a process of
its own, so that its peak memory is its own.
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xhurst
from tests.measure import table


def local(x, window=501, **options):
    return xhurst.local(x, kind="noise", window=window, **options)


def call(name, x, **options):
    return getattr(xhurst, name)(x, kind="noise", **options)


def anomalies(x):
    return xhurst.anomalies(x, periods=12)


def at_random_times(x):
    times = np.random.default_rng(0).exponential(size=x.sizes["time"]).cumsum()
    return x.assign_coords(time=times)


def pair(x):
    return [local(x), call("constancy_test", x)]


UNEVEN = {"method": "multiscale", "gaps": "uneven"}
# Each gives results to write to one store.
JOBS = {
    "negate": lambda x: [-x],  # what reading and writing cost alone
    "local": lambda x: [local(x)],
    "step": lambda x: [local(x, step=7)],
    "full": lambda x: [local(x, full=True)],
    "nugget": lambda x: [local(x, method="nugget", step=7)],
    "integrated": lambda x: [call("integrated", x)],
    "test": lambda x: [call("constancy_test", x)],
    "auto": lambda x: [call("overall", x, method="auto")],
    "local-auto": lambda x: [local(x, 2001, method="auto")],
    "uneven": lambda x: [xhurst.local(at_random_times(x), window=2000, **UNEVEN)],
    "scaling": lambda x: [call("scaling", x)],
    "mean+test": lambda x: [local(x).mean(), call("constancy_test", x)],
    "mean+integrated": lambda x: [local(x).mean(), call("integrated", x).mean()],
    "local+integrated": lambda x: [local(x), call("integrated", x)],
    "local+auto": lambda x: [local(x), call("overall", x, method="auto")],
    "changes+dfa": lambda x: [call("changes", x), call("dfa", x)],
    "variables": lambda x: [local(xr.Dataset({"a": x, "b": 2 * x}))],
    "anomalies,test": lambda x: [call("constancy_test", anomalies(x))],
    "anomalies,local+test": lambda x: pair(anomalies(x)),
    "anomalies,auto": lambda x: [call("overall", anomalies(x), method="auto")],
    "trend": lambda x: [xhurst.trend(x, periods=12)],
    "despike,local": lambda x: [local(xhurst.despike(x))],
}
# Dimensions, shape at 0.8 GB, and chunks of 32 MB. Larger cases have a longer first axis.
SHAPES = {
    "cube": (["time", "lat", "lon"], (5000, 100, 200), (2500, 40, 40)),
    "series": (["time"], (10**8,), (4 * 10**6,)),
}
STORED = {"compressors": None}  # noise does not compress


def write(path, name, factor):
    dims, (first, *others), chunks = SHAPES[name]
    noise = da.random.default_rng(0).standard_normal((factor * first, *others), chunks=chunks)
    xr.Dataset({"x": (dims, noise)}).to_zarr(path, encoding={"x": STORED}, consolidated=False)


def usage():
    """Return the CPU seconds and the peak GB of this process."""
    # Not getrusage, whose peak a process inherits from its parent.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return time.process_time(), int(peak) * 1024 / 1e9


def gathered(results):
    parts = [own if isinstance(own, xr.Dataset) else own.to_dataset(name="x") for own in results]
    parts = [own.drop_vars(own.coords) for own in parts]
    return xr.Dataset({f"{k}{i}": v for i, own in enumerate(parts) for k, v in own.items()})


def run(source, target, job, scheduler):
    """Print the CPU seconds of one job, and the peak GB of this process or of a worker."""
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(num_workers=2))
        if on_cluster := scheduler == "cluster":
            options = {"threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": None}
            cluster = stack.enter_context(LocalCluster(n_workers=2, host="127.0.0.1", **options))
            client = stack.enter_context(Client(cluster))
            workers = {worker.pid for worker in cluster.workers.values()}
        start, _ = usage()
        result = gathered(JOBS[job](xr.open_zarr(source, consolidated=False).x))
        result.to_zarr(target, encoding=dict.fromkeys(result, STORED), consolidated=False)
        seconds, peak = usage()
        if on_cluster:
            if workers != {worker.pid for worker in cluster.workers.values()}:
                raise RuntimeError("A worker was restarted.")
            peak = max(own for _, own in client.run(usage).values())
    print(seconds - start, peak)


def measure(source, job, scheduler):
    target = source.with_name("result.zarr")
    command = [sys.executable, "-m", __spec__.name, "--run", source, target, job, scheduler]
    try:
        return [float(word) for word in subprocess.check_output(command, timeout=600).split()]
    except subprocess.SubprocessError:
        return [float("nan")] * 2
    finally:
        shutil.rmtree(target, ignore_errors=True)


def stores(jobs, shapes, factors, schedulers):
    """Peak memory hardly depends on what else the machine does, and nor do CPU seconds."""
    for name in shapes:
        cells, header = {job: [] for job in jobs}, [name]
        for factor in factors:
            with tempfile.TemporaryDirectory() as folder:
                write(source := Path(folder, "data.zarr"), name, factor)
                for scheduler in schedulers:
                    header.append(f"{0.8 * factor:.1f} GB, {scheduler}")
                    for job, row in cells.items():
                        seconds, peak = measure(source, job, scheduler)
                        cost = f", {seconds:.0f} s" if scheduler == "threads" else ""
                        row.append(f"{peak:.2f} GB{cost}")
                        print(name, header[-1], job, row[-1], file=sys.stderr)
        table(header, [[job, *row] for job, row in cells.items()])


def compile_kernels(jobs):
    """Fill the cache on disk, since compiling takes memory too."""
    for dims, _, chunks in SHAPES.values():
        shape = (10_000, *[4] * (len(dims) - 1))
        noise = da.random.default_rng(0).standard_normal(shape, chunks=(2500, *chunks[1:]))
        with warnings.catch_warnings(action="ignore"):
            dask.compute(*(JOBS[job](xr.DataArray(noise, dims=dims)) for job in jobs))


def graphs():
    lazy = da.zeros((125_000, 1000, 10_000), chunks=(12_500, 40, 32))
    data, rows = xr.DataArray(lazy, dims=["time", "lat", "lon"]), []
    for job in "local", "integrated", "test", "anomalies,test":
        start = time.process_time()
        tasks = len(JOBS[job](data)[0].__dask_graph__())
        rows.append([job, f"{time.process_time() - start:.1f}", f"{tasks / lazy.npartitions:.1f}"])
    table(
        [f"10 TB in {lazy.npartitions:,} chunks", "s to build the graph", "tasks per chunk"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=" ".join(JOBS))
    parser.add_argument("--shapes", nargs="+", default=list(SHAPES), choices=SHAPES)
    parser.add_argument("--sizes", nargs="+", default=[1, 4, 10], type=int, help="times 0.8 GB")
    parser.add_argument("--on", nargs="+", default=["threads"], choices=["threads", "cluster"])
    parser.add_argument("--graphs", action="store_true", help="only build the graphs of 10 TB")
    parser.add_argument("--run", nargs=4, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.run:
        run(*given.run)
    elif given.graphs:
        graphs()
    else:
        compile_kernels(given.jobs)
        stores(given.jobs, given.shapes, given.sizes, given.on)
