import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests import oracles
from tests.support import KERNELS, SIDES
from xhurst.engine.blocks import Rows
from xhurst.engine.windows import Window


@pytest.mark.slow
@given(
    st.integers(2, 90), st.sampled_from(SIDES), st.sampled_from(KERNELS), st.integers(0, 2),
    st.integers(1, 2),
)  # fmt: skip
@example(2, "both", "biweight", 2, 2)  # a polynomial of higher degree than the window has rows
def test_a_window_sum_is_the_direct_one(size, side, kernel, moment, power):
    y, window = np.random.default_rng(size).normal(size=(3, 70)), Window.of(size, side, kernel, 1)
    rows = Rows(position=size // 3, count=70, wanted=range(70))
    j = np.arange(70)[:, None] - np.arange(70)
    inside = (window.first <= j) & (j <= window.last)
    weights = oracles.KERNELS[kernel](j / window.bandwidth) ** power * (j / window.unit) ** moment
    sums = window.sum(y.T, rows, power, moment).T
    np.testing.assert_allclose(sums, y @ (weights * inside), atol=1e-10)
