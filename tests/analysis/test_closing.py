"""`gaps="close"` gives each series what it would get alone."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.scenarios import missing
from tests.support import ANALYSES, KINDS, assert_same, chunkings, flagged, no_compute, quiet, walk

DAYS = pd.date_range("2020", periods=400)
LAZY = [name for name in ANALYSES if name != "select"]


def calendars(kind="path", seed=0):
    """Every day; weekdays; twice as many days at random; and a late start."""
    scattered = missing((400,), 0.2, 2, seed)
    gone = [DAYS.year < 0, DAYS.day_of_week > 4, scattered, scattered[::-1], np.arange(400) < 150]
    return walk(400, seed, 5, kind, DAYS).where(~np.array(gone))


def assert_as_alone(analysis, x, result):
    for i in range(len(x)):
        alone = analysis(x[i].dropna("time"), gaps="ignore")
        own = result.isel(series=i)
        assert_same(own.sel(time=alone.time) if "time" in own.dims else own, alone, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAZY)
@settings(max_examples=6)
@given(st.data(), st.sampled_from(KINDS), st.integers(0, 99))
def test_each_series_gets_what_it_would_get_alone(name, data, kind, seed):
    x = calendars(kind, seed)
    rows = data.draw(st.sampled_from([np.s_[:], np.s_[::-1], np.roll(np.arange(400), 9)]))
    other = x[:, rows].T.chunk(time=data.draw(chunkings(400)), series=data.draw(chunkings(5)))
    with no_compute():
        lazy = ANALYSES[name](other, kind=kind, gaps="close")
    with quiet():
        result = ANALYSES[name](x, kind=kind, gaps="close")
        assert_as_alone(lambda y, **kw: ANALYSES[name](y, kind=kind, **kw), x, result)
    computed = lazy.compute()
    assert_same(computed, result.isel(time=rows, missing_dims="ignore"), 1e-9)
    assert lazy.dtypes == computed.dtypes == result.dtypes


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"window": "140D", "scale": "7D"}, {"bandwidth": 0.2}], ids=str
)
def test_defaults_and_durations_follow_each_calendar(options):
    def analysis(x, **more):
        return x.hurst.local(full=True, **options, **more)

    x = calendars()
    with quiet():
        result = analysis(x, gaps="close")
        assert_as_alone(analysis, x, result)
        for rows in np.s_[:], np.s_[::-1]:
            thinned = analysis(x[:, rows].chunk(time=90), gaps="close", step=7)
            assert_same(thinned, result.isel(time=rows).isel(time=np.s_[::7]))
    np.testing.assert_array_equal(result.H.isnull(), x.isnull())
    np.testing.assert_array_equal(flagged(result, "missing_sample"), x.isnull())


@pytest.mark.slow
def test_a_given_curve_is_closed_up_with_its_series():
    x, curve = calendars(), xr.DataArray(np.linspace(0.3, 0.7, 400), {"time": DAYS})
    result = x.chunk(series=2).hurst.goodness_of_fit(curve, gaps="close")
    assert_as_alone(
        lambda y, **kw: y.hurst.goodness_of_fit(curve.sel(time=y.time), **kw), x, result
    )


@pytest.mark.parametrize("name", LAZY)
def test_series_too_short_or_empty_are_nan_and_flagged(name):
    x = walk(series=3)
    x[0], x[1, 3:] = np.nan, np.nan
    result = ANALYSES[name](x, gaps="close")
    first = next(iter(result.values()))
    assert first[:2].isnull().all()
    assert "flag" not in result or (result.flag[:2] > 0).all()
    assert_same(result.isel(series=2), ANALYSES[name](x[2]))


def test_pooled_series_a_chosen_scale_and_a_chosen_window():
    x = calendars()
    pooled = x.hurst.overall(gaps="close", pool="series", full=True)
    assert pooled.pairs == (x.count("time") - 4).sum()
    assert x.hurst.overall(gaps="close", scale="auto").scale == 1
    assert x.hurst.select_window(gaps="close") % 2 == 1


@pytest.mark.slow
def test_other_dimensions_are_split_to_make_room_and_what_cannot_fit_is_refused():
    x = xr.DataArray(da.zeros((100_000, 400), chunks=(1000, -1)), dims=["time", "series"])
    with dask.config.set({"array.chunk-size": "8MB"}), no_compute():
        assert np.prod(x.hurst.local(gaps="close").data.chunksize) * 8 <= 8e6
        with pytest.raises(ValueError, match=r'whole series in one block.*gaps="ignore"'):
            xr.DataArray(da.zeros(10**8, chunks=10**6), dims="time").hurst.local(gaps="close")


def test_without_it_the_warning_names_it():
    with pytest.warns(xhurst.HurstWarning, match='gaps="close"'):
        calendars().hurst.local()


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, 7000])
def test_nan_rows_do_not_count_in_the_choice_of_a_scale_or_a_window(chunks):
    noise = np.random.default_rng(2).normal(0, 3, 2000)
    alone = walk(2000) + noise
    padded = xr.DataArray(np.full(20_000, np.nan), dims="time")
    padded[::10] = alone
    padded = padded.chunk(chunks) if chunks else padded
    with quiet():
        for call in xhurst.overall, xhurst.local:
            assert call(padded, scale="auto", gaps="close").scale == call(alone, scale="auto").scale
        assert xhurst.select_window(padded, gaps="close") == xhurst.select_window(alone)
