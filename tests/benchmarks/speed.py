"""Speed and memory in memory, as ratios within one run.

Run: python -m tests.benchmarks.speed [part ...]
For AVX2 alone, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx2,+fma.
"""

import itertools
import sys
import tracemalloc
import warnings
from functools import partial
from unittest import mock

import dask
import numba
import numbagg
import numpy as np
import pandas as pd
import xarray as xr

import xhurst
from tests import uneven
from tests.measure import race, table

RNG = np.random.default_rng(0)
KINDS = "path", "price", "noise"


def layouts(values):
    """The same series, stored with time last and with time first."""
    last = xr.DataArray(values, dims=["series", "time"])
    return last, last.T.copy(data=np.ascontiguousarray(last.T))


def walks(series, n):
    return layouts(RNG.normal(size=(series, n)).cumsum(axis=1))


def local(x, window=501, **options):
    return partial(xhurst.local, x, window=window, **options)


def overall(x, **options):
    return partial(xhurst.overall, x, **options)


CALLS = {
    "`local`": local,
    "`scale=32`": partial(local, scale=32),
    "`full=True`": partial(local, full=True),
    "`degree=1`": partial(local, degree=1),
    '`"log"`': partial(local, method="log"),
    '`"multiscale"`': partial(local, method="multiscale"),
    '`"multiscale"`, full': partial(local, method="multiscale", full=True),
    '`"multiscale"`, full, `step=50`': partial(local, method="multiscale", full=True, step=50),
    '`"nugget"`, full': partial(local, method="nugget", full=True),
    '`"auto"`, full': partial(local, method="auto", full=True),
    '`"auto"`, full, window 2,001': partial(local, window=2001, method="auto", full=True),
    '`"auto"`, full, `band="change"`': partial(local, method="auto", full=True, band="change"),
    "the same, window 2,001": partial(local, window=2001, method="auto", full=True, band="change"),
    '`"auto"`, `side="past"`, window 500': partial(local, window=500, method="auto", side="past"),
    "`overall`": overall,
    '`overall`, `"auto"`, full': partial(overall, method="auto", full=True),
    "`scaling`": lambda x, **options: partial(xhurst.scaling, x, **options),
    "`integrated`": lambda x, **options: partial(xhurst.integrated, x, **options),
    "`constancy_test`": lambda x, **options: partial(xhurst.constancy_test, x, **options),
    '`constancy_test`, `"auto"`': lambda x, **options: partial(
        xhurst.constancy_test, x, method="auto", **options
    ),
    "`changes`": lambda x, **options: partial(xhurst.changes, x, **options),
    '`changes`, `"auto"`': lambda x, **options: partial(
        xhurst.changes, x, method="auto", **options
    ),
}


def calls():
    """Each call's time over that of `numbagg.move_var`, with time last / first."""
    steps = RNG.normal(size=(1000, 10_000))
    path = steps.cumsum(axis=1)
    data = dict(zip(KINDS, map(layouts, (path, 50 * np.exp(path / 100), steps)), strict=True))
    rows = []
    for name, call in CALLS.items():
        each = {(k, i): call(data[k][i], kind=k) for k, i in itertools.product(KINDS, (0, 1))}
        times = race({"": partial(numbagg.move_var, path, window=501)} | each, 4)
        ratios = [" / ".join(f"{times[k, i] / times['']:.1f}" for i in (0, 1)) for k in KINDS]
        rows.append([name, *ratios, f"{1e3 * times['']:.0f}"])
    table(["call", *KINDS, "`move_var`, ms"], rows)


def compare(title, base, others, repeats=9):
    times = race({title: base} | others, repeats)
    for name in others:
        yield name, f"{1e3 * times[name]:.3g}", title, f"{times[name] / times[title]:.2f}"


def shapes():
    x, _ = walks(1000, 10_000)
    land = xr.DataArray(RNG.random(1000) < 0.3, dims="series")
    yield from compare(
        "`local`",
        local(x),
        {
            "window 5,001": local(x, 5001),
            "5 % missing": local(x.where(RNG.random(x.shape) >= 0.05)),
            "30 % land": local(x.where(~land)),
        },
    )
    x = walks(1, 4 * 10**7)[0][0]
    longer = {f"one series, window {w:,}": local(x, w) for w in (50_001, 10**7 + 1)}
    yield from compare("window 501", local(x), longer, 3)
    x, _ = walks(20_000, 500)
    holes = x.where(RNG.random(x.shape) >= 0.05)
    auto = {
        '`"auto"`, full, on 20,000 × 500': overall(x, method="auto", full=True),
        "the same, `borrow=True`": overall(x, method="auto", full=True, borrow=True),
        "the same, 5 % missing": overall(holes, method="auto", full=True),
    }
    yield from compare("`move_var`", partial(numbagg.move_var, x.values, window=251), auto, 3)


