import numpy as np
import pytest

from tests import oracles
from xhurst.estimators.theory import ratio_bias, tau2

H = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def test_tau2_has_its_known_values():
    np.testing.assert_allclose(tau2(H, 1), [2.3040, 2.0655, 1.8212, 1.5649, 1.3013], atol=6e-5)
    logs = [5.4513, 5.0773, 4.7151, 4.3636, 4.0229]
    np.testing.assert_allclose(tau2(H, 1, logs=True), logs, atol=6e-5)
    assert tau2(H, 5)[2] == pytest.approx(5.3595, abs=6e-5)


@pytest.mark.parametrize("logs", [False, True])
@pytest.mark.parametrize(("scale", "tolerance"), [(1, 1e-6), (3, 1e-5), (200, 5e-4)])
def test_tau2_is_the_direct_sum_also_at_the_ends(scale, tolerance, logs):
    points = np.array([0, 0.003, 0.37, 0.997, 1])
    expected = [oracles.tau2(h, scale, logs) for h in points]
    np.testing.assert_allclose(tau2(points, scale, logs), expected, rtol=tolerance + 2e-6)


def test_block_bias_has_its_known_values():
    beta = ratio_bias(H[::2], np.full(3, 16.0), scale=1, length=16)
    np.testing.assert_allclose(beta, [0.00208, -0.00900, -0.02306], atol=6e-6)
