"""A state of format 2, with an alarm and with series that are closed up, keeps opening.

`python -m tests.promises.test_format_2` saved it, and must not be run again.
"""

import numpy as np
import pytest
import xarray as xr

import xhurst
from tests.promises import first_release
from tests.promises.records import FOLDER
from tests.support import assert_same, quiet

FILE, SAVED_AT = FOLDER / "stream_v2.nc", 580
OPTIONS = {"window": 100, "method": "nugget", "gaps": "close", "alarm": 1000}


def data():
    """A random walk that turns into noise about its level, after the state was saved."""
    steps = first_release.noise().values
    values = np.hstack([steps.cumsum(axis=1), steps.sum(axis=1, keepdims=True) + steps])
    values[0, 500:520] = np.nan
    return xr.DataArray(values, dims=["site", "time"])


@pytest.mark.slow
def test_it_goes_on_as_an_unbroken_stream_does():
    state, x = xr.load_dataset(FILE), data()
    assert state.format_version == 2
    with quiet():
        result = xhurst.Stream.from_state(state).update(x[:, SAVED_AT:])
        expected = xhurst.Stream(**OPTIONS).update(x).isel(time=slice(SAVED_AT, None))
    assert_same(result, expected, 1e-7)
    assert (result.alarm == -1).any("time").all()


if __name__ == "__main__":
    stream = xhurst.Stream(**OPTIONS)
    stream.update(data()[:, :SAVED_AT])
    stream.state().to_netcdf(FILE, engine="scipy")
