"""`constancy_test(at=...)`: H before a given time against H from it on."""

import datetime

import numpy as np
import pandas as pd
import pint
import pytest
import scipy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import xhurst
from tests import oracles
from tests.scenarios import rejected, scenario, stepped
from tests.support import KINDS, assert_same, chunkings, damaged, flagged, no_compute, walk

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")
METHODS = ["block", "multiscale", "linearized", "log"]
DAYS = pd.date_range("2020-01-01", periods=400)
UNITS = pint.UnitRegistry()


def test_it_is_students_test_on_the_segments_laid_out_from_there():
    # The pair centred on row 205 ends at 207, so segments of 10 start at 7, and not at 4.
    x = walk(407)
    result = x.hurst.constancy_test(at=205, segment=10)
    means = oracles.terms(x.values[3:], segment=10)[4:].reshape(40, 10).mean(axis=1)
    expected = stats.ttest_ind(means[:20], means[20:])
    assert result.statistic == pytest.approx(abs(expected.statistic), rel=1e-3)
    assert result.pvalue == pytest.approx(expected.pvalue, abs=1e-3)
    assert result.H_before == pytest.approx(means[:20].mean(), abs=1e-4)
    assert result.H_after == pytest.approx(means[20:].mean(), abs=1e-4)
    assert result.change_point == 205


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_it_keeps_its_level_and_finds_a_step(method):
    paths, _ = scenario("fBm 0.7", 500, 600, seed=0)
    test = paths.drop_vars("time").hurst.constancy_test(at=130, method=method)
    assert 0.025 < rejected(test) < 0.08
    test = stepped(2000, [0.3, 0.7], [700], 20, seed=0).hurst.constancy_test(at=700, method=method)
    assert test.pvalue.median() < 0.01
    np.testing.assert_allclose([test.H_before.mean(), test.H_after.mean()], [0.3, 0.7], atol=0.07)


@pytest.mark.parametrize("method", ["block", "multiscale", "log"])
def test_the_simulated_law_agrees_with_the_closed_form(method):
    x = walk(1000, series=5)
    x[0, 500:700] = np.nan
    closed, drawn = (x.hurst.constancy_test(at=300, method=method, draws=d) for d in (None, 4000))
    np.testing.assert_allclose(drawn.pvalue, closed.pvalue, atol=0.04)


@pytest.mark.parametrize(
    ("time", "at"),
    [
        (DAYS, "2020-05-30"),
        (DAYS, "2020-05-29 12:00"),
        (DAYS, datetime.date(2020, 5, 30)),
        (DAYS, np.datetime64("2020-05-30")),
        (DAYS.tz_localize("America/New_York"), "2020-05-30"),
        (DAYS.tz_localize("Asia/Tokyo"), "2020-05-30"),
        (DAYS.tz_localize("Asia/Tokyo"), pd.Timestamp("2020-05-29 15:00", tz="UTC")),
        (DAYS.strftime("%Y-%m-%d"), "2020-05-30"),
        (DAYS.to_period("D"), pd.Period("2020-05-30")),
        (DAYS - DAYS[0], "150D"),
        (DAYS - DAYS[0], UNITS.Quantity(3600, "hour")),
        (xr.date_range("0800", periods=400, calendar="360_day", use_cftime=True), "0800-06"),
        (np.arange(400) + 622, 772),
        (np.arange(400) * 0.7, 105.00000000000001),
        (("time", np.arange(400.0), {"units": "m"}), UNITS.Quantity(0.15, "km")),
    ],
)
def test_a_label_of_any_type_finds_its_row_in_either_direction(time, at):
    x = walk(400)
    expected, x = x.hurst.constancy_test(at=150), x.assign_coords(time=time)
    for data in x, x[::-1]:
        result = data.hurst.constancy_test(at=at)
        assert_same(result, expected, skip=["change_point"])
    assert_same(x.hurst.constancy_test(at=x.time[150]), result)


def test_a_coordinate_with_pint_units():
    x = walk(400)
    depth = xr.Coordinates({"time": ("time", UNITS.Quantity(np.arange(400.0), "cm"))}, indexes={})
    result = x.assign_coords(depth).hurst.constancy_test(at=UNITS.Quantity(1.5, "m"))
    assert_same(result, x.hurst.constancy_test(at=150))


def test_tables_give_their_own_label_and_flag_a_series_that_ends_before_it():
    series = pd.Series(walk(400).values, DAYS.tz_localize("CET").rename("date"))
    result = xhurst.constancy_test(series, at="2020-08-01")
    assert result.change_point == pd.Timestamp("2020-08-01", tz="CET")
    panel = pd.concat({"long": series, "short": series[:150]}, names=["ticker"])
    both = xhurst.constancy_test(panel, at="2020-08-01")
    assert both.pvalue["long"] == pytest.approx(result.pvalue)
    assert np.isnan(both.pvalue["short"])
    assert both.flag["short"] & 1


