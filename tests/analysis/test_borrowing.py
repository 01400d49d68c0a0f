"""`overall(method="auto", borrow=...)`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import distortions, varying
from tests.support import assert_same, chunkings, no_compute, walk

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")


def overall(x, **options):
    return xhurst.overall(x, method="auto", full=True, **options)


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def grid():
    values = np.stack(
        [varying.simulate(name, 0.5, 300, 20, 0) for name in ("noise 1", "AR(1) 0.7")]
    )
    values[0, 3], values[1, 5, ::9] = np.nan, np.nan
    return xr.DataArray(values.reshape(2, 4, 5, 300), dims=["model", "lat", "lon", "time"])


@pytest.mark.parametrize("name", ["fBm 0.5", "GARCH", "walk + noise 1", "AR(1) 0.6"])
def test_like_series_beat_local_whittle_and_cover(name):
    x, H = distortions.simulate(name, 512, 300, seed=0)
    found = overall(x, borrow=True)
    assert rmse(found.H - H) < 0.75 * rmse(varying.local_whittle(x) - H)
    assert ((found.lower <= H) & (H <= found.upper)).mean() > 0.85


@pytest.mark.slow
def test_each_series_keeps_its_own_h():
    x = np.array([varying.simulate("AR(1) 0.7", H, 1024, 60, seed=0) for H in (0.35, 0.75)])
    assert overall(x, borrow=True).H.values.mean(axis=1) == pytest.approx([0.35, 0.75], abs=0.05)


def test_unlike_series_lose_nothing():
    x, H = zip(
        *(distortions.simulate(name, 512, 6, seed=0) for name in distortions.COMMON), strict=True
    )
    x, H = np.concatenate(x), np.repeat(H, 6)
    assert rmse(overall(x, borrow=True).H - H) <= rmse(overall(x).H - H)


def test_only_the_named_dimensions_share_a_prior():
    x = grid()
    assert_same(overall(x, borrow=["lat", "lon"]).isel(model=1), overall(x[1], borrow=True))


@pytest.mark.slow
@settings(max_examples=10)
@given(st.data(), st.sampled_from([True, "lon", ["model", "lon"]]))
def test_chunks_and_the_order_of_dimensions_change_nothing(data, borrow):
    x = grid()
    other = x.transpose(*data.draw(st.permutations(x.dims)))
    other = other.chunk({dim: data.draw(chunkings(size)) for dim, size in x.sizes.items()})
    with no_compute():
        lazy = overall(other, borrow=borrow)
    assert_same(lazy, overall(x, borrow=borrow), 1e-8)


def test_a_table_borrows_between_its_columns_or_its_series():
    x = grid().values[1].reshape(20, 300)
    table, expected = pd.DataFrame(x.T, pd.date_range("2000", periods=300)), overall(x, borrow=True)
    np.testing.assert_allclose(overall(table, borrow=True).H, expected.H)
    np.testing.assert_allclose(overall(table.stack(), borrow=True).H, expected.H)


def test_one_series_or_none_has_nothing_to_borrow():
    assert_same(overall(walk(), borrow=True), overall(walk()))
    assert overall(grid()[:0], borrow=True).H.shape == (0, 4, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"borrow": "lat", "method": "ratio"}, "no prior to borrow"),
        ({"borrow": "time", "method": "auto"}, "not among the dimensions"),
        ({"borrow": "lat", "pool": "lat", "method": "auto"}, "both pool and borrow"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xhurst.overall(grid(), **options)


def test_a_masked_grid_learns_from_the_series_that_have_data(monkeypatch):
    monkeypatch.setattr("xhurst.estimators.auto.tuning.MAX_TEACHING_SERIES", 32)
    x = np.random.default_rng(0).normal(size=(2, 20, 100))
    grid = np.full((20, 20, 100), np.nan)
    grid[3] = x[0].cumsum(axis=1) + 1.5 * x[1]
    masked = xr.DataArray(grid, dims=["lat", "lon", "time"])
    alone = masked[3].hurst.overall(method="auto", borrow=True)
    for data in masked, masked.chunk(lat=7, time=60):
        found = data.hurst.overall(method="auto", borrow=(name for name in ["lat", "lon"]))
        np.testing.assert_allclose(found[3], alone, atol=1e-9)
