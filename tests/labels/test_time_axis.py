"""Every form of time axis, through every analysis, in memory and chunked."""

import datetime
import re

import cftime
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xhurst
from tests.support import ANALYSES, LABELS, assert_same, no_compute, quiet, walk

N = 240
UNBRIDGED = {name: call for name, call in ANALYSES.items() if name != "overall auto"}
UNITS = pint.UnitRegistry()
DAYS = pd.date_range("2001-01-01", periods=N)
HOLIDAYS = pd.bdate_range("2001-01-01", periods=N + 9).delete([7, 30, 31, 90, 91, 92, 93, 94, 200])
EVEN = {
    "integers": np.arange(N) * 3 + 10,
    "unsigned": np.arange(N, dtype=np.uint8),
    "float32": (1990 + np.arange(N) / 365).astype(np.float32),
    "coarse float32": (2000 + np.arange(N) / 3000).astype(np.float32),
    "jitter": np.arange(N) + np.random.default_rng(0).uniform(-0.11, 0.11, N),
    "seconds beyond 2262": np.datetime64("3000", "s") + np.arange(N) * np.timedelta64(400, "D"),
    "milliseconds": DAYS.as_unit("ms").values,
    "nanoseconds": np.datetime64("2020", "ns") + np.arange(N),
    "days across a clock change": pd.DatetimeIndex(DAYS.tz_localize("Europe/Berlin"), freq=None),
    "hours across a clock change": pd.date_range(
        "2021-10-25", periods=N, freq="h", tz="Europe/Berlin"
    ),
    "months": pd.date_range("2001", periods=N, freq="MS"),
    "years": pd.date_range("1800", periods=N, freq="YE"),
    "360_day": xr.date_range("0001", periods=N, calendar="360_day", use_cftime=True),
    "noleap months": xr.date_range(
        "2300", periods=N, freq="MS", calendar="noleap", use_cftime=True
    ),
    "periods": pd.period_range("2001", periods=N, freq="M"),
    "timedeltas": pd.to_timedelta(np.arange(N), "min").values,
    "trading days": HOLIDAYS,
    "trading days in Tokyo": HOLIDAYS.tz_localize("Asia/Tokyo"),
    "ISO strings": list(DAYS.strftime("%Y-%m-%d")),
    "date objects": DAYS.date,
    "pyarrow": pd.Index(HOLIDAYS, dtype="timestamp[us][pyarrow]"),
}


@pytest.fixture(params=ANALYSES)
def analysis(request):
    return ANALYSES[request.param]


def both(x):
    return x, x.chunk(dict.fromkeys(x.dims, 70))


@pytest.mark.parametrize("time", EVEN.values(), ids=EVEN)
def test_an_even_axis_is_like_none(analysis, time):
    expected = analysis(walk())
    for x in both(walk(time=time)):
        result = analysis(x, gaps="raise")
        assert_same(result, expected, skip=LABELS)
        if "time" in result.dims:
            xr.testing.assert_identical(result.time, x.time)


@pytest.mark.parametrize("name", EVEN)
def test_change_point_is_a_label(name):
    x = walk(time=EVEN[name])
    row = int(walk().hurst.constancy_test().change_point)
    for data in both(x):
        label, expected = (
            data.hurst.constancy_test().change_point.values[()],
            x.indexes["time"][row],
        )
        if isinstance(expected, pd.Period):
            expected = expected.start_time
        elif getattr(expected, "tz", None):
            expected = expected.tz_convert(None)
        assert label == (np.datetime64(expected) if name == "date objects" else expected)


@pytest.mark.parametrize(
    "coords",
    [
        {"TIME": np.arange(N)},
        {"when": DAYS},
        {"when": EVEN["360_day"]},
        {"when": EVEN["periods"]},
        {"when": EVEN["timedeltas"]},
        {"when": EVEN["ISO strings"]},
        {"when": ("when", np.arange(N), {"axis": "T"})},
        {"when": ("when", np.arange(N), {"standard_name": "time"})},
        {"when": ("when", np.arange(N), {"units": "days since 1900-01-01"})},
    ],
)
def test_the_time_dimension_is_found(analysis, coords):
    x = walk(series=2)
    named = x.rename(time=next(iter(coords))).assign_coords(coords | {"series": ["a", "b"]})
    assert_same(analysis(named), analysis(named, dim=named.dims[1]), 0)


