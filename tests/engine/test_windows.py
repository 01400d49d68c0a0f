import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from tests import oracles
from tests.support import KERNELS, SIDES
from xhurst.engine.sweeps import Sweep, sweep
from xhurst.engine.tiles import Block
from xhurst.engine.windows import Window


@given(
    st.integers(2, 90), st.sampled_from(SIDES), st.sampled_from(KERNELS), st.integers(0, 2),
    st.integers(1, 2),
)  # fmt: skip
@example(2, "both", "biweight", 2, 2)  # a polynomial of higher degree than the window has rows
def test_a_window_sum_is_the_direct_one(size, side, kernel, moment, power):
    y, window = np.random.default_rng(size).normal(size=(3, 70)), Window.of(size, side, kernel, 1)
    job = Sweep(
        work=lambda tile: [window.sum(tile, np.nan_to_num(tile.x), "sum", power, moment)],
        fields=1,
        halo=(-window.first, window.last),
        start=0,
        stop=70,
        origin=0,
        length=70,
    )
    j = np.arange(70)[:, None] - np.arange(70)
    inside = (window.first <= j) & (j <= window.last)
    weights = oracles.KERNELS[kernel](j / window.bandwidth) ** power * (j / window.unit) ** moment
    (sums,) = sweep(Block([(0, y)], 1, 0, 70), job)
    np.testing.assert_allclose(sums, y @ (weights * inside), atol=1e-10)
