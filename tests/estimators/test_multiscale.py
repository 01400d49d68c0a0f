from functools import cache

import numpy as np
import pytest
from scipy.special import digamma

import xhurst
from tests import oracles
from tests.support import assert_same, flagged, quiet, walk


@cache
def covariance_at(H, lags):
    h = np.arange(-20 * lags[-1], 20 * lags[-1])
    return np.array([[2 * (oracles.rho(H, a, b, h) ** 2).sum() for b in lags] for a in lags])


def plain_gls(x, lags):
    """Generalised least squares of log mean squares on log lags, iterated from H = 0.5."""
    squares = [oracles.increment(x, a)[2 * a :] ** 2 for a in lags]
    design, H = np.column_stack([np.ones(len(lags)), 2 * np.log(lags)]), 0.5
    for _ in range(3):
        S = covariance_at(round(min(max(H, 0.01), 0.99), 2), tuple(lags))
        nu = np.array([2 * len(s) for s in squares]) / np.diag(S)
        y = np.log([s.mean() for s in squares]) - digamma(nu / 2) + np.log(nu / 2)
        covariance = np.linalg.inv(design.T @ np.linalg.solve(S, design))
        H = (covariance @ design.T @ np.linalg.solve(S, y))[1]
    return H, np.sqrt(covariance[1, 1] / len(x))


@pytest.mark.slow
@pytest.mark.parametrize("H", [0.15, 0.5, 0.85])
@pytest.mark.parametrize("scale", [1, 3])
def test_overall_is_generalised_least_squares(H, scale):
    path = xhurst.simulate.fbm(500 * scale, H, seed=3)
    with quiet():
        result = path.hurst.overall(
            method="multiscale", scale=scale, variance="gaussian", full=True
        )
    expected, stderr = plain_gls(path.values, [scale << i for i in range(6)])
    # The tables are polynomials in H, and the bias of the logarithm a short series.
    assert result.H == pytest.approx(expected, abs=0.05 * stderr)
    assert result.stderr == pytest.approx(stderr, rel=0.03)


@pytest.mark.slow
def test_local_smooths_the_estimates_of_short_windows():
    x, reach, B = xhurst.simulate.fbm(900, 0.4, seed=4), 47, 251
    centres = np.arange(450 - (B - 1 - reach), 450 + B - reach, dtype=int)
    short = [
        plain_gls(x.values[c - reach - 4 : c + reach + 1], [1, 2, 4, 8, 16])[0]
        for c in centres[::7]
    ]
    expected = np.average(short, weights=1 - ((centres[::7] - 450) / (B - reach)) ** 2)
    assert x.hurst.local(window=501, method="multiscale")[450] == pytest.approx(expected, abs=0.004)


@pytest.mark.slow
@pytest.mark.parametrize(("H", "bound"), [(0.1, 0.128), (0.5, 0.386), (0.9, 0.452)])
def test_overall_is_near_the_cramer_rao_bound(H, bound):
    paths = xhurst.simulate.fbm(4096, H, size={"path": 1000}, seed=5)
    with quiet():
        error = paths.hurst.overall(method="multiscale") - H
    assert np.sqrt((error**2).mean() * 4096 / bound) < 1.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"side": "past"}, {"degree": 1}, {"scale": 2}, {"kernel": "uniform"}, {"missing": 0.05}],
    ids=str,
)
@pytest.mark.parametrize("kind", ["path", "noise"])
@pytest.mark.parametrize("window", [101, 1001])
def test_intervals_cover(window, kind, options):
    options = dict(options)
    simulate = xhurst.simulate.fbm if kind == "path" else xhurst.simulate.fgn
    x = simulate(8 * window, 0.4, size={"path": 300}, seed=6)
    x = x.where(np.random.default_rng(7).random(x.shape) >= options.pop("missing", 0))
    result = x.hurst.local(
        window=window, method="multiscale", kind=kind, full=True, step=window // 4, **options
    )
    result = result.isel(time=slice(4, None))
    covered = ((result.lower <= 0.4) & (result.upper >= 0.4)).where(result.H.notnull())
    assert 0.92 <= covered.mean() <= 0.98


