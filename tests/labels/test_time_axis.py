"""Every form of time axis, through every analysis, in memory and chunked."""

import datetime

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xhurst
from tests.support import ANALYSES, LABELS, assert_same, no_compute, walk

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