def test_an_unclear_time_dimension_is_an_error_that_lists_them(analysis):
    x = walk(series=2)
    assert analysis(x[0].rename(time="depth"))
    with pytest.raises(ValueError, match=r"\['series', 'depth'\].*none.*dim="):
        analysis(x.rename(time="depth"))
    with pytest.raises(ValueError, match=r"\['series', 'time'\] could each"):
        analysis(x.assign_coords(series=DAYS[:2]))
    with pytest.raises(ValueError, match=r"dim='t'.*\['series', 'time'\]"):
        analysis(x, dim="t")


def nights():
    days = pd.bdate_range("2024-01-04 09:30", periods=4, normalize=False)
    return pd.DatetimeIndex([t for day in days for t in pd.date_range(day, periods=60, freq="min")])


@pytest.mark.parametrize(
    ("time", "breaks"),
    [
        (np.delete(np.arange(N + 3), [50, 121, 122]), [50, 120]),
        (nights(), [60, 120, 180]),
        (pd.bdate_range("2001", periods=N + 11).delete(range(100, 111)), [100]),
        (pd.date_range("2001", periods=N + 2).delete([5, 6]), [5]),
        (pd.date_range("2001", periods=N + 1, freq="MS").delete(77), [77]),
        (xr.date_range("2001", periods=N + 1, calendar="noleap", use_cftime=True).delete(9), [9]),
    ],
    ids=["rows", "nights", "closed market", "one weekend", "month", "cftime"],
)
@pytest.mark.parametrize("analysis", UNBRIDGED.values(), ids=UNBRIDGED)
def test_no_increment_spans_a_gap(analysis, time, breaks):
    x = walk(time=time)
    jumped = x + 1000 * np.searchsorted(breaks, np.arange(N), "right")
    expected = analysis(x)
    for data in both(jumped):
        assert_same(analysis(data), expected, 1e-8)
    assert x.hurst.overall(full=True).pairs == N - 4 - 4 * len(breaks)
    assert_same(analysis(x, gaps="ignore"), analysis(walk()), skip=LABELS)
    with (
        no_compute(),
        pytest.raises(ValueError, match=f"gap between {str(time[breaks[0] - 1])[:10]}"),
    ):
        analysis(x.chunk(), gaps="raise")


@pytest.mark.parametrize("analysis", UNBRIDGED.values(), ids=UNBRIDGED)
def test_an_axis_that_is_mostly_gaps_gives_a_warning_even_if_lazy(analysis):
    for x in both(walk(time=HOLIDAYS.strftime("%Y%m%d").astype(int))):
        with pytest.warns(xhurst.HurstWarning) as caught:
            analysis(x)
        assert 'gaps="ignore"' in str(caught[0].message)


def test_ticks_are_an_error_unless_gaps_are_ignored(analysis):
    x = walk(time=np.random.default_rng(0).exponential(size=N).cumsum())
    with pytest.raises(ValueError, match=r'gaps="uneven".*gaps="ignore"'):
        analysis(x)
    assert_same(analysis(x, gaps="ignore"), analysis(walk()), skip=LABELS)


@pytest.mark.parametrize(
    "order",
    [np.arange(N)[::-1], np.random.default_rng(0).permutation(N)],
    ids=["reversed", "shuffled"],
)
@pytest.mark.parametrize(
    "time", [nights(), DAYS, EVEN["360_day"]], ids=["nights", "days", "cftime"]
)
def test_unsorted_rows_give_the_sorted_result_in_their_order(analysis, order, time):
    x = walk(series=2, time=time)
    expected = analysis(x).isel(time=order, missing_dims="ignore")
    for data in both(x.isel(time=order)):
        assert_same(analysis(data), expected)


