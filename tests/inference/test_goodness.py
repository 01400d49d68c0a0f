import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import xhurst
from tests import oracles
from tests.support import assert_same, flagged, no_compute, walk
from xhurst.inference import curves
from xhurst.nulls import Between, Parametric, Polynomial


def segments(seed, size=14):
    rng = np.random.default_rng(seed)
    return rng.normal(0.5, 0.45, size), rng.integers(8, 20, size).astype(float)


def plain_distance(mean, count, basis=None, rules=(), low=0, high=1):
    """One dense linear program in the curve's coefficients and T."""
    K = len(mean)
    basis = np.eye(K) if basis is None else basis
    integral, data, ones = (
        np.cumsum(count[:, None] * basis, 0),
        np.cumsum(count * mean),
        np.ones((K, 1)),
    )
    rules = np.reshape(rules, (-1, K)) @ basis
    matrix = np.block(
        [
            [integral, -ones],
            [-integral, -ones],
            [basis, 0 * ones],
            [-basis, 0 * ones],
            [rules, np.zeros((len(rules), 1))],
        ]
    )
    limits = np.r_[data, -data, [high] * K, [-low] * K, [0] * len(rules)]
    return optimize.linprog(np.eye(matrix.shape[1])[-1], matrix, limits, bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(8))
def test_bounds_match_plain_linear_programs(seed):
    mean, count = segments(seed)
    rises = np.diff(np.eye(14), axis=0)
    peaks = [plain_distance(mean, count, rules=np.r_[-rises[:m], rises[m:]]) for m in range(14)]
    for name, expected in (
        ("increasing", peaks[-1]),
        ("decreasing", peaks[0]),
        ("unimodal", min(peaks)),
    ):
        assert curves.shape_distance(mean, count, name) == pytest.approx(expected, abs=1e-5)
    assert curves.between_distance(mean, count, 0.3, 0.6) == pytest.approx(
        plain_distance(mean, count, low=0.3, high=0.6)
    )
    u = (np.arange(14) + 0.5) / 14
    line = plain_distance(mean, count, np.vander(u, 2))
    design = curves.polynomial_means(np.linspace(-1, 1, 15), 1)
    assert curves.polynomial_distance(mean, count, design) == pytest.approx(line)
    ends = curves.parametric_distance(
        mean, count, lambda p: np.interp(u, u[[0, -1]], p), [(0, 1), (0, 1)]
    )
    assert ends == pytest.approx(line, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_residuals_match_scipy_and_numpy(seed):
    mean, count = segments(seed, 25)
    count[seed : seed + 4] = 0
    y, w, u = mean[count > 0], count[count > 0], np.flatnonzero(count)

    def misfit(y, w, rising):
        fit = optimize.isotonic_regression(y, weights=w, increasing=rising).x if len(y) else y
        return abs(np.cumsum(w * (y - fit))).max(initial=0)

    peaks = [max(misfit(y[:m], w[:m], True), misfit(y[m:], w[m:], False)) for m in range(22)]
    for name, expected in (
        ("increasing", peaks[-1]),
        ("decreasing", peaks[0]),
        ("unimodal", min(peaks)),
    ):
        assert curves.shape_residual(mean[None], count[None], name) == pytest.approx(expected)
    for degree in 0, 1, 4:
        fit = np.polynomial.Polynomial.fit(u, y, degree, w=np.sqrt(w))(u)
        found = curves.polynomial_residual(mean[None], count[None], np.linspace(0, 1, 26), degree)
        assert found == pytest.approx(abs(np.cumsum(w * (y - fit))).max())


def test_tail_of_the_brownian_supremum():
    x, odd = np.linspace(0.05, 4, 30), 2 * np.arange(200)[:, None] + 1
    inside = 4 / np.pi * ((-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / x) ** 2) / 8)).sum(0)
    np.testing.assert_allclose(curves.brownian_tail(x), 1 - inside, atol=1e-12)


def test_one_curve_matches_its_plain_formula_in_every_form():
    x = walk(1004, time=np.arange(1004))
    curve = 0.4 + 0.2 * np.arange(1, 1005) / 1004
    y = oracles.terms(x.values, segment=20) - curve
    means = oracles.segment_means(y, oracles.segments(1004, m=20))[0]
    stderr = x.hurst.integrated(segment=20, full=True).stderr[-1].item()
    statistic = abs(means.cumsum()).max() / 50 / stderr
    given = xr.DataArray(curve, x.coords)
    for null in (
        lambda u: 0.4 + 0.2 * u,
        lambda u: 0.4 + 0.2 * float(u),
        given,
        given.chunk(time=99),
    ):
        result = x.hurst.goodness_of_fit(null, segment=20).compute()
        assert result.statistic == pytest.approx(statistic, rel=1e-5)
        assert result.pvalue == pytest.approx(
            curves.brownian_tail(np.array([statistic + 0.5826 / 50**0.5]))[0], rel=1e-4
        )
        assert result.calibration == "bound"
    assert_same(x[::-1].hurst.goodness_of_fit(given[::-1], segment=20), result)


