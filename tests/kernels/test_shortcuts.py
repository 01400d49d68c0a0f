"""Kernels take shortcuts that depend on a series' neighbours, and must not change its results."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.support import ANALYSES, KINDS, assert_same, quiet, walk, with_kernels
from xhurst.engine import blocks

pytestmark = pytest.mark.slow  # they wait for the compiler


@pytest.fixture(autouse=True)
def _kernels():
    with with_kernels():
        yield


CALLS = {
    "multiscale": lambda x, **kw: xhurst.local(x, window=201, method="multiscale", full=True, **kw),
    "thinned": lambda x, **kw: xhurst.local(
        x, window=201, method="multiscale", step=25, **kw
    ).to_dataset(),
    "nugget": lambda x, **kw: xhurst.local(x, window=201, method="nugget", full=True, **kw),
    "test": lambda x, **kw: xhurst.constancy_test(x, method="multiscale", **kw),
    "scaling": ANALYSES["scaling"],
    "overall": ANALYSES["overall multiscale"],
}
DAMAGE = {
    "hole": lambda x: np.full_like(x, np.nan),
    "flat": lambda x: np.full_like(x, x[0]),
    "line": lambda x: np.linspace(x[0], x[0] + 1, len(x)),
    "period 2": lambda x: np.resize(x[:2], len(x)),
}


@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=12)
@given(
    kind=st.sampled_from(KINDS),
    shared=st.booleans(),
    damage=st.sampled_from(list(DAMAGE)),
    start=st.integers(0, 500),
    length=st.integers(1, 300),
)
def test_a_series_among_like_ones_gets_what_it_gets_alone(
    call, kind, shared, damage, start, length
):
    x = walk(600, series=72, kind=kind)
    if shared:
        x[:, 400:403] = np.nan
    rows = np.s_[start : start + length]
    x[43, rows] = DAMAGE[damage](x.values[43, rows])
    with quiet():
        together = CALLS[call](x, kind=kind)
        # An empty neighbour rules out every shortcut.
        for i in 35, 42, 43, 71:
            alone = CALLS[call](xr.concat([x[i], x[i] * np.nan], "series"), kind=kind)
            assert_same(together.isel(series=i), alone.isel(series=0), 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["multiscale", "nugget"])
def test_later_samples_do_not_change_a_bit_of_the_past(method, kind):
    x = walk(2000, series=700, kind=kind)
    cut = x.where(np.arange(2000) < 1000 + np.arange(700)[:, None])
    options = {"window": 400, "side": "past", "method": method, "kind": kind, "full": True}
    assert_same(*(y.hurst.local(**options).isel(time=slice(1000)) for y in (x, cut)), 0)


@pytest.mark.parametrize("method", ["ratio", "log", "multiscale"])
def test_blocks_without_lanes_give_the_same(method, monkeypatch):
    x = walk(900, series=3, time=np.r_[:400, 500:1000]).where(walk(900, 1, 3, "noise") < 2)
    calls = [
        lambda: x.hurst.local(window=101, method=method, full=True),
        lambda: x.hurst.local(window=101, method=method).to_dataset(),
        lambda: x.hurst.integrated(method="log" if method == "log" else "block", full=True),
    ]
    wide = [call() for call in calls]
    monkeypatch.setattr(blocks, "_LONG_ROWS", 0)
    for call, expected in zip(calls, wide, strict=True):
        assert_same(call(), expected)


@pytest.mark.parametrize("series", [256, 259])
def test_large_results_with_time_first_equal_those_with_time_last(series):
    x = walk(2500, series=series)
    first = x.T.copy(data=np.ascontiguousarray(x.T))
    assert_same(*(y.hurst.local(window=101, full=True) for y in (x, first)))
