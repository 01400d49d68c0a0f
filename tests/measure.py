"""Shared by the benchmarks and the studies."""

import time

import numpy as np
import scipy


def best(function, repeats=7):
    """Return the shortest of several runs in seconds, after one that warms the caches."""
    return race({"": function}, repeats)[""]


def race(functions, repeats=15, clock=time.perf_counter):
    """Time functions in turn, so that a busy moment slows all of them, and keep each one's best."""
    times = {name: [] for name in functions}
    for _ in range(repeats + 1):
        for name, function in functions.items():
            start = clock()
            function()
            times[name].append(clock() - start)
    return {name: min(runs[1:]) for name, runs in times.items()}


def table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def by_convolution(x, window, axis):
    """The default local estimate of complete paths, with its window sums by FFT."""
    x = np.moveaxis(x, axis, -1)
    B = window // 2 + 1
    kernel = (1 - (np.arange(1 - B, B) / B) ** 2)[(None,) * (x.ndim - 1)]
    sums = []
    for lag in 1, 2:
        squares = np.zeros_like(x)
        squares[..., 4:] = (
            x[..., 4:] - 2 * x[..., 4 - lag : -lag] + x[..., 4 - 2 * lag : -2 * lag]
        ) ** 2
        sums.append(scipy.signal.oaconvolve(squares, kernel, "same", axes=-1))
    return np.moveaxis(np.clip(0.5 * np.log2(sums[1] / sums[0]), 0, 1), -1, axis)
