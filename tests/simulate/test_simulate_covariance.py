"""The covariance that each simulator implies, read off its linear map, against the definition."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma

from xhurst import kernels
from xhurst.simulate import _models, _processes

N = 24
U = np.arange(1, N + 1) / N
CURVES = {
    "0.001": np.full(N, 0.001),
    "0.05": np.full(N, 0.05),
    "0.5": np.full(N, 0.5),
    "0.95": np.full(N, 0.95),
    "0.999": np.full(N, 0.999),
    "smooth": 0.5 + 0.4 * np.sin(2 * np.pi * U + 1),
    "step up": np.where(U <= 0.5, 0.05, 0.95),
    "step down": np.where(U <= 0.5, 0.95, 0.05),
    "drawn anew": np.random.default_rng(0).uniform(0.05, 0.95, N),
}
TOLERANCE = 1e-3


def model_of(process, n, H, sigma=1.0, per_step=False):
    H, sigma = (_processes._curve("curve", c, n, np.inf, "positive") for c in (H, sigma))
    return _processes._builder(process, n, H, sigma, per_step)()


def responses(model, inputs):
    """The path that each of these normals gives when it is 1 and all others are 0."""
    inputs, used = np.asarray(inputs), 0

    def impulses(count):
        nonlocal used
        used += count
        return (inputs[:, None] == np.arange(used - count, used)).astype(float)

    out = np.empty((len(inputs), model.n))
    model.fill(out, impulses)
    return out, used


def linear_map(model):
    _, count = responses(model, [0])
    return responses(model, np.arange(count))[0]


def discrepancy(found, expected):
    """The largest error of a covariance, as a correlation."""
    deviation = np.sqrt(np.diag(expected))
    return np.abs((found - expected) / np.outer(deviation, deviation)).max()


def discrepancies(model, expected):
    """For the levels, and for the second differences from X(0) = 0 on."""
    A = linear_map(model)
    D = np.diff(np.eye(model.n + 1), 2, axis=0)[:, 1:]
    return discrepancy(A.T @ A, expected), discrepancy(D @ A.T @ A @ D.T, D @ expected @ D.T)


def c(H):
    return np.sqrt(gamma(2 * H + 1) * np.sin(np.pi * H)) / gamma(H + 0.5)


def fbm_covariance(t, H):
    return (t[:, None] ** (2 * H) + t ** (2 * H) - np.abs(t[:, None] - t) ** (2 * H)) / 2


@cache
def cell_integral(a, b, alpha):
    """∫ (a + x)^α (b + x)^α over 0 < x < 1, with any singular factor as quad's weight."""
    regular = [lag for lag in (a, b) if lag]
    power = alpha * (2 - len(regular))
    return quad(
        lambda x: math.prod((lag + x) ** alpha for lag in regular),
        0,
        1,
        weight="alg",
        wvar=(power, 0),
    )[0]


def past_integral(i, j, alpha):
    """∫ [(i + x)^α − x^α] [(j + x)^α − x^α] over x > 0."""
    near = cell_integral(i, j, alpha) + cell_integral(0, 0, alpha)
    near -= cell_integral(i, 0, alpha) + cell_integral(j, 0, alpha)

    def rise(t, y):  # with y = 1/x
        return np.expm1(alpha * np.log1p(t * y)) / y if y else alpha * t

    far = quad(lambda y: rise(i, y) * rise(j, y), 0, 1, weight="alg", wvar=(-2 * alpha, 0))
    return near + far[0]


def ito_covariance(H, sigma):
    """Quadrature of the defining integral, cell by cell."""
    n = len(H)
    variance = (sigma * c(H) * float(n) ** -H) ** 2
    out = np.empty((n, n))
    for i in range(n):
        for j in range(i + 1):
            cells = [variance[k] * cell_integral(i - k, j - k, H[k] - 0.5) for k in range(j + 1)]
            past = variance[0] * past_integral(i + 1, j + 1, H[0] - 0.5)
            out[i, j] = out[j, i] = past + sum(cells)
    return out


