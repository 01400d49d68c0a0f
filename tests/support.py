"""Data, strategies and assertions that the tests share."""

import warnings
from contextlib import contextmanager
from unittest import mock

import dask
import numpy as np
import xarray as xr
from hypothesis import strategies as st

import xhurst
from xhurst import kernels
from xhurst.estimators.variogram import Variogram

KINDS = ["path", "price", "noise"]
KERNELS = ["epanechnikov", "uniform", "triangular", "biweight"]
SIDES = ["both", "past", "future"]
LABELS = ["change_point", "earliest", "latest"]  # the fields that hold labels of time

# Every analysis, with all that it can return.
ANALYSES = {
    "local": lambda x, **kw: xhurst.local(x, window=41, full=True, **kw),
    "local plain": lambda x, **kw: xhurst.local(x, window=41, **kw).to_dataset(),
    "local multiscale": lambda x, **kw: xhurst.local(
        x, window=61, method="multiscale", full=True, **kw
    ),
    "overall": lambda x, **kw: xhurst.overall(x, full=True, **kw),
    "overall multiscale": lambda x, **kw: xhurst.overall(x, method="multiscale", full=True, **kw),
    "overall auto": lambda x, **kw: xhurst.overall(x, method="auto", full=True, **kw),
    "scaling": lambda x, **kw: xhurst.scaling(x, scales=[1, 3], full=True, **kw),
    "integrated": lambda x, **kw: xhurst.integrated(x, full=True, **kw),
    "constancy": lambda x, **kw: xhurst.constancy_test(x, **kw),
    "goodness": lambda x, **kw: xhurst.goodness_of_fit(x, "linear", **kw),
    # So lenient that a random walk has changes to label.
    "changes": lambda x, **kw: xhurst.changes(x, alpha=0.9, max_changes=3, **kw),
    "select": lambda x, **kw: xr.Dataset({"window": xhurst.select_window(x, **kw)}),
}


def walk(n=240, seed=0, series=None, kind="path", time=None):
    """A random walk along "time", as a path, a price or its steps."""
    steps = np.random.default_rng(seed).normal(size=(series, n) if series is not None else n)
    path = steps.cumsum(axis=-1)
    values = {"path": path, "price": 50 * np.exp(path / 100), "noise": steps}[kind]
    coords = {} if time is None else {"time": time}
    return xr.DataArray(values, coords, ("series", "time")[-steps.ndim :])


def flagged(result, meaning):
    flag = result["flag"]
    return (flag.values & flag.flag_masks[flag.flag_meanings.split().index(meaning)]) > 0


def assert_same(a, b, tolerance=1e-12, skip=()):
    """Compare the values of two Datasets, whatever their labels."""
    a, b = a.compute(), b.compute()
    assert list(a.data_vars) == list(b.data_vars)
    for name in set(a.data_vars) - set(skip):
        x, y = a[name].values, b[name].transpose(*a[name].dims).values
        if x.dtype.kind == "f":
            np.testing.assert_allclose(x, y, rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(x, y, err_msg=name)


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xhurst.HurstWarning)
        yield


def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("Dask computed")

    return dask.config.set(scheduler=refuse)


@st.composite
def chunkings(draw, n, most=40):
    """Even or uneven chunks, of which there are no more than about `most`."""
    if draw(st.booleans()):
        return draw(st.integers(max(1, n // most), n))
    cuts = draw(st.lists(st.integers(1, n - 1), max_size=min(8, most - 1), unique=True))
    return tuple(np.diff([0, *sorted(cuts), n]).tolist())


@st.composite
def damaged(draw, kind="path", series=None, lengths=(70, 260)):
    """A walk with missing values, holes, a flat stretch and gaps; and where the gaps are."""
    n, seed = draw(st.integers(*lengths)), draw(st.integers(0, 2**16))
    breaks = sorted(draw(st.lists(st.integers(1, n - 1), max_size=3, unique=True)))
    time = np.arange(n) + 5 * np.searchsorted(breaks, np.arange(n), "right")
    x = walk(n, seed, series, kind, time)
    rng, values = np.random.default_rng(seed + 1), x.values.reshape(-1, n)
    values[rng.random(values.shape) < draw(st.sampled_from([0, 0, 0.02, 0.1]))] = np.nan
    for row in values:
        for fill in draw(st.lists(st.sampled_from([np.nan, np.inf, 7.0]), max_size=2)):
            start = rng.integers(n)
            row[start : start + rng.integers(1, n // 2)] = fill
    return x, breaks


def variogram_of(V, count, scale=1, inflation=1.0, complete=False):
    """The variogram of series without holes. If `complete`, "auto" takes matrix products."""
    series = V.shape[1]
    extras = np.zeros_like(V), np.full(series, inflation), np.full(series, complete)
    return Variogram(scale, V, 1.0 * count, *extras)


@contextmanager
def with_kernels():
    """Treat all data as large."""
    with mock.patch.object(kernels, "MAX_SAMPLES_IN_NUMPY", 0):
        yield