@pytest.mark.parametrize(
    ("time", "at", "message"),
    [
        (DAYS, "2019-12-31", "outside the record, in which 'time' runs from 2020-01-01 to 2021"),
        (DAYS, "2022", "outside the record"),
        (DAYS, 2020, "holds dates: give one such as '2020-07-19'"),
        (DAYS, "spring", "holds dates"),
        (DAYS, ["2020-05-30"], "holds dates"),
        (DAYS, pd.NaT, "holds dates"),
        (None, 400, "runs from 0 to 399"),
        (None, -1, "outside the record"),
        (None, "2020", "holds numbers: give one such as 200"),
        (None, np.nan, "holds numbers"),
        (None, True, "holds numbers"),
        (None, UNITS.Quantity(3, "m"), "holds numbers"),
    ],
)
def test_a_label_that_is_not_in_the_record_is_refused(time, at, message):
    with pytest.raises(ValueError, match=message):
        walk(400, time=time).hurst.constancy_test(at=at)


@pytest.mark.parametrize("method", METHODS)
def test_too_little_on_one_side_is_flagged(method):
    x = walk(400)
    for data, at in (x, 0), (x, 6), (x, 394), (x, 399), (x.where(np.arange(400) > 200), 200):
        result = data.hurst.constancy_test(at=at, method=method)
        assert result[["pvalue", "change_point", "H_before"]].to_dataarray().isnull().all()
        assert flagged(result, "too_few_pairs")


@pytest.mark.slow
def test_closed_series_are_each_split_at_their_own_row():
    x = walk(500, series=3)
    x[0, 20:60] = x[1, 300:340] = x[2, 190:230] = np.nan
    result = x.chunk(time=170).hurst.constancy_test(at=200, gaps="close").compute()
    assert (result.change_point == 200).all()
    for i, at in enumerate([160, 200, 190]):
        alone = x[i].dropna("time").hurst.constancy_test(at=at)
        assert_same(result.isel(series=i), alone, skip=["change_point"])


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data(), st.sampled_from(KINDS), st.sampled_from(METHODS))
def test_any_chunks_and_gaps_give_one_result(data, kind, method):
    x, _ = data.draw(damaged(kind, series=3, lengths=(150, 400)))
    n = x.sizes["time"]
    at = int(x.time[data.draw(st.integers(n // 8, n - 1))])
    gaps = data.draw(st.sampled_from(["auto", "bridge", "close"]))
    options = {"kind": kind, "method": method, "at": at, "gaps": gaps}
    with no_compute():
        lazy = x.T.chunk(time=data.draw(chunkings(n))).hurst.constancy_test(**options)
    result = x.hurst.constancy_test(**options)
    assert_same(lazy, result, 1e-9)
    assert ((result.change_point == at) == result.pvalue.notnull()).all()
    assert not (result.pvalue.isnull() & (result.flag == 0)).any()


@pytest.mark.slow
def test_auto_gains_by_knowing_the_time_and_keeps_its_level():
    halves = [
        xhurst.simulate.fgn(900, H, size={"s": 100}, seed=i) for i, H in enumerate([0.6, 0.9, 0.6])
    ]
    options = {"kind": "noise", "method": "auto"}
    changed, steady = (
        scipy.signal.lfilter([1], [1, -0.4], np.hstack([halves[0], later])) for later in halves[1:]
    )
    known, unknown = (xhurst.constancy_test(changed, at=at, **options).pvalue for at in (900, None))
    assert (known < 0.05).mean() > (unknown < 0.05).mean()
    assert (xhurst.constancy_test(steady, at=900, **options).pvalue < 0.05).mean() <= 0.1


@pytest.mark.slow
def test_auto_finds_long_memory_that_short_segments_cannot_see():
    weather = scipy.signal.lfilter([1], [1, -0.75], walk(40_000, series=20, kind="noise").values)
    weather[:, :20_000] += 0.9 * xhurst.simulate.fgn(20_000, 0.9, size={"s": 20}, seed=1).values
    result = xhurst.constancy_test(weather, kind="noise", method="auto", at=20_000)
    assert (result.pvalue < 0.05).mean() >= 0.8
    # The statistic is the reported difference over its standard error.
    difference = result.H_before - result.H_after
    assert 0.6 < (abs(difference) / result.statistic).mean() / difference.std() < 1.6
