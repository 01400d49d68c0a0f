"""`integrated` and `goodness_of_fit` with `method="auto"`, where the level of H is in doubt."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import uneven, varying
from tests.support import KINDS, assert_same, chunkings, damaged, flagged, quiet, walk

AUTO = {"method": "auto"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noise 1", "AR(1) 0.7", "noise 1, a tenth missing"])
def test_the_true_level_stands_and_is_covered_and_a_far_one_falls(name):
    x = varying.simulate(name, 0.5, 8192, 40, seed=0)
    with quiet():
        true, false = (xhurst.goodness_of_fit(x, H, **AUTO).pvalue for H in (0.5, 0.8))
        end = xhurst.integrated(x, full=True, **AUTO).isel(time=-1)
    assert (true < 0.05).mean() <= 0.1
    assert (false < 0.05).mean() >= 0.9
    assert ((end.lower < 0.5) & (0.5 < end.upper)).mean() >= 0.9
    assert end.stderr.median() < 0.07
    assert (end.coverage > 0.999).all()


@pytest.mark.slow
def test_doubt_about_the_level_does_not_hide_a_wrong_shape():
    x = varying.simulate("noise 1", varying.wave, 16_384, 8, seed=0)
    shifted = xhurst.nulls.Parametric(lambda u, a: varying.wave(u) + a, [(-0.01, 0.01)])
    true = varying.wave, shifted, xhurst.nulls.Between(0.38, 0.72)
    false = 0.55, "constant", xhurst.nulls.Between(0.54, 0.56), xhurst.nulls.Between(0, 0.3)
    with quiet():
        for null in *true, *false:
            pvalue = xhurst.goodness_of_fit(x, null, **AUTO).pvalue
            assert (pvalue.median() < 0.05) == (null in false), null


def test_the_integral_is_flat_across_a_long_hole_and_bridges_a_short_one():
    x = walk(4001)
    x[1000:1400] = x[3000:3005] = np.nan
    with quiet():
        found = x.hurst.integrated(full=True, **AUTO)
    assert np.ptp(found.integral[999:1401].values) == 0
    assert found.coverage[-1] == pytest.approx(1 - 401 / 4000)
    assert found.integral[-1] / found.coverage[-1] == pytest.approx(0.5, abs=0.05)
    assert flagged(found, "too_few_pairs").nonzero()[0].tolist() == [0]


@pytest.mark.slow
def test_uneven_samples_count_by_their_time():
    def H(u):
        return 0.2 + 0.6 * u

    at = uneven.places("growing 10", 8000, 0, grid=1 << 16)
    x = uneven.labelled(xhurst.simulate.ito_mbm(1 << 16, H, seed=0).values[None, at], 1.0 * at)[0]
    options, u = {"gaps": "uneven", **AUTO}, (at - at[0]) / np.ptp(at)
    with quiet():
        found = x.hurst.integrated(full=True, **options)
        assert x.hurst.goodness_of_fit(H, **options).pvalue > 0.05
        assert x.hurst.goodness_of_fit(lambda u: H(1 - u), **options).pvalue < 1e-3
    np.testing.assert_allclose(found.coverage, u, atol=1e-9)
    np.testing.assert_allclose(found.integral[1:], (0.2 * u + 0.3 * u**2)[1:], atol=0.03)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.data(), st.sampled_from(KINDS), st.sampled_from(["auto", "close", "uneven"]))
def test_chunks_do_not_matter(data, kind, gaps):
    x, _ = data.draw(damaged(kind, series=2, lengths=(300, 600)))
    lazy, options = (
        x.chunk(time=data.draw(chunkings(x.sizes["time"], 5))),
        {"kind": kind, "gaps": gaps},
    )
    with quiet():
        for call, more in (
            (xhurst.integrated, {"full": True}),
            (xhurst.goodness_of_fit, {"null": 0.5}),
        ):
            results = (call(y, **options, **more, **AUTO) for y in (lazy, x))
            assert_same(*results, 1e-6)
