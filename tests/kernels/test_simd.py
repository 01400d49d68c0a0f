import numpy as np
import pytest
from numba import njit

from xhurst.kernels.simd import half_log2, load, store


@pytest.mark.slow
def test_vector_logarithm_is_exact_to_rounding():
    @njit
    def apply(x):
        for i in range(len(x)):
            store(x, (i,), half_log2(load(x, (i,))))
        return x

    x = np.append(np.geomspace(1e-300, 1e300, 4000), np.linspace(0.5, 4, 4000)).reshape(-1, 8)
    np.testing.assert_allclose(apply(x.copy()), np.log2(x) / 2, rtol=3e-16, atol=5e-16)