@pytest.mark.slow
@pytest.mark.parametrize("order", [np.s_[:], np.s_[::-1], np.random.default_rng(0).permutation(N)])
@pytest.mark.parametrize("step", [2, 7, 100, 1000])
def test_step_thins_the_rows_as_given(order, step):
    x = walk(series=2, time=DAYS).isel(time=order)
    expected = x.hurst.local(window=30, side="past", full=True).isel(time=slice(None, None, step))
    for data in both(x):
        xr.testing.assert_allclose(
            data.hurst.local(window=30, side="past", full=True, step=step), expected
        )


@pytest.mark.parametrize("row", [0, 17, N - 1])
def test_repeated_and_missing_stamps_are_named(analysis, row):
    for blank, time in (
        (np.nan, np.arange(N) * 1.0),
        (np.datetime64("NaT", "ns"), DAYS.as_unit("ns").values.copy()),
    ):
        time[row] = blank
        with pytest.raises(ValueError, match=f"missing stamp, first in row {row}"):
            analysis(walk(time=time))
    with pytest.raises(ValueError, match="repeated stamp, first 2001-01-06"):
        analysis(walk(time=DAYS.insert(6, DAYS[5]).insert(99, DAYS[97])[:N]))


def test_other_spellings_of_dates_must_be_parsed(analysis):
    with pytest.raises(ValueError, match=r"ISO 8601.*parse"):
        analysis(walk(time=list(DAYS.strftime("%d/%m/%Y"))))


@pytest.mark.parametrize(
    ("time", "window", "samples"),
    [
        (DAYS, "30D", 30),
        (DAYS.values, datetime.timedelta(days=30), 30),
        (DAYS, np.timedelta64(720, "h"), 30),
        (DAYS, pd.Timedelta(weeks=4), 28),
        (DAYS, xr.DataArray(DAYS[30] - DAYS[0]), 30),
        (DAYS, pd.offsets.Day(30), 30),
        (DAYS, pd.DateOffset(days=30), 30),
        (DAYS, pd.DateOffset(30), 30),
        (DAYS, pd.DateOffset(2, weeks=2, hours=24), 30),
        (DAYS[::-1], 30 * UNITS.day, 30),
        (EVEN["days across a clock change"], "30D", 30),
        (EVEN["360_day"], "30D", 30),
        (EVEN["months"], "3650D", 120),
        (EVEN["periods"], "730D", 24),
        (EVEN["seconds beyond 2262"], "20000D", 50),
        (EVEN["timedeltas"], "1h", 60),
        (pd.bdate_range("2001", periods=N), "28D", 20),
        (nights(), "20min", 20),
        (("time", np.arange(N) * 0.1, {"units": "seconds"}), "3s", 30),
        (("time", np.arange(N) * 6, {"units": "hours since 1900-01-01"}), "10D", 40),
    ],
)
def test_a_duration_is_the_usual_count_in_such_a_span(time, window, samples):
    x = walk(time=time)
    assert_same(
        x.hurst.local(window=window, full=True), x.hurst.local(window=samples, full=True), 0
    )
    result = x.hurst.integrated(method="linearized", window=window, lag=window, segment=window)
    assert (result.window, result.lag, result.segment) == (samples,) * 3


@pytest.mark.parametrize("time", [None, np.arange(N)])
def test_a_duration_needs_a_unit_of_time(time):
    with pytest.raises(ValueError, match="no unit of time"):
        walk(time=time).hurst.local(window="30D")


@pytest.mark.parametrize(
    "window",
    [
        "30",
        "6m",
        "1M",
        "6MS",
        "1Y",
        "-3D",
        "soon",
        pd.DateOffset(months=1),
        pd.DateOffset(day=30),
        30.5,
        True,
        [30],
        3 * UNITS.m,
        np.timedelta64("NaT", "s"),
    ],
    ids=str,
)
def test_what_is_no_duration_is_refused(window):
    with pytest.raises(ValueError, match="window="):
        xhurst.local(walk(time=DAYS), window=window)


