import inspect
import itertools

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import oracles
from tests.measure import by_convolution
from tests.support import KERNELS, KINDS, SIDES, assert_same, damaged, flagged, quiet, walk
from xhurst.engine import blocks


@np.errstate(invalid="ignore")
def check_against_plain_fits(x, breaks, **options):
    with quiet():
        result = x.hurst.local(full=True, clip=False, **options)
        clipped = x.hurst.local(**options)
    plain = oracles.local(x.values, breaks=breaks, **options)
    tolerance = 1e-9 if options["degree"] < 2 else 1e-6
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(result.H, plain["H"], **close)
    np.testing.assert_allclose(clipped, np.clip(plain["H"], 0, 1), **close)
    np.testing.assert_array_equal(result.pairs, plain["pairs"])
    np.testing.assert_array_equal(flagged(result, "degree_lowered"), plain["lowered"])
    sigma = np.sqrt(plain["power"] / (4 - 4 ** np.minimum(plain["H"], 0.99)))
    np.testing.assert_allclose(result.sigma, sigma, rtol=100 * tolerance)
    some = np.flatnonzero(np.isfinite(plain["H"]))[::17]
    logs, scale = options["method"] == "log", options.get("scale", 1)
    tau = np.sqrt([oracles.tau2(h, scale, logs) for h in plain["H"][some]])
    np.testing.assert_allclose(result.stderr[some], tau * plain["norm"][some], rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "degree", "kernel", "side"),
    list(itertools.product(["ratio", "log"], range(4), KERNELS, SIDES)),
)
def test_every_option_matches_one_plain_fit_per_point(method, degree, kernel, side):
    x = walk(150, time=np.r_[:100, 120:170])
    x[[30, *range(60, 75)]] = np.nan
    options = {"method": method, "degree": degree, "kernel": kernel, "side": side}
    check_against_plain_fits(x, [100], window=40, **options)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), st.sampled_from(KINDS), st.integers(0, 3), st.integers(6, 400))
def test_drawn_data_and_options_match_plain_fits(data, kind, degree, window):
    x, breaks = data.draw(damaged(kind))
    check_against_plain_fits(
        x,
        breaks,
        kind=kind,
        degree=degree,
        window=window,
        method=data.draw(st.sampled_from(["ratio", "log"])),
        kernel=data.draw(st.sampled_from(KERNELS)),
        side=data.draw(st.sampled_from(SIDES)),
        scale=data.draw(st.sampled_from([1, 1, 2, 3, 7])),
        min_periods=data.draw(st.sampled_from([None, degree + 2])),
    )


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("side", SIDES)
def test_a_small_island_in_a_long_window_keeps_its_precision(degree, side):
    x = walk(3000)
    x[:1400] = x[1420:] = np.nan
    options = {"method": "log", "degree": degree, "kernel": "biweight", "side": side}
    check_against_plain_fits(x, [], window=2001, min_periods=6, **options)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(100_000,), (3, 30_000), (13, 9000), (40, 300)])
@pytest.mark.parametrize("window", [51, 2001])
def test_every_tiling_matches_a_convolution(shape, window):
    x = xr.DataArray(
        np.random.default_rng(1).normal(size=shape).cumsum(-1), dims=["s", "time"][-len(shape) :]
    )
    expected = by_convolution(x.values, window, -1)
    first = xr.DataArray(np.ascontiguousarray(x.T), dims=x.dims[::-1])
    with quiet():
        for data, step in itertools.product([x, first], [1, 7]):
            H = data.hurst.local(window=window, step=step, min_periods=2).transpose(*x.dims)
            np.testing.assert_allclose(H, expected[..., ::step], atol=1e-10)


@pytest.mark.slow
def test_threads_follow_num_workers_and_change_nothing(monkeypatch):
    x, counts, run = walk(20_000, series=40), [], blocks._run
    monkeypatch.setattr(blocks, "_run", lambda *args: (counts.append(args[-1]), run(*args)))
    results = []
    for workers in 1, 3:
        counts.clear()
        with dask.config.set(num_workers=workers):
            results.append(x.hurst.local())
        assert max(counts) == workers
    xr.testing.assert_identical(*results)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "log", "multiscale"])
@pytest.mark.parametrize("H", [0.05, 0.3, 0.5, 0.7, 0.95])
def test_intervals_cover_in_the_middle_and_at_the_ends(H, method):
    # Steps of a window apart are nearly independent: 8,000 trials at the ends, and as many inside.
    paths = xhurst.simulate.fbm(1004, H, size={"path": 4000}, seed=11)
    with quiet():
        result = paths.hurst.local(window=501, method=method, full=True, step=59)
    covered = (result.lower <= H) & (H <= result.upper)
    for share in covered[:, [0, -1]].mean(), covered[:, [4, 13]].mean():
        assert 0.93 <= share <= (0.98 if 0.3 <= H <= 0.7 else 1)


def test_window_bandwidth_and_default_agree():
    x = walk(1000)
    assert_same(x.hurst.local(bandwidth=0.05, full=True), x.hurst.local(window=99, full=True))
    assert_same(x.hurst.local(full=True), x.hurst.local(window=199, full=True))
    past = {"side": "past", "full": True}
    with pytest.warns(xhurst.HurstWarning, match="for a backtest, pass window=50"):
        assert_same(x.hurst.local(bandwidth=0.05, **past), x.hurst.local(window=50, **past))
    assert walk(40).hurst.local().window == 31


def test_clipping_is_flagged_and_bounds_the_interval():
    result = walk(2000).hurst.local(window=15, full=True, level=0.9)
    raw = walk(2000).hurst.local(window=15, full=True, level=0.9, clip=False)
    np.testing.assert_array_equal(flagged(result, "clipped_low"), raw.H < 0)
    np.testing.assert_array_equal(flagged(result, "clipped_high"), raw.H > 1)
    assert (result.lower.min(), result.upper.max()) == (0, 1)
    assert raw.H.min() < 0 < 1 < raw.H.max()
    np.testing.assert_allclose(raw.upper - raw.H, 1.6448536 * raw.stderr, rtol=1e-7)


@pytest.mark.parametrize("method", ["ratio", "log", "multiscale"])
def test_sigma_is_the_size_of_a_step(method):
    noise = xhurst.simulate.fgn(60_000, 0.7, sigma=3, seed=2)
    result = noise.hurst.local(kind="noise", scale=2, window=20_001, method=method, full=True)
    assert result.sigma.mean() == pytest.approx(3 * 2**0.7, rel=0.04)


@pytest.mark.parametrize("name", ["local", "overall", "goodness_of_fit", "select_window"])
def test_accessor_shows_the_signature_and_docstring(name):
    function, method = getattr(xhurst, name), getattr(walk().hurst, name)
    assert method.__doc__ == function.__doc__
    assert (
        list(inspect.signature(method).parameters)
        == list(inspect.signature(function).parameters)[1:]
    )
