"""Dates that are not a plain index, calendars with exceptions, and long or oddly spelt times."""

import datetime
import warnings

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.support import ANALYSES, assert_same, no_compute, walk
from xhurst import HurstWarning

N = 240
DAYS = pd.bdate_range("2020-01-01", periods=N + 20).delete(range(100, 120))
HOURS = pd.DatetimeIndex([t for t in pd.date_range("2024", periods=480, freq="h") if t.hour < 12])
SHUFFLED = np.random.default_rng(0).permutation(N)


def dated(dates, rows=np.s_[:]):
    return walk().rename(time="row").assign_coords(date=("row", dates))[rows]


def test_periods_are_as_their_dates(name):
    expected = ANALYSES[name](walk(time=HOURS)[SHUFFLED])
    assert_same(ANALYSES[name](walk(time=HOURS.to_period("h"))[SHUFFLED]), expected)


def test_faulty_periods_are_named():
    twice = walk(time=HOURS[:120].append(HOURS[:120]).to_period("h"))
    with pytest.warns(HurstWarning, match="repeated stamp.*as they come.*date and ticker"):
        assert twice.hurst.local(window="30h").attrs["window"] == 30
    with pytest.raises(ValueError, match="repeated stamp"):
        xhurst.local(twice.to_series())


def test_dates_beside_the_index_are_the_time(name):
    expected = ANALYSES[name](walk(time=DAYS)[::-1]).rename(
        {"time": "row"} if name[:3] in ("loc", "int") else {}
    )
    x = dated(DAYS, np.s_[::-1])
    for form in x, x.assign_coords(row=range(N)).chunk(70):
        assert_same(ANALYSES[name](form), expected)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.strftime("%Y-%m-%d").to_numpy(str),
        DAYS.date,
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        xr.Variable("row", (DAYS - DAYS[0]).days, {"units": "days since 2020-01-01"}),
    ],
    ids=["zoned", "text", "objects", "periods", "durations", "CF"],
)
def test_a_column_of_any_type_is_the_time(dates):
    expected = walk(time=DAYS).hurst.local(window="42D", side="past")[::-1]
    column = dates if isinstance(dates, xr.Variable) else ("row", dates)
    ds = xr.Dataset({"x": ("row", walk().values), "when": column}).isel(row=np.s_[::-1])
    result = (
        ds.hurst.local(window="42D", side="past")
        if ds.when.dtype.kind != "i"
        else ds.set_coords("when").hurst.local(window="42D", side="past").drop_vars("when")
    )
    assert list(result.variables) == ["x"]
    np.testing.assert_array_equal(result.x, expected)


def test_lazy_dates_are_read_and_the_values_are_not():
    ds = dated(DAYS, np.s_[::-1]).rename("x").reset_coords().chunk(70)
    with no_compute():
        test = ds.hurst.constancy_test()
    assert test.x_change_point == walk(time=DAYS).hurst.constancy_test().change_point


def test_dates_mark_their_dimension_as_time():
    x = dated(DAYS).expand_dims(station=2)
    assert x.hurst.overall().dims == ("station",)


def test_an_index_of_times_comes_before_other_dates():
    x = walk(time=DAYS)
    xr.testing.assert_equal(
        x.assign_coords(issued=("time", DAYS[::-1])).hurst.overall(), x.hurst.overall()
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"date": DAYS[:120].append(DAYS[:120])},
            "'date' has a repeated.*index them by date and ticker",
        ),
        ({"date": DAYS[:120].repeat(2)}, "'date' has a repeated.*index them by date and ticker"),
        ({"date": DAYS.where(np.arange(N) != 7)}, "'date' has a missing stamp, first in row 7"),
        ({"date": DAYS.strftime("%d.%m.%Y")}, "'date' holds text.*parse"),
        ({"open": DAYS, "close": DAYS + pd.Timedelta("8h")}, "'open' and 'close' could each be"),
        ({"date": DAYS.strftime("%b %d, %Y")}, "'date' holds text.*parse"),
        ({"year": np.arange(N)[::-1]}, "'year' does not increase.*sort"),
    ],
)
def test_dates_that_cannot_be_used_give_a_warning(columns, message):
    frame = pd.DataFrame({"x": walk().values, **columns})
    for form in frame, frame.to_xarray():
        with pytest.warns(HurstWarning, match=message):
            assert xhurst.overall(form)["x"] == walk().hurst.overall()


def test_a_named_column_is_held_to_the_rules_of_an_index():
    frame = pd.DataFrame({"x": walk().values, "a": DAYS[::-1], "b": DAYS[:120].repeat(2)})
    assert xhurst.overall(frame, "a").x == walk(time=DAYS[::-1]).hurst.overall()
    with pytest.raises(ValueError, match=r"repeated stamp.*date and ticker") as caught:
        xhurst.overall(frame, "b")
    assert "drop_duplicates" not in str(caught.value)


def test_uneven_dates_still_give_the_order():
    ticks = pd.to_datetime(np.random.default_rng(0).exponential(size=N).cumsum(), unit="s")
    with pytest.warns(HurstWarning, match="mostly uneven.*bins or interpolating"):
        H = dated(ticks, np.s_[::-1]).hurst.local(window=41, side="past")
    np.testing.assert_array_equal(H[::-1], walk().hurst.local(window=41, side="past"))
    with pytest.warns(HurstWarning, match="'date' has a gap"):
        dated(DAYS).hurst.overall(gaps="raise")