@pytest.mark.parametrize(
    "unit",
    ["microsec", "msec", "MSECS", "millisecs", "MS", "S", "Hrs", "d", "common_years", "months"],
)
@pytest.mark.parametrize("since", [" since ", "  SINCE\t"])
def test_units_of_time_are_read_as_cftime_reads_them(unit, since):
    attrs = {"units": f"{unit}{since}2000-01-01"}
    attrs["calendar"] = "360_day" if unit == "months" else "noleap"
    start, end = cftime.num2date([0, 30], **attrs)
    x = walk(series=2).rename(time="t").assign_coords(t=("t", np.arange(N), attrs))
    assert x.hurst.local(window=end - start).window == 30
    assert x.hurst.constancy_test().change_point.time_units == attrs["units"]


def test_a_stream_counts_such_units_as_its_saved_clock_does():
    x = walk(time=np.arange(N))
    stream = xhurst.Stream(window=41, freq=1, gaps="raise")
    stream.update(x[:100])
    later = x.assign_coords(time=x.time.assign_attrs(units="months since 1900-01-01"))[100:]
    np.testing.assert_allclose(stream.update(later).H, x.hurst.local(window=41, side="past")[100:])


@pytest.mark.parametrize(("freq", "years"), [("10YS", 10), ("40QS", 10), ("100YE", 100)])
def test_a_stream_may_step_by_decades(freq, years):
    stream = xhurst.Stream(window=f"{30 * years * 365}D", freq=freq, gaps="raise")
    time = (years * np.arange(60)).astype("M8[Y]").astype("M8[s]")
    assert stream.update(walk(60, time=time)).window == 30


@pytest.mark.parametrize(
    ("time", "at", "row"),
    [
        (EVEN["timedeltas"], "1,5h", 90),
        (EVEN["timedeltas"], "PT1,5H", 90),
        (EVEN["timedeltas"], "0 days 01:30:00", 90),
        (EVEN["timedeltas"] - np.timedelta64(3, "h"), "-1,5h", 90),
        (EVEN["timedeltas"] - np.timedelta64(3, "h"), "-1 days +22:30:00", 90),
        (EVEN["timedeltas"] - np.timedelta64(2, "h"), "0s", 120),
        (DAYS, "2001/04/01", 90),
        (DAYS, "1 April 2001", 90),
        (DAYS, "13/04/2001", 102),
        (DAYS, "04/04/2001", 93),
        (EVEN["360_day"], "1-02-30", 59),
    ],
)
def test_a_label_as_text_is_read_as_other_times_are(time, at, row):
    assert walk(time=time).hurst.constancy_test(at=at).change_point == time[row]


@pytest.mark.parametrize(
    "at",
    [
        "2001-01-05 06:00:00-05:00",
        "2001-01-05T11:00Z",
        "2001-01-05T16:30:00+0530",
        "2001-01-05 10:59:59.9-00:00",
        "20010105T1100",
        "5 Jan 2001 11:00",
        pd.Timestamp("2001-01-05 12:00", tz="Europe/Berlin"),
    ],
    ids=str,
)
def test_a_model_calendar_reads_a_date_as_the_real_one_does(at):
    for calendar in "standard", "noleap":
        time = xr.date_range("2001", periods=N, freq="h", calendar=calendar)
        assert walk(time=time).hurst.constancy_test(at=at).change_point == time[4 * 24 + 11]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_date_that_can_be_read_in_two_ways_gives_a_warning(calendar):
    x = walk(time=xr.date_range("2001", periods=N, calendar=calendar))
    with pytest.warns(xhurst.HurstWarning, match="read as 2001-04-06.*also mean 2001-06-04"):
        assert x.hurst.constancy_test(at="04/06/2001").change_point == x.time[95]
    with pytest.raises(ValueError, match=r"outside the record.*also mean 2001-04-11"):
        x.hurst.constancy_test(at="11.04.2001")