@pytest.mark.slow
def test_gaps_too_close_for_the_long_lags_leave_the_short_ones():
    paths = xhurst.simulate.fbm(4000, 0.3, size={"path": 300}, seed=8)
    paths = paths.assign_coords(time=np.arange(4000) + 50 * (np.arange(4000) // 13))
    result = paths.hurst.overall(method="multiscale", full=True, variance="gaussian")
    assert result.H.mean() == pytest.approx(0.3, abs=0.006)
    assert result.H.std() == pytest.approx(result.stderr.mean().item(), rel=0.2)


@pytest.mark.parametrize("side", ["both", "past", "future"])
def test_a_late_start_is_like_the_start_of_a_series(side):
    x = walk(700)
    options = {"window": 151, "method": "multiscale", "side": side, "full": True}
    late = x.where(np.arange(700) >= 200).hurst.local(**options)
    assert_same(late.isel(time=slice(200, None)), x[200:].hurst.local(**options), 1e-9)


@pytest.mark.slow
def test_multiscale_follows_a_changing_h_better_than_ratio():
    H = 0.5 + 0.3 * np.sin(4 * np.pi * np.arange(1, 4097) / 4096)
    paths = xhurst.simulate.ito_mbm(4096, H, size={"path": 30}, seed=9)

    def error(method, window):
        return np.sqrt(((paths.hurst.local(method=method, window=window) - H) ** 2).mean())

    windows = [151, 301, 601, 1201]
    best = {
        method: min(error(method, w) for w in windows) for method in ("ratio", "log", "multiscale")
    }
    assert best["multiscale"] < 0.6 * min(best["ratio"], best["log"])
    for method, least in best.items():
        assert error(method, paths.hurst.select_window(method=method)) < 1.15 * least


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"side": "past"}, {"degree": 1}, {"scale": 2}], ids=str)
@pytest.mark.parametrize("method", ["ratio", "multiscale"])
def test_selected_window_is_near_the_best_for_other_settings(method, options):
    H = 0.5 + 0.25 * np.sin(4 * np.pi * np.arange(1, 4097) / 4096)
    paths = xhurst.simulate.ito_mbm(4096, H, size={"path": 20}, seed=10, normalize="step")
    chosen = paths.hurst.select_window(method=method, **options)
    errors = [
        np.sqrt(((paths.hurst.local(method=method, window=w, **options) - H) ** 2).mean())
        for w in (chosen, 151, 301, 601, 1201)
    ]
    assert errors[0] < 1.15 * min(errors)


@pytest.mark.parametrize("x", [walk(20), walk(500) * np.nan])
def test_too_little_to_select_by_gives_the_default_with_a_warning(x):
    with pytest.warns(xhurst.HurstWarning, match="too few valid pairs"):
        assert x.hurst.select_window() == {20: 19, 500: 125}[len(x)]


def test_scaling_is_the_ratio_estimate_at_each_scale():
    x = walk(700, series=2)
    result = x.hurst.scaling(full=True)
    assert result.H.dims == ("series", "scale")
    assert list(result.scale) == [1, 2, 4, 8, 16]
    for k in result.scale.values:
        assert_same(result.sel(scale=k), x.hurst.overall(scale=k, clip=False, full=True))


@pytest.mark.slow
def test_scaling_shows_measurement_noise_and_a_wrong_kind():
    path = walk(100_000)
    noisy = (path + 2 * walk(100_000, 1, kind="noise")).hurst.scaling(scales=[1, 8, 128])
    # Var χ is 2a from the walk and 6σ² from the noise.
    np.testing.assert_allclose(
        noisy, np.log2((4 * noisy.scale + 24) / (2 * noisy.scale + 24)) / 2, atol=0.06
    )
    with pytest.warns(xhurst.HurstWarning, match="kind="):
        wrong = path.hurst.scaling(scales=[1, 8], kind="noise", full=True)
    assert (wrong.H > 1.2).all()
    assert flagged(wrong, "other_kind").all()
