"""`gaps="bridge"`: missing samples and absent rows cost about their share, at any scale."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import oracles
from tests.scenarios import covered, missing
from tests.support import ANALYSES, KINDS, LABELS, assert_same, chunkings, quiet, walk


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(1, 12), st.sampled_from([1, 3, 8, "weekends"]), st.integers(0, 99))
def test_the_ratio_is_that_of_the_plain_bridged_squares(k, run, seed):
    gone = np.arange(400) % 7 > 4 if run == "weekends" else missing((400,), 0.15, run, seed)
    x = (walk(400, seed, kind="noise") + 50).where(~gone)
    fine, coarse = (oracles.bridged_square(x.values, a) for a in (k, 2 * k))
    valid = np.isfinite(fine + coarse)
    with quiet():
        result = x.hurst.overall(kind="noise", scale=k, gaps="bridge", clip=False, full=True)
    assert result.pairs == valid.sum()
    assert result.H == pytest.approx(np.log2(coarse[valid].sum() / fine[valid].sum()) / 2, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("H", [0.3, 0.8])
@pytest.mark.parametrize(("share", "run"), [(0.1, 1), (0.2, 5), (0.2, 30)])
def test_long_lags_stay_unbiased_and_their_intervals_cover(H, share, run):
    noise = xhurst.simulate.fgn(8192, H, size={"path": 200}, seed=1)
    x = noise.where(~missing(noise.shape, share, run, 2))
    for options in {"scale": 16}, {"scale": 16, "method": "multiscale"}, {"method": "auto"}:
        with quiet():
            result = x.hurst.overall(kind="noise", gaps="bridge", full=True, **options)
        assert result.H.mean() == pytest.approx(H, abs=0.02)
        assert covered(result, H) >= 0.9


@pytest.mark.slow
def test_scattered_missing_days_cost_about_their_share():
    x = walk(8000, series=200, kind="noise")
    options = {"kind": "noise", "scale": 32, "gaps": "bridge", "full": True}
    with quiet():
        whole, holed = (
            y.hurst.overall(**options) for y in (x, x.where(~missing(x.shape, 0.05, 1, 1)))
        )
    assert (holed.pairs / whole.pairs).mean() == pytest.approx(0.95, abs=0.005)
    assert holed.H.std() < 1.15 * whole.H.std()


@pytest.mark.parametrize("kind", KINDS)
def test_complete_data_gives_what_it_gives_without_bridging(name, kind):
    x = walk(series=2, kind=kind)
    assert_same(ANALYSES[name](x, kind=kind, gaps="bridge"), ANALYSES[name](x, kind=kind), 0)


AXES = {
    "numbers": np.arange(300) * 0.1,
    "hours": pd.date_range("2020-03-25", periods=300, freq="h", tz="Europe/Berlin"),
    "days": pd.date_range("2020", periods=300),
    "months": pd.date_range("1990", periods=300, freq="MS"),
    "360_day": xr.date_range("0001", periods=300, calendar="360_day", use_cftime=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
@settings(max_examples=12)
@given(st.data(), st.sampled_from(list(AXES)), st.sampled_from(KINDS), st.sampled_from([1, 4, 20]))
def test_absent_rows_are_missing_samples(analysis, data, axis, kind, run):
    gone = missing((300,), 0.1, run, data.draw(st.integers(0, 99)))
    gone[[0, -1]] = False
    x, rows = walk(300, series=2, kind=kind, time=AXES[axis]), np.flatnonzero(~gone)
    rows = data.draw(st.sampled_from([rows, rows[::-1], np.roll(rows, 7)]))
    given_rows = x.isel(time=rows).chunk(time=data.draw(chunkings(len(rows))))
    with quiet():
        expected = analysis(x.where(~gone), kind=kind, gaps="bridge")
        result = analysis(given_rows, kind=kind, gaps="bridge").compute(scheduler="synchronous")
    assert_same(result, expected.isel(time=rows, missing_dims="ignore"), 1e-8, LABELS)
    for name in set(LABELS) & set(result):
        own, wanted = (xr.DataArray(y[name].values.ravel()) for y in (result, expected))
        np.testing.assert_array_equal(own.isnull(), wanted.isnull())
        for found, label in zip(own.dropna("dim_0"), wanted.dropna("dim_0"), strict=True):
            before = x[0, ~gone].isel(time=np.asarray(AXES[axis][~gone] <= _like(label, axis)))
            assert _like(found, axis) == before.indexes["time"][-1]


def _like(label, axis):
    return pd.Timestamp(label.values, tz="UTC") if axis == "hours" else label.values[()]


@pytest.mark.parametrize("step", [1, 7])
def test_steps_and_durations_count_as_on_the_filled_axis(step):
    x, gone = walk(900, time=pd.date_range("2020", periods=900)), np.arange(900) % 10 == 3
    options = {"window": "200D", "scale": "4D", "gaps": "bridge", "full": True}
    result = x[~gone].chunk(time=130).hurst.local(step=step, **options)
    assert (result.window, result.scale) == (200, 4)
    assert_same(result, x.where(~gone).hurst.local(**options).sel(time=result.time))


def sessions(freq, count, keep):
    time = pd.date_range("2021-01-04", periods=count, freq=freq)
    return time[keep(time)]


@pytest.mark.parametrize(
    "time",
    [
        sessions("5min", 5000, lambda t: (t.hour >= 9) & (t.hour < 16) & (t.day_of_week < 5)),
        sessions("min", 2 * 1440, lambda t: (t.hour >= 9) & (t.hour < 16)),
        sessions("min", 7000, lambda t: t.hour.isin([9, 10, 12, 13])),
        sessions("h", 2000, lambda t: t.day_of_week < 5),
        sessions("D", 4000, lambda t: t.month.isin([5, 6, 7, 8, 9])),
        sessions("MS", 1500, lambda t: t.month != 1),
    ],
    ids=["nights", "one night", "lunch", "weekends", "winters", "Januaries"],
)
def test_gaps_that_recur_with_the_clock_still_break(time):
    steps = np.diff(time.asi8, prepend=time.asi8[0])
    jumps = 1000 * np.cumsum(steps > 1.5 * np.median(steps))
    kept = ~missing((len(time),), 0.05, 1, 0)
    x = walk(len(time), time=time)
    options = {"scale": 2, "full": True}
    with quiet():
        a, b = (y[kept].hurst.overall(gaps="bridge", **options) for y in (x, x + jumps))
        assert a.pairs > x[kept].hurst.overall(**options).pairs
    assert_same(a, b, 1e-7)


def test_a_gap_far_longer_than_the_record_breaks_and_takes_no_memory():
    x = walk(time=np.r_[:120, 10**15 : 10**15 + 120])
    assert_same(x.hurst.local(gaps="bridge", full=True), x.hurst.local(full=True), 0)


def test_a_constant_with_holes_is_flat():
    x = xr.DataArray(np.where(missing((900,), 0.1, 1, 0), np.nan, 0.1), dims="time")
    with quiet():
        assert x.hurst.overall(kind="noise", scale=8, gaps="bridge", full=True).flag == 1 | 2
