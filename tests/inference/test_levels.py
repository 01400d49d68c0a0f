"""A quick slice of tests/studies/inference.py, with the same limits."""

import pytest

import xhurst
from tests.scenarios import SCENARIOS, covered, hill, integral_covered, rejected, scenario, step
from tests.support import quiet


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_default_tests_and_intervals_hold_their_level(name):
    paths, H = scenario(name, 2048, 2000, seed=0)
    with quiet():
        assert 0.03 <= rejected(paths.hurst.constancy_test()) <= 0.08
        for null in H, "constant", "linear", "increasing", "unimodal":
            assert 0.03 <= rejected(paths.hurst.goodness_of_fit(null)) <= 0.09
        for method in "ratio", "multiscale", "block":
            assert 0.91 <= covered(paths.hurst.overall(method=method, full=True), H) <= 0.98
        assert min(integral_covered(paths, H)) >= 0.91


@pytest.mark.slow
def test_default_tests_have_power():
    stepped, hilly = (
        xhurst.simulate.ito_mbm(4096, H, size={"path": 500}, seed=0) for H in (step, hill)
    )
    assert rejected(stepped.hurst.constancy_test()) >= 0.9
    assert rejected(hilly.hurst.goodness_of_fit("linear")) >= 0.9
    assert rejected(hilly.hurst.goodness_of_fit("increasing")) >= 0.9
    assert rejected(hilly.hurst.goodness_of_fit("unimodal")) <= 0.05
