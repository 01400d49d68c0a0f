"""Alarms: when they come, how rarely they are false, and that blocks and restarts do not matter."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.scenarios import delays, missing, scenario, stepped
from tests.support import KINDS, chunkings, quiet, walk
from xhurst import Stream


def alarms(x, **options):
    with quiet():
        return Stream(**{"window": 8} | options).update(x).alarm


@pytest.mark.slow
@settings(max_examples=16)
@given(st.data(), st.sampled_from(KINDS), st.sampled_from(["auto", "ignore", "bridge", "close"]))
def test_blocks_and_restarts_change_nothing(data, kind, gaps):
    scale, seed = data.draw(st.integers(1, 2)), data.draw(st.integers(0, 99))
    n = 900 * scale
    x = walk(n, seed, 12, kind, np.arange(n))
    x = x.where(~missing((12, n), 0.01, 3, seed))[:, ~missing((n,), 0.02, 2, seed + 1)]
    options = {"window": 30, "alarm": 10, "kind": kind, "gaps": gaps, "scale": scale, "freq": 1}
    expected, stream, parts = alarms(x, **options), Stream(**options), []
    sizes = x.chunk(time=data.draw(chunkings(x.sizes["time"]))).chunksizes["time"]
    with quiet():
        for i, rows in enumerate(pairwise(np.cumsum([0, *sizes]))):
            stream = Stream.from_state(stream.state()) if i % 2 else stream
            parts.append(stream.update(x[:, slice(*rows)]).alarm)
    assert expected.any()
    np.testing.assert_array_equal(xr.concat(parts, "time"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("store", ["netcdf", "zarr"])
def test_single_numbers_after_a_restart_from_a_file(store, tmp_path):
    x = stepped(1200, [0.2, 0.8], [1000], 1, seed=0)[0]
    stream = Stream(window=8, alarm=10**4)
    with quiet():
        stream.update(x[:990])
        if store == "zarr":
            stream.state().to_zarr(tmp_path / "state", consolidated=False)
            state = xr.open_zarr(tmp_path / "state", consolidated=False)
        else:
            stream.state().to_netcdf(tmp_path / "state.nc")
            state = xr.load_dataset(tmp_path / "state.nc")
        stream = Stream.from_state(state)
        found = [stream.update(value).alarm.item() for value in x.values[990:].tolist()]
    assert found == list(alarms(x, alarm=10**4)[990:])
    assert sum(found) == 1


def test_an_alarm_on_an_absent_row_comes_at_the_next():
    x = stepped(1400, [0.2, 0.8], [1000], 1, seed=0)[0].assign_coords(time=np.arange(1400))
    options = {"alarm": 10**5, "gaps": "bridge", "freq": 1}
    (at,) = np.flatnonzero(alarms(x, **options))
    found = alarms(x.drop_isel(time=at), **options)
    assert list(found.time[found != 0]) == [at + 1]


def test_closed_rows_leave_each_series_its_own_alarms():
    x = walk(1500, series=3).where(~missing((3, 1500), 0.2, 2, 0))
    found = alarms(x, alarm=10, gaps="close")
    assert not found.where(x.isnull(), 0).any()
    for own, series in zip(found, x, strict=True):
        np.testing.assert_array_equal(
            own[series.notnull()], alarms(series.dropna("time"), alarm=10)
        )


@pytest.mark.slow
def test_each_step_gives_one_alarm_with_its_sign():
    x = stepped(9000, [0.3, 0.6, 0.3], [3000, 6000], 50, seed=0)
    found = alarms(x, alarm=10**8)
    assert found.dtype == np.int8
    assert (abs(found).sum("time") == 2).all()
    assert (found[:, 3000:4000].sum("time") == 1).all()
    assert (found[:, 6000:7000].sum("time") == -1).all()


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(0.4, 0.6), (0.6, 0.4)])
def test_a_step_is_found_soon(levels):
    found = alarms(stepped(5500, levels, [4000], 200, seed=0), alarm=10**5)
    assert np.median(delays(found, 4000)) <= 350


@pytest.mark.slow
@pytest.mark.parametrize(("name", "scale"), [("fBm 0.9", 1), ("GARCH", 1), ("fBm 0.1", 3)])
def test_false_alarms_come_at_the_stated_rate(name, scale):
    x, _ = scenario(name, 30_000, 100, seed=0)
    assert 0.4 <= abs(alarms(x, alarm=10**4, scale=scale)).sum() / (x.size / 10**4) <= 1.5


@pytest.mark.slow
def test_a_spike_or_a_jump_seldom_raises_one():
    x, t = walk(3000, series=200), np.arange(3000)
    x = x + 50 * (t == 2000) + 50 * (t >= 2500)
    assert abs(alarms(x, alarm=10**6)).sum() <= 4


def test_memory_is_constant_and_only_kept_for_an_alarm():
    x, stream, plain = walk(9000), Stream(window=8, alarm=10**4), Stream(window=8)
    with quiet():
        assert "alarm" not in plain.update(x)
        stream.update(x[:200])
        size = stream.state().nbytes
        stream.update(x[200:])
    assert stream.state().nbytes == size
    assert "alarm" not in plain.state()


def test_the_period_is_a_count_or_a_duration():
    x = walk(50, time=pd.date_range("2020", periods=50, freq="s"))
    assert alarms(x, alarm="36500D", freq="1s").attrs["alarm"] == str(36500 * 86400)
    assert alarms(x.to_series(), alarm=10**9, freq="1s").dtype == np.int8
    for bad in 0, -5, 2.5, True, "1D", 10**16:
        with pytest.raises((ValueError, TypeError), match="alarm"):
            xhurst.Stream(window=8, alarm=bad)
