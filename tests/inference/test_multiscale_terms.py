"""The multiscale values of segments, against a plain formula and against simulation."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import oracles
from tests.scenarios import SCENARIOS, hill, integral_covered, rejected, scenario, step
from tests.support import KINDS, damaged
from xhurst.analysis.method_options import SegmentOptions
from xhurst.analysis.pipeline import DataOptions, read_variables
from xhurst.estimators.tapers import tapers

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")


def values(x, segment, kind="path", scale=1):
    (series,) = read_variables(x, "time", DataOptions(kind, scale, "auto"))
    terms, _ = SegmentOptions(method="multiscale", segment=segment).estimator(series)
    mean, pairs, _ = series.summarise(terms.means())[0].array
    return mean, pairs, terms


@pytest.mark.slow
@settings(max_examples=25)
@given(st.data(), st.sampled_from(KINDS), st.integers(1, 2), st.sampled_from([9, 16, 33]))
def test_the_values_follow_the_formula(data, kind, k, m):
    x, breaks = data.draw(damaged(kind))
    mean, pairs, terms = values(x, m, kind, k)
    own, edges, t = terms.tapers, terms.segments.edges(), np.arange(x.size)
    valid = oracles.pairs(x.values, k, kind, breaks, centred=True)[2]
    squares = [oracles.increment(x.values, a, kind, breaks) ** 2 for a in own.lags]
    for i, (start, stop) in enumerate(pairwise(edges)):
        levels, counts = [], []
        for a, square in zip(own.lags, squares, strict=True):
            centre = t - a + 2 * k - np.arange(a - own.longest, own.longest, 2 * a)[:, None]
            # The last segment is two whole ones, cut short by the end of the series.
            end = stop if stop < x.size else start + 2 * m
            w = ((start <= centre) & (centre < end)).mean(axis=0) * np.isfinite(square)
            total = w @ np.nan_to_num(square)
            counts.append(w.sum() * (total > 0 and w.sum() >= 1))
            levels.append(np.log2(total / w.sum()) / 2 if counts[-1] else 0)
        weights, count = own.weights * np.minimum(counts[1:], counts[:-1]), valid[start:stop].sum()
        assert pairs[i] == count * (2 * count >= stop - start and weights.any())
        if pairs[i]:
            bias = mean[i] - np.average(np.diff(levels), weights=weights)
            complete = min(counts) >= m
            assert abs(bias) < (2.5 * k / m if complete else 0.5)
            if complete and i < len(pairs) - 1:
                H = np.clip(mean[i] - bias + 1 / m, -0.25, 1.25)
                expected = np.diff(own.log_bias @ [1, H, H * H]) @ own.weights / np.log(4)
                assert bias == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("scale", [1, 3])
def test_every_step_counts_alike_at_all_lags(scale):
    own = tapers(scale, 50, 4)
    steps = [
        np.convolve(w, np.ones(2 * a) / (2 * a))[a : a + len(w)]
        for a, w in zip(own.lags, own.windows, strict=True)
    ]
    np.testing.assert_allclose(steps, [steps[0]] * 4, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("H", "m", "k"), [(0.05, 16, 1), (0.5, 8, 1), (0.95, 32, 1), (0.3, 120, 5)]
)
def test_the_values_have_the_mean_and_spread_of_the_theory(H, m, k):
    y, _, terms = values(xhurst.simulate.fbm(64 * m, H, size={"path": 500}, seed=0), m, scale=k)
    y, spread = y[:, 1:-1], terms.tapers.variances.at(H)
    assert y.mean() == pytest.approx(H, abs=0.05 * y.std())
    assert m * y.var() == pytest.approx(spread.single, rel=0.25)
    assert np.diff(y).var() / 2 / y.var() == pytest.approx(spread.step / spread.single, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_tests_and_intervals_hold_their_level(name):
    paths, H = scenario(name, 1024, 3000, seed=0)
    assert 0.035 <= rejected(paths.hurst.constancy_test(method="multiscale")) <= 0.065
    assert 0.03 <= rejected(paths.hurst.goodness_of_fit("linear", method="multiscale")) <= 0.07
    assert min(integral_covered(paths, H, method="multiscale")) >= 0.93


@pytest.mark.slow
def test_the_tests_have_power():
    stepped, hilly = (
        xhurst.simulate.ito_mbm(n, H, size={"path": 1000}, seed=0)
        for n, H in [(1024, step), (512, hill)]
    )
    assert rejected(stepped.hurst.constancy_test(method="multiscale")) >= 0.88
    assert rejected(hilly.hurst.goodness_of_fit("linear", method="multiscale")) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["robust", "gaussian"])
@pytest.mark.parametrize("segment", [16, 48])
def test_the_closed_form_agrees_with_draws(variance, segment):
    options = {"method": "multiscale", "variance": variance, "segment": segment}
    hurst = scenario("fBm 0.6", 1024, 20, seed=0)[0].hurst
    closed, drawn = (hurst.constancy_test(draws=draws, **options).pvalue for draws in (None, 5000))
    np.testing.assert_allclose(closed, drawn, atol=0.04)
