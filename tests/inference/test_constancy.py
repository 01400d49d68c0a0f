import arch.data.sp500
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xhurst
from tests import oracles
from tests.support import KINDS, damaged, flagged, no_compute, quiet, walk


@pytest.mark.slow
@given(st.data(), st.sampled_from(KINDS))
def test_block_test_matches_its_plain_formula(data, kind):
    x, breaks = data.draw(damaged(kind))
    with quiet():
        result = x.hurst.constancy_test(kind=kind)
    y = oracles.terms(x.values, kind=kind, breaks=breaks)
    means, counts, parts = oracles.segment_means(y, oracles.segments(len(y), kind=kind))
    K = len(means)
    assert result.pairs == counts.sum()
    if K < 8:
        assert (
            result[["statistic", "pvalue", "change_point", "H_before"]]
            .to_dataarray()
            .isnull()
            .all()
        )
        assert flagged(result, "too_few_pairs")
        return
    centred = means - np.nanmean(y)
    cusum = abs(np.cumsum(counts * centred))
    T = cusum.max() / np.sqrt(counts.sum() * (counts * centred**2).sum() / (K - 1))
    assert result.statistic == pytest.approx(T, rel=1e-4)
    assert result.pvalue == pytest.approx(stats.kstwobign.sf(T + 0.5826 / np.sqrt(K)), abs=1e-4)
    end = parts[cusum.argmax()].stop
    assert result.change_point == x.time[end - 1]
    assert result.H_before == pytest.approx(np.nanmean(y[:end]), abs=1e-5)
    assert result.H_after == pytest.approx(np.nanmean(y[end:]), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["linearized", "log"])
def test_the_papers_test_is_a_cusum_over_the_gaussian_variance(method):
    x = walk(5000)
    y = oracles.terms(x.values, method)
    means, counts, _ = oracles.segment_means(y, oracles.segments(5000))
    logs = 1 if method == "log" else (194 + 18) / 4996  # until the pilot has half its window
    tau2 = logs * oracles.tau2(0.5, 1, True) + (1 - logs) * oracles.tau2(0.5)
    T = abs(np.cumsum(counts * (means - np.nanmean(y)))).max() / np.sqrt(4996 * tau2)
    assert x.hurst.constancy_test(method=method).statistic == pytest.approx(T, rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["block", "linearized", "log"])
def test_simulated_law_agrees_with_the_closed_form_and_repeats(method):
    x = walk(3000, series=6)
    closed, drawn = (x.hurst.constancy_test(method=method, draws=d).pvalue for d in (None, 4000))
    np.testing.assert_allclose(drawn, closed, atol=0.04)
    np.testing.assert_array_equal(
        drawn, x.chunk(series=2).hurst.constancy_test(method=method, draws=4000).pvalue
    )
    other = x.hurst.constancy_test(method=method, draws=4000, seed=np.random.default_rng(1))
    assert (other.pvalue != drawn).any()


@pytest.mark.slow
def test_a_step_is_found_and_measured():
    paths = xhurst.simulate.ito_mbm(
        4096, lambda u: np.where(u < 0.4, 0.3, 0.7), size={"path": 50}, seed=1
    )
    result = paths.hurst.constancy_test().median()
    assert result.pvalue < 1e-6
    np.testing.assert_allclose(
        [result.change_point, result.H_before, result.H_after], [0.4, 0.3, 0.7], atol=0.02
    )


def test_sp500():
    close = arch.data.sp500.load()["Close"].to_xarray()
    assert close.hurst.overall(kind="price") == pytest.approx(0.4547, abs=5e-5)
    assert close.hurst.constancy_test(kind="price").pvalue == pytest.approx(0.3, abs=0.03)
    assert close.hurst.constancy_test(kind="price", method="linearized").pvalue < 0.02


def test_adjusted_pvalues_are_benjamini_hochberg_over_the_defined_cells():
    p = xr.DataArray(np.random.default_rng(0).random((6, 7)) ** 3, dims=["y", "x"], attrs={"a": 1})
    p[1, 2:] = p[4] = np.nan

    def plain(values):
        tested = np.sort(values[~np.isnan(values)])
        ratios = tested * len(tested) / np.arange(1, len(tested) + 1)
        return [np.nan if np.isnan(v) else min(1, *ratios[tested >= v]) for v in values]

    np.testing.assert_allclose(xhurst.adjust_pvalues(p).values.ravel(), plain(p.values.ravel()))
    np.testing.assert_allclose(xhurst.adjust_pvalues(p, "y").T, [plain(c) for c in p.values.T])
    with no_compute():
        lazy = xhurst.adjust_pvalues(p.chunk(2), ["x", "y"])
    xr.testing.assert_identical(lazy.compute(), xhurst.adjust_pvalues(p))
    assert xhurst.adjust_pvalues(p[0, 0]) == p[0, 0]
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        xhurst.adjust_pvalues(p + 1)