def ticks():
    """Ten million uneven samples, in windows of a day."""
    for spacing in "Poisson", "bursts":
        steps = uneven.STEPS[spacing](RNG, 10**7)
        time = np.datetime64("2024", "ns") + (1e9 * steps.cumsum()).astype("m8[ns]")
        x = xr.DataArray((np.sqrt(steps) * RNG.normal(size=steps.size)).cumsum(), {"time": time})
        options = {"method": "auto", "gaps": "uneven"}
        each = {
            f"{spacing}, `overall`": overall(x, **options),
            f"{spacing}, `changes`": partial(xhurst.changes, x, **options),
            f"{spacing}, `local`": local(x, "1D", **options),
            f"{spacing}, `overall` of a fifth": overall(x[: 2 * 10**6], **options),
        }
        yield from compare("`move_var`", partial(numbagg.move_var, x.values, window=501), each, 2)


def cleaning():
    """On ten million samples, so that 10 ms are 1 ns for each."""
    n = 10**7
    x = walks(1, n)[0][0].assign_coords(time=pd.date_range("2000", periods=n, freq="min"))
    calls = {
        "`anomalies`, one series of minutes": x.hurst.anomalies,
        "`despike`, the same": x.hurst.despike,
    }
    yield from compare("`move_var`", partial(numbagg.move_var, x.values, window=501), calls, 3)


def overheads():
    x, _ = walks(1000, 10_000)

    def unchecked():
        with mock.patch("xhurst.analysis.pipeline.give_warnings"):
            local(x)()

    yield from compare("without them", unchecked, {"`local`, with the checks": local(x)}, 25)
    small = x[0, :1000]
    rolling = small.rolling(time=101, center=True).var
    yield from compare(
        "xarray's rolling variance", rolling, {"1,000 samples": local(small, 101)}, 200
    )


def ticking(series, window, method, ticks):
    """Return a function that gives a filled stream some ticks, rebuilding its sums beforehand."""
    x = walks(series, window + 1 + 4 * ticks)[0].squeeze()
    stream, rows = xhurst.Stream(window=window, method=method), iter(range(window + 1, 10**9))
    for part in slice(window), slice(window, window + 1):
        stream.update(x.isel(time=part))
    return lambda: [stream.update(x.isel(time=[next(rows)])) for _ in range(ticks)]


def streams():
    """The mean time of a tick, over enough of them to pay for all that is done now and then."""
    rows = []
    for method in "ratio", "log", "multiscale", "nugget":
        cases = {(1, 500): 500, (1000, 500): 500, (1000, 5000): 2500}
        times = race({case: ticking(*case, method, ticks) for case, ticks in cases.items()}, 2)
        rows.append([f'`"{method}"`', *(f"{1e3 * times[c] / cases[c]:.2f}" for c in cases)])
    table(["ms per tick", "1 series, window 500", "1,000, window 500", "1,000, window 5,000"], rows)


def scaling_out():
    def on_two(call):
        with dask.config.set(num_workers=2):
            call()

    x, _ = walks(4000, 10_000)
    # Blocks of 32 MB, each contiguous as if read from a file, and cut along time too.
    lazy = x.chunk(series=800, time=5000)
    lazy = lazy.copy(data=lazy.data.map_blocks(np.ascontiguousarray)).persist()
    others = {
        "two cores": partial(on_two, local(x)),
        "Dask, `persist`": lambda: local(lazy)().persist(),
        "Dask, `compute`": lambda: local(lazy)().compute(),
    }
    yield from compare("one core, in memory", local(x), others, 15)


def memory():
    x, _ = walks(1000, 10_000)
    local(x)()
    tracemalloc.start()
    result = local(x)()
    extra = tracemalloc.get_traced_memory()[1] - result.nbytes
    tracemalloc.stop()
    yield (
        "memory beyond the result",
        f"{extra / 1e6:.1f} MB",
        "the input",
        f"{extra / x.nbytes:.2f}",
    )


if __name__ == "__main__":
    numba.set_num_threads(1)
    dask.config.set(num_workers=1)
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    parts = calls, streams, shapes, ticks, cleaning, overheads, scaling_out, memory
    wanted = [part for part in parts if part.__name__ in sys.argv or len(sys.argv) == 1]
    if rows := [row for part in wanted for row in part() or ()]:
        table(["case", "ms", "against", "ratio"], rows)
