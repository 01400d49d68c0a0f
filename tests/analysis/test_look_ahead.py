"""With side="past", cutting off later rows changes no earlier result, or the call says so."""

import re
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import xhurst
from tests.analysis.daily import daily, fgn, heard, said
from tests.support import KINDS, walk
from xhurst.estimators.registry import serving

N = 1500


def _without_some(stamps, share, seed=0):
    return stamps[np.random.default_rng(seed).random(len(stamps)) > share][:N]


CALENDARS = {
    "days": pd.date_range("2010", periods=N),
    "weekdays": pd.bdate_range("2010", periods=N),
    "holidays": _without_some(pd.bdate_range("2010", periods=2 * N), 0.04),
    "absent days": _without_some(pd.date_range("2010", periods=2 * N), 0.03),
    "weekdays, then all": pd.bdate_range("2010", periods=600).append(
        pd.date_range("2012-04-20", periods=N - 600)
    ),
    "every other day, then all": pd.date_range("2010", periods=600, freq="2D").append(
        pd.date_range("2013-04-15", periods=N - 600)
    ),
}
WINDOWS = {
    "count": {"window": 300},
    "duration": {"window": "420D"},
    "bandwidth": {"bandwidth": 0.25},
    "default": {},
}


def _sorted_table(x):
    """A file with the newest row first, sorted by date, keeps falling row labels."""
    return x[::-1].rename_axis("date").reset_index(name="x").sort_values("date")


def _panel(x):
    """The other ticker starts late, so this one's row labels rise by 2, and then by 3."""
    parts = {"a": x, "b": x, "c": x.iloc[400:]}
    table = pd.concat(parts, names=["ticker", "date"]).reset_index(name="x")
    return table.sort_values(["date", "ticker"], ignore_index=True).query("ticker == 'a'")


# Each takes a Series by date and the options, and gives H in the order of time.
CONTAINERS = {
    "Series": lambda x, **kw: xhurst.local(x, **kw),
    "newest first": lambda x, **kw: xhurst.local(x[::-1], **kw)[::-1],
    "column of dates": lambda x, **kw: xhurst.local(_sorted_table(x), **kw).x,
    "long table": lambda x, **kw: xhurst.local(pd.concat({"a": x, "b": x[200:]}), **kw)["a"],
    "DataArray": lambda x, **kw: xhurst.local(x.to_xarray(), **kw),
    "chunked": lambda x, **kw: xhurst.local(x.to_xarray().chunk(700), **kw),
    "array": lambda x, **kw: xhurst.local(x.values, **kw),
    "group's column": lambda x, **kw: xhurst.local(_panel(x).x, **kw),
}
UNDATED = "array", "group's column"


