"""A state of format 3 keeps opening, and older states learn their labels.

`python -m tests.stream.test_formats` saved the state, and must not be run again.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.promises import second_release
from tests.promises.records import FOLDER, normal
from tests.support import assert_same, quiet
from xhurst import Stream

FILE, SAVED_AT = Path(__file__).with_name("stream_v3.nc"), "2020-09-30"
OPTIONS = {"window": 100, "method": "auto"}


def table():
    """Three tickers of different ages, of which one is listed after the state was saved."""
    days = pd.date_range("2020", periods=500, name="time")
    frame = pd.DataFrame(normal(7, (500, 3)).cumsum(axis=0), days, ["a", "b", "c"])
    frame.iloc[380:, 0] += 5 * normal(8, 120)  # which makes it rough, and raises an alarm
    frame.iloc[250:253, 0] = frame.iloc[:70, 1] = frame.iloc[:300, 2] = np.nan
    return frame.rename_axis(columns="ticker").stack().dropna().rename("level")


def new_stream():
    return Stream(freq="D", alarm=10, **OPTIONS)


@pytest.mark.slow
def test_format_3_goes_on_as_an_unbroken_stream_does():
    state, long = xr.load_dataset(FILE), table()
    assert state.format_version == 3
    with quiet():
        result = Stream.from_state(state).update(long["2020-10-01":])
        expected = new_stream().update(long)["2020-10-01":]
        batch = xhurst.local(long, side="past", **OPTIONS)["2020-10-01":]
    pd.testing.assert_frame_equal(result, expected, atol=1e-7)
    np.testing.assert_allclose(result.H, batch, atol=1e-7)
    assert (result.alarm[:, "a"] == -1).any()


@pytest.mark.parametrize("name", ["bridged", "closed"])
def test_after_its_first_block_an_old_state_takes_any_order(name):
    old, rest = xr.load_dataset(FOLDER / f"stream_v2_{name}.nc"), second_release.feed(name)[1]
    # It may be saved again before it has seen its labels.
    stream, turned = Stream.from_state(Stream.from_state(old).state()), {"site": [2, 0]}
    with quiet():
        expected = Stream.from_state(old).update(rest)
        with pytest.raises(ValueError, match="the first block must have the same series"):
            stream.update(rest.isel(turned))
        stream.update(rest.isel(time=slice(10)).T)
        turned["time"] = slice(10, None)
        assert_same(stream.update(rest.isel(turned)), expected.isel(turned))


if __name__ == "__main__":
    stream = new_stream()
    stream.update(table()[:SAVED_AT])
    stream.state().to_netcdf(FILE, engine="scipy")
