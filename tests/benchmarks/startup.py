"""The wait before a first result, with an empty cache. Run: python -m tests.benchmarks.startup"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.measure import table

PROGRAM = """
import sys, time, warnings, numpy, xarray, dask.array, matplotlib.pyplot
warnings.simplefilter("ignore")
x = xarray.DataArray(numpy.random.default_rng(0).normal(size={shape}).cumsum(1), dims=["s", "time"])
start = time.perf_counter()
import xhurst
{call}
print(time.perf_counter() - start, "xhurst.kernels.compiling" in sys.modules)
"""
SHAPES = (1, 5000), (1, 10**6), (2000, 500)
CALLS = [
    "x.hurst.local()",
    'x.hurst.local(method="multiscale", full=True)',
    'x.hurst.local(method="nugget", full=True)',
    'x.hurst.local(method="auto", full=True)',
    'x.hurst.overall(method="auto", full=True)',
    'x.hurst.changes(method="auto")',
    "x.hurst.scaling(full=True)",
    "x.hurst.integrated(full=True)",
    "x.hurst.constancy_test()",
    'x.hurst.goodness_of_fit("linear")',
    "x.hurst.changes()",
    "x.hurst.select_window()",
    "x.hurst.dfa()",
    "x.hurst.rescaled_range()",
    "x.hurst.despike()",
    "x.hurst.anomalies(periods=12)",
    "xhurst.Stream(window=200, alarm=10**5).update(x)",
    "x.hurst.plot()",
]


def fresh(*arguments):
    """Run Python in an empty folder, which is also numba's cache, and return what it prints."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLBACKEND": "Agg"}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, env=environment, cwd=folder, text=True)


def first_answer(call, shape):
    seconds, compiled = fresh("-c", PROGRAM.format(call=call, shape=shape)).split()
    return f"{float(seconds):.1f}" + " (compiled)" * (compiled == "True")


if __name__ == "__main__":
    rows = ([f"`{call}`", *(first_answer(call, shape) for shape in SHAPES)] for call in CALLS)
    table(["seconds, with importing xhurst", *(f"{s:,} × {n:,}" for s, n in SHAPES)], rows)
    rows = ([f"`{call}`", first_answer(call, (200, 10_000))] for call in CALLS)
    table(["seconds, with compiling", "200 × 10,000"], rows)
    start = time.perf_counter()
    fresh(Path(__file__).parents[2] / "examples" / "quickstart.py")
    print(f"The whole quickstart: {time.perf_counter() - start:.1f}")
