"""`changes`, against a search of every segmentation and against known truths."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.scenarios import SCENARIOS, scenario, stepped
from tests.support import KINDS, LABELS, assert_same, chunkings, damaged, flagged, no_compute, walk
from xhurst import kernels
from xhurst.estimators.tapers import UNIT_VARIANCES
from xhurst.inference import scans
from xhurst.inference.segmentation import PARTS, ChangeFields, SearchOptions, find_changes

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")
SHORTEST = 3


def search(y, w=None, alpha=0.05, most=10):
    """Segment independent values, given as (series, segment)."""
    sizes = most, most, most, most + 1, most + 1
    found = ChangeFields(
        *np.full((3, len(y)), np.nan), *(np.full((len(y), n), np.nan) for n in sizes)
    )
    w = np.ones_like(y) if w is None else w
    with kernels.enabled(y.size > 20_000):
        find_changes(
            y,
            w,
            np.zeros(len(y)),
            UNIT_VARIANCES,
            SearchOptions(alpha, 0.95, False, 8, SHORTEST),
            found,
        )
    return found


def least_squares(y, w, count):
    def misfit(cuts):
        parts = zip(np.split(y, cuts), np.split(w, cuts), strict=True)
        return sum(v @ (x - np.average(x, weights=v)) ** 2 for x, v in parts)

    every = combinations(range(SHORTEST, len(y) - SHORTEST + 1), count)
    return min((c for c in every if np.diff(c).min(initial=SHORTEST) >= SHORTEST), key=misfit)


@pytest.mark.slow
@pytest.mark.parametrize("cuts", [(5,), (9, 14), (4, 12, 19), (7, 11, 22)])
def test_it_finds_what_a_search_of_all_segmentations_does(cuts):
    rng = np.random.default_rng(0)
    w = rng.uniform(0.5, 1, (5, 27))
    y = 10 * (np.searchsorted(cuts, np.arange(27), "right") % 2) + rng.normal(size=w.shape) / w**0.5
    found = search(y, w, alpha=0.01)
    for i, count in enumerate(found.number.astype(int)):
        best = least_squares(y[i], w[i], len(cuts))
        assert list(np.round(found.change_point[i, :count] / PARTS)) == list(best)
        parts = zip(np.split(y[i], best), np.split(w[i], best), strict=True)
        np.testing.assert_allclose(found.H[i, : count + 1], [x @ v / v.sum() for x, v in parts])


@pytest.mark.slow
@pytest.mark.parametrize("size", [8, 30, 300])
@pytest.mark.parametrize("alpha", [0.002, 0.05, 0.5])
def test_alpha_is_the_chance_of_a_false_change(size, alpha):
    y = np.random.default_rng(0).normal(size=(20_000, size))
    error = 3 * np.sqrt(alpha / len(y))
    assert 0.6 * alpha - error <= (search(y, alpha=alpha).number > 0).mean() <= 1.2 * alpha + error


@pytest.mark.parametrize("freedom", [4, 10, 100, 10_000])
def test_the_tail_is_students(freedom):
    for p in 0.5, 1e-2, 1e-5, 1e-9:
        t = scipy.stats.t.isf(p / 2, freedom)
        assert scans.student_tail(t * t, freedom) == pytest.approx(p, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_false_changes_are_rare(name):
    count = scenario(name, 1024, 2000, seed=0)[0].hurst.changes()["count"]
    assert count.notnull().all()
    assert 0.025 <= (count > 0).mean() <= 0.065


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"segment": 4},
        {"segment": 8, "scale": 4},
        {"scale": 5},
        {"method": "block"},
        {"method": "log"},
    ],
    ids=str,
)
def test_false_changes_are_rare_with_any_settings(options):
    paths, _ = scenario("fBm 0.8", 2048, 1000, seed=0)
    assert (paths.hurst.changes(**options)["count"] > 0).mean() <= 0.07


@pytest.mark.slow
def test_three_steps_are_counted_placed_and_measured():
    levels, cuts = np.array([0.4, 0.6, 0.4, 0.2]), np.array([1900, 4200, 6100])
    found = stepped(8192, levels, cuts, 400, seed=0).hurst.changes()
    right = found["count"] == 3
    assert right.mean() >= 0.95
    found = found.isel(path=right.values, change=slice(3), regime=slice(4))
    assert np.median(abs(found.change_point - (cuts - 1))) <= 40
    assert ((found.earliest <= cuts - 1) & (cuts - 1 <= found.latest)).mean() >= 0.95
    assert 0.92 <= (abs(found.H - levels) <= 1.96 * found.stderr).mean() <= 0.98


@pytest.mark.slow
def test_a_short_regime_shows_in_a_long_record():
    found = stepped(50_000, [0.4, 0.8, 0.4], [20_000, 20_400], 20, seed=0).hurst.changes(
        alpha=0.001
    )
    assert (found["count"] == 2).all()
    assert (abs(found.change_point[:, :2] - [20_000, 20_400]) < 150).all()


def test_too_many_leaves_the_clearest():
    x = stepped(8000, [0.2, 0.8, 0.5, 0.8], [3000, 6000, 7000], 1, seed=0)[0]
    found, enough = (x.hurst.changes(max_changes=most, alpha=0.001) for most in (1, 3))
    assert (found["count"], enough["count"]) == (1, 3)
    assert flagged(found, "too_many_changes")
    assert not flagged(enough, "too_many_changes")
    assert abs(found.change_point[0] - 3000) < 100


def test_a_change_within_a_hole_may_be_anywhere_in_it():
    x = stepped(6000, [0.3, 0.7], [3000], 1, seed=0)[0]
    x[2000:4000] = np.nan
    first = x.hurst.changes(alpha=0.001).isel(change=0)
    assert first.earliest <= first.change_point < 2016
    assert first.latest >= 4000


def test_spikes_and_jumps_are_seldom_changes():
    x, t = walk(4000, series=500), np.arange(4000)
    found = (x + 50 * (t == 1000) + 50 * (t >= 2500)).hurst.changes()
    assert (found["count"] > 0).mean() <= 0.08


def test_a_series_without_a_result_is_flagged():
    x = walk(400, series=4)
    x[0], x[1], x[2, 100:] = np.nan, 1.0, np.nan
    found = x.hurst.changes()
    assert list(found["count"].isnull()) == list(flagged(found, "too_few_pairs")) == [1, 1, 1, 0]
    assert found.H[:3].isnull().all()
    assert list(flagged(found, "flat")) == [0, 1, 0, 0]


@pytest.mark.slow
@settings(max_examples=30)
@given(st.data(), st.sampled_from(KINDS), st.sampled_from(["multiscale", "block", "log"]))
def test_any_chunks_give_one_orderly_result(data, kind, method):
    x, _ = data.draw(damaged(kind, series=9, lengths=(150, 500)))
    options = {"kind": kind, "method": method, "alpha": 0.9, "max_changes": 3}
    options |= data.draw(st.sampled_from([{}, {"scale": 2}, {"segment": 5}, {"gaps": "bridge"}]))
    with no_compute():
        lazy = x.T.chunk(time=data.draw(chunkings(x.sizes["time"])), series=4).hurst.changes(
            **options
        )
    found = x.hurst.changes(**options)
    assert_same(lazy, found, 1e-9)
    assert_same(x[1].hurst.changes(**options), found.isel(series=1), 1e-9)
    used = found.change < found["count"]
    assert (
        used == (found.earliest <= found.change_point) & (found.change_point < found.latest)
    ).all()
    assert not (found.change_point.diff("change") <= 0).any()
    assert (found.H.notnull() == (found.regime <= found["count"])).all()
    assert not (found["count"].isnull() & (found.flag == 0)).any()


@pytest.mark.slow
@settings(max_examples=6)
@given(st.data(), st.sampled_from(["multiscale", "block", "log"]), st.sampled_from([1, 2, 10]))
def test_there_is_a_change_exactly_where_the_pvalue_is_under_alpha(data, method, most):
    x, t = walk(600, data.draw(st.integers(0, 999)), series=20), np.arange(600)
    x += 0.7 * walk(600, series=20, kind="noise")[::-1] * (abs(t - 270) < 70)
    x[0], x[1, 250:400] = np.nan, np.nan
    pvalue = x.hurst.changes(method=method).pvalue
    own = min(max(float(pvalue[2]), 1e-12), 0.99)
    for alpha in data.draw(st.floats(1e-4, 0.999)), own, own * (1 + 1e-9):
        found = x.hurst.changes(method=method, alpha=alpha, max_changes=most)
        np.testing.assert_array_equal(found.pvalue, pvalue)
        np.testing.assert_array_equal(found["count"] > 0, pvalue < alpha)
        np.testing.assert_array_equal(found["count"].isnull(), pvalue.isnull())


@pytest.mark.slow
def test_the_pvalue_keeps_its_level():
    pvalue = walk(500, series=400).hurst.changes().pvalue
    assert ((pvalue >= 0) & (pvalue <= 1)).all()
    for alpha in 0.05, 0.2, 0.5:
        assert alpha / 3 < (pvalue < alpha).mean() < 1.3 * alpha


@pytest.mark.slow
def test_labels_of_datasets_and_tables():
    x = stepped(3000, [0.2, 0.8], [1000], 2, seed=0)
    expected, days = x.hurst.changes(alpha=0.001), pd.date_range("2020", periods=3000, tz="CET")
    assert xr.Dataset({"a": x}).hurst.changes().a_H.dims == ("path", "regime")
    frame = pd.DataFrame(x.values.T, days, ["a", "b"])
    both, one = (xhurst.changes(table, alpha=0.001) for table in (frame, frame.b))
    assert list(both["count"]) == [1, one["count"]] == [1, 1]
    np.testing.assert_allclose(both.H.T, expected.H, rtol=1e-14)
    for name in LABELS:
        assert both[name].b[0] == one[name][0] == days[int(expected[name][1, 0])]
        assert one[name][1:].isna().all()
    long = xhurst.changes(frame.stack(), alpha=0.001)
    assert long.latest["b", 0] == one.latest[0]


def test_closed_gaps_and_durations():
    x = stepped(3000, [0.2, 0.8], [1000], 2, seed=0)
    x["time"] = pd.date_range("2020", periods=3000)
    x = x.where((x.time.dt.dayofweek < 5) | (xr.DataArray([0, 1], dims="path") > 0))
    found = x.hurst.changes(gaps="close", segment="28D")
    for own, series in zip(range(2), x, strict=True):
        alone = series.dropna("time").hurst.changes(gaps="ignore", segment="28D")
        assert alone["count"] >= 1
        assert_same(found.isel(path=own), alone)


@pytest.mark.parametrize(
    "bad",
    [
        {"alpha": 0},
        {"alpha": 1},
        {"level": 95},
        {"max_changes": 0},
        {"max_changes": 2.5},
        {"segment": 1},
        {"method": "linearized"},
    ],
    ids=str,
)
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        walk().hurst.changes(**bad)


@pytest.mark.parametrize("name", ["change", "regime", "count"])
def test_a_name_that_the_result_needs(name):
    with pytest.raises(ValueError, match="rename"):
        walk(series=2).rename(series=name).hurst.changes()