TICKS = np.random.default_rng(0).exponential(size=N).cumsum()
TICK_DATES = np.datetime64("2020", "us") + (TICKS * 1e6).astype("m8[us]")


def with_fill(time, fill, rows):
    time = time.copy()
    time[rows] = fill
    return walk(time=time)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "fill"),
    [
        (TICKS, 9.969e36),
        (TICKS.astype("f4"), -1e20),
        ((TICKS * 100).astype(np.int64) + np.arange(N), -(2**63) + 2),
    ],
)
@pytest.mark.parametrize("rows", [[17], [17, 90, N - 1]])
def test_a_fill_value_that_swallows_the_steps_is_named(time, fill, rows):
    x, named = with_fill(time, fill, rows), re.escape(f"stamp {time.dtype.type(fill)!s} in row")
    with pytest.raises(ValueError, match=named):
        x.hurst.local(gaps="uneven", method="auto")
    for call in xhurst.overall, xhurst.constancy_test, xhurst.changes, xhurst.integrated:
        with pytest.warns(xhurst.HurstWarning, match=named):
            call(x, gaps="uneven", method="auto")
    with pytest.raises(ValueError, match=named):
        x.hurst.overall()


@pytest.mark.parametrize(
    ("time", "fill", "text"),
    [
        (TICKS, -9999, "-9999.0"),
        (TICKS + 1.6e9, 1e-30, "1e-30"),
        (TICK_DATES, "1970-01-01", "1970-01-01"),
        (TICK_DATES, "9999-12-31", "9999-12-31"),
    ],
)
def test_a_nearer_fill_value_is_named_in_a_warning(time, fill, text):
    x, options = with_fill(time, fill, 17), {"gaps": "uneven", "method": "auto"}
    with pytest.warns(xhurst.HurstWarning, match=f"stamp {text} in row 17 .*fill value"):
        H = x.hurst.overall(**options)
    assert abs(H - x.drop_isel(time=17).hurst.overall(**options)) < 0.02


@pytest.mark.parametrize("fill", [9.969e36, -1e20])
@pytest.mark.parametrize("units", ["m", "days since 2000-01-01"])
def test_a_fill_value_among_even_stamps_is_named(fill, units):
    x = with_fill(np.arange(N, dtype=float), fill, 17)
    x.time.attrs["units"] = units
    named = re.escape(f"stamp {fill} in row 17")
    for call in xhurst.despike, xhurst.overall, lambda x: x.hurst.overall(method="auto"):
        with pytest.warns(xhurst.HurstWarning, match=named):
            call(x)
    with pytest.raises(ValueError, match=named):
        x.hurst.anomalies(periods=12)
    with pytest.raises(ValueError, match=named):
        xhurst.Stream(window=41).update(x)


def test_the_first_rows_after_a_weekend_are_no_fill_values():
    friday = pd.date_range("2024-01-05 09:30", periods=N - 1, freq="min")
    x = walk(time=friday.append(pd.DatetimeIndex(["2024-01-08 09:30"])))
    assert x.hurst.overall() == x[:-1].hurst.overall()


