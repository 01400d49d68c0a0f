"""`method="auto"` in `local`, `select_window`, the constancy test and `changes`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import varying
from tests.support import (
    KERNELS,
    KINDS,
    SIDES,
    assert_same,
    chunkings,
    damaged,
    flagged,
    no_compute,
    quiet,
    walk,
)

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")
LOCAL = st.fixed_dictionaries(
    {
        "window": st.integers(128, 700),
        "side": st.sampled_from(SIDES),
        "kernel": st.sampled_from(KERNELS),
        "degree": st.sampled_from([0, 0, 1, 3]),
        "scale": st.sampled_from([1, 1, 2]),
    }
)
# So lenient that a random walk has changes.
TESTS = {"constancy_test": {}, "changes": {"alpha": 0.9, "max_changes": 2}}


def local(x, **options):
    return xhurst.local(x, method="auto", full=True, **options)


def rmse(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


@pytest.mark.slow
def test_it_follows_a_curve_better_than_local_whittle_and_covers():
    n, points, ratios = 5000, np.arange(0, 5000, 250), []
    for name in "clean", "noise 1", "AR(1) 0.7", "MA(1) 0.6", "GARCH", "noise 1, a tenth missing":
        x, H = varying.simulate(name, varying.wave, n, 12, seed=0), varying.wave((points + 1) / n)
        found = local(x, window=601).isel(time=points)
        ratios.append(rmse(found.H - H) / rmse(varying.rolling_whittle(x, 601, points) - H))
        assert ((found.lower <= H) & (H <= found.upper)).sum() >= 0.9 * found.H.count()
    assert max(ratios) < 1.2
    assert np.exp(np.mean(np.log(ratios))) < 0.65


@pytest.mark.slow
def test_the_loud_part_of_a_window_does_not_decide():
    def H(u):
        return 0.2 + 0.6 * u

    # The steps shrink by a factor of 200 along the record.
    x = xhurst.simulate.ito_mbm(8000, H, size={"path": 8}, seed=0)
    error = local(x, window=2001).H - H(x.time)
    assert abs(error[:, 1500:-1500].mean()) < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
def test_one_jump_moves_no_window(side):
    x = xhurst.simulate.fbm(6000, 0.25, size={"path": 4}, seed=0)
    jump = 100 * x.diff("time").std() * (x.time > 0.5)
    moved = local(x + jump, window=1001, side=side).H - local(x, window=1001, side=side).H
    assert abs(moved.mean("path")).max() < 0.05


def test_sigma_is_that_of_the_power_law_under_the_noise():
    x = 3 * varying.simulate("noise 1", 0.5, 8000, 6, seed=0)
    assert local(x, window=4001).sigma.median() == pytest.approx(3, rel=0.15)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data(), LOCAL, st.sampled_from(KINDS))
def test_chunks_and_other_series_change_no_curve(data, options, kind):
    x, _ = data.draw(damaged(kind, series=3, lengths=(200, 2500)))
    x[:, x.shape[1] // 2] *= 30  # a spike, which is two jumps
    x = x.T.copy() if data.draw(st.booleans()) else x
    chunked = x.chunk({dim: data.draw(chunkings(size)) for dim, size in x.sizes.items()})
    with no_compute():
        lazy = local(chunked, kind=kind, **options)
    whole = local(x, kind=kind, **options)
    assert_same(lazy, whole, 1e-7)
    assert_same(local(x.isel(series=1), kind=kind, **options), whole.isel(series=1), 1e-7)
    assert not (whole.H.isnull() & (whole.flag == 0)).any()
    np.testing.assert_array_equal(xhurst.local(x, method="auto", kind=kind, **options), whole.H)


@pytest.mark.slow
def test_a_long_series_is_the_same_in_stretches_and_in_chunks():
    x = xr.DataArray(varying.simulate("noise 1", 0.5, 60_000, 1, seed=0)[0], dims="time")
    for side in SIDES:
        assert_same(
            local(x.chunk(time=7001), window=3001, side=side),
            local(x, window=3001, side=side),
            1e-8,
        )


@pytest.mark.slow
@settings(max_examples=20)
@given(st.data(), LOCAL, st.sampled_from(KINDS))
def test_the_past_never_depends_on_later_samples(data, options, kind):
    x, _ = data.draw(damaged(kind, series=2, lengths=(800, 3000)))
    cut, options = data.draw(st.integers(200, x.shape[1])), options | {"side": "past", "kind": kind}
    x[:, cut - data.draw(st.integers(-20, 20)) :] *= 30
    options["gaps"] = "ignore"
    assert_same(local(x[:, :cut], **options), local(x, **options).isel(time=slice(cut)), 1e-7)


def test_the_future_learns_from_later_samples_only():
    x = varying.simulate("noise 1", 0.5, 6000, 2, seed=0)
    other = np.hstack([varying.simulate("AR(1) 0.7", 0.5, 3000, 2, seed=1), x[:, 3000:]])
    other[:, :3000] += (x[:, 2999] - other[:, 2999])[:, None]
    first, second = (local(y, window=801, side="future").H[:, 3100:] for y in (x, other))
    np.testing.assert_allclose(first, second, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("call", TESTS)
@settings(max_examples=10)
@given(data=st.data(), kind=st.sampled_from(KINDS), segment=st.sampled_from([None, 40]))
def test_chunks_and_units_change_no_test(call, data, kind, segment):
    x, _ = data.draw(damaged(kind, series=3, lengths=(140, 2000)))

    def run(y):
        return getattr(xhurst, call)(y, method="auto", kind=kind, segment=segment, **TESTS[call])

    with no_compute():
        lazy = run((x * 2.0**40).chunk(time=data.draw(chunkings(x.shape[1])), series=2))
    assert_same(lazy, whole := run(x), 1e-7)
    assert not (whole.pvalue.isnull() & (whole.flag == 0)).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noise 1", "AR(1) 0.7"])
def test_the_tests_keep_their_level(name):
    x = varying.simulate(name, 0.5, 2048, 200, seed=0)
    for call, options in ("constancy_test", {}), ("constancy_test", {"at": 500}), ("changes", {}):
        assert (getattr(xhurst, call)(x, method="auto", **options).pvalue < 0.05).mean() <= 0.08


@pytest.mark.slow
def test_a_long_record_tells_a_change_in_its_noise_from_one_in_h():
    x = varying.simulate("noise that stops", 0.5, 16_384, 60, seed=0)
    assert (xhurst.constancy_test(x, method="auto").pvalue < 0.05).mean() <= 0.12
    assert (xhurst.constancy_test(x, method="multiscale").pvalue < 0.05).all()


@pytest.mark.slow
def test_a_step_under_noise_is_found_placed_and_measured():
    def H(u):
        return np.where(u <= 0.4, 0.45, 0.75)

    x = varying.simulate("noise 1", H, 16_384, 12, seed=0)
    test, found = xhurst.constancy_test(x, method="auto"), xhurst.changes(x, method="auto")
    assert (test.pvalue < 0.05).all()
    assert [test.H_before.mean(), test.H_after.mean()] == pytest.approx([0.45, 0.75], abs=0.04)
    assert (found["count"] == 1).mean() > 0.8
    first = found.isel(change=0, regime=[0, 1]).where(found["count"] == 1, drop=True)
    assert ((first.earliest <= 6553) & (first.latest >= 6553)).all()
    # The nearest end of a segment is 410 samples away.
    assert abs(first.change_point - 6553).median() < 300
    assert (abs(first.H - [0.45, 0.75]) < 2 * first.stderr).mean() > 0.85


@pytest.mark.slow
def test_a_faster_curve_gets_a_shorter_window():
    def window(turns):
        x = varying.simulate(
            "noise 1", lambda u: 0.6 + 0.2 * np.sin(2 * np.pi * turns * u), 16_000, 3, 0
        )
        return xhurst.select_window(x, method="auto")

    assert 2 * window(5) < window(0)


def test_pandas_gives_the_same():
    x = walk(1500, series=2, time=pd.date_range("2000", periods=1500))
    np.testing.assert_allclose(xhurst.local(x.T.to_pandas(), method="auto").T, local(x).H)


def test_too_little_data_is_refused_or_flagged():
    with pytest.raises(ValueError, match="at least 64 samples"):
        local(walk(500), window=41)
    with pytest.raises(ValueError, match="at least 132 samples"):
        xhurst.changes(walk(100), method="auto")
    sparse = walk(2000).where(np.arange(2000) < 100)
    with quiet():
        assert flagged(xhurst.constancy_test(sparse, method="auto"), "too_few_pairs")
        assert flagged(local(walk(12)), "too_few_pairs").all()
        assert flagged(local(0 * walk(500)), "flat").all()