@pytest.mark.slow
def test_a_null_per_series_broadcasts():
    x = walk(600, series=3)
    levels = xr.DataArray([0.2, 0.5, 0.8], dims="series")
    expected = xr.concat(
        [x[i].hurst.goodness_of_fit(h) for i, h in enumerate([0.2, 0.5, 0.8])], "series"
    )
    for data, null in itertools.product(
        [x, x.chunk(series=2, time=250)], [levels, levels + 0 * x, levels.chunk(1)]
    ):
        with no_compute():
            result = data.hurst.goodness_of_fit(null)
        assert_same(result, expected)
    assert list(expected.pvalue < 0.01) == [True, False, True]


@pytest.fixture(scope="module")
def ramps():
    # The bound is conservative: it takes this many samples to tell the ramp from a constant.
    return xhurst.simulate.ito_mbm(16384, lambda u: 0.1 + 0.8 * u, size={"path": 15}, seed=4)


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["residual", "bound"])
@pytest.mark.parametrize(
    ("null", "true"),
    [
        ("constant", False),
        ("decreasing", False),
        (0.5, False),
        (Between(0.45, 0.55), False),
        (Parametric(lambda u, a: a + 0 * u, [(0, 1)]), False),
        ("linear", True),
        ("increasing", True),
        ("unimodal", True),
        (Polynomial(3), True),
        (Between(0.1, 0.9), True),
        (Parametric(lambda u, a, b: 0.1 + a * u**b, [(0, 0.9), (0.2, 5)]), True),
    ],
    ids=str,
)
def test_each_null_is_kept_when_true_and_rejected_when_not(ramps, null, true, calibration):
    p = ramps.hurst.goodness_of_fit(null, calibration=calibration, segment=128).pvalue.median()
    # The median of 15 uniform p-values is under 0.1 once in 30,000 times.
    assert p > 0.1 if true else p < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("null", ["constant", "linear", "increasing", "unimodal", 0.5])
def test_pvalues_are_uniform_where_segments_are_merged(null):
    p = (
        walk(6000, series=400)
        .hurst.goodness_of_fit(null, segment=4, method="log", variance="gaussian")
        .pvalue
    )
    assert 0.02 <= (p < 0.05).mean() <= 0.09
    assert 0.4 <= p.median() <= 0.6


@pytest.mark.slow
def test_pvalue_has_a_floor_and_too_few_segments_are_flagged():
    hill = xhurst.simulate.ito_mbm(30_000, lambda u: 0.2 + 0.6 * np.sin(np.pi * u), seed=5)
    assert hill.hurst.goodness_of_fit("linear").pvalue == 1e-4
    with pytest.warns(xhurst.HurstWarning, match="too short"):
        short = walk(60).hurst.goodness_of_fit("linear")
    assert np.isnan(short.pvalue)
    assert flagged(short, "too_few_pairs")


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: "convex", ValueError, "unimodal"),
        (lambda: 1.5, ValueError, r"\[0, 1\]"),
        (lambda: np.nan, ValueError, r"\[0, 1\]"),
        (lambda: lambda u: 2 * u, ValueError, r"\[0, 1\]"),
        (lambda: lambda u: [0.1, 0.2], ValueError, "one H per u"),
        (lambda: [0.5], TypeError, "null must be"),
        (lambda: Polynomial, TypeError, "null must be"),
        (lambda: xr.DataArray([0.5], dims="other"), ValueError, "other"),
        (lambda: xr.DataArray([0.5] * 9, dims="time"), ValueError, "coordinates"),
        (lambda: Polynomial(-1), ValueError, "degree"),
        (lambda: Between(0.6, 0.4), ValueError, "low ≤ high"),
        (lambda: Parametric(lambda u, a: a, [(0, np.inf)]), ValueError, "finite"),
    ],
)
def test_a_bad_null_is_refused(make, error, message):
    with no_compute(), pytest.raises(error, match=message):
        walk().chunk().hurst.goodness_of_fit(make())
