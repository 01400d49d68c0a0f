"""Values that were filled in, smoothed or spread over a night get their own cause and remedy."""

import numpy as np
import pandas as pd
import pytest

import xhurst
from tests.analysis.daily import daily, fgn, rain, said


def returns(bars, freq, days):
    """Returns with H = 0.3 in sessions, each of which opens with a large overnight one."""
    opens = pd.bdate_range("2005", periods=days) + pd.Timedelta("9h30min")
    time = np.concatenate([pd.date_range(day, periods=bars, freq=freq) for day in opens])
    steps = fgn(0.3, bars * days).copy()
    steps[::bars] += 4 * np.random.default_rng(1).normal(size=days)
    return pd.Series(steps, time)


@pytest.mark.parametrize("method", ["ratio", "auto"])
def test_nights_as_nan_rows(method):
    padded = returns(26, "15min", 300).asfreq("15min")
    assert "across nights" in said(xhurst.overall, padded, kind="noise", method=method)
    assert "across nights" in said(xhurst.overall, padded.cumsum(), gaps="close", method=method)
    assert xhurst.overall(padded.dropna(), kind="noise") == pytest.approx(0.3, abs=0.06)


def test_nights_filled_forward():
    price = returns(26, "15min", 300).cumsum().asfreq("15min").ffill()
    for call in xhurst.local, xhurst.overall:
        assert said(call, price).endswith('pass gaps="close".')
        assert "filled with copies" in said(call, price)


def test_the_advice_on_short_sessions_leads_to_h():
    hourly = returns(7, "h", 1000)
    assert 'gaps="ignore"' in said(xhurst.constancy_test, hourly, kind="noise")
    assert "make them NaN" in said(xhurst.constancy_test, hourly, kind="noise", gaps="ignore")
    within = hourly.where(hourly.index.hour > 9)
    test = xhurst.constancy_test(within, kind="noise", gaps="close")
    assert test.pvalue > 0.001
    assert (test.H_before + test.H_after) / 2 == pytest.approx(0.3, abs=0.08)


def test_scattered_holes_and_weekends_are_no_nights():
    x = daily(np.random.default_rng(0).standard_t(3, 4000))
    assert not said(xhurst.overall, x.where(np.arange(4000) % 19 > 0), kind="noise")
    assert not said(xhurst.overall, x[x.time.dt.weekday < 5].cumsum(), gaps="close")


@pytest.mark.parametrize("wet", [0.03, 0.1, 0.3])
def test_dry_spells_in_anomalies(wet):
    anomalies = rain(wet).hurst.anomalies()
    assert "smooth curves" in said(xhurst.overall, anomalies, kind="noise", method="log")
    assert anomalies.hurst.overall(kind="noise", method="auto") == pytest.approx(0.5, abs=0.06)
    if wet < 0.3:
        for call in xhurst.changes, xhurst.constancy_test:
            assert "smooth curves" in said(call, anomalies, kind="noise")


def test_holes_that_are_interpolated():
    x = daily(fgn(0.5)).where(np.arange(8192) % 1000 < 800).to_series()
    assert "smooth curves" in said(xhurst.changes, x.interpolate(), kind="noise")
    assert not said(xhurst.changes, x, kind="noise")


@pytest.mark.parametrize("days", [730, 800, 1100])
def test_a_cycle_in_a_record_of_few_years(days):
    x = daily(3 * fgn(0.7, days) + 10 * np.cos(2 * np.pi * np.arange(days) / 365.2425))
    assert "yearly cycle" in said(xhurst.overall, x, kind="noise")
    anomalies = x.hurst.anomalies()
    assert anomalies.hurst.overall(kind="noise", method="multiscale") == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("call", [xhurst.dfa, xhurst.rescaled_range])
def test_a_series_that_is_closed_up_has_its_own_flag(call):
    x = pd.Series(fgn(0.6, 4000).cumsum(), pd.bdate_range("2005", periods=4000))
    assert call(x.asfreq("D"), gaps="close").flag == call(x).flag == 0
