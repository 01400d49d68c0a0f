"""Accuracy, time and memory of the simulators: python -m tests.benchmarks.simulate"""

import time
import tracemalloc
from functools import partial

import numpy as np

from tests.simulate import test_simulate_covariance as exact
from xhurst import simulate

NAMES = ("fbm", "ito_mbm", "mbm")


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def accuracy():
    rows = []
    for name, H in exact.CURVES.items():
        errors = [
            *exact.discrepancies(
                exact.model_of("ito_mbm", exact.N, H), exact.ito_covariance(H, 1.0)
            ),
            *exact.discrepancies(
                exact.model_of("mbm", exact.N, H), exact.mbm_covariance(exact.U, H)
            ),
        ]
        if np.ptp(H) == 0:
            model = exact.model_of("fbm", exact.N, H)
            errors.append(max(exact.discrepancies(model, exact.fbm_covariance(exact.U, H[0]))))
        rows.append([name, *(f"{error:.1e}" for error in errors), *["–"] * (5 - len(errors))])
    rows.append(["one loud cell", *(f"{error:.1e}" for error in exact.lone_cell_errors()), *"–––"])
    columns = [f"`{name}`, {what}" for name in NAMES[1:] for what in ("levels", "differences")]
    table(["H", *columns, "`fbm`, both"], rows)

    rows = [
        [
            f"{first} → {second}",
            *(f"{error:.1e}" for error in exact.long_step_errors(first, second)),
        ]
        for first, second in ((0.05, 0.95), (0.95, 0.05))
    ]
    table(["step in H, n = 2¹⁸", "Var X(1)", "variance of second differences"], rows)


def call(name, n, **options):
    """The hardest case for the multifractional motions: H drawn anew at every step."""
    H = 0.7 if name == "fbm" else np.random.default_rng(0).uniform(0.05, 0.95, n)
    return partial(getattr(simulate, name), n, H, seed=1, **options)


def seconds(function):
    times = []
    for _ in range(3):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed():
    rows = []
    for paths, n in ((1, 2**18), (1, 3 * 2**18), (1, 10 * 2**18), (2000, 256), (2000, 16_384)):
        calls = [call(name, n, size={"path": paths}) for name in NAMES]
        times = [seconds(function) for function in calls]
        cells = [f"{t:.3f} s, {megabytes(f):.0f} MB" for t, f in zip(times, calls, strict=True)]
        rows.append([f"{paths:,} × {n:,}", *cells, f"{times[1] / times[0]:.1f}"])
    table(["paths × n", *(f"`{name}`" for name in NAMES), "time of `ito_mbm` / `fbm`"], rows)


def graphs():
    rows = []
    for chunks in ("auto", 10):
        build = call("ito_mbm", 4096, size={"y": 1000, "x": 1000}, chunks=chunks)
        rows.append([f"`{chunks!r}`", f"{build().data.npartitions:,}", f"{seconds(build):.3f} s"])
    table(["`chunks`, for 1,000 × 1,000 paths of 4,096", "blocks", "time to build"], rows)


if __name__ == "__main__":
    accuracy()
    speed()
    graphs()
