"""Daily series, and what a call says of them."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import xhurst
from xhurst._warnings import one_warning

N = 8192
DAYS = pd.date_range("1990", periods=N)


def heard(call, *args, **options):
    """Return a call's result, and the text of its one warning or nothing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **options)
    assert len(caught) <= 1
    return result, "".join(str(w.message) for w in caught)


def said(call, *args, **options):
    return heard(call, *args, **options)[1]


def topics(call, *args, **options):
    """Return the names of the rules that a call sets off."""
    with warnings.catch_warnings(action="ignore"), one_warning() as remarks:
        call(*args, **options)
    return [remark.topic for remark in remarks]


def daily(values):
    return xr.DataArray(values, {"time": DAYS[: len(values)]}, name="x")


def fgn(H, n=N, seed=1):
    return xhurst.simulate.fgn(n, H, seed=seed).values


def unit(H, n=N, seed=1):
    return fgn(H, n, seed) / fgn(H, n, seed).std()


def remembering(x, memory):
    return signal.lfilter([1], [1, -memory], x)


def rain(wet):
    rng = np.random.default_rng(0)
    return daily(rng.gamma(0.7, 8, N) * (rng.random(N) < wet))
