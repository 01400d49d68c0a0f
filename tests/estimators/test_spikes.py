"""`despike`, against faults at known places."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.support import KINDS, chunkings, damaged, no_compute, walk


def series(values):
    return xr.DataArray(values, dims=("series", "time")[-np.ndim(values) :])


def missing(x):
    return np.flatnonzero(np.isnan(x.values)).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("H", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("n", [12, 100, 5000])
def test_clean_series_come_back_bit_for_bit(H, n):
    noise = xhurst.simulate.fgn(n, H, size={"series": 50_000 // n}, seed=0)
    path = noise.cumsum("time")
    for kind, x in ("noise", noise), ("path", path), ("price", np.exp(path / 1e3)):
        for form in x, x.astype(np.float32):
            xr.testing.assert_identical(form.hurst.despike(kind=kind), form)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "places",
    [[0], [1], [999], [998], [500, 501], [500, 502], [*range(500, 520)], [*range(7, 1000, 20)]],
)
def test_bad_samples_become_missing_and_nothing_else_moves(kind, places):
    clean = walk(1000, kind=kind)
    x, size = clean.copy(), np.linspace(20, 21, len(places))
    x[places] = x[places] * np.exp(size / 100) if kind == "price" else x[places] + size
    found = x.hurst.despike(kind=kind)
    assert set(places) <= set(missing(found)) <= {*places, 501}
    xr.testing.assert_equal(found, clean.where(found.notnull()))


def test_values_whose_distances_overflow_spare_the_data_beyond_them():
    clean = walk(2000, kind="noise")
    x = clean.copy()
    x[:400] = np.linspace(1e308, 1.7e308, 400) * np.random.default_rng(0).choice([-1, 1], 400)
    xr.testing.assert_equal(x.hurst.despike(kind="noise")[1000:], clean[1000:])


def test_a_burst_of_spikes_leaves_no_jump():
    x = walk(1000)
    x[[500, 502, 503]] += np.array([20, 20, -20])
    found = x.hurst.despike()
    assert missing(found) == [500, 501, 502, 503]
    assert found[-1] == x[-1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("code", [-999.0, 9.96921e36])
@pytest.mark.parametrize("at", [np.s_[7:8], np.s_[:40], np.s_[500:3500], np.s_[-900:], np.s_[::3]])
def test_codes_for_missing_values_go_in_runs_of_any_length(kind, code, at):
    x, expected = walk(4000, kind=kind), walk(4000, kind=kind)
    x[at], expected[at] = code, np.nan
    xr.testing.assert_equal(x.hurst.despike(kind=kind), expected)


def test_codes_go_from_data_that_range_further_than_they_lie():
    rng = np.random.default_rng(0)
    cases = [
        ("path", np.cumsum(1 + rng.normal(size=9000))),
        ("noise", rng.gamma(2, 400, 9000)),
        ("noise", rng.integers(0, 3, 9000) * 1.0),
        ("noise", rng.exponential(8, 9000) * (rng.random(9000) < 0.1)),
    ]
    for kind, values in cases:
        values[3000:4000], values[6000:6500] = -999, -9999
        found = series(values).hurst.despike(kind=kind)
        assert found[values < -900].isnull().all()
        assert found.count() > 7490


@pytest.mark.parametrize("absent", [0, 3])
def test_a_split_is_undone_by_a_factor_also_across_missing_samples(absent):
    clean = walk(2000, kind="price")
    clean[1200 - absent : 1200] = np.nan
    ratio = (clean / np.where(np.arange(2000) < 1200, 1, 4)).hurst.despike(kind="price") / clean
    assert (ratio[: 1200 - absent] == 1).all()
    np.testing.assert_allclose(ratio[1200:], ratio[1200], rtol=1e-14)
    assert abs(ratio[1200] - 1) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("H", [0.1, 0.9])
@pytest.mark.parametrize("fault", ["spikes", "jumps"])
def test_the_error_is_near_that_of_clean_series(H, fault):
    clean = xhurst.simulate.fgn(8192, H, size={"series": 20}, seed=1).cumsum("time")
    rng = np.random.default_rng(1)
    hits = clean.copy(data=rng.choice([-20, 0, 20], clean.shape, p=[0.001, 0.998, 0.001]))
    found = (clean + (hits if fault == "spikes" else hits.cumsum("time"))).hurst.despike()
    errors = [((x.hurst.overall(method="multiscale") - H) ** 2).mean() for x in (clean, found)]
    assert errors[1] < 1.5**2 * errors[0]


def test_a_night_is_left_alone_and_a_spike_after_it_is_not():
    days = pd.date_range("2020-01-01 09:30", periods=20).values[:, None]
    x = walk(20 * 78, time=(days + np.arange(78) * np.timedelta64(5, "m")).ravel())
    x += 50 * (np.arange(x.size) // 78)
    expected = x.copy()
    x[780], expected[780] = x[780] + 30, np.nan
    xr.testing.assert_equal(x.hurst.despike(), expected)


def test_uneven_ticks_count_as_consecutive():
    x = walk(600, time=np.random.default_rng(0).exponential(size=600).cumsum())
    x[300] += 30
    assert missing(x.hurst.despike()) == [300]


def test_what_is_not_a_fault_stays():
    rng, t = np.random.default_rng(0), np.arange(6000)
    steps = rng.normal(size=6000)
    holes = np.where(rng.random(6000) < 0.3, np.nan, np.cumsum(steps + 30))
    line = np.interp(t, t[(t < 2000) | (t > 3000)], steps.cumsum()[(t < 2000) | (t > 3000)])
    cases = {
        "path": [
            np.cumsum(steps * np.where(t // 250 % 2, 10, 1)),
            np.cumsum(steps + 20 * np.sin(t / 300)),
            np.round(steps.cumsum() / 20),
            *(holes, line, line.astype(np.float32), np.ones(6000), t * 0.1, t * np.nan),
        ],
        "price": [np.round(20 * np.exp(steps.cumsum() / 1e4), 2)],
        "noise": [steps + 20 * (t > 2500), (steps > 2) * 1.0, (steps > 1) * (10 + steps / 10)],
    }
    for kind, each in cases.items():
        for values in each:
            np.testing.assert_array_equal(series(values).hurst.despike(kind=kind), values)


@pytest.mark.parametrize("wet", [0.02, 0.2, 0.6])
def test_rain_stays(wet):
    rng = np.random.default_rng(0)
    rain = np.round(rng.gamma(0.7, 8, 20_000) * (rng.random(20_000) < wet), 1)
    found = series(rain).hurst.despike(kind="noise")
    assert found[rain == 0].notnull().all()
    assert len(missing(found)) < 0.005 * np.count_nonzero(rain)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.sampled_from(KINDS), st.sampled_from([0.002, 0.03, 0.1]), st.data())
def test_chunks_and_order_change_nothing(kind, share, data):
    x, _ = data.draw(damaged(kind, series=2, lengths=(1500, 3500)))
    n, rng = x.sizes["time"], np.random.default_rng(x.sizes["time"])
    spikes, jumps = rng.choice([-20, 0, 20], (2, *x.shape), p=[share / 2, 1 - share, share / 2])
    hits = spikes + jumps.cumsum(axis=1)
    x = x * np.exp(hits / 100) if kind == "price" else x + (spikes if kind == "noise" else hits)
    x[0, 900:1400] = 1e9
    order = data.draw(st.sampled_from([np.s_[:], np.s_[::-1], rng.permutation(n)]))
    lazy = x.isel(time=order).T.chunk(time=data.draw(chunkings(n)), series=1)
    found = lazy.hurst.despike(kind=kind).compute().sortby("time").T
    xr.testing.assert_allclose(found, x.hurst.despike(kind=kind), rtol=1e-12, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["path", "noise"])
def test_a_long_series_in_stretches_is_mended_as_in_one(kind, monkeypatch):
    rng = np.random.default_rng(0)
    spikes, jumps = rng.choice([-20, 0, 20], (2, 6000), p=[0.005, 0.99, 0.005])
    x = walk(6000, kind=kind) + spikes + (kind == "path") * jumps.cumsum()
    whole = x.hurst.despike(kind=kind)
    assert len(missing(whole)) > 30
    monkeypatch.setattr("xhurst.analysis.despike._BATCH", 333)
    for form in x, x.chunk(time=2500):
        xr.testing.assert_allclose(form.hurst.despike(kind=kind), whole, rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize(("factor", "offset"), [(-1, 0), (1e-100, 0), (1e100, 0), (1, 1e7)])
def test_the_unit_changes_nothing(factor, offset):
    x = walk(1000)
    x[300] += 20
    x[700:] += 20
    found = ((x * factor + offset).hurst.despike() - offset) / factor
    np.testing.assert_allclose(found, x.hurst.despike(), atol=0.05)


def test_the_threshold_decides():
    x = walk(1000, kind="noise")
    x[500] = 9
    assert missing(x.hurst.despike(kind="noise")) == [500]
    assert not missing(x.hurst.despike(kind="noise", threshold=12))
    assert not missing(x.hurst.despike(kind="noise", threshold=1e9))


@pytest.mark.parametrize(
    "options", [{"threshold": value} for value in (0, np.nan, "6", True, None)] + [{"kind": "log"}]
)
def test_bad_arguments_name_the_remedy(options):
    with no_compute(), pytest.raises(ValueError, match=r"at least 3|one of 'path'"):
        walk().chunk(50).hurst.despike(**options)


def test_frequent_bursts_are_part_of_the_data():
    rng = np.random.default_rng(0)
    traffic = np.where(rng.random(5000) < 0.15, rng.uniform(9, 40, 5000), rng.normal(size=5000))
    assert len(missing(series(traffic).hurst.despike(kind="noise"))) < 50
