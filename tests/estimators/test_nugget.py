"""The methods "nugget" and "auto", and `scale="auto"`, on series whose short lags are distorted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import xhurst
from tests import oracles
from tests.scenarios import covered, missing, rejected
from tests.support import (
    ANALYSES,
    SIDES,
    assert_same,
    flagged,
    no_compute,
    quiet,
    variogram_of,
    walk,
)
from xhurst.estimators.nugget import fit_nugget

DISTORTED = {
    "noise": lambda n, series: walk(n, 1, series) + walk(n, 2, series, "noise"),
    "rounded": lambda n, series: 2 * (walk(n, 1, series) / 2).round(),
    "averaged": lambda n, series: walk(8 * n, 1, series).coarsen(time=8).mean(),
}


def remembering(noise):
    return noise.copy(data=signal.lfilter([1], [1, -0.6], noise.values))


@pytest.mark.parametrize("kind", ["path", "noise"])
def test_overall_fits_the_plain_mean_squares(kind):
    x, lags = walk(1000, kind=kind), [2, 4, 8, 16, 32]
    squares = [oracles.increment(x.values, a, kind) ** 2 for a in lags]
    V, count = (np.array([[f(s)] for s in squares]) for f in (np.nanmean, lambda s: np.sum(s >= 0)))
    expected = fit_nugget(variogram_of(V, count, 2))
    options = {"kind": kind, "scale": 2, "max_scale": 50, "variance": "gaussian", "full": True}
    result = x.hurst.overall(method="nugget", **options)
    assert (result.scale_min, result.scale_max, result.max_scale) == (2, 32, 32)
    assert result.H == pytest.approx(expected.H[0], abs=0.02 * result.stderr.item())
    assert result.stderr == pytest.approx(expected.variance[0] ** 0.5, rel=0.01)


@pytest.mark.slow
def test_the_nugget_and_sigma_tell_noise_from_signal():
    result = (3 * DISTORTED["noise"](200_000, None)).hurst.overall(method="nugget", full=True)
    # V₁ is 2 from the walk and 6 from the noise.
    assert result.nugget == pytest.approx(0.75, abs=0.01)
    assert result.sigma == pytest.approx(3, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("make", DISTORTED.values(), ids=DISTORTED)
def test_local_is_unbiased_and_covers(make, side):
    result = make(20_000, 30).hurst.local(method="nugget", window=2001, side=side, full=True)
    result = result.isel(time=slice(2000, -2000))
    assert abs(result.H.mean() - 0.5) < 0.02
    assert np.sqrt(((result.H - 0.5) ** 2).mean()) < 0.055
    assert 0.9 <= covered(result, 0.5) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("window", [192, 257, 700])
def test_local_sees_nothing_outside_its_window(window, side):
    x, reach = walk(2400), window // 2 if side == "both" else window - 1
    options = {"method": "nugget", "window": window, "side": side, "scale": 3, "full": True}
    for place in range(1200, 1200 + window // 32):
        with quiet():
            a, b = (y.hurst.local(**options) for y in (x, x.where(np.arange(2400) != place, 1e9)))
        first, last = place - reach * (side != "past"), place + 12 + reach * (side != "future")
        away = np.r_[:first, last + 1 : 2400]
        xr.testing.assert_equal(a.isel(time=away), b.isel(time=away))


@pytest.mark.slow
def test_local_is_centred_on_a_step():
    H = np.where(np.arange(6000) < 3000, 0.3, 0.7)
    paths = xhurst.simulate.ito_mbm(6000, H, size={"path": 100}, seed=1, normalize="step")
    forwards, backwards = (
        x.hurst.local(method="nugget", window=1001).mean("path").values
        for x in (paths.drop_vars("time"), paths.drop_vars("time")[:, ::-1])
    )
    np.testing.assert_allclose(forwards[[1500, 4500]], [0.3, 0.7], atol=0.02)
    np.testing.assert_allclose(forwards, backwards[::-1], atol=0.015)


@pytest.mark.slow
def test_a_chosen_scale_follows_and_finds_a_step_under_short_memory():
    H = np.where(np.arange(200_001) < 100_000, 0.6, 0.8)
    x = remembering(xhurst.simulate.ito_mbm(len(H), H, seed=1, normalize="step").diff("time"))
    result = x.hurst.local(kind="noise", method="nugget", scale="auto")
    assert result.scale > 1
    assert result.window == 2 * round(result.scale ** (1 / 3) * 200_000 ** (2 / 3)) - 1
    np.testing.assert_allclose(
        [result[:85_000].mean(), result[115_000:].mean()], [0.6, 0.8], 0, 0.05
    )
    test = x.hurst.constancy_test(kind="noise", scale="auto")
    assert test.pvalue < 0.001
    assert test.change_point == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_the_test_keeps_its_level_at_a_chosen_scale():
    x = remembering(xhurst.simulate.fgn(20_000, 0.7, size={"path": 600}, seed=2))
    assert 0.03 <= rejected(x.hurst.constancy_test(kind="noise", scale="auto")) <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ANALYSES if name != "scaling"])
def test_a_chosen_scale_is_recorded_and_does_not_depend_on_chunks(name):
    x = DISTORTED["noise"](3000, 3).where(~missing((3, 3000), 0.02, 1, 0))
    with quiet():
        result = ANALYSES[name](x, scale="auto")
        assert_same(ANALYSES[name](x.chunk(time=700, series=2), scale="auto"), result, 1e-9)
        if name not in ("select", "overall auto"):
            scale = next(iter(result.values())).scale
            assert scale > 1
            assert_same(ANALYSES[name](x, scale=scale, gaps="bridge"), result, 0)


@pytest.mark.slow
def test_the_scale_is_chosen_from_the_sea_if_the_sample_falls_on_land():
    x = xr.DataArray(np.full((30, 30, 2000), np.nan), dims=["y", "x", "time"])
    x[0, :5] = DISTORTED["noise"](2000, 5).values
    with quiet():
        assert x.hurst.overall(scale="auto").scale >= 8
        assert x[1].hurst.overall(scale="auto").scale == 1
    assert walk(5000, series=70).hurst.overall(scale="auto").scale == 1


@pytest.mark.slow
def test_a_selected_window_is_near_the_best():
    H = 0.5 + 0.2 * np.sin(4 * np.pi * np.arange(1, 16_385) / 16_384)
    paths = xhurst.simulate.ito_mbm(16_384, H, size={"path": 12}, seed=3, normalize="step")
    errors = [
        np.sqrt(((paths.hurst.local(method="nugget", window=window) - H) ** 2).mean())
        for window in (paths.hurst.select_window(method="nugget"), 1001, 2001, 3001, 4501)
    ]
    assert errors[0] < 1.15 * min(errors)


def test_a_strong_cycle_leaves_no_scaling_range():
    x = walk(8192, kind="noise") + 2 * np.sin(2 * np.pi * np.arange(8192) / 365)
    with quiet():
        assert flagged(x.hurst.overall(kind="noise", method="auto", full=True), "no_scaling_range")


def test_scales_take_durations():
    x = walk(2000, time=pd.date_range("2020", periods=2000, freq="6h"))
    options = {"method": "multiscale", "full": True}
    result = x.hurst.overall(scale="1D", max_scale=pd.Timedelta("9D"), **options)
    assert (result.scale, result.max_scale) == (4, 32)
    assert_same(result, x.hurst.overall(scale=4, max_scale=32, **options), 0)
    xr.testing.assert_identical(
        x.hurst.scaling(scales=["6h", "2D"]), x.hurst.scaling(scales=[1, 8])
    )


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        ("overall", {"max_scale": 16}, "takes no max_scale"),
        ("overall", {"method": "nugget", "max_scale": 3}, "needs lags up to 4"),
        ("overall", {"method": "multiscale", "scale": 4, "max_scale": 4}, "needs lags up to 8"),
        ("overall", {"scale": "2D"}, "no unit of time"),
        ("overall", {"scale": "best"}, "scale='best'"),
        ("overall", {"pool": "time"}, "other than time"),
        ("local", {"method": "nugget", "window": 50}, "at least 64"),
        ("local", {"method": "block"}, "'nugget'"),
    ],
)
def test_bad_options_are_refused_before_any_work(call, options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        getattr(xhurst, call)(walk().chunk(time=50), **options)
