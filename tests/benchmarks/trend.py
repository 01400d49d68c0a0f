"""The cost of `trend`, beside that of its parts: python -m tests.benchmarks.trend

For its memory: python -m tests.benchmarks.out_of_core trend anomalies,auto
"""

import time
import warnings
from functools import partial

import dask
import numpy as np
import pandas as pd
import xarray as xr

import xhurst
from tests.measure import race, table


def record(n, series, freq, missing=0.0):
    rng = np.random.default_rng(0)
    x = xhurst.simulate.fgn(n, 0.75, size={"cell": series}, seed=rng).transpose("time", ...)
    x = x.assign_coords(time=pd.date_range("1950", periods=n, freq=freq))
    return x.where(xr.DataArray(rng.random(x.shape) >= missing, dims=x.dims)) if missing else x


CASES = {
    "1 × 2,000 months": lambda: record(2000, 1, "MS"),
    "1 × 2,000,000 minutes": lambda: record(2_000_000, 1, "min"),
    "200 × 15,000 days": lambda: record(15_000, 200, "D"),
    "10,000 × 500 months": lambda: record(500, 10_000, "MS"),
    "the same in 8 chunks": lambda: record(500, 10_000, "MS").chunk(time=250, cell=2500),
    "2,500 × 500 months, 10 % missing": lambda: record(500, 2500, "MS", 0.1),
    "12,000 × 100 months": lambda: record(100, 12_000, "MS"),
}


def parts(x):
    return x.hurst.anomalies().hurst.overall(method="auto", kind="noise").compute()


def whole(x):
    return x.hurst.trend().compute()


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    dask.config.set(num_workers=2)
    rows = []
    for name, case in CASES.items():
        x = case()
        calls = {call: partial(call, x) for call in (parts, whole)}
        base, own = race(calls, repeats=5, clock=time.process_time).values()
        rows.append([name, f"{1e3 * base:.0f}", f"{1e3 * own:.0f}", f"{own / base:.2f}"])
    table(["CPU ms", '`anomalies`, `overall(method="auto")`', "`trend`", "ratio"], rows)
