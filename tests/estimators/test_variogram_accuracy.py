"""The variogram's fits on simulated series whose H is known."""

import numpy as np
import pytest

from tests import distortions
from tests.support import variogram_of
from xhurst.estimators.auto.posterior import posterior_mean
from xhurst.estimators.nugget import fit_nugget


def fitted(fit, paths, scale=1, longest=None):
    longest = longest or min(paths.shape[1] // 4, 2048 * scale)
    V, count = distortions.mean_squares(paths, scale << np.arange((longest // scale).bit_length()))
    return fit(variogram_of(V, count, scale, complete=True))


def rmse(found, H):
    return np.sqrt(np.mean((found.H - H) ** 2))


def covered(found, H):
    return np.mean(abs(found.H - H) < 1.96 * np.sqrt(found.variance))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("fBm 0.3", 0.012),
        ("fBm 0.9", 0.012),
        ("walk + noise 1", 0.03),
        ("fBm 0.7 + noise 3", 0.04),
        ("fBm 0.1, means of 8", 0.03),
        ("AR(1) −0.5", 0.03),
        ("AR(1) 0.85", 0.03),
        ("fGn 0.65, AR(1) 0.6", 0.04),
        ("fGn 0.8, low-pass 0.3", 0.04),
    ],
)
def test_the_posterior_finds_H_under_a_distortion(name, error):
    paths, H = distortions.simulate(name, 8192, 150, seed=0)
    found = fitted(posterior_mean, paths)
    assert rmse(found, H) < error
    assert covered(found, H) > 0.88
    assert found.has_scaling_range.mean() > 0.95


@pytest.mark.parametrize("name", ["walk + noise 1", "walk rounded to 2", "walk, means of 4"])
def test_the_nugget_fit_is_calibrated(name):
    paths, H = distortions.simulate(name, 2000, 600, seed=0)
    found = fitted(fit_nugget, paths, longest=64)
    assert abs(found.H.mean() - H) < 0.01
    assert rmse(found, H) < 0.05
    assert 0.92 < covered(found, H) < 0.98
    assert 0.02 < np.mean(found.pvalue < 0.05) < 0.09


@pytest.mark.slow
@pytest.mark.parametrize("fit", [fit_nugget, posterior_mean])
@pytest.mark.parametrize("scale", [3, 32])
def test_intervals_cover_from_a_longer_first_lag(fit, scale):
    paths, H = distortions.simulate("walk + noise 1", 512 * scale, 200, seed=0)
    found = fitted(fit, paths, scale)
    assert covered(found, H) > 0.9
    assert np.median(np.sqrt(found.variance)) < 3 * rmse(found, H)
    assert (found.scale_max == 128 * scale).all()


@pytest.mark.parametrize("fit", [fit_nugget, posterior_mean])
def test_the_wrong_kind_reads_far_from_the_usual_range(fit):
    noise = np.random.default_rng(0).standard_normal((50, 4096))
    assert np.median(fitted(fit, noise).H) == pytest.approx(0, abs=0.05)
    assert np.median(fitted(fit, noise.cumsum(1).cumsum(1)).H) == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("period", [7, 12, 24, 365])
@pytest.mark.parametrize("n", [1024, 8192])
def test_a_strong_cycle_leaves_no_scaling_range(period, n):
    steps = distortions.fgn(np.random.default_rng(0), 50, n, 0.75)
    paths = (steps + 2 * np.sin(2 * np.pi * np.arange(n) / period)).cumsum(axis=1)
    assert fitted(posterior_mean, paths).has_scaling_range.mean() < 0.1


def test_the_lags_and_the_nugget_name_the_distortion():
    def median(name):
        found = fitted(posterior_mean, distortions.simulate(name, 8192, 30, seed=0)[0])
        return np.median(found.scale_min), np.median(found.nugget)

    assert median("fBm 0.7") == (1, 0)
    assert median("walk + noise 1") == pytest.approx((1, 0.75), abs=0.03)
    first, nugget = median("AR(1) 0.85")
    assert first >= 16
    assert nugget < 0
