"""The wait before a first result. Run: python -m tests.benchmarks.startup"""

import os
import subprocess
import sys
import tempfile

from tests.measure import table

PROGRAM = """
import time, numpy, xarray, dask.array
data = xarray.DataArray(numpy.random.default_rng(0).normal(size=1000).cumsum(), dims="time")
start = time.perf_counter()
import xhurst
data.hurst.local()
print(time.perf_counter() - start)
"""


def seconds(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = seconds(folder), min(seconds(folder) for _ in range(5))
    rows = [["cold", f"{cold:.1f}"], ["warm", f"{warm:.2f}"]]
    table(["cache", "seconds beyond importing xarray and Dask"], rows)
