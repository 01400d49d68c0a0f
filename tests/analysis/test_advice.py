"""What would mislead gets one warning, in every analysis, and its advice leads to the right H."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import xhurst
from tests import distortions
from tests.analysis.daily import DAYS, N, daily, fgn, heard, rain, remembering, said, topics, unit
from tests.scenarios import scenario
from tests.support import ANALYSES, assert_same, flagged, quiet, walk

CALLS = {
    "overall": lambda x, **kw: xhurst.overall(x, full=True, **kw),
    "block": lambda x, **kw: xhurst.overall(x, method="block", full=True, **kw),
    "multiscale": lambda x, **kw: xhurst.overall(x, method="multiscale", full=True, **kw),
    "constancy": xhurst.constancy_test,
    "goodness": lambda x, **kw: xhurst.goodness_of_fit(x, "linear", **kw),
    "local": xhurst.local,
    "integrated": xhurst.integrated,
    "select": xhurst.select_window,
    "stream": lambda x, **kw: xhurst.Stream(window=800, freq="1D", **kw).update(x),
}
PER_SERIES = list(CALLS)[:5]


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def distorted(name):
    (path,), H = distortions.simulate(name, N, 1, 1)
    return daily(path), H


@pytest.mark.parametrize(
    "case", ["walk + noise 1", "walk + noise 3", "walk, means of 4", "AR(1) 0.85"]
)
def test_distorted_short_lags(call, case):
    text = said(call, distorted(case)[0])
    assert 'method="auto"' in text
    assert "kind=" not in text
    assert "short memory is what you look for" in text


@pytest.mark.slow
@pytest.mark.parametrize("case", ["walk + noise 1", "walk rounded to 2", "fGn 0.65, AR(1) 0.6"])
def test_the_advice_on_the_scale_leads_to_h_and_to_silence(case):
    x, H = distorted(case)
    assert x.hurst.overall(method="auto") == pytest.approx(H, abs=0.08)
    assert x.hurst.overall(method="multiscale", scale="auto") == pytest.approx(H, abs=0.12)


@pytest.mark.parametrize("name", PER_SERIES)
def test_flags_are_set_per_series_also_when_lazy(name):
    clean = fgn(0.8).cumsum()
    paths = [clean, distorted("walk + noise 1")[0], clean + 300 * (np.arange(N) > 99), fgn(0.5)]
    x = xr.DataArray(np.stack(paths), dims=["series", "time"])
    result = CALLS[name](x.chunk(time=1000, series=3)).compute()
    assert (result.flag.values & ~12).tolist() == [0, 512, 1024, 256]
    with quiet():
        assert_same(result, CALLS[name](x), 1e-9)


def test_persistent_noise_as_a_path_names_the_kind(call):
    assert 'kind="noise"' in said(call, daily(fgn(0.8)))


def test_filtered_noise_is_no_path_but_a_walk_is(call):
    smooth = daily(signal.sosfiltfilt(signal.butter(4, 0.3, output="sos"), fgn(0.8)))
    text = said(call, smooth, kind="noise")
    assert 'method="auto"' in text
    assert 'kind="path"' not in text
    assert 'kind="path"' in said(call, daily(fgn(0.5).cumsum()), kind="noise")


@pytest.mark.slow
def test_a_very_rough_path_gets_no_advice():
    paths = xhurst.simulate.fbm(5000, 0.05, size={"path": 200}, seed=3)
    assert flagged(paths.hurst.overall(full=True), "other_kind").mean() < 0.02


@pytest.mark.slow
def test_a_hump_names_the_longest_lag():
    bounded = signal.lfilter([1], [1, -0.96], fgn(0.5, 30_000)) + fgn(0.5, 30_000, 2)
    text = said(xhurst.overall, bounded)
    assert "max_scale=32" in text
    assert "kind=" not in text
    assert xhurst.overall(bounded, method="auto", max_scale=32) == pytest.approx(0.42, abs=0.12)
    lazy = xr.DataArray(bounded, dims="time").chunk(7000).hurst
    assert flagged(lazy.overall(method="auto", full=True), "scale_dependent")
    assert not lazy.overall(method="auto", full=True, max_scale=32).flag


@pytest.mark.parametrize("kind", ["noise", "path"])
def test_a_yearly_cycle_names_anomalies(call, kind):
    noise = fgn(0.65) + 1.5 * np.sin(2 * np.pi * np.arange(N) / 365.2425)
    text = said(call, daily(noise if kind == "noise" else noise.cumsum()), kind=kind)
    assert "yearly cycle" in text
    assert ("anomalies" in text) == (call is not CALLS["stream"])


@pytest.mark.parametrize(
    ("time", "period", "word"),
    [
        (pd.date_range("1950", periods=840, freq="MS"), 12, "yearly"),
        (pd.period_range("1950", periods=840, freq="M"), 12, "yearly"),
        (xr.date_range("0001", periods=9000, calendar="360_day", use_cftime=True), 360, "yearly"),
        (
            xr.date_range("0001", periods=4800, freq="MS", calendar="360_day", use_cftime=True),
            12,
            "yearly",
        ),
        (pd.date_range("2020", periods=2000, freq="h")[::-1], 24, "daily"),
    ],
    ids=["months", "periods", "360 days", "centuries of 360 days", "hours"],
)
def test_the_anomalies_of_a_cycle_give_h(time, period, word):
    n = len(time)
    x = xr.DataArray(fgn(0.65, n) + np.sin(2 * np.pi * np.arange(n) / period), {"time": time})
    assert f"{word} cycle" in said(x.hurst.overall, kind="noise", method="auto")
    assert x.hurst.anomalies().hurst.overall(kind="noise", method="auto") == pytest.approx(
        0.65, abs=0.08
    )


@pytest.mark.parametrize("rows", [[4000], range(4000, 4020), [4000, 6000, 6500]], ids=str)
def test_sentinels_are_placed_and_despike_mends_them(call, rows):
    x = daily(10 + 3 * fgn(0.8))
    x[list(rows)] = -999
    text = said(call, x, kind="noise")
    assert ('despike(kind="noise")' in text) == (call is not CALLS["stream"])
    assert any(f"-999 at {DAYS[row].date()}" in text for row in rows)
    assert not said(call, x.hurst.despike(kind="noise"), kind="noise")


def test_a_share_split_in_one_of_many_series_is_placed():
    prices = 100 * np.exp(xhurst.simulate.fbm(2000, 0.7, size={"ticker": 6}, seed=1))
    prices = prices.assign_coords(ticker=list("ABCDEF"), time=DAYS[:2000])
    prices[2, 1200:] /= 4
    assert f"at {DAYS[1200].date()} (ticker=C)" in said(xhurst.local, prices[:, ::-1], kind="price")


def test_a_value_outside_the_valid_range_is_placed_and_still_counts():
    x = daily(fgn(0.5)).assign_attrs(valid_range=[-5, 5])
    assert not said(xhurst.overall, x, kind="noise")
    x[10] = 7
    assert "7 at 1990-01-11 is outside the valid range" in said(xhurst.overall, x, kind="noise")
    with quiet():
        assert x.hurst.overall(kind="noise") == x.drop_attrs().hurst.overall(kind="noise")


def test_a_loud_stretch_is_a_finding_only_where_it_decides():
    x = xhurst.simulate.ito_mbm(N, lambda u: 0.2 + 0.6 * u, seed=1)
    assert 'method="block"' in said(xhurst.overall, x)
    assert x.hurst.overall(method="block") == pytest.approx(0.5, abs=0.04)
    assert not x.hurst.constancy_test().flag


def test_the_interval_is_cut_only_after_it_is_formed():
    x = daily(signal.lfilter([1], [1, 0.1], fgn(0.5)))
    with quiet():
        cut, free = (x.hurst.local(window=201, full=True, clip=clip) for clip in (True, False))
        beyond = walk(20_000).hurst.overall(kind="noise", full=True)
    inside = free.upper >= 0
    assert 0 < (~inside).sum() < (free.H < 0).sum()
    for end in "lower", "upper":
        np.testing.assert_allclose(cut[end], free[end].clip(0, 1).where(inside))
        assert beyond[end].isnull()


@pytest.mark.slow
def test_results_that_are_mostly_clipped():
    # Fractionally integrated noise with H = 1.06.
    weights = np.cumprod(np.append(1, 1 - 0.44 / np.arange(1, 100_000)))
    x = signal.fftconvolve(fgn(0.5, 100_000), weights)[:100_000]
    assert "clipped" in said(xhurst.local, x, kind="noise", scale=4)
    assert not said(xhurst.local, x, kind="noise", scale=4, clip=False)


@pytest.mark.parametrize("name", ["local", "integrated", "constancy", "select", "stream"])
def test_logs_of_data_with_many_zeros(name):
    assert "zero" in said(CALLS[name], rain(0.4), kind="noise", method="log")
    assert "zero" in said(xhurst.overall, rain(0.4), kind="noise", method="log")
    assert not said(CALLS[name], rain(0.4), kind="noise")


def test_the_return_across_a_night_is_left_out(name):
    time = np.concatenate([pd.date_range(day, periods=40, freq="5min") for day in DAYS[:6]])
    x = walk(kind="noise", time=time)
    opening = (np.arange(240) % 40 == 0) & (np.arange(240) > 0)
    with quiet():
        a, b = (ANALYSES[name](y, kind="noise") for y in (x + 50 * opening, x))
        assert_same(a, b)
        assert x.hurst.overall(kind="noise", full=True).pairs == 237 - 4 * 5


@pytest.mark.parametrize("fill", ["ffill", "bfill"])
def test_filled_weekends(call, fill):
    close = pd.Series(fgn(0.3, 3000).cumsum(), pd.bdate_range("2000-01-03", periods=3000))
    filled = getattr(close.asfreq("D"), fill)().rename_axis("time")
    assert "weekends" in said(call, filled.to_xarray())
    assert "weekends" in said(call, filled.diff().to_xarray(), kind="noise")


@pytest.mark.slow
def test_results_that_are_lost():
    text = said(xhurst.local, rain(0.05), kind="noise", window=1825)
    assert "min_periods" in text
    assert rain(0.05).hurst.local(kind="noise", window=1825, min_periods=100).notnull().all()

    bars = np.concatenate([pd.date_range(day, periods=7, freq="h") for day in DAYS[:200]])
    for x in walk(1400, time=bars), walk(1400, time=bars).chunk():
        assert 'gaps="ignore"' in said(xhurst.constancy_test, x)

    stations = walk(10_000, series=300)
    stations[123, 120:] = np.nan
    for analysis in xhurst.local, xhurst.constancy_test:
        assert "some series is NaN, since they fill little" in said(analysis, stations)
        assert not said(analysis, stations, gaps="close")


@pytest.mark.slow
def test_one_short_warning_however_many_variables():
    x = distorted("walk + noise 1")[0]
    data = xr.Dataset({f"v{i}": x for i in range(40)} | {"w": daily(fgn(0.5))})
    text = said(xhurst.local, data, window=20_001)
    assert "'v2' and 37 more" in text
    assert len(text) < 600


@pytest.mark.parametrize("name", ["fBm 0.1", "fBm 0.9", "GARCH", "Student 3"])
@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.slow
def test_clean_series_are_seldom_warned_of(name, n):
    paths = scenario(name, n, 150, 5)[0]
    assert np.mean([bool(said(xhurst.overall, daily(row))) for row in paths.values]) <= 0.05
    assert not said(xhurst.local, paths)


@pytest.mark.slow
def test_a_stream_of_short_blocks_is_checked_too_and_warns_once():
    x, stream = daily(10 + 3 * fgn(0.8, 3000)), xhurst.Stream(window=500, kind="noise")
    x[[1500, 2500]] = -999
    texts = [said(stream.update, x[i : i + 50]) for i in range(0, 3000, 50)]
    (text,) = filter(None, texts)
    assert "-999 at sample 1,501" in text


@pytest.mark.slow
def test_many_clean_variables_are_warned_of_as_seldom_as_one():
    tables = np.random.default_rng(0).normal(size=(20, 60, 3000)).cumsum(axis=-1)
    data = [xr.Dataset({f"v{i}": ("time", row) for i, row in enumerate(rows)}) for rows in tables]
    # At a rate of 5 %, more than three of 20 has a chance under 2 %.
    assert sum(bool(said(xhurst.overall, table)) for table in data) <= 3


@pytest.mark.slow
def test_a_slow_bend_is_found():
    paths, _ = distortions.simulate("fBm 0.3 + noise 1", N, 300, 2)
    with pytest.warns(xhurst.HurstWarning, match="depends on the scale"):
        assert flagged(xhurst.overall(paths, full=True), "scale_dependent").mean() >= 0.9


@pytest.mark.parametrize("method", ["ratio", "multiscale", "auto"])
def test_an_outlier_is_found_where_it_only_shrinks_the_interval(method):
    x = daily(fgn(0.5))
    x[2000] = -999
    assert "-999 at" in said(xhurst.overall, x, kind="noise", method=method)
    assert flagged(x.chunk().hurst.overall(kind="noise", method=method, full=True), "dominated")


@pytest.mark.parametrize("options", [{"method": "auto"}, {"scale": "auto"}], ids=str)
def test_persistent_noise_as_a_path_names_the_kind_under_auto(options):
    x = daily(fgn(0.85))
    assert 'kind="noise"' in said(xhurst.overall, x, **options)
    assert flagged(x.chunk().hurst.overall(method="auto", full=True), "other_kind")


@pytest.mark.parametrize("memory", [0.87, 0.95, 0.99])
@pytest.mark.parametrize("kind", ["path", "noise", "price"])
def test_a_level_that_reverts(memory, kind):
    # The time is the median of several series, since one has an error of about a quarter at 0.99.
    x = remembering(np.random.default_rng(0).normal(size=(8, N)), memory)
    text = said(xhurst.overall, np.exp(x / 100) if kind == "price" else x, kind=kind, method="auto")
    time = int(re.search(r"reverts to a mean over about (\d+) samples", text)[1])
    assert time == pytest.approx(-1 / np.log(memory), rel=0.25)
    assert "kind=" not in text


def test_a_level_that_reverts_is_not_flagged_as_noise():
    x = daily(remembering(unit(0.5), 0.87)).chunk()
    result = x.hurst.overall(method="auto", full=True).compute()
    assert flagged(result, "scale_dependent")
    assert not flagged(result, "other_kind")


@pytest.mark.slow
def test_rough_paths_and_long_memory_do_not_revert():
    for seed in range(4):
        for x in *(fgn(H, 3000, seed).cumsum() for H in (0.1, 0.3, 0.4)), fgn(0.95, 3000, seed):
            for kind in "path", "noise":
                assert "reverts" not in topics(xhurst.overall, x, kind=kind)


@pytest.mark.parametrize(
    ("name", "attrs", "backwards"),
    [
        ("age_BP", {}, True),
        ("IceAge", {}, True),
        ("Depth (m)", {}, True),
        ("time", {"units": "cal yr B.P."}, True),
        ("t", {"units": "ka"}, True),
        ("z", {"positive": "down"}, True),
        ("depth", {"positive": "up"}, False),
        ("stage", {"long_name": "average voltage", "units": "mA"}, False),
        ("year", {}, False),
    ],
)
def test_ages_and_depths_are_told_without_data(name, attrs, backwards):
    x = xr.DataArray(fgn(0.7, 600).cumsum(), {name: (name, np.arange(600.0), attrs)}).chunk()
    assert ("backwards" in topics(xhurst.constancy_test, x)) == backwards


def test_only_calls_with_a_direction_warn_of_ages():
    x = xr.DataArray(fgn(0.7, 1200).cumsum(), {"age": np.arange(1200.0)})
    stream = xhurst.Stream(window=200, dim="age")
    for call in (
        partial(xhurst.local, side="past", window=200),
        partial(xhurst.constancy_test, gaps="uneven", method="multiscale"),
        xhurst.changes,
        xhurst.integrated,
        lambda x: stream.update(x[:5]),
    ):
        assert topics(call, x) == ["backwards"]
    for call in xhurst.local, xhurst.overall, xhurst.dfa, lambda x: stream.update(x[5:]):
        assert not said(call, x)


@pytest.mark.slow
def test_a_daily_cycle_that_changes_with_the_season():
    t = np.arange(2 * 8766)
    noise = pd.Series(unit(0.7, len(t)), pd.date_range("2001", periods=len(t), freq="h"))
    sun = (3 + 2 * np.cos(2 * np.pi * t / 8766)) * np.maximum(np.sin(2 * np.pi * t / 24), 0)
    text = said(xhurst.dfa, xhurst.anomalies(noise + sun), kind="noise")
    periods = eval(re.search(r"periods=(\[.*\])", text)[1])
    mended, clean = xhurst.anomalies(noise + sun, periods=periods), xhurst.anomalies(noise)
    alphas = [xhurst.dfa(x, kind="noise").alpha for x in (mended, clean)]
    assert alphas[0] == pytest.approx(alphas[1], abs=0.01)


@pytest.mark.parametrize("call", [xhurst.overall, xhurst.constancy_test, xhurst.dfa])
def test_one_season_names_by(call):
    x, summer = daily(fgn(0.7)), DAYS.month.isin([6, 7, 8])
    for rows in x[summer], x.where(summer), x[summer].chunk():
        text = said(call, rows, kind="noise")
        assert "stop short of its 92 days" in text
        assert 'by="time.season"' in text


def test_sessions_and_outages_are_no_seasons():
    bars = np.concatenate([pd.date_range(day, periods=40, freq="5min") for day in DAYS[:1200:6]])
    outages = (np.arange(N) + 100) % 1700 > 1300
    for x in walk(len(bars), time=bars), walk(N, time=DAYS)[~outages]:
        assert "season" not in topics(xhurst.overall, x)


def test_a_warning_does_not_deny_a_significant_test():
    short_memory = remembering(unit(0.65), 0.6)
    x = np.append(short_memory, unit(0.4, seed=2))
    test, text = heard(xhurst.constancy_test, x, kind="noise", method="auto")
    assert test.pvalue < 0.05
    assert "the short memory changes, whether or not H does" in text


def test_a_spike_among_uneven_samples_is_placed():
    times = np.random.default_rng(0).exponential(size=3000).cumsum()
    x = xr.DataArray((unit(0.5, 3000) * np.sqrt(np.diff(times, prepend=0))).cumsum(), {"t": times})
    x[1200] = -9999
    assert f"-9999 at {times[1200]}" in said(xhurst.overall, x, gaps="uneven", method="auto")


def test_infinite_values_beside_a_spike_count_as_missing():
    x = daily(fgn(0.5, 3000).cumsum())
    x[1000], x[1010:1300:2] = 9999, np.inf
    assert "9999 at" in said(xhurst.overall, x)
