"""The CPU time of a stream's tick, on average and at its slowest.

Run: python -m tests.benchmarks.ticks [window ...]
The streams take each tick in turn, so that a busy machine slows them alike.
"""

import sys
import time
import warnings

import dask
import numpy as np
import xarray as xr

import xhurst
from tests.measure import table

SERIES, METHODS = 1000, ("multiscale", "auto")
# "auto" has by then the longest history that it keeps, and the ticks include a stage of learning.
PAST, TICKS = 6000, 512


def tick_times(window):
    steps = np.random.default_rng(0).standard_t(4, (PAST + 32 + TICKS, SERIES))
    x = xr.DataArray(steps.cumsum(axis=0), {"series": np.arange(SERIES)}, ["time", "series"])
    streams = {method: xhurst.Stream(window=window, method=method) for method in METHODS}
    for stream in streams.values():
        # The second block makes the window's sums, and any kernel that is still to be compiled.
        for rows in slice(PAST), slice(PAST, PAST + 32):
            stream.update(x[rows])
    times = {method: [] for method in METHODS}
    for row in range(PAST + 32, len(x)):
        tick = x[row : row + 1]
        for method, stream in streams.items():
            start = time.process_time()
            stream.update(tick)
            times[method].append(1e3 * (time.process_time() - start))
    return times


def main(windows):
    rows = []
    for window in windows:
        times = tick_times(window)
        for method, own in times.items():
            ratio = np.mean(own) / np.mean(times["multiscale"])
            figures = (f"{f(own):.1f}" for f in (np.median, np.mean, np.max))
            rows.append([f"{window:,}", f'`"{method}"`', *figures, f"{ratio:.1f}"])
    table(["window", "method", "median, ms", "mean", "slowest", "ratio of the means"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    with dask.config.set(num_workers=1):
        main([int(window) for window in sys.argv[1:]] or [250, 500, 2000])