def test_dates_of_several_dimensions_give_a_warning():
    x = walk(series=2).assign_coords(date=(("series", "time"), np.stack([DAYS[::-1]] * 2)))
    with pytest.warns(HurstWarning, match="'date' have several dimensions"):
        x.hurst.overall()


def test_one_date_in_every_row_is_no_time():
    x = dated(DAYS, np.s_[::-1]).assign_coords(fetched=("row", DAYS[:1].repeat(N)))
    assert x.hurst.overall() == walk(time=DAYS).hurst.overall()


@pytest.mark.parametrize(("sessions", "trading"), [(2, True), (9, True), (40, False)])
def test_rare_weekend_sessions_leave_trading_days_alone(sessions, trading):
    weekends = pd.date_range("2015-01-03", periods=sessions, freq="14D")
    days = pd.bdate_range("2015", periods=500).union(weekends).union(weekends + pd.Timedelta("1D"))
    if trading:
        assert walk(len(days), time=days).hurst.overall(full=True).pairs == len(days) - 4
    else:
        with pytest.raises(ValueError, match="has a gap"):
            walk(len(days), time=days).hurst.overall(gaps="raise")


@pytest.mark.parametrize(
    ("early", "late", "message"),
    [
        (
            "1h",
            "15min",
            "From 2020-01-01 to 2020-01-03T12:00, .* by 1 h in place of 15 min.*left out",
        ),
        ("1min", "15min", "by 1 min in place of 15 min.*left out"),
        ("15min", "10min", "by 15 min in place of 10 min.*another scale"),
        ("7D", "B", "by 7 d in place of 1 d.*another scale"),
    ],
)
def test_a_change_of_rate_is_named(early, late, message):
    first = pd.date_range("2020", periods=61, freq=early)
    x = walk(660, time=first[:-1].append(pd.date_range(first[-1], periods=600, freq=late)))
    for form in x, x[::-1].chunk(100):
        with pytest.warns(HurstWarning, match=message):
            form.hurst.overall()


@pytest.mark.parametrize("lost", [0.02, 0.2])
def test_rows_lost_by_chance_are_no_change_of_rate(lost):
    kept = np.flatnonzero(np.random.default_rng(0).random(100_000) > lost)
    with warnings.catch_warnings(action="error", category=xhurst.HurstWarning):
        assert walk(len(kept), time=kept).chunk().hurst.overall().chunks is not None


@pytest.mark.parametrize(
    ("window", "minutes"),
    {
        "PT1.5H": 90,
        "PT1,5H": 90,
        "PT90M": 90,
        "P0DT1H30M0S": 90,
        "P0.125D": 180,
        "1,5h": 90,
        "1.5 hours": 90,
        "1h 30min": 90,
        "1h30min": 90,
        "01:30:00": 90,
        "0 days 01:30:00": 90,
        "1 day, 0:30:00": 1470,
        "5,400s": 90,
        "h": 60,
        pd.offsets.Minute(90): 90,
    }.items(),
    ids=str,
)
def test_a_duration_is_the_one_meant(window, minutes):
    x = walk(1500, time=pd.date_range("2020", periods=1500, freq="min"))
    assert x.hurst.local(window=window).attrs["window"] == minutes
    assert f"window {minutes}," in repr(xhurst.Stream(window=window, freq="PT1M"))


@pytest.mark.parametrize(
    "window", ["P6M", "P1Y", "P1M1D", "P", "1 5h", "1/2h", "1.5.2h", "1h30", "1,5,2h"]
)
def test_an_unclear_duration_is_refused(window):
    with pytest.raises(ValueError, match="window="):
        walk(time=pd.date_range("2020", periods=N, freq="min")).hurst.local(window=window)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [np.s_[:], np.s_[::-1], SHUFFLED])
def test_nanoseconds_over_centuries_are_as_seconds(rows):
    years = pd.date_range("1700", "2250", freq="YS", unit="s")
    for time in years[: 2 * N : 2], years[:120].append(years[-120:]):
        fine, coarse = (walk(time=time.as_unit(unit))[rows] for unit in ("ns", "s"))
        for window in "21900D", datetime.timedelta(days=21900):
            assert_same(*(x.hurst.local(window=window, full=True) for x in (fine, coarse)))
        assert_same(fine.hurst.constancy_test(), coarse.hurst.constancy_test())


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
@pytest.mark.parametrize("calendar", ["noleap", "proleptic_gregorian"])
@pytest.mark.parametrize(("first", "step"), [(1, 2000), (-800_000, 3000), (1, 30_000)])
def test_cftime_over_ice_ages(calendar, first, step):
    steps = np.delete(np.arange(N + 5), range(100, 105))
    x = walk(time=[cftime.datetime(first + step * i, 1, 1, calendar=calendar) for i in steps])
    result = x.hurst.local(window=f"{30 * 365 * step}D", full=True)
    assert_same(result, walk(time=steps).hurst.local(window=30, full=True))


def test_a_column_of_years_that_skips_some_is_named():
    table = pd.DataFrame({"year": np.arange(1850, 2000), "x": walk(150).values})
    xhurst.overall(table)
    holed = table.drop(index=[20, 21, 90])
    with pytest.warns(xhurst.HurstWarning, match="skips some years.*make it the index"):
        xhurst.overall(holed)
    assert xhurst.overall(holed.set_index("year"), full=True).pairs.item() < 147 - 4