@pytest.mark.slow
def test_the_remedies_for_repeated_stamps_in_noise_work():
    options = {"kind": "noise", "method": "auto"}
    pairs = walk(2 * N, kind="noise", time=np.arange(2 * N) // 2)
    with pytest.raises(ValueError, match="their mean in noise"):
        pairs.hurst.overall(**options)
    H = pairs.hurst.overall(gaps="uneven", **options)
    means = pairs.coarsen(time=2).mean()
    assert H == pytest.approx(means.hurst.overall(gaps="uneven", **options))

    trades = walk(kind="noise", time=np.round(3 * TICKS))
    with pytest.raises(ValueError, match='its running sum, with kind="path"'):
        trades.hurst.overall(**options)
    with quiet():
        assert abs(trades.cumsum().hurst.overall(gaps="uneven", method="auto") - 0.5) < 0.15


def stacked(x, **parts):
    """Give the rows of a series the product of some parts of dates as their index."""
    table = xr.DataArray(x.values.reshape([len(part) for part in parts.values()]), parts)
    return table.stack(time=list(parts))


MONTH_NAMES = EVEN["months"][:12].strftime("%b").str.upper().tolist()
STACKED = {
    "months": ({"year": range(2001, 2021), "month": range(1, 13)}, EVEN["months"]),
    "named months": ({"Year": range(2001, 2021), "Month": MONTH_NAMES}, EVEN["months"]),
    "months from 0": ({"year": range(2001, 2021), "month": range(12)}, EVEN["months"]),
    "quarters": (
        {"year": range(2001, 2061), "quarter": range(1, 5)},
        pd.date_range("2001", periods=N, freq="QS"),
    ),
    "days of the year": ({"year": [2001], "dayofyear": range(1, N + 1)}, DAYS),
    "hours": (
        {"year": [2001], "month": [1], "day": range(1, 11), "hour": range(24)},
        pd.date_range("2001", periods=N, freq="h"),
    ),
    "dates and hours": (
        {"date": DAYS[:10], "hour": range(24)},
        pd.date_range("2001", periods=N, freq="h"),
    ),
    "360_day": (
        {"year": [1], "month": range(1, 9), "day": range(1, 31)},
        EVEN["360_day"],
    ),
}


@pytest.mark.parametrize(("parts", "dates"), STACKED.values(), ids=STACKED)
def test_time_stacked_from_parts_is_like_their_dates(parts, dates):
    kept = np.delete(np.arange(N), [100, 101])
    x, dated = stacked(walk(), **parts)[kept], walk(time=dates)[kept]
    for name in "local", "changes":
        assert_same(ANALYSES[name](x), ANALYSES[name](dated))
    assert x.hurst.local(window=41).indexes["time"].equals(x.indexes["time"])


def test_stacked_time_serves_every_analysis_in_any_order(analysis):
    x = stacked(walk(), **STACKED["months"][0]).unstack().stack(t=["month", "year"])
    result = analysis(x.expand_dims(series=1)).isel(series=0, missing_dims="ignore")
    if "t" in result.dims:
        result = result.sortby(["year", "month"]).drop_vars(["t", "year", "month"]).rename(t="time")
    assert_same(result, analysis(walk(time=EVEN["months"])))


def test_a_table_may_be_indexed_by_year_and_month():
    kept = np.delete(np.arange(N), [100, 101])
    table = stacked(walk(), **STACKED["months"][0])[kept].to_series()
    dated = table.set_axis(EVEN["months"][kept])
    pd.testing.assert_series_equal(xhurst.constancy_test(table), xhurst.constancy_test(dated))
    assert xhurst.local(table, window=41).index.equals(table.index)
    stations = pd.concat({"a": table, "b": table[20:]}, names=["station"])
    assert xhurst.overall(stations).to_list() == pytest.approx(
        [xhurst.overall(dated), xhurst.overall(dated[20:])]
    )


def test_stacked_time_serves_a_stream():
    x, stream = stacked(walk(), **STACKED["months"][0]), xhurst.Stream(window=41, freq="MS")
    H = np.append(stream.update(x[:100]).H, stream.update(x[100:]).H)
    np.testing.assert_allclose(H, walk().hurst.local(window=41, side="past"))


def test_a_stacked_day_that_is_no_date_is_named():
    x = stacked(walk(248), year=[2001], month=range(1, 9), day=range(1, 32))
    with pytest.raises(ValueError, match=r"year 2001, month 2, day 29, which is no date.*dropna"):
        x.hurst.overall()
    real = x.where(x.day <= EVEN["months"].days_in_month.values[x.month.values - 1])
    assert real.dropna("time").hurst.overall(gaps="raise") == pytest.approx(
        xhurst.overall(real.dropna("time").values)
    )