@mpmath.workdps(50)
def mbm_covariance(t, H):
    """The closed form for the one-sided kernel, from its Fourier transform."""

    def entry(t, s, g, h):
        # The nudge steps off the removable singularity at g + h = 1.
        t, s, g, h = mpmath.mpf(t), mpmath.mpf(s), mpmath.mpf(g), h + mpmath.mpf("1e-25")
        norm = mpmath.sqrt(mpmath.fprod(mpmath.gamma(2 * x + 1) * mpmath.sinpi(x) for x in (g, h)))
        terms = ((t - s) ** (g + h) - t ** (g + h)) * mpmath.cospi(g)
        terms -= s ** (g + h) * mpmath.cospi(h)
        return norm * mpmath.gamma(-g - h) / mpmath.pi * terms

    out = np.empty((len(t), len(t)))
    for i in range(len(t)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = entry(t[i], t[j], H[i], H[j])
    return out


def lone_cell_errors():
    """One rough cell among smooth ones, as much louder as it would be in the longest path.

    No other cell then dilutes the error of its Legendre expansion.
    """
    H = np.where(np.arange(N) == 5, 0.1, 0.95)
    sigma = (_processes.MAX_LENGTH / N) ** -H
    return discrepancies(model_of("ito_mbm", N, H, sigma), ito_covariance(H, sigma))


def long_step_errors(first, second, n=2**18):
    """Relative errors in Var X(1), and in second differences after H steps at half time.

    The response to a cell depends only on its H and on the lag, so one cell from each half
    stands for that half.
    """
    half, width = n // 2, _models.NORMALS_PER_STEP
    model = model_of("ito_mbm", n, np.repeat([first, second], half))
    oldest, count = responses(model, [0])
    before = count - width * n
    cells = before + width * np.array([0, half, half - 1, n - 9])[:, None] + np.arange(width)
    early, late, *others = responses(model, cells.ravel())[0].reshape(4, width, n)
    late = late[:, half:]
    np.testing.assert_allclose(others[0][:, half - 1 :], early[:, : half + 1], rtol=0, atol=1e-12)
    np.testing.assert_allclose(others[1][:, -9:], late[:, :9], rtol=0, atol=1e-12)
    with kernels.enabled(True):  # for speed, since this takes a whole path for each normal
        parts = np.array_split(range(before), 2)
        past = np.concatenate([responses(model, part)[0][:, half - 2 :] for part in parts])
    np.testing.assert_allclose(past[0], oldest[0, half - 2 :], rtol=1e-9)

    found = (past[:, -1] ** 2).sum() + (early[:, half:] ** 2).sum() + (late**2).sum()
    # An fBm of the first H, with the share of the second half exchanged.
    share = [c(H) ** 2 * 0.5 ** (2 * H) / (2 * H) for H in (first, second)]
    level = abs(found / (1 - share[0] + share[1]) - 1)

    def by_lag(response):
        return (np.diff(response, 2, prepend=np.zeros((width, 2))) ** 2).sum(axis=0)

    errors = []
    for lag in (4, 30, 1000, 100_000):
        found = (np.diff(past[:, lag - 1 : lag + 2], 2) ** 2).sum()
        found += by_lag(early)[lag : lag + half].sum() + by_lag(late)[:lag].sum()
        expected = older_noise(first, lag) * n ** (-2 * first)
        expected += (4 - 4**second - older_noise(second, lag)) * n ** (-2 * second)
        errors.append(abs(found / expected - 1))
    return level, max(errors)


@mpmath.workdps(40)
def older_noise(H, lag):
    """The variance that noise over `lag` steps old gives to a second difference."""
    a = mpmath.mpf(H) - 0.5
    integral = mpmath.quad(
        lambda x: (x**a - 2 * (x - 1) ** a + (x - 2) ** a) ** 2, [lag * 10**k for k in range(8)]
    )
    return c(H) ** 2 * float(integral)


@pytest.mark.parametrize("n", [1, 2, 13, 100])
@pytest.mark.parametrize("H", [0.001, 0.05, 0.5, 0.75, 0.999])
def test_fbm_is_exact(n, H):
    A = linear_map(model_of("fbm", n, H, sigma=3.0))
    assert discrepancy(A.T @ A, 9 * fbm_covariance(np.arange(1, n + 1) / n, H)) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("H", [0.001, 0.3, 0.999])
def test_a_long_embedding_keeps_the_autocovariance(H):
    n = 2**20
    eigenvalues = model_of("fgn", n, H, per_step=True).amplitudes ** 2
    eigenvalues[1:-1] *= 2
    assert eigenvalues.min() > 0
    found, direct = np.fft.irfft(eigenvalues), _models.autocovariance(H, n)
    with mpmath.workdps(50):
        for k in (1, 15, 16, 17, 1000, n - 1):
            a, b, d = (mpmath.mpf(k + shift) ** (2 * H) for shift in (-1, 0, 1))
            expected = float((a + d) / 2 - b)
            assert direct[k] == pytest.approx(expected, rel=1e-10, abs=0)
            assert found[k] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("name", CURVES)
def test_ito_mbm_matches_quadrature(name):
    H = CURVES[name]
    assert max(discrepancies(model_of("ito_mbm", N, H), ito_covariance(H, 1.0))) < TOLERANCE


def test_ito_mbm_with_one_loud_cell():
    assert max(lone_cell_errors()) < TOLERANCE


def test_ito_mbm_with_rough_sigma_normalized_by_step():
    H, sigma = CURVES["drawn anew"], np.random.default_rng(1).lognormal(size=N)
    model = model_of("ito_mbm", N, H, sigma, per_step=True)
    assert max(discrepancies(model, ito_covariance(H, sigma * N**H))) < TOLERANCE


@pytest.mark.slow
def test_a_long_ito_mbm_across_a_step():
    assert max(long_step_errors(0.05, 0.95)) < TOLERANCE


@pytest.mark.parametrize("name", CURVES)
def test_mbm_matches_its_closed_form(name):
    H = CURVES[name]
    assert max(discrepancies(model_of("mbm", N, H), mbm_covariance(U, H))) < TOLERANCE


def test_mbm_over_the_whole_range_with_sigma_normalized_by_step():
    H, sigma = np.linspace(0.001, 0.999, N), 1 + U
    scale = sigma * N**H
    expected = mbm_covariance(U, H) * np.outer(scale, scale)
    assert max(discrepancies(model_of("mbm", N, H, sigma, per_step=True), expected)) < TOLERANCE


@pytest.mark.parametrize("process", ["ito_mbm", "mbm"])
def test_blocks_of_steps_leave_no_seam(process, monkeypatch):
    model = model_of(process, N, CURVES["drawn anew"], 1 + U)
    whole = linear_map(model)
    monkeypatch.setattr(_models, "_BLOCK", 5)
    np.testing.assert_allclose(linear_map(model), whole, rtol=0, atol=1e-12)
