"""`pool` and `weights` in `local`, `constancy_test` and `changes`."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests import varying
from tests.chunks.holding import blocks_held
from tests.support import assert_same, flagged, quiet, walk

CALLS = {
    "local": partial(xhurst.local, full=True, band="change", step=3),
    "local auto": partial(xhurst.local, method="auto", full=True, band="simultaneous"),
    "local close": partial(xhurst.local, method="multiscale", full=True, gaps="close"),
    "local uneven": partial(xhurst.local, method="multiscale", full=True, gaps="uneven"),
    "test": partial(xhurst.constancy_test, method="log"),
    "test at": partial(xhurst.constancy_test, method="auto", at=400),
    "drift": partial(xhurst.constancy_test, method="multiscale", alternative="trend"),
    "changes": partial(xhurst.changes, alpha=0.9, max_changes=2),
}


def grid(n=800):
    steps = np.random.default_rng(0).normal(size=(3, n, 2))
    coords = {"lat": [0, 30, 60], "time": np.arange(n)}
    return xr.DataArray(steps.cumsum(axis=1), coords, ["lat", "time", "lon"])


def ensembles(count, members, n, correlation):
    own = walk(n, series=count * (members + 1)).values.reshape(count, -1, n)
    x = np.sqrt(correlation) * own[:, :1] + np.sqrt(1 - correlation) * own[:, 1:]
    return xr.DataArray(x, dims=["ensemble", "member", "time"])


@pytest.mark.parametrize("pool", [True, "lat", ["lon"]])
def test_the_curve_is_the_weighted_mean_of_the_curves(pool):
    x = grid().where(lambda x: (x.lat > 0) | (x.time > 300))
    weights = np.cos(np.deg2rad(x.lat))[::-1]
    with quiet():
        curves = xhurst.local(x, clip=False)
        pooled = xhurst.local(x, clip=False, pool=pool, weights=weights)
    expected = curves.weighted(weights).mean(["lat", "lon"] if pool is True else pool)
    xr.testing.assert_allclose(pooled, expected.reindex_like(pooled))
    assert pooled.pool == {True: "lat lon", "lat": "lat"}.get(pool is True or str(pool), "lon")


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_chunks_empty_series_and_series_without_weight_change_nothing(call):
    x = grid().where(lambda x: (x.time + x.lat) % 41 > 0)
    more = x.reindex(lat=[0, 30, 45, 60, 75])
    more.loc[{"lat": 75}] = x.isel(lat=0, drop=True) ** 2
    weights = xr.DataArray([0, 3, 9, 2, 1], {"lat": [75, 60, 45, 30, 0]})
    with quiet():
        expected = CALLS[call](x, pool="lat", weights=[10, 20, 30])
        lazy = CALLS[call](more.chunk(lat=2, time=300, lon=1), pool="lat", weights=weights.chunk(2))
    assert lazy.flag.chunks
    assert_same(lazy, expected, 1e-7)


@pytest.mark.parametrize("call", ["local", "test", "drift", "changes"])
def test_copies_of_one_series_are_no_more_precise_than_it_is(call):
    x = walk(800)
    pooled = CALLS[call](x.expand_dims(member=5), pool=True)
    assert_same(pooled, CALLS[call](x), 1e-9, skip=["pairs"])
    assert (pooled.pairs == 5 * CALLS[call](x).pairs).all()


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.7, 0.95])
def test_the_error_bars_follow_the_correlation(correlation):
    x = ensembles(60, 8, 1000, correlation)
    curve = xhurst.local(x, pool="member", full=True, step=20)
    assert 0.8 < float(((curve.H - 0.5) / curve.stderr).std()) < 1.1
    test = xhurst.constancy_test(x, pool="member", alternative="trend", variance="gaussian")
    assert 0.75 < float(test.statistic.std()) < 1.25


@pytest.mark.slow
def test_a_pool_finds_a_step_that_its_members_do_not():
    x = varying.simulate("noise 0.3", lambda u: np.where(u < 0.5, 0.5, 0.58), 3000, 20, 1)
    with quiet():
        assert (xhurst.changes(x, method="auto")["count"] > 0).mean() < 0.3
        found = xhurst.changes(x, method="auto", pool=True)
    assert found["count"] == 1
    assert found.earliest[0] <= 1500 <= found.latest[0]
    assert (abs(found.H[:2] - [0.5, 0.58]) < 2 * found.stderr[:2]).all()


@pytest.mark.slow
def test_noise_that_stops_in_every_member_is_no_change_in_h():
    x = varying.simulate("noise that stops", 0.5, 3000, 20, 1)
    with quiet():
        band = xhurst.local(x, method="auto", pool=True, full=True, band="change")
        assert xhurst.constancy_test(x, method="auto", pool=True).pvalue > 0.05
    assert band.lower.max() < band.upper.min()


def test_a_member_that_starts_late_makes_no_change():
    rough, smooth = (xhurst.simulate.fbm(4000, H, seed=1).values for H in (0.2, 0.8))
    x = np.array([rough, np.where(np.arange(4000) < 2000, np.nan, smooth)])
    with quiet():
        assert xhurst.changes(x, pool=True)["count"] == 0
        assert xhurst.constancy_test(x, pool=True).pvalue > 0.05


@pytest.mark.parametrize("gaps", ["auto", "close"])
def test_the_curve_does_not_jump_at_a_members_holiday(gaps):
    x = np.array([xhurst.simulate.fbm(2000, H, seed=1).values for H in (0.2, 0.8)])
    x[0, 500:505] = x[:, 900] = np.nan
    with quiet():
        curve = xhurst.local(x, pool=True, full=True, gaps=gaps)
    assert abs(curve.H.diff("time")[490:515]).max() < 0.01
    assert np.flatnonzero(np.isnan(curve.H)).tolist() == [900]
    assert flagged(curve, "missing_sample")[900]


def test_the_curve_of_the_past_does_not_look_ahead_but_its_error_bars_do():
    x = walk(600, series=3).where(np.arange(600) % 50 < [[45], [50], [50]])
    past = partial(xhurst.local, window=100, side="past", pool=True)
    np.testing.assert_allclose(past(x[:, :398]), past(x)[:398])
    with pytest.warns(xhurst.HurstWarning, match="correlation of the pooled series"):
        past(x, full=True)


def test_tables_are_pooled_with_weights_by_name():
    wide = walk(400, series=3, time=pd.date_range("2020", periods=400)).T.to_pandas()
    wide.columns, weights = pd.Index(list("abc"), name="ticker"), {"c": 3, "a": 1, "b": 0}
    expected = xhurst.local(wide, clip=False) @ pd.Series(weights) / 4
    for table in wide, wide.unstack():
        found = xhurst.local(table, clip=False, pool=True, weights=weights)
        pd.testing.assert_series_equal(found, expected, check_names=False, check_freq=False)
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(wide.to_dict("list"))
    found = xhurst.local(frame, clip=False, pool=True, weights=pl.Series([1, 0, 3]))
    np.testing.assert_allclose(found.to_numpy().ravel(), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": "time"}, "not among the dimensions other than time"),
        ({"weights": [1, 2, 3]}, "pass pool=True"),
        ({"pool": "lat", "weights": [1, 2]}, "one weight for each"),
        ({"pool": "lat", "weights": [1, -1, 1]}, "not negative"),
        ({"pool": "lat", "weights": [1, np.nan, 1]}, "fillna"),
        ({"pool": "lat", "weights": [0, 0, 0]}, "are zero"),
        ({"pool": "lat", "weights": {5: 1}}, "none of the labels"),
        ({"pool": "lat", "weights": grid()}, "the dimension 'time'"),
    ],
)
@pytest.mark.parametrize("call", [xhurst.local, xhurst.constancy_test, xhurst.changes])
def test_wrong_pools_and_weights_are_refused(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(grid(), **options)


def test_a_series_that_the_weights_lack_is_left_out_with_a_warning():
    with pytest.warns(xhurst.HurstWarning, match="weights lacks 30"):
        found = xhurst.local(grid(), pool="lat", weights={0: 1, 60: 1})
    np.testing.assert_allclose(found, xhurst.local(grid().sel(lat=[0, 60]), pool="lat"))


@pytest.mark.slow
@pytest.mark.parametrize("call", ["local", "local auto", "drift"])
def test_memory_does_not_grow_with_the_grid(call):
    def held(latitudes):
        noise = da.random.default_rng(0).normal(size=(2000, latitudes, 16), chunks=(1000, 1, 16))
        x = xr.DataArray(noise, {"lat": np.linspace(0, 80, latitudes)}, ["time", "lat", "lon"])
        options = {"kind": "noise", "pool": True, "weights": np.cos(np.deg2rad(x.lat))}
        return blocks_held(lambda: CALLS[call](x, **options).compute(), 16_000)

    assert held(24) < held(8) + 8  # of 32 more blocks
