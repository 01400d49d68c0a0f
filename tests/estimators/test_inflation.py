"""Robust intervals of `local`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.studies.robust import CASES, measure
from tests.support import KERNELS, KINDS, SIDES, assert_same, chunkings, damaged, no_compute, walk

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")
METHODS = ["ratio", "multiscale", "nugget", "log"]


def factor(x, **options):
    gaussian, robust = (xhurst.local(x, full=True, variance=v, **options) for v in (None, "robust"))
    assert_same(gaussian, robust, 1e-9, skip=["stderr", "lower", "upper"])
    np.testing.assert_array_equal(gaussian.stderr.isnull(), robust.stderr.isnull())
    return (robust.stderr / gaussian.stderr) ** 2


@pytest.mark.slow
def test_the_factor_is_the_kurtosis_of_a_slow_volatility():
    volatility = np.where(np.arange(40_000) // 500 % 4 == 0, 3.0, 1.0)
    expected = np.mean(volatility**4) / np.mean(volatility**2) ** 2
    noise = walk(40_000, kind="noise")
    options = {"kind": "noise", "window": 20_001, "scale": 2, "step": 5000}
    assert factor(noise * volatility, **options).mean() == pytest.approx(expected, rel=0.1)
    assert 1 <= factor(noise, **options).mean() < 1.05


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:3])
def test_the_intervals_cover_under_stochastic_volatility(method):
    paths = CASES["volatility 0.5"].paths(np.random.default_rng(0), 50, 4000)
    _, robust, _ = measure(paths, 0.5, method=method, window=401)
    assert 0.92 < robust < 0.99


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data(), st.sampled_from(KINDS), st.sampled_from(METHODS), st.sampled_from(SIDES))
def test_any_chunks_and_gaps_give_one_result(data, kind, method, side):
    x, _ = data.draw(damaged(kind, series=2, lengths=(150, 400)))
    options = {"kind": kind, "method": method, "side": side, "full": True, "variance": "robust"}
    options["window"] = data.draw(st.integers(64 if method == "nugget" else 12, 500))
    options["kernel"] = data.draw(st.sampled_from(KERNELS))
    options["gaps"] = data.draw(st.sampled_from(["auto", "bridge"]))
    with no_compute():
        lazy = x.chunk(time=data.draw(chunkings(x.sizes["time"]))).hurst.local(**options)
    result = x.hurst.local(**options)
    assert_same(lazy, result, 1e-7)
    np.testing.assert_array_equal(result.stderr.isnull(), result.H.isnull())


def test_a_long_series_in_stretches_gives_what_its_parts_do():
    x = walk(70_000)
    np.testing.assert_allclose(factor(x, window=101)[60_200:], factor(x[60_000:], window=101)[200:])


@pytest.mark.parametrize("cut", [150, 333, 600])
def test_the_past_side_reads_no_later_sample(cut):
    x = CASES["GARCH"].paths(np.random.default_rng(0), 2, 800)
    whole, early = (factor(y, window=200, side="past") for y in (x, x[:, :cut]))
    assert whole.max() > 1.2
    np.testing.assert_allclose(early, whole[:, :cut])


def test_the_setting_is_checked_and_recorded():
    x = walk()
    assert x.hurst.local(full=True).attrs["variance"] == "gaussian"
    assert x.hurst.local(full=True, variance="robust").attrs["variance"] == "robust"
    assert x.hurst.local(variance="robust").identical(x.hurst.local())
    with pytest.raises(ValueError, match="variance='heavy' is not one of 'robust', 'gaussian'"):
        x.hurst.local(variance="heavy")