def _series(kind, calendar, seed):
    """Its later half is noisy, which would move any setting that is chosen from the values."""
    x = walk(N, seed, kind=kind).values
    x[N // 2 :] += np.random.default_rng(seed + 1).normal(0, 1, N - N // 2)
    x[np.random.default_rng(seed + 2).random(N) < 0.01] = np.nan
    return pd.Series(x, CALENDARS[calendar])


@pytest.mark.slow
@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("method", serving("local"))
def test_no_look_ahead(method, window):
    rng = np.random.default_rng(list(f"{method} {window}".encode()))
    containers = [name for name in CONTAINERS if window != "duration" or name not in UNDATED]
    # The other windows follow from the record's length whatever the data, so one draw will do.
    drawn = rng.permutation(containers)[: None if window in ("count", "duration") else 1]
    for container, kind in zip(drawn, cycle(KINDS)):
        x, cut = _series(kind, rng.choice(list(CALENDARS)), rng.integers(99)), rng.integers(600, N)
        options = WINDOWS[window] | {"method": method, "kind": str(kind), "side": "past"}
        options["gaps"] = str(rng.choice(["auto", "bridge", "close", "ignore"]))
        options["scale"] = "auto" if rng.random() < 0.1 else int(rng.integers(1, 3))
        whole, text = heard(CONTAINERS[container], x, **options)
        if "look ahead" not in text:
            early, _ = heard(CONTAINERS[container], x[:cut], **options)
            np.testing.assert_allclose(
                np.asarray(whole)[:cut], early, 0, 1e-9, err_msg=str(options)
            )


PANEL_DAYS = pd.date_range(end="2020-06-30", periods=5000, name="date")
EXCHANGES = {
    "Monday to Friday": PANEL_DAYS[PANEL_DAYS.day_of_week < 5],
    "Sunday to Thursday": PANEL_DAYS[~PANEL_DAYS.day_of_week.isin([4, 5])],
    "every day": PANEL_DAYS,
    "Fridays": PANEL_DAYS[PANEL_DAYS.day_of_week == 4],
}


def _ticker(days, rng):
    return pd.Series(rng.normal(size=len(days)).cumsum(), days)


@st.composite
def _young_tickers(draw):
    """One that is listed late and may be delisted, with holidays, days without trade and a halt."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    days = EXCHANGES[draw(st.sampled_from(list(EXCHANGES)))]
    days = days[-draw(st.integers(100, 300)) :][: draw(st.sampled_from([None, None, 90, 5]))]
    kept = rng.random(len(days)) >= draw(st.sampled_from([0.04, 0.1, 0.2, 0]))
    halt = rng.integers(1, len(days))
    kept[halt : halt + draw(st.sampled_from([0, 4, 30]))], kept[0] = False, True
    return _ticker(days[kept], rng)


def _until(long, day):
    return long[long.index.get_level_values("date") <= day]


@pytest.mark.slow
@pytest.mark.parametrize("method", serving("local"))
@settings(max_examples=8, phases=[Phase.generate])  # shrinking a panel would take minutes
@given(st.lists(_young_tickers(), min_size=2, max_size=3), st.data())
def test_a_panel_cut_short_keeps_its_past(method, young, data):
    old = _ticker(EXCHANGES["Monday to Friday"], np.random.default_rng(0))
    long = pd.concat(dict(enumerate([old, *young])), names=["ticker"]).swaplevel().sort_index()
    options = {"method": method, "side": "past", "window": 64, "full": True}
    options["gaps"] = data.draw(st.sampled_from(["auto", "bridge", "close", "ignore"]))
    options["step"] = data.draw(st.sampled_from([1, 3]))
    day = young[0].index[:100][data.draw(st.integers(0, 99)) * min(len(young[0]), 100) // 100]
    whole, text = heard(xhurst.local, long, **options)
    early, early_text = heard(xhurst.local, _until(long, day), **options)
    # A ticker whose first stamps are too uneven to read is named, since its results may change.
    named = [int(i) for i in re.findall(r"series (\d) cannot be analysed alone yet", early_text)]
    early, whole = (y.drop(named, level="ticker", errors="ignore") for y in (early, whole))
    if "look ahead" not in text:  # which a series alone is told too, if its gaps are read anew
        fields = ["H", "stderr"]
        pd.testing.assert_frame_equal(early[fields], _until(whole, day)[fields], rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", serving("local"))
@pytest.mark.parametrize("exchange", EXCHANGES)
def test_a_young_ticker_gets_what_it_would_alone(method, exchange):
    rng, options = np.random.default_rng(0), {"method": method, "side": "past", "window": 64}
    young = _ticker(EXCHANGES[exchange][-100:].delete([30, 70]), rng)
    long = pd.concat({"old": _ticker(PANEL_DAYS, rng), "young": young})
    H, text = heard(xhurst.local, long, **options)
    assert "ahead" not in text
    assert H["young"].count() > 50
    np.testing.assert_allclose(H["young"], heard(xhurst.local, young, **options)[0], 0, 1e-9)


def test_a_ticker_whose_first_weeks_are_read_anew_is_said_to_look_ahead():
    rng, weekdays = np.random.default_rng(0), pd.bdate_range(end="2020-02-28", periods=40)
    young = _ticker(weekdays.append(pd.date_range("2020-02-29", "2020-06-30")), rng)
    long = pd.concat({"old": _ticker(PANEL_DAYS, rng), "young": young})
    assert "'young', " in (text := said(xhurst.local, long, side="past", window=64))
    assert "look ahead" in text


@pytest.mark.parametrize(
    ("days", "options", "cause"),
    [
        (PANEL_DAYS[-10:], {"scale": 2}, "needs at least 12"),
        (PANEL_DAYS[-(np.arange(20, 0, -1) ** 2)], {}, "mostly uneven"),
        (PANEL_DAYS[-40:].delete(20), {"gaps": "raise"}, "has a gap"),
    ],
)
def test_a_young_ticker_that_is_refused_alone_is_named_and_stops_no_other(days, options, cause):
    rng, options = np.random.default_rng(0), options | {"side": "past", "window": 64}
    old = _ticker(PANEL_DAYS, rng)
    H, text = heard(xhurst.local, pd.concat({"old": old, "young": _ticker(days, rng)}), **options)
    assert re.search(f"'young' cannot be analysed alone.*{cause}", text)
    np.testing.assert_allclose(H["old"], xhurst.local(old, **options))


@pytest.mark.parametrize("gaps", ["auto", "bridge"])
@pytest.mark.parametrize("calendar", ["days", "weekdays", "holidays", "absent days"])
def test_fixed_settings_are_not_said_to_look_ahead(gaps, calendar):
    x = _series("path", calendar, 0)
    assert "ahead" not in said(xhurst.local, x, window=300, gaps=gaps, side="past")


def test_a_duration_looks_ahead_only_where_later_rows_move_its_count():
    for calendar, window in ("days", "100D"), ("weekdays", "364D"), ("weekdays", "365D"):
        x = _series("path", calendar, 0)
        assert "ahead" not in said(xhurst.local, x, window=window, side="past")
    x, options = _series("path", "weekdays, then all", 0), {"side": "past", "gaps": "ignore"}
    H, text = heard(xhurst.local, x, window="364D", **options)
    assert xhurst.local(x[:600], window="364D", **options).attrs["window"] != H.attrs["window"]
    assert f"pass window={H.attrs['window']}." in text
    assert "ahead" not in said(xhurst.local, x, window="364D", gaps="ignore")


@pytest.mark.parametrize("window", WINDOWS)
def test_the_settings_that_are_named_give_the_same_result_without_a_warning(window):
    x, options = _series("path", "absent days", 0), {"side": "past"}
    chosen, text = heard(xhurst.local, x, scale="auto", **WINDOWS[window], **options)
    named = eval(f"dict({re.search(r'backtest, pass ([^.]*)', text)[1]})")
    kept = {} if "window" in named else WINDOWS[window]
    fixed, text = heard(xhurst.local, x, **named, **kept, **options)
    assert "ahead" not in text
    pd.testing.assert_series_equal(fixed, chosen)


def test_advice_for_a_backtest_names_nothing_that_reads_later_samples():
    spiked, t = fgn(0.7).cumsum(), np.arange(8192)
    spiked[4000] += 300
    for x in (
        fgn(0.5).cumsum() + 2 * fgn(0.5, seed=2),
        (fgn(0.65) + 1.5 * np.sin(2 * np.pi * t / 365.2425)).cumsum(),
        (fgn(0.5) + np.sin(2 * np.pi * t / 40)).cumsum(),
        fgn(0.85),
        spiked,
    ):
        text = said(xhurst.local, daily(x), window=1000, side="past")
        assert text
        assert not re.search('scale="auto"|overall|anomalies\\(|despike', text)


def test_looking_ahead_is_never_among_the_findings_left_out():
    text = [str(1000 + i) for i in range(N)]
    x = _series("price", "every other day, then all", 0).rename_axis("time")
    data = xr.Dataset({"x": (x - 50).to_xarray(), "volume": ("time", text)})
    assert "look ahead" in said(xhurst.local, data, kind="price", side="past")
