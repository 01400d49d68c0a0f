"""`pool`: series that share one H."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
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


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_short_epochs_give_a_precise_h_with_an_honest_interval(method):
    x = xhurst.simulate.fgn(64, 0.7, size={"subject": 600, "epoch": 50}, seed=1)
    with quiet():
        result = x.hurst.overall(kind="noise", method=method, pool="epoch", full=True)
    assert result.H.dims == ("subject",)
    assert result.H.std() < 0.06
    assert covered(result, 0.7) >= 0.9


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "log", "block", "multiscale", "nugget", "auto"])
def test_equal_weights_change_nothing_and_a_weight_of_zero_leaves_a_series_out(method):
    x = walk(3000, series=3).assign_coords(series=["p", "q", "r"])
    weights = xr.DataArray([0, 0.3, 0.3], {"series": ["r", "q", "p"]})
    options = {"method": method, "full": True}
    expected = x[:2].hurst.overall(pool="series", **options)
    assert_same(x.hurst.overall(pool=True, weights=weights, **options), expected, 1e-9)
    with no_compute():
        lazy = x.chunk(series=2, time=1100).hurst.overall(pool=True, weights=weights, **options)
    assert_same(lazy, expected, 1e-6)


def test_weights_multiply_the_squares_and_an_empty_series_has_none():
    x = walk(3000, series=3).where(xr.DataArray([True, True, False], dims="series"))
    result = x.hurst.overall(pool=True, weights=[1, 4, 9], full=True)
    louder = (x * xr.DataArray([1, 2, 3], dims="series")).hurst.overall(pool=True)
    assert result.H.item() == pytest.approx(louder.item())
    assert result.pairs == int(2996 * (1 + 4) ** 2 / (1 + 16))


def test_a_table_is_pooled_whole():
    x = walk(3000, series=3).assign_coords(series=["p", "q", "r"])
    weights, table = pd.Series({"r": 1, "p": 2, "q": 3}), x.to_pandas().T
    expected = x.hurst.overall(pool="series", weights=[2, 3, 1]).item()
    for data in table, table.stack():
        assert xhurst.overall(data, pool=True, weights=weights) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["ratio", "auto"])
def test_series_of_unlike_H_are_warned_of(method):
    x = xr.concat(
        [xhurst.simulate.fbm(4000, H, seed=i) for i, H in enumerate([0.3, 0.3, 0.8])], "n"
    )
    with pytest.warns(xhurst.HurstWarning, match="pooled series differ in H"):
        x.hurst.overall(method=method, pool=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        x[:2].hurst.overall(method=method, pool=True)
        x.hurst.overall(method=method, pool=True, weights=[1, 1, 0])
