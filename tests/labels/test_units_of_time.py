"""The unit of the stamps changes nothing, also where nanoseconds overflow: from 146 years on."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.support import LABELS, assert_same, quiet, walk

YEARS = {"start": "1700", "end": "2020", "unit": "s"}
AXES = {
    "months": pd.date_range(**YEARS, freq="MS"),
    "months since 1850": pd.date_range("1850", "2015", freq="MS", unit="s"),
    "months, newest first": pd.date_range(**YEARS, freq="MS")[::-1],
    "weeks": pd.date_range(**YEARS, freq="168h"),
    "weeks with holes": pd.date_range(**YEARS, freq="7D").delete([50, 900, 901, 9000]),
    "weeks in a zone": pd.date_range(**YEARS, freq="7D", tz="UTC").tz_convert("Etc/GMT-3"),
}
CALLS = {
    "anomalies": lambda x: x.hurst.anomalies(standardize=True),
    "a given period": lambda x: x.hurst.anomalies(periods="1461D", trend=2),
    "despike": lambda x: x.hurst.despike(kind="noise"),
    "a duration": lambda x: x.hurst.local(window="9000D", kind="noise", scale=4, gaps="bridge"),
    "a curve": lambda x: x.hurst.goodness_of_fit(lambda u: u, kind="noise"),
    "changes": lambda x: x.hurst.changes(kind="noise", alpha=0.9),
    "stream": lambda x: xhurst.Stream(window=99, kind="noise").update(forwards(x)),
}


def forwards(x):
    return x if x.indexes["time"].is_monotonic_increasing else x[::-1]


def seasonal(dates):
    x = walk(len(dates), kind="noise", time=dates).rename("x")
    return x, x + 5 * np.cos(2 * np.pi * dates.day_of_year.values / 365.25)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("call", CALLS)
def test_nanoseconds_give_what_seconds_give(call, axis):
    with quiet():
        results = [CALLS[call](seasonal(AXES[axis].as_unit(unit))[1]) for unit in ("s", "ns")]
    results = [own if isinstance(own, xr.Dataset) else own.to_dataset() for own in results]
    assert_same(*results, 1e-8, skip=LABELS)


@pytest.mark.parametrize("axis", AXES)
def test_the_seasons_of_centuries_in_nanoseconds_are_found_and_taken_out(axis):
    noise, x = seasonal(AXES[axis].as_unit("ns"))
    with pytest.warns(xhurst.HurstWarning, match="a yearly cycle"):
        x.hurst.overall(kind="noise")
    assert float((x.hurst.anomalies() - noise).std()) < 0.15


MONTHS = np.delete(np.arange(600), [100, 101, 300])


@pytest.mark.parametrize(
    "time",
    [
        ("time", MONTHS, {"units": "months since 1900-01-01"}),
        ("time", MONTHS.astype("f4") + 0.5, {"units": "months since 1900-1-1", "calendar": "360"}),
        ("time", MONTHS, {"units": "Months since 1900-01-01", "calendar": "360_day"}),
        ("time", (1900 + MONTHS / 12).astype("f4"), {"units": "years since 0-1-1"}),
    ],
    ids=lambda time: str(time[2]),
)
def test_months_and_years_since_a_date_have_the_seasons_of_dates(time):
    _, dated = seasonal(pd.date_range("1900", periods=600, freq="MS")[MONTHS])
    x = dated.assign_coords(time=time)
    with pytest.warns(xhurst.HurstWarning, match="a yearly cycle"):
        x.hurst.overall(kind="noise")
    np.testing.assert_allclose(x.hurst.anomalies(), dated.hurst.anomalies(), atol=1e-9)


def test_time_stacked_from_year_and_month_has_seasons():
    _, dated = seasonal(pd.date_range("1900", periods=600, freq="MS"))
    x = dated.assign_coords(year=dated.time.dt.year, month=dated.time.dt.month)
    x = x.drop_vars("time").set_index(time=["year", "month"])
    with pytest.warns(xhurst.HurstWarning, match="a yearly cycle"):
        x.hurst.overall(kind="noise")
    np.testing.assert_allclose(x.hurst.anomalies(), dated.hurst.anomalies())
