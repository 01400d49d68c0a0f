"""The variogram's fits against sums in time and slow, plain linear algebra."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

import xhurst
from tests import distortions
from tests.support import variogram_of
from xhurst.estimators.auto.models import Models, library
from xhurst.estimators.auto.posterior import Averaging, posterior_mean
from xhurst.estimators.nugget import fit_nugget
from xhurst.estimators.variogram import frequencies

FITS = pytest.mark.parametrize("fit", [fit_nugget, posterior_mean])


def variogram(name, n=2048, count=40, lags=8, scale=1):
    paths, _ = distortions.simulate(name, n, count, seed=0)
    V, counts = distortions.mean_squares(paths, scale << np.arange(lags))
    return variogram_of(V, counts, scale)


def exact(curve, n=1e5):
    V = np.reshape(curve, (-1, 1)).astype(float)
    return variogram_of(V, np.full_like(V, n))


def first_lags(v, count):
    return v._replace(V=v.V[:count], count=v.count[:count], extra=v.extra[:count])


def summed(structure, lags):
    """E V_a and S_ab by sums over time, for a path with E (X_h − X_0)² = structure(|h|)."""
    h, c = np.arange(-40 * max(lags), 40 * max(lags) + 1.0), (1, -2, 1)

    def C(a, b, h):
        terms = (
            c[i] * c[j] * structure(abs(h + i * a - j * b)) for i in range(3) for j in range(3)
        )
        return -0.5 * sum(terms)

    V = np.array([C(a, a, 0.0) for a in lags])
    return V, np.array([[2 * np.sum(C(a, b, h) ** 2) for b in lags] for a in lags]) / np.outer(V, V)


@pytest.mark.parametrize("unit", [1, 3, 8])
@pytest.mark.parametrize("H", [0.05, 0.5, 0.9])
def test_spectra_agree_with_sums_over_time(unit, H):
    at, lags = frequencies(unit), unit << np.arange(6)
    f = at.fbm(np.array(H))
    f = f * (4 - 4**H) * unit ** (2 * H) / at.mean(f)[0] + 0.5 * at.s2
    V, S = summed(lambda h: h ** (2 * H) + (h > 0), lags)
    np.testing.assert_allclose(at.mean(f)[:6], V, rtol=3e-3)
    np.testing.assert_allclose(at.covariance(f)[:6, :6], S, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("H", [0.05, 0.5, 1.0, 1.5])
def test_fbm_is_a_power_law_up_to_the_longest_lag(H):
    at = frequencies(1)
    slopes = np.diff(np.log2(at.mean(at.fbm(np.array(H))))) / 2
    np.testing.assert_allclose(slopes, H, atol=2e-3)


def test_the_spectrum_of_means_is_that_of_many_samples():
    at, m, H = frequencies(1), 512, 0.4
    h = np.arange(-m + 1, m)
    weights = signal.windows.triang(2 * m - 1) / m

    def structure(lag):
        return np.sum(weights * abs(lag + h / m) ** (2 * H))

    V = [(4 * structure(a) - structure(2 * a) - 3 * structure(0)) / (4 - 4**H) for a in (1, 2, 4)]
    found = at.mean(at.fbm(np.array(H), averaged=True))[:3] / at.mean(at.fbm(np.array(H)))[0]
    np.testing.assert_allclose(found, V, rtol=3e-3)


def plain_nugget_fit(V, count, inflation, extra):
    """Return H, its variance, D / V_1 and χ², from scipy's least squares with exact weights."""
    lags, theta = 2.0 ** np.arange(len(V)), np.array([0.5, 1.0, 1.0])
    for _ in range(5):
        H, A, D = theta
        _, S = summed(
            lambda h, H=H, A=A, D=D: A * h ** (2 * H) / (4 - 4**H) + D * (h > 0) / 3, lags
        )
        C = S / np.maximum.outer(count, count)
        y = np.log(V) + (np.diag(C) + extra) / 2
        whiten = np.linalg.inv(np.linalg.cholesky(inflation * C + np.diag(extra)))
        found = optimize.least_squares(
            lambda p, y=y, W=whiten: W @ (y - np.log(p[1] * lags ** (2 * p[0]) + p[2])),
            theta,
            bounds=(0, np.inf),
        )
        theta = found.x
    variance = np.linalg.inv(found.jac.T @ found.jac)[0, 0]
    return theta[0], variance, theta[2] / (theta[1] + theta[2]), 2 * found.cost


