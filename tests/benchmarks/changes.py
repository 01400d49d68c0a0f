"""The multiscale test, `changes` and alarms. Run: python -m tests.benchmarks.changes"""

import math
import time
import warnings
from functools import partial

import dask
import numba
import numbagg
import numpy as np
import xarray as xr

import xhurst
from tests.measure import table

RNG = np.random.default_rng(0)


def race(functions, repeats=7):
    """Return each function's least processor time, from runs in turn after one to warm up."""
    times = dict.fromkeys(functions, math.inf)
    for turn in range(repeats + 1):
        for name, function in functions.items():
            start = time.process_time()
            function()
            times[name] = min(times[name], time.process_time() - start) if turn else math.inf
    return times


def walks(series, n):
    return xr.DataArray(RNG.normal(size=(series, n)).cumsum(axis=1), dims=["series", "time"])


def against_a_moving_variance():
    steps = np.array([0.4, 0.6, 0.4, 0.6]).repeat(2500)
    stepped = xhurst.simulate.ito_mbm(10_000, steps, size={"series": 100}, seed=0)
    for title, x in {
        "1,000 × 10,000": walks(1000, 10_000),
        "the same, with three changes each": xr.concat([stepped] * 10, "series"),
        "5,000 × 2,000": walks(5000, 2000),
        "1 × 10⁷": walks(1, 10**7),
    }.items():
        test = partial(x.hurst.constancy_test, method="multiscale")
        base, *times = race(
            {
                "move_var": partial(numbagg.move_var, x.values, window=501),
                "test": test,
                "changes": x.hurst.changes,
            }
        ).values()
        yield title, f"{1e3 * base:.0f}", *(f"{own / base:.1f}" for own in times)


def by_length():
    for n in 10**4, 10**5, 10**6:
        short, long = walks(10**6 // n, n), walks(10**6 // n, 10 * n)
        row = [f"{n:,} to {10 * n:,}"]
        for call in partial(xhurst.constancy_test, method="multiscale"), xhurst.changes:
            times = race({"short": partial(call, short), "long": partial(call, long)})
            row.append(f"{times['long'] / times['short']:.1f}")
        yield row


def alarms():
    for series, size, count in (1, 1, 320), (1000, 1, 320), (1000, 1000, 4):
        x, calls = walks(series, 3000 + size * count).T.copy(), {}
        blocks = [x[i : i + size] for i in range(3000, len(x), size)]
        for alarm in None, 10**5:
            stream = xhurst.Stream(window=500, alarm=alarm)
            stream.update(x[:3000])
            calls[alarm] = lambda own=stream, blocks=blocks: [own.update(b) for b in blocks]
        plain, watched = race(calls, 5).values()
        yield f"{series:,} series, blocks of {size:,}", f"{watched / plain:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    numba.set_num_threads(1)
    dask.config.set(num_workers=1)
    header = ["multiscale test", "`changes`"]
    table(["series × samples", "`move_var`, ms", *header], against_a_moving_variance())
    table(["length", "multiscale test", "`changes`"], by_length())
    table(["stream", "with an alarm, against none"], alarms())
