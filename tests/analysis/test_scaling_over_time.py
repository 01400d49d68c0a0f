"""`scaling(window=...)`: H by time and scale."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import oracles
from tests.support import KINDS, assert_same, chunkings, damaged, no_compute, walk

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")


def test_each_value_is_the_ratio_of_weighted_mean_squares():
    x = walk(400)
    H = x.hurst.scaling(window=101, scales=[3, 1], step=50)
    assert H.dims == ("time", "scale")
    kernel = 1 - (np.arange(-50, 51) / 51) ** 2
    for k in 1, 3:
        fine, coarse = (oracles.increment(x.values, a)[150:251] ** 2 @ kernel for a in (k, 2 * k))
        assert H.sel(scale=k)[4] == pytest.approx(np.log2(coarse / fine) / 2)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.data(), st.sampled_from(KINDS), st.sampled_from(["auto", "bridge", "close"]), st.booleans()
)
def test_any_chunks_and_gaps_give_what_local_does(data, kind, gaps, backwards):
    x, _ = data.draw(damaged(kind, series=2))
    x = x.isel(time=slice(None, None, -1 if backwards else 1))
    options = {"kind": kind, "gaps": gaps, "window": 61, "full": True}
    options["step"] = data.draw(st.sampled_from([1, 7]))
    with no_compute():
        chunked = x.T.chunk(time=data.draw(chunkings(x.sizes["time"])))
        lazy = chunked.hurst.scaling(scales=[1, 2], **options)
    assert lazy.H.dims == ("time", "scale", "series")
    result = lazy.compute()
    for k in 1, 2:
        expected = x.hurst.local(scale=k, clip=False, variance="robust", **options)
        assert_same(result.sel(scale=k), expected, 1e-8)
        np.testing.assert_array_equal(result.time, expected.time)


def test_the_defaults_follow_the_window_and_tables_get_a_row_for_each_time_and_scale():
    x = walk(2000, time=pd.date_range("2000", periods=2000))
    H = x.hurst.scaling(window="256D")
    assert list(H.scale) == [1, 2, 4, 8]
    assert (H.window, H.step) == (256, 32)
    np.testing.assert_array_equal(H.time, x.time[::32])
    pd.testing.assert_series_equal(
        xhurst.scaling(x.to_series(), window="256D"), H.to_series(), check_index_type=False
    )
    frame = pd.DataFrame({"a": x.to_series(), "b": 2 * x.to_series()})
    np.testing.assert_allclose(xhurst.scaling(frame, window=256, full=True).H.b.unstack(), H)
    assert xr.Dataset({"a": x}).hurst.scaling(window=256, full=True).a_flag.dims == H.dims


def test_a_new_instrument_shows_at_short_lags_only():
    x = walk(40_000) + walk(40_000, seed=1, kind="noise") * (np.arange(40_000) < 20_000)
    H = x.hurst.scaling(window=10_001, scales=[1, 32], step=10_000)
    np.testing.assert_allclose(H[[1, 3]], [[0.16, 0.5], [0.5, 0.5]], atol=0.15)
    assert H[3, 0] - H[1, 0] > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 5}, "leave out step, or give a window"),
        ({"window": 50, "step": 0}, "step=0 must be an integer"),
        ({"window": 3}, "window=3 must be an integer from 8"),
        ({"window": "3D"}, "has no unit of time"),
        ({"window": 50, "scales": [100]}, "needs at least 404"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        walk().hurst.scaling(**options)


def test_a_window_longer_than_the_series_gives_a_warning():
    with pytest.warns(xhurst.HurstWarning, match="window"):
        walk().hurst.scaling(window=500)