@pytest.mark.slow
def test_the_nugget_fit_is_generalised_least_squares():
    v = variogram("walk + noise 1", n=8192, count=4, lags=6)
    v.inflation[1], v.extra[3:, 2], v.count[2:, 3] = 2.0, 1e-3, v.count[2:, 3] / 2
    found = fit_nugget(v)
    for s in range(4):
        H, variance, nugget, statistic = plain_nugget_fit(
            v.V[:, s], v.count[:, s], v.inflation[s], v.extra[:, s]
        )
        # The tables are interpolated, and the pull towards the plain slope is worth 0.001.
        assert found.H[s] == pytest.approx(H, abs=0.1 * variance**0.5)
        assert found.variance[s] == pytest.approx(variance, rel=0.05)
        assert found.nugget[s] == pytest.approx(nugget, abs=0.005)
        pull = ((H - np.log2(v.V[5, s] / v.V[0, s]) / 10) / 0.5) ** 2
        assert found.pvalue[s] == pytest.approx(stats.chi2.sf(statistic + pull, 3), abs=0.03)


def plain_posterior(V, count, inflation, extra):
    """Return H and its variance, by NumPy's own linear algebra."""
    used = np.flatnonzero(np.isfinite(V))
    m = Models(*(np.moveaxis(x, -1, 0) for x in library(1)))
    pairs, difference = (slice(None), *np.ix_(used, used)), np.diff(np.eye(len(used)), axis=0)
    sampling = m.sampling[pairs] / np.maximum.outer(count[used], count[used])
    C = difference @ (m.spread[pairs] + inflation * sampling + np.diag(extra[used])) @ difference.T
    bias = -(np.diagonal(sampling, axis1=1, axis2=2) + extra[used]) / 2
    residual = (np.log(V[used]) - m.curve[:, used] - bias) @ difference.T
    cross, inverse = m.with_H[:, used] @ difference.T, np.linalg.inv(C)

    def form(x, y):
        return np.einsum("ma,mab,mb->m", x, inverse, y)

    density = (1 + form(residual, residual) / (64 - len(used))) ** -32 / np.sqrt(np.linalg.det(C))
    weight, means = m.prior[:, used[-1]] * density, m.H + form(cross, residual)
    H = np.average(means, weights=weight * np.where(m.plain, Averaging().plain_odds, 1))
    return H, np.average(m.H_variance - form(cross, cross) + (means - H) ** 2, weights=weight)


@pytest.mark.parametrize("name", ["fBm 0.3", "AR(1) 0.6", "walk + noise 1"])
def test_the_automatic_fit_is_the_posterior_mean(name):
    v = variogram(name, count=5)
    v.inflation[1], v.extra[3:, 2], v.V[[0, 4], 3], v.V[6:, 4] = 2.0, 1e-3, np.nan, np.nan
    found = posterior_mean(v)
    for s in range(5):
        expected = plain_posterior(v.V[:, s], v.count[:, s], v.inflation[s], v.extra[:, s])
        np.testing.assert_allclose([found.H[s], found.variance[s]], expected, rtol=1e-8)


@FITS
@pytest.mark.parametrize(("H", "D"), [(0.2, 1.0), (0.5, 0.0), (0.5, -0.45), (0.8, 30.0)])
def test_an_exact_curve_is_found(fit, H, D):
    V = 4 ** (H * np.arange(11)) + D
    found = fit(exact(V, n=1e7))
    assert found.H == pytest.approx(H, abs=0.01)
    assert found.nugget == pytest.approx(D / V[int(np.log2(found.scale_min[0]))], abs=0.05)
    assert found.scale_max == 1024
    assert found.has_scaling_range
    np.testing.assert_allclose(found.curve[:, 0], V, rtol=0.01)


