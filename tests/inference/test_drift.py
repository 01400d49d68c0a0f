"""The test for a steady drift in H."""

import numpy as np
import pytest
import scipy

import xhurst
from tests import uneven
from tests.support import assert_same, flagged, quiet, walk
from xhurst.engine.cells import Segments
from xhurst.estimators.block import BlockRatio
from xhurst.estimators.increments import Increments
from xhurst.inference.drift import DriftTest

METHODS = ["block", "multiscale", "linearized", "log", "auto"]


def drifting(n, count):
    return xhurst.simulate.ito_mbm(n, lambda u: 0.35 + 0.3 * u, size={"path": count}, seed=2)


@pytest.mark.parametrize(
    ("alternative", "scipys"),
    [("trend", "two-sided"), ("increasing", "greater"), ("decreasing", "less")],
)
def test_it_is_the_regression_of_the_segments_on_time(alternative, scipys):
    H = np.random.default_rng(1).normal(0.5, 0.1, 20)
    increments = Increments(kind="path", scale=1, breaks=np.arange(0), eps=0.0)
    estimator = BlockRatio(increments=increments, segments=Segments(0, 10, 200))
    test = DriftTest(estimator=estimator, alternative=alternative, robust=True)
    drift, stderr, _, pvalue, *_ = test.finish(np.array([[H], [[10.0] * 20], [[0.0] * 20]]))
    line = scipy.stats.linregress(np.arange(20) / 20, H, alternative=scipys)
    assert np.ravel([drift, stderr, pvalue]) == pytest.approx(
        [line.slope, line.stderr, line.pvalue]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_reads_the_drift_with_an_honest_error(method):
    x = drifting(4096, 40)
    with quiet():
        test = xhurst.constancy_test(x, method=method, alternative="increasing")
        lazy = xhurst.constancy_test(
            x[:2].chunk(time=1500), method=method, alternative="increasing"
        )
    assert list(test) == ["drift", "stderr", "statistic", "pvalue", "pairs", "flag"]
    assert abs(test.drift.mean() - 0.3) < 0.05
    assert 0.5 < test.drift.std() / test.stderr.mean() < 1.3
    assert_same(lazy, test.isel(path=[0, 1]), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["robust", "gaussian"])
def test_it_holds_its_level_and_draws_agree_with_the_closed_form(variance):
    x, options = walk(1000, series=400), {"method": "multiscale", "variance": variance}
    closed = xhurst.constancy_test(x, alternative="trend", **options).pvalue
    drawn = xhurst.constancy_test(x[:5], alternative="trend", draws=4000, **options).pvalue
    assert 0.02 < (closed < 0.05).mean() < 0.085
    assert drawn.values == pytest.approx(closed[:5].values, abs=0.03)


@pytest.mark.slow
def test_the_drift_is_over_the_time_that_has_data():
    x = drifting(8192, 20).where(lambda x: x.time > 0.5)
    with quiet():
        test = xhurst.constancy_test(x, method="multiscale", alternative="trend")
    assert float(test.drift.mean()) == pytest.approx(0.15, abs=0.04)


@pytest.mark.slow
def test_uneven_samples_are_regressed_on_their_true_times():
    at = uneven.places("growing 10", 4000, 1, 1 << 15)
    x = uneven.sampled(drifting(1 << 15, 12).values, at)
    with quiet():
        test = xhurst.constancy_test(x, method="multiscale", alternative="trend", gaps="uneven")
    assert float(test.drift.mean()) == pytest.approx(0.3, abs=0.05)


def test_too_few_segments_give_a_flagged_nan():
    with quiet():
        test = xhurst.constancy_test(walk(40), alternative="trend")
    assert np.isnan([test.drift, test.stderr, test.pvalue]).all()
    assert flagged(test, "too_few_pairs")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"alternative": "up"}, "not one of"), ({"alternative": "trend", "at": 99}, "only one")],
)
def test_a_wrong_alternative_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xhurst.constancy_test(walk(), **options)
