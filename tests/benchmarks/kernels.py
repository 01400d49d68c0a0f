"""What each group of kernels gains. Run: python -m tests.benchmarks.kernels [group ...]"""

import sys
import warnings
from functools import partial
from unittest import mock

import dask
import numpy as np
import xarray as xr

import xhurst
from tests.measure import race, table
from xhurst import kernels

RNG = np.random.default_rng(0)
NOISE = xr.DataArray(RNG.normal(size=(200, 10_000)), dims=["series", "time"])
PATH, HOLES = NOISE.cumsum("time"), NOISE.where(RNG.random(NOISE.shape) > 0.05)
SHORT = xr.DataArray(HOLES.values.reshape(-1, 500), dims=NOISE.dims)
LATE = PATH.where(np.arange(10_000) % 2500 > 600)
SPIKY = xr.DataArray(RNG.standard_t(2, NOISE.shape).cumsum(axis=1), dims=NOISE.dims)
TICKS = xr.DataArray(PATH.values.ravel(), {"time": RNG.exponential(size=PATH.size).cumsum()})
local = partial(xhurst.local, PATH, window=501)

GROUPS = {
    "ratio": ["fields"],
    "copying": ["gather", "scatter", "running_sum"],
    "cells": ["sum", "lag_sums", "pair_sums"],
    "windows": ["moving_sum", "interpolate"],
    "increments": ["logarithm", "unbridged_squares", "pair_fields", "ratio_estimate", "log_terms"],
    "octaves": ["mean_slope", "slope_variance"],
    "report": ["local_report", "look_up"],
    "nugget": ["gauss_newton"],
    "direct_fit": ["direct_fit"],
    "bridging": ["bridged_squares"],
    "posterior": ["series_by_series"],
    "stretches": ["stretches_of_design"],
    "triples": ["sums_at_lag"],
    "fluctuation": ["residual_variances", "rescaled_ranges"],
    "simulation": ["advance"],
    "compiling": ["compiled"],  # the functions that are compiled as they are
}
CASES = [
    ("ratio", "`local`", local),
    ("copying", "`integrated`", PATH.hurst.integrated),
    ("cells", "`scaling`", PATH.hurst.scaling),
    ("windows", '`"log"`', partial(local, method="log")),
    ("increments", '`"log"`', partial(local, method="log")),
    ("octaves", '`"multiscale"`', partial(local, method="multiscale")),
    ("report", '`"log"`, full', partial(local, method="log", full=True)),
    ("nugget", '`"nugget"`', partial(local, method="nugget")),
    (
        "direct_fit",
        "`degree=3`, long holes",
        partial(LATE.hurst.local, window=501, degree=3, side="past", min_periods=20),
    ),
    (
        "bridging",
        '`"auto"`, noise with holes',
        partial(HOLES.hurst.overall, kind="noise", method="auto"),
    ),
    (
        "posterior",
        '`"auto"`, 4,000 × 500 with holes',
        partial(SHORT.hurst.overall, kind="noise", method="auto"),
    ),
    ("stretches", '`"auto"`, trailing', partial(local, method="auto", side="past")),
    ("triples", '`gaps="uneven"`', partial(TICKS.hurst.overall, method="auto", gaps="uneven")),
    ("fluctuation", "`dfa`", PATH.hurst.dfa),
    ("simulation", "`ito_mbm`", partial(xhurst.simulate.ito_mbm, 10_000, 0.7, size={"path": 200})),
    ("compiling", "`changes`", PATH.hurst.changes),
    ("compiling", "`despike`, heavy tails", SPIKY.hurst.despike),
]


def without(group, call):
    find = kernels._find

    def find_others(module, name):
        if name not in GROUPS[group]:
            return find(module, name)
        return (lambda function: function) if name == "compiled" else lambda *_: NotImplemented

    with mock.patch.object(kernels, "_find", find_others):
        call()


def rows():
    for group, title, call in CASES:
        if group in sys.argv or len(sys.argv) == 1:
            times = race({"with": call, "without": partial(without, group, call)}, 4)
            yield f"`{group}`", title, f"{times['without'] / times['with']:.1f}"


if __name__ == "__main__":
    dask.config.set(num_workers=1)
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    table(["kernels", "call", "time without them, over that with them"], rows())
