"""Speed and memory in memory, as ratios within one run. Run: python -m tests.benchmarks.speed"""

import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import numba
import numbagg
import numpy as np
import xarray as xr

import xhurst
from tests.measure import by_convolution, race, table

RNG = np.random.default_rng(0)


def walks(series, n):
    """The same random walks, stored with time last and with time first."""
    last = xr.DataArray(RNG.normal(size=(series, n)).cumsum(axis=1), dims=["series", "time"])
    return {"time last": last, "time first": last.T.copy(data=np.ascontiguousarray(last.T))}


def local(x, window=501, **options):
    return partial(xhurst.local, x, window=window, **options)


def compare(title, base, others, repeats=15):
    """Yield a row for each of `others`, a name → (function, the most that its ratio should be)."""
    times = race({title: base} | {name: call for name, (call, _) in others.items()}, repeats)
    for name, (_, target) in others.items():
        shown = f"{1e3 * times[name]:.0f}", title, f"{1e3 * times[title]:.0f}"
        yield name, *shown, f"{times[name] / times[title]:.2f}", f"≤ {target}" if target else ""


def kernel():
    data = walks(1000, 10_000)
    values = data["time last"].values
    ours = {f"`local`, {layout}": (local(x), 1.5) for layout, x in data.items()}
    yield from compare("`numbagg.move_var`", lambda: numbagg.move_var(values, window=501), ours)
    ours = {name: (call, round(1 / 6, 2)) for name, (call, _) in ours.items()}
    yield from compare("by `oaconvolve`", lambda: by_convolution(values, 501, 1), ours, 5)
    for layout, x in data.items():
        yield from compare(
            "window 51", local(x, 51), {f"window 5,001, {layout}": (local(x, 5001), 1.5)}
        )


def variants():
    for layout, x in walks(1000, 10_000).items():
        land = xr.DataArray(RNG.random(1000) < 0.3, dims="series")
        calls = {
            "5 % missing": (local(x.where(RNG.random(x.shape) >= 0.05)), 2),
            "30 % land": (local(x.where(~land)), 2),
            "multiscale": (local(x, method="multiscale"), 8),
        }
        if layout == "time last":
            calls["log"] = local(x, method="log"), None
            calls["degree 1"] = local(x, degree=1), None
            calls["`full=True`"] = local(x, full=True), None
        yield from compare("`local`", local(x), {f"{k}, {layout}": v for k, v in calls.items()}, 7)


def time_axis():
    x = walks(1, 10**7)["time last"][0]
    stamped = x.assign_coords(time=np.arange(10**7).astype("M8[s]"))
    yield from compare(
        "no coordinate", local(x), {"one series with 10⁷ stamps": (local(stamped), 1.2)}
    )


def long_windows():
    x = walks(1, 4 * 10**7)["time last"][0]
    calls = {f"one series, window {w:,}": (local(x, w), None) for w in (50_001, 500_001, 10**7 + 1)}
    yield from compare("window 501", local(x), calls, 5)


def inference():
    for layout, x in walks(10_000, 2000).items():
        calls = {
            name: (getattr(x.hurst, name), 1)
            for name in ("overall", "integrated", "constancy_test")
        }
        for null in "linear", "increasing":
            calls[f'goodness_of_fit("{null}")'] = partial(x.hurst.goodness_of_fit, null), 10
        yield from compare(
            "`local`", x.hurst.local, {f"`{k}`, {layout}": v for k, v in calls.items()}, 7
        )


def large():
    many = walks(4000, 10_000)
    return {f"4,000 series, {k}": x for k, x in many.items()} | {
        "one series": walks(1, 4 * 10**7)["time last"][0]
    }


def cores():
    def on_two(call):
        with dask.config.set(num_workers=2):
            call()

    for name, x in large().items():
        two = partial(on_two, local(x)), round(1 / 1.7, 2)
        yield from compare("one core", local(x), {f"two cores, {name}": two}, 40)
    # What the machine's memory allows: a copy, too, reads as much and writes as much.
    with ThreadPoolExecutor(2) as pool:
        halves = np.array_split(x.values, 2)
        copies = {"two cores, a plain copy": (lambda: list(pool.map(np.copy, halves)), None)}
        yield from compare("one core", x.values.copy, copies, 40)


def through_dask():
    for name, x in large().items():
        # Blocks of 32 MB, each contiguous as if read from a file, and cut along time too.
        chunks = {"series": 800, "time": 5000} if x.ndim == 2 else {"time": 4 * 10**6}
        lazy = x.chunk(chunks)
        lazy = lazy.copy(data=lazy.data.map_blocks(np.ascontiguousarray)).persist()
        calls = {
            f"Dask, `persist`, {name}": (lambda lazy=lazy: local(lazy)().persist(), 1.3),
            f"Dask, `compute`, {name}": (lambda lazy=lazy: local(lazy)().compute(), None),
        }
        yield from compare("in memory", local(x), calls, 25)


def memory():
    for layout, x in walks(1000, 10_000).items():
        tracemalloc.start()
        with ThreadPoolExecutor(1) as pool:  # a new thread has no scratch left from earlier calls
            result = pool.submit(local(x)).result()
        extra = tracemalloc.get_traced_memory()[1] - result.nbytes
        tracemalloc.stop()
        sizes = f"{extra / 1e6:.1f} MB", "the input", f"{x.nbytes / 1e6:.0f} MB"
        yield f"memory beyond the result, {layout}", *sizes, f"{extra / x.nbytes:.2f}", "≤ 0.25"


if __name__ == "__main__":
    numba.set_num_threads(1)
    dask.config.set(num_workers=1)
    parts = [kernel, memory, variants, time_axis, long_windows, inference, cores, through_dask]
    rows = [
        row for part in parts if part.__name__ in sys.argv or len(sys.argv) == 1 for row in part()
    ]
    table(["call", "ms", "against", "ms", "ratio", "target"], rows)