@FITS
def test_a_series_depends_on_itself_alone(fit):
    v = variogram("AR(1) 0.3", count=70)
    v.V[5:, ::3], v.count[:2, 1::4], v.V[:, 7] = np.nan, 0, np.nan
    together = fit(v)
    for s in 0, 1, 7, 33, 69:
        alone = fit(v.select([s]))
        for name in "H", "variance", "curve", "nugget", "scale_min", "scale_max", "pvalue":
            expected = getattr(together, name)[..., s]
            np.testing.assert_allclose(getattr(alone, name)[..., 0], expected, rtol=1e-12)
    np.testing.assert_allclose(fit(first_lags(v, 5)).H[::3], together.H[::3], rtol=1e-12)


@FITS
@pytest.mark.parametrize("name", ["fBm 0.1", "walk + noise 3", "AR(1) 0.85"])
@pytest.mark.parametrize("unit", [1e-270, 1 + 1e-15, 1e270])
def test_units_and_rounding_do_not_matter(fit, name, unit):
    v = variogram(name)
    a, b = fit(v), fit(v._replace(V=v.V * unit))
    np.testing.assert_allclose(b.H, a.H, atol=1e-11, rtol=0)
    np.testing.assert_allclose(b.variance, a.variance, rtol=1e-9)
    np.testing.assert_allclose(b.curve / unit, a.curve, rtol=1e-9)


@FITS
@pytest.mark.parametrize("field", ["V", "count", "extra"])
def test_a_lag_that_cannot_be_used_is_left_out(fit, field):
    v = variogram("walk + noise 1", count=1)
    expected = fit(first_lags(v, 7))
    spoilt = {"V": [np.nan, 0, -1, np.inf], "count": [np.nan, 0, 100], "extra": [np.nan, 5, np.inf]}
    for value in spoilt[field]:
        getattr(v, field)[7] = value
        assert (fit(v).H, fit(v).scale_max) == (expected.H, 64)


@pytest.mark.parametrize(("fit", "fewest"), [(fit_nugget, 3), (posterior_mean, 2)])
def test_few_lags(fit, fewest):
    for lags in range(1, 5):
        found = fit(exact(2.0 ** np.arange(lags)))
        assert np.isfinite(found.H) == (lags >= fewest)
        assert np.isfinite(found.pvalue) == (lags > fewest)
        assert found.has_scaling_range == (lags == 4)
    assert fit(exact([1, 2, 4]).select([])).curve.shape == (3, 0)
    assert np.isnan(fit(exact([1, 2, 4, 8])._replace(inflation=np.array([np.nan]))).H)


@pytest.mark.slow
@FITS
def test_any_curve_gives_a_finite_result(fit):
    rng = np.random.default_rng(0)
    V = np.exp(rng.normal(size=(12, 300)) * np.geomspace(1e-3, 100, 300))
    count = 4096 * 10 ** rng.uniform(0, 8, V.shape)
    found = fit(variogram_of(V, count, inflation=10 ** rng.uniform(0, 4, 300)))
    assert np.isfinite(
        [found.H, found.variance, found.nugget, found.scale_min, found.scale_max, found.pvalue]
    ).all()
    assert (found.variance > 0).all()
    assert not found.has_scaling_range[-20:].all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fBm 0.3", "AR(1) 0.6", "walk + noise 1"])
@pytest.mark.parametrize("lags", [2, 5, 9])
def test_matrix_products_give_the_same_posterior(name, lags):
    v = variogram(name, count=120, lags=lags)
    v.inflation[20:] = np.geomspace(1, 30, 100)
    direct, tabled = posterior_mean(v), posterior_mean(v._replace(complete=np.ones(120, bool)))
    # Without inflation nothing is interpolated.
    for rows, tolerance in (np.s_[:20], 1e-10), (np.s_[20:], 1e-5):
        np.testing.assert_allclose(tabled.H[rows], direct.H[rows], rtol=0, atol=tolerance)
        for field in "variance", "curve", "chi2":
            a, b = (getattr(fit, field)[..., rows] for fit in (tabled, direct))
            np.testing.assert_allclose(a, b, rtol=20 * tolerance)


def test_the_longest_lag():
    paths = (xhurst.simulate.fbm(n, 0.5, seed=0) for n in (100, 50_000))
    assert [x.hurst.overall(method="auto", scale=2).max_scale for x in paths] == [16, 4096]
