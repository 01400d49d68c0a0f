"""Values that were filled in, smoothed or spread over a night get their own cause and remedy."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.analysis.daily import DAYS, N, daily, fgn, heard, rain, said, topics, unit
from tests.support import flagged


def returns(bars, freq, days):
    """Returns with H = 0.3 in sessions, each of which opens with a large overnight one."""
    opens = pd.bdate_range("2005", periods=days) + pd.Timedelta("9h30min")
    time = np.concatenate([pd.date_range(day, periods=bars, freq=freq) for day in opens])
    steps = fgn(0.3, bars * days).copy()
    steps[::bars] += 4 * np.random.default_rng(1).normal(size=days)
    return pd.Series(steps, time)


@pytest.mark.slow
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


@pytest.mark.slow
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


def with_outages(values, length=150):
    x = daily(values).to_series()
    for start, extra in (1000, 0), (3000, 20), (6500, 0):
        x.iloc[start : start + length + extra] = np.nan
    return x


FILLS = {
    "copies": lambda x: x.ffill(),
    "lines": lambda x: x.interpolate(),
    "zeros": lambda x: x.fillna(0),
}


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("kind", ["noise", "path"])
@pytest.mark.parametrize("form", [pd.Series.copy, lambda x: x.astype("f4").to_xarray()])
def test_filled_outages_are_placed_and_the_mask_that_is_named_mends_them(fill, kind, form):
    values = 2 + unit(0.6) if kind == "noise" else unit(0.6).cumsum() - unit(0.6).cumsum().mean()
    x = form(FILLS[fill](with_outages(values)))
    text = said(xhurst.overall, x, kind=kind)
    assert f"filled with {fill}" in text
    assert abs(pd.Timestamp(re.search(r"from (\S+)", text)[1]) - DAYS[3000]).days <= 1
    masked = eval(re.search(r"x\.where\(.*\)", text)[0], {"x": x})
    H, text = heard(xhurst.overall, masked, kind=kind)
    assert not text
    assert H == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("call", [xhurst.dfa, xhurst.local, xhurst.changes, xhurst.scaling])
def test_every_analysis_names_filled_data_and_nothing_else(call):
    holed = with_outages(5 + unit(0.6))
    months = pd.Series(unit(0.5, 240), pd.date_range("1980", periods=240, freq="MS"))
    for x in (
        holed.round(1).ffill(),
        holed.interpolate("pchip"),
        months.resample("D").ffill(),
        months.resample("D").interpolate(),
    ):
        assert topics(call, x, kind="noise") == ["filled"]


def test_the_distance_between_true_values_is_named():
    x = pd.Series(np.repeat(unit(0.7, 1000).cumsum(), 6))
    assert "one row in about 6" in said(xhurst.overall, x)
    assert xhurst.overall(x[::6]) == pytest.approx(0.7, abs=0.1)


def test_what_rests_by_nature_is_not_filled():
    rng = np.random.default_rng(0)
    seasonal = rain(0.4).where(DAYS.month < 7, 0)
    pennies = np.round(0.3 * np.exp(0.015 * unit(0.5).cumsum()), 2)
    seldom_traded = (unit(0.5) * (rng.random(N) < 0.1)).cumsum()
    for x, kind in [
        (rain(0.03), "noise"),
        (seasonal, "noise"),
        (seasonal.cumsum(), "path"),
        (np.minimum(unit(0.9), 0.8), "noise"),
        (pennies, "price"),
        (seldom_traded, "path"),
    ]:
        assert not {"filled", "code", "resets"} & {*topics(xhurst.overall, x, kind=kind)}
    assert not said(xhurst.overall, seldom_traded)


@pytest.mark.parametrize("code", [-99.99, 9999])
@pytest.mark.parametrize("rows", [np.arange(N) < 5000, fgn(0.5, seed=3) > fgn(0.5).std() / 4])
def test_a_common_code_is_named(code, rows):
    x = daily(unit(0.7)).where(~rows, code)
    assert f"x.where(x != {float(code)})" in said(xhurst.overall, x, kind="noise", method="auto")


def test_paths_that_seldom_move_are_flagged_also_when_lazy():
    path = unit(0.7).cumsum()
    rows = np.round(path / 2), np.round(path / 12), 1.0 * (np.arange(N) > 3000)
    x = xr.DataArray(np.stack(rows), dims=["series", "time"])
    result = xhurst.overall(x.chunk(time=3000), method="auto", full=True).compute()
    assert flagged(result, "scale_dependent")[:2].tolist() == [False, True]
    assert flagged(result, "dominated").tolist() == [False, False, True]
    assert "few jumps, such as that at 3001" in said(xhurst.overall, rows[2], method="auto")
    start = int(re.search(r"start scales at (\d+)", said(xhurst.dfa, rows[1]))[1])
    assert xhurst.dfa(rows[1], scales=[start, 2 * start, 4 * start]).alpha == pytest.approx(
        0.7, abs=0.15
    )


@pytest.mark.parametrize("period", [4, 24, 365])
def test_totals_that_reset(period):
    amounts = rain(0.3).values[: N // period * period]
    totals = amounts.reshape(-1, period).cumsum(axis=1).ravel()
    for kind in "noise", "path":
        assert topics(xhurst.overall, daily(totals), kind=kind) == ["resets"]


@pytest.mark.parametrize("rate", [False, True])
def test_heartbeats_are_told_only_to_ignore_gaps(rate):
    beats = np.round(800 * np.exp(0.16 * unit(0.95)))
    x = pd.Series(60_000 / beats if rate else beats, pd.to_timedelta(beats.cumsum(), "ms"))
    text = said(xhurst.dfa, x, kind="noise")
    assert text.endswith('pass gaps="ignore" to count the events as consecutive.')
    assert "thin" not in text
    assert "intervals" not in topics(xhurst.dfa, x.set_axis(x.index[::-1]), kind="noise")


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
