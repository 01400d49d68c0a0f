"""`pool`: series that share one H."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import oracles
from tests.scenarios import covered
from tests.support import assert_same, chunkings, no_compute, quiet, walk

METHODS = ["ratio", "log", "block", "multiscale", "nugget", "auto"]


def test_the_sums_are_added_and_no_increment_spans_two_series():
    x = walk(100, series=5) * np.arange(1, 6)[:, None] + 1e3 * np.arange(5)[:, None]
    x[2, 40:] = np.nan
    fine, coarse, valid = np.concatenate([oracles.pairs(row) for row in x.values], axis=1)
    with quiet():
        ratio, block = (
            x.hurst.overall(method=m, pool="series", full=True) for m in ("ratio", "block")
        )
    assert ratio.pairs == valid.sum()
    assert ratio.H == pytest.approx(np.log2(coarse[valid > 0].sum() / fine[valid > 0].sum()) / 2)
    assert block.H == pytest.approx(np.nanmean([oracles.terms(row) for row in x.values]), abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_short_epochs_give_a_precise_h_with_an_honest_interval(method):
    x = xhurst.simulate.fgn(64, 0.7, size={"subject": 600, "epoch": 50}, seed=1)
    with quiet():
        result = x.hurst.overall(kind="noise", method=method, pool="epoch", full=True)
    assert result.H.dims == ("subject",)
    assert result.H.std() < 0.06
    assert covered(result, 0.7) >= 0.9


@settings(max_examples=30)
@given(st.data(), st.sampled_from(METHODS), st.sampled_from(["a", ["b"], ("b", "a")]))
def test_chunks_and_the_order_of_dimensions_change_nothing(data, method, pool):
    x = xhurst.simulate.fbm(300, 0.4, size={"a": 4, "b": 3}, seed=2).assign_coords(a=list("wxyz"))
    other = x.transpose(*data.draw(st.permutations(x.dims)))
    other = other.chunk({dim: data.draw(chunkings(size)) for dim, size in x.sizes.items()})
    with no_compute():
        lazy = other.hurst.overall(method=method, pool=pool, full=True)
    assert set(lazy.dims) == set(lazy.coords) | set(lazy.dims) == {"a", "b"} - set(pool)
    assert_same(lazy, x.hurst.overall(method=method, pool=pool, full=True), 1e-9)


def test_a_variable_without_the_dimension_is_left_unpooled():
    data = walk(series=3).to_dataset(name="members").assign(observed=walk())
    result = data.hurst.overall(pool="series")
    assert result.observed == walk().hurst.overall()
    assert result.members.pool == "series"
