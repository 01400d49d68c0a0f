"""A stream bridges and closes gaps as the batch call does, across blocks and restarts."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenarios import missing
from tests.support import KINDS, assert_same, chunkings, quiet, walk
from xhurst import Stream

LOCAL = ["H", "stderr", "pairs", "flag"]


def restarting(stream, x, chunks):
    """Feed blocks, with a restart from the saved state before every other one."""
    parts = []
    for i, rows in enumerate(pairwise(np.cumsum([0, *x.chunk(time=chunks).chunksizes["time"]]))):
        stream = Stream.from_state(stream.state()) if i % 2 else stream
        parts.append(stream.update(x.isel(time=slice(*rows))))
    return xr.concat(parts, "time")


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.data(), st.sampled_from(KINDS), st.sampled_from(["1D", "MS", "15min"]), st.integers(0, 99)
)
def test_absent_rows_are_bridged(data, kind, freq, seed):
    x = walk(500, seed, 2, kind, pd.date_range("2000", periods=500, freq=freq))
    x = x[:, ~missing((500,), 0.1, 2, seed)]
    options = {"kind": kind, "window": data.draw(st.integers(128, 300)), "scale": 2}
    options |= data.draw(st.sampled_from([{"method": "nugget"}, {"gaps": "bridge"}]))
    options |= {"degree": data.draw(st.integers(0, 1))}
    with quiet():
        result = restarting(Stream(freq=freq, **options), x, data.draw(chunkings(x.sizes["time"])))
        assert_same(result[LOCAL], x.hurst.local(side="past", full=True, **options)[LOCAL], 1e-7)


@pytest.mark.slow
def test_nights_still_break():
    time = np.concatenate(
        [pd.date_range(day, periods=80, freq="5min") for day in pd.date_range("2020", periods=6)]
    )
    x = walk(480, time=time) + 100 * (np.arange(480) // 80)
    x, options = x.drop_isel(time=[30, 200, 201]), {"window": 150, "method": "nugget"}
    result = restarting(Stream(freq="5min", **options), x, 80)
    assert_same(result[LOCAL], x.hurst.local(side="past", full=True, **options)[LOCAL], 1e-7)
    assert result.H.mean() == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
def test_a_suspension_of_trading_breaks_as_in_the_batch_call():
    x = walk(480, time=pd.bdate_range("2020", periods=500).delete(range(200, 220)))
    options = {"window": 150, "method": "nugget"}
    result = restarting(Stream(freq="B", **options), x, 100)
    assert_same(result[LOCAL], x.hurst.local(side="past", full=True, **options)[LOCAL], 1e-7)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.data(), st.sampled_from(["ratio", "multiscale", "nugget"]), st.integers(0, 99))
def test_each_series_is_closed_up_alone(data, method, seed):
    x = walk(300, seed, 4).where(~missing((4, 300), 0.2, 5, seed))
    options = {"window": 70, "method": method}
    with quiet():
        result = restarting(Stream(gaps="close", **options), x, data.draw(chunkings(300)))
        assert_same(
            result[LOCAL],
            x.hurst.local(side="past", full=True, gaps="close", **options)[LOCAL],
            1e-7,
        )
        for i, valid in enumerate(x.notnull().values):
            alone = Stream(**options).update(x[i, valid])
            assert_same(result.isel(series=i, time=valid), alone, 1e-7)


def test_a_stream_takes_a_duration_as_its_scale_but_cannot_choose_one():
    assert Stream(window=500, freq="15min", scale="1h").update(walk(time=None)).scale == 4
    with pytest.raises(ValueError, match="cannot choose"):
        Stream(window=500, scale="auto")
    with pytest.raises(ValueError, match="at least 64"):
        Stream(window=50, method="nugget")
