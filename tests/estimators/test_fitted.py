"""What even and uneven samples share: jumps, holes in segments, and any unit of the data."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import uneven
from tests.support import assert_same, chunkings, flagged, quiet, walk

AUTO, UNEVEN = {"method": "auto"}, {"gaps": "uneven"}


def at_random_times(n, seed, jumps=()):
    rng = np.random.default_rng(seed)
    steps = rng.exponential(size=n)
    moves = rng.normal(size=(2, n)) * np.sqrt(steps)
    moves[0, list(jumps)] += 100
    return uneven.labelled(moves.cumsum(axis=1), steps.cumsum())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "multiscale"])
def test_a_jump_hardly_moves_h_of_uneven_samples(method):
    with quiet():
        clean, jumpy = (
            at_random_times(8000, 0, jumps).hurst.local(method=method, **UNEVEN)
            for jumps in ([], [4500])
        )
    assert 0 < abs(jumpy - clean)[0].max() < 0.03
    np.testing.assert_allclose(jumpy[1], clean[1], atol=1e-12)


@pytest.mark.slow
def test_a_spike_hardly_moves_h_of_uneven_slices():
    edges = uneven.places("growing 10", 8001, 0)
    clean = uneven.slices(uneven.fine_paths(0.7, 1, 0), edges) + 1000
    spiky = clean.copy()
    spiky[0, 4500] += 100 * clean.std()
    with quiet():
        a, b = (x.hurst.local(kind="noise", **AUTO, **UNEVEN) for x in (clean, spiky))
    assert abs(a - b).max() < 0.03


@pytest.mark.slow
@settings(max_examples=10)
@given(st.data(), st.lists(st.integers(1, 2999), min_size=1, max_size=4), st.integers(0, 99))
def test_uneven_jumps_depend_neither_on_chunks_nor_on_later_samples(data, jumps, seed):
    x = at_random_times(3000, seed, jumps)
    x = x.where(np.random.default_rng(seed).random(x.shape) > 0.05)
    options = {"method": "multiscale", "side": "past", "window": 150.0, "scale": 1.0, "full": True}
    chunks, cut = data.draw(chunkings(3000, 6)), min(max(jumps[0] + 3, 200), 3000)
    with quiet():
        whole, lazy, early = (
            y.hurst.local(**options, **UNEVEN) for y in (x, x.chunk(time=chunks), x[:, :cut])
        )
    assert_same(lazy, whole, 1e-9)
    assert_same(early, whole.isel(time=slice(cut)), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.hurst.local(window=401, full=True, **AUTO),
        lambda x: x.hurst.local(window=401, full=True, variance="robust"),
        lambda x: x.hurst.constancy_test(**AUTO),
        lambda x: x.hurst.local(window=401.0, full=True, **AUTO, **UNEVEN),
        lambda x: x.hurst.overall(full=True, **AUTO, **UNEVEN),
    ],
)
def test_heavy_tails_count_alike_in_any_unit(call):
    x = xr.DataArray(np.random.default_rng(0).standard_t(4, 2000).cumsum(), {"time": range(2000)})
    with quiet():
        expected = call(x)
        for unit in 1e-140, 1e-80, 1e-10, 1e80, 1e110:
            assert_same(call(x * unit), expected, 1e-9, skip=["sigma"])


def step_in_h(n=4000):
    halves = (xhurst.simulate.fgn(n, H, seed=seed).values for seed, H in enumerate([0.3, 0.8]))
    return np.concatenate([half / half.std() for half in halves])


@pytest.mark.parametrize("kind", ["path", "noise"])
@pytest.mark.parametrize("start", [0, 4000])
@pytest.mark.parametrize("missing", [0.15, 0.4])
def test_segments_bridge_scattered_holes(kind, start, missing):
    x = step_in_h().cumsum() if kind == "path" else step_in_h()
    x[start:][np.random.default_rng(1).random(8000 - start) < missing] = np.nan
    with quiet():
        test, found = (f(x, kind=kind, **AUTO) for f in (xhurst.constancy_test, xhurst.changes))
    assert test.pvalue < 0.01
    assert found["count"] == 1
    assert abs(found.change_point[0] - 4000) < 500
    assert not flagged(test, "partly_tested")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "block", "multiscale", "log"])
def test_a_part_with_data_but_no_estimate_is_flagged_and_an_empty_one_is_not(method):
    x = walk(4000, series=3)
    x[1, 3000::2] = x[2, 1500:2500] = np.nan
    for data in x, x.chunk(time=1500):
        with quiet():
            results = [
                data.hurst.constancy_test(method=method),
                data.hurst.changes(method=method),
                data.hurst.goodness_of_fit("constant", method=method),
            ]
        for result in results:
            assert flagged(result, "partly_tested").tolist() == [False, True, False]


@pytest.mark.slow
def test_false_changes_between_unlike_steps_get_a_warning_whose_remedy_works():
    rng, u = np.random.default_rng(0), np.linspace(0, 1, 4000)
    at = ((1 + 19 * u**3) * rng.uniform(2, 3, 4000)).cumsum().astype(int)
    paths = uneven.fine_paths(0.3, 100, 0, grid=1 << 16)
    noise = 4 * np.std(paths[:, 9:] - paths[:, :-9]) * rng.normal(size=(100, 4000))
    x = uneven.labelled(paths[:, at] + noise, 1.0 * at)
    with pytest.warns(xhurst.HurstWarning, match="times as long in one part.*thin the denser"):
        x.hurst.constancy_test(**AUTO, **UNEVEN)
    thinned = x[:, np.unique(at // 50, return_index=True)[1]]
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert (thinned.hurst.constancy_test(**AUTO, **UNEVEN).pvalue < 0.05).mean() <= 0.08
    assert not any("times as long" in str(warning.message) for warning in caught)
