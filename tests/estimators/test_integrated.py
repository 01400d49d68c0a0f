import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xhurst
from tests import oracles
from tests.support import KERNELS, KINDS, damaged, flagged, quiet, walk


@pytest.mark.slow
@pytest.mark.parametrize("method", ["block", "linearized", "log"])
@given(data=st.data(), kind=st.sampled_from(KINDS), scale=st.sampled_from([1, 1, 2, 3]))
def test_integral_is_the_running_sum_of_the_plain_terms(method, data, kind, scale):
    x, breaks = data.draw(damaged(kind))
    options = {"method": method, "kind": kind, "scale": scale}
    options["segment"] = data.draw(st.sampled_from([None, None, 5, 33, 1000]))
    if method == "linearized":
        options["window"] = data.draw(st.sampled_from([None, 12, 60]))
        options["lag"] = data.draw(st.sampled_from([None, 3, 20]))
        options["degree"] = data.draw(st.integers(0, 1))
        options["kernel"] = data.draw(st.sampled_from(KERNELS))
    with quiet():
        result, plain = x.hurst.integrated(full=True, **options), x.hurst.integrated(**options)
    y = oracles.terms(x.values, breaks=breaks, **options)
    N, count = len(y) - 4 * scale + (kind == "noise"), np.isfinite(y).cumsum()
    expected = np.where(count > 0, np.nancumsum(y) / N, np.nan)
    # β is interpolated in a table.
    np.testing.assert_allclose(
        result.integral, expected, atol=3e-6 if method == "block" else 1e-9, rtol=1e-8
    )
    np.testing.assert_allclose(result.coverage, count / N, atol=1e-12)
    np.testing.assert_allclose(plain, result.integral, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["block", "log"])
def test_a_long_series_is_summed_across_its_stretches(method):
    x = walk(30_011, series=2)
    x[0, :9000] = x[1, 12_000:21_000] = np.nan
    for row, integral in zip(x.values, x.hurst.integrated(method=method).values, strict=True):
        y = oracles.terms(row, method)
        expected = np.where(np.isfinite(y).cumsum() > 0, np.nancumsum(y) / 30_007, np.nan)
        np.testing.assert_allclose(integral, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["block", "linearized", "log"])
def test_robust_variance_is_from_neighbouring_segments(method):
    x = walk(1004)
    result = x.hurst.integrated(method=method, segment=20, full=True)
    means, _, _ = oracles.segment_means(
        oracles.terms(x.values, method, segment=20), oracles.segments(1004, m=20)
    )
    halves = np.diff(means) ** 2 / 2
    each = (np.append(halves[0], halves) + np.append(halves, halves[-1])) / 2
    ends = result.isel(time=slice(23, None, 20))
    np.testing.assert_allclose(ends.stderr, np.sqrt(each.cumsum()) / 50, rtol=1e-4)
    student = stats.t.ppf(0.975, np.maximum(2 * np.arange(1, 51) / 3, 1))
    np.testing.assert_allclose((ends.upper - ends.integral) / ends.stderr, student, rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "tau2"), [("block", 1.565), ("linearized", 1.62), ("log", 4.364)]
)
def test_gaussian_variance_is_tau2(method, tau2):
    # The first 2 % of the linearized terms are log terms.
    path = xhurst.simulate.fbm(100_000, 0.7, seed=1)
    result = path.hurst.integrated(method=method, variance="gaussian", full=True)
    assert result.stderr[-1] ** 2 * 100_000 == pytest.approx(tau2, rel=0.02)


def test_an_unstable_pilot_is_flagged_and_warned_of():
    path = xhurst.simulate.ito_mbm(8192, lambda u: np.where(u < 0.5, 0.7, 0.3), seed=2)
    for data in path, path.chunk(time=3000):
        with pytest.warns(xhurst.HurstWarning, match="pilot"):
            data.hurst.integrated(method="linearized").compute()
    with quiet():
        result = path.hurst.integrated(method="linearized", full=True)
    assert not flagged(result, "unstable_pilot")[:4000].any()
    assert flagged(result, "unstable_pilot")[-1]
    assert flagged(path.hurst.constancy_test(method="linearized"), "unstable_pilot")
    assert path.hurst.integrated()[-1] == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_a_steady_pilot_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = walk(2000, series=200).hurst.integrated(method="linearized", full=True)
    assert not flagged(result, "unstable_pilot").any()


@pytest.mark.slow
@given(st.data(), st.sampled_from(KINDS), st.sampled_from([1, 2, 5]))
def test_overall_matches_its_plain_formulas(data, kind, scale):
    x, breaks = data.draw(damaged(kind))
    fine, coarse, valid = oracles.pairs(x.values, scale, kind, breaks)
    for method in "ratio", "log", "block":
        with quiet():
            result = x.hurst.overall(method=method, kind=kind, scale=scale, clip=False, full=True)
        y = oracles.terms(x.values, method, kind, scale, breaks)
        count = valid.sum() if method == "ratio" else np.isfinite(y).sum()
        assert result.pairs == count
        if count < 4:
            assert np.isnan(result.H)
        elif method == "ratio":
            assert result.H == pytest.approx(
                np.log2(coarse[valid].sum() / fine[valid].sum()) / 2, abs=1e-9
            )
        else:
            assert result.H == pytest.approx(np.nanmean(y), abs=3e-6)


def test_overall_ratio_has_the_delta_method_variance():
    x = walk(1500)
    fine, coarse, _ = oracles.pairs(x.values)
    sums = np.array([[fine[part].sum(), coarse[part].sum()] for part in oracles.segments(1500)])
    gradient = np.array([-1, 1]) / sums.sum(axis=0) / (2 * np.log(2))
    result = x.hurst.overall(full=True)
    assert result.stderr**2 == pytest.approx(len(sums) * gradient @ np.cov(sums.T) @ gradient)
    gaussian = x.hurst.overall(full=True, variance="gaussian")
    assert gaussian.stderr**2 == pytest.approx(oracles.tau2(result.H.item()) / 1496, rel=1e-5)


@pytest.mark.slow
def test_where_h_varies_ratio_follows_the_loudest_part_and_block_the_mean():
    paths = xhurst.simulate.ito_mbm(8192, lambda u: 0.2 + 0.6 * u, size={"path": 40}, seed=3)
    with pytest.warns(xhurst.HurstWarning, match="loud"):
        assert paths.hurst.overall().mean() == pytest.approx(0.25, abs=0.02)
    assert paths.hurst.overall(method="block").mean() == pytest.approx(0.5, abs=0.01)
