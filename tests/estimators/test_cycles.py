"""`anomalies`, against plain least squares and known cycles."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.support import chunkings, damaged, no_compute, walk


def residuals(y, t, cycles, trend):
    u = (t - t.mean()) / t.std()
    columns = [u**power for power in range(trend + 1)]
    for period, harmonics in cycles:
        for k in range(1, harmonics + 1):
            columns += [np.cos(2 * np.pi * k * t / period), np.sin(2 * np.pi * k * t / period)]
    X, valid = np.column_stack(columns), np.isfinite(y)
    return np.where(valid, y - X @ np.linalg.lstsq(X[valid], y[valid], rcond=1e-10)[0], np.nan)


def dated(values, time):
    return xr.DataArray(np.asarray(values, float), {"time": time}, "time")


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


@pytest.mark.slow
@settings(max_examples=25)
@given(damaged("noise", series=3, lengths=(150, 260)), st.integers(0, 2), st.data())
def test_equals_least_squares_for_any_chunks_and_order(case, trend, data):
    x, n = case[0], case[0].sizes["time"]
    order = data.draw(st.sampled_from([np.s_[:], np.s_[::-1], np.argsort(noise(n))]))
    shuffled = x.isel(time=order).T
    for form in shuffled, shuffled.chunk(time=data.draw(chunkings(n)), series=2):
        found = form.hurst.anomalies(periods=[7, 12.5], harmonics=2, trend=trend)
        assert found.dims == form.dims
        for y, own in zip(x.values, found.sortby("time").T.values, strict=True):
            if np.isfinite(y).sum() > 40:
                expected = residuals(y, x.time.values * 1.0, [(7, 2), (12.5, 2)], trend)
                np.testing.assert_allclose(own, expected, atol=1e-9)


def test_many_series_and_long_ones_are_fitted_in_parts():
    for shape in (4700, 30), (2, 9000):
        values = noise(shape)
        values[1::2, 5:9] = np.nan
        found = xhurst.anomalies(xr.DataArray(values, dims=["s", "time"]), periods=4)
        for i in 0, -1:
            expected = residuals(values[i], np.arange(shape[1]) * 1.0, [(4, 2)], 1)
            np.testing.assert_allclose(found[i], expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("calendar", [None, "360_day", "noleap", "standard"])
@pytest.mark.parametrize("freq", ["MS", "ME", "QS"])
def test_monthly_data_lose_their_whole_climatology(calendar, freq):
    time = xr.date_range(
        "1950", periods=240, freq=freq, calendar=calendar or "standard", use_cftime=bool(calendar)
    )
    x = dated(noise(240), time).drop_isel(time=[3, 50, 51])
    expected = x.groupby("time.month") - x.groupby("time.month").mean()
    np.testing.assert_allclose(x.hurst.anomalies(trend=0), expected, atol=1e-10)
    scaled = expected.groupby("time.month") / expected.groupby("time.month").std()
    np.testing.assert_allclose(x.hurst.anomalies(trend=0, standardize=True), scaled, atol=1e-9)


@pytest.mark.parametrize(
    ("calendar", "year"),
    [("360_day", 360), ("noleap", 365), ("all_leap", 366), ("julian", 365.25), (None, 365.2425)],
)
def test_the_year_is_the_calendars_own(calendar, year):
    days = np.arange(4000)
    cycle = 280 + np.sin(2 * np.pi * days / year) + np.cos(8 * np.pi * days / year) + days / 999
    attrs = {"units": "days since 1990-01-01", "calendar": calendar or "standard"}
    raw = dated(cycle, ("time", days, attrs))
    for x in raw, xr.decode_cf(raw.to_dataset(name="x")).x:
        assert abs(x.hurst.anomalies()).max() < 1e-9


@pytest.mark.parametrize("clock", ["UTC", "Europe/Prague"])
def test_a_daily_cycle_goes_whether_or_not_it_follows_daylight_saving(clock):
    time = pd.date_range("2021-01-01", periods=24 * 200, freq="h", tz="Europe/Prague")
    x = dated(noise(24)[time.tz_convert(clock).hour], time)
    assert abs(x.hurst.anomalies()).max() < 1e-8


def test_a_count_skips_nights_and_weekends_but_not_absent_rows():
    days = pd.bdate_range("2020-01-01", periods=100)
    bars = pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in days for h in range(9, 16)])
    for time, period in (days, 5), (bars, 7), (pd.date_range("2020", periods=300), 9):
        x = dated(np.resize(noise(period), len(time)), time).drop_isel(time=[11, 40, 41])
        assert abs(x.hurst.anomalies(periods=period)).max() < 1e-9


def test_durations_add_to_the_natural_periods():
    time = pd.date_range("2000", periods=1500)
    x = dated(noise(7)[time.day_of_week] + np.sin(np.arange(1500) * 2 * np.pi / 365.2425), time)
    assert abs(x.hurst.anomalies(periods=["auto", "7D"])).max() < 1e-9


@pytest.mark.parametrize(("n", "freq"), [(700, "D"), (23, "MS"), (90, "YS"), (47, "h")])
def test_dates_without_a_period_that_fits_twice_lose_mean_and_trend(n, freq):
    x = dated(noise(n), pd.date_range("1900", periods=n, freq=freq))
    expected = residuals(x.values, np.arange(n) * 1.0, [], 1)
    for options in {}, {"periods": []}, {"periods": 4, "harmonics": 0}:
        np.testing.assert_allclose(x.hurst.anomalies(**options), expected, atol=1e-10)


@pytest.mark.slow
def test_one_season_a_year_keeps_its_noise_and_too_few_samples_are_missing():
    time, own = pd.date_range("1980", periods=11_000), noise(11_000)
    x = dated(1e5 + 10 * np.cos(np.arange(11_000) * 2 * np.pi / 365.2425) + own, time)
    summer = x.where(time.month.isin([6, 7, 8]))
    for form in summer, summer.dropna("time"), summer.chunk(1000):
        for standardize in False, True:
            found = form.hurst.anomalies(standardize=standardize)
            assert found.count() == summer.count()
            assert (found - dated(own, time)).std() < 0.15
    assert x.where(np.arange(11_000) % 500 == 0).hurst.anomalies().isnull().all()
    assert (x * np.nan).hurst.anomalies(standardize=True).isnull().all()


@pytest.mark.parametrize("standardize", [False, True])
def test_a_constant_leaves_exact_zeros(standardize):
    x = dated(np.full(9000, 271.35), pd.date_range("1980", periods=9000))
    for form in x, x.where(x.time.dt.month < 4):
        assert abs(form.hurst.anomalies(standardize=standardize)).max() == 0


@pytest.mark.slow
def test_standardizing_evens_out_the_seasons_and_survives_a_dead_one():
    time = pd.date_range("1900", periods=30_000)
    wave = np.cos(np.arange(30_000) * 2 * np.pi / 365.2425)
    found = dated(noise(30_000) * (2 + wave), time).hurst.anomalies(standardize=True)
    np.testing.assert_allclose(found.groupby("time.month").std(), 1, atol=0.03)
    found = dated(noise(30_000) * (wave > 0.5), time).hurst.anomalies(standardize=True)
    assert abs(found).max() < 6


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "give periods="),
        ({"periods": "1Y"}, '"auto" stands for'),
        ({"periods": None}, r"periods=\[\]"),
        ({"periods": "7D"}, "count of samples"),
        ({"periods": 1.5}, "at least two samples"),
        ({"periods": [12, np.nan]}, "finite"),
        ({"periods": True}, "neither a count nor a duration"),
        ({"periods": 12, "harmonics": 0.5}, "integer from"),
        ({"periods": 12, "trend": -1}, "integer from 0"),
        ({"periods": 12, "standardize": "yes"}, "True or False"),
    ],
)
def test_bad_arguments_name_the_remedy(options, remedy):
    with no_compute(), pytest.raises(ValueError, match=remedy):
        walk().chunk(50).hurst.anomalies(**options)
