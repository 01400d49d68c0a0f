"""Inputs that are easy to misread, results that are hard to store, and options out of bounds."""

import decimal
import pickle
from unittest import mock

import cloudpickle
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import xhurst
from tests.support import quiet, walk

HUGE = 10**400


def test_masks_in_a_list_are_missing():
    x = walk(500).values
    masked = np.ma.masked_equal(np.where(np.arange(500) % 97 == 5, 1e9, x), 1e9)
    expected = float(xhurst.overall(masked.filled(np.nan)))
    assert xhurst.overall([masked, x])[0] == expected
    assert xhurst.overall(([x, masked], [masked, x]))[0, 1] == expected
    assert xhurst.overall(list(masked)) == expected


def test_arrow_decimals_in_a_dataset():
    x = walk().values.round(2)
    column = pa.array([decimal.Decimal(f"{v:.2f}") for v in x], pa.decimal128(12, 2))
    data = pd.DataFrame({"v": pd.arrays.ArrowExtensionArray(column)}).to_xarray()
    assert xhurst.overall(data).v == xhurst.overall(data.v) == pytest.approx(xhurst.overall(x))


def test_periods_that_pandas_cannot_turn_into_nanoseconds():
    x = pd.Series(walk().values, pd.period_range("0622", periods=240, freq="Y"))
    expected = xhurst.constancy_test(x)
    with mock.patch.object(pd.PeriodIndex, "to_timestamp", side_effect=OverflowError):
        pd.testing.assert_series_equal(xhurst.constancy_test(x), expected)


def test_anomalies_have_the_attributes_of_a_difference():
    attrs = {"units": "K", "long_name": "Air", "units_metadata": "temperature: on_scale"}
    x = walk().assign_attrs(attrs, standard_name="air_temperature")
    assert x.hurst.anomalies(periods=[]).attrs == attrs | {
        "units_metadata": "temperature: difference"
    }
    scores = x.hurst.anomalies(periods=[], standardize=True)
    assert scores.attrs == {"units": "1", "long_name": "Air"}
    assert x.hurst.despike().attrs == x.attrs


AXES = {
    "days": pd.date_range("2000", periods=1024),
    "nanoseconds": pd.date_range("2000", periods=1024, freq="1234567891ns"),
    "durations": pd.to_timedelta(np.arange(1024), "D"),
    "early": pd.date_range("1000", periods=1024, freq="MS", unit="us"),
    "late": pd.date_range("2230", periods=1024, freq="MS", unit="s"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    ("axis", "lazy"), [*((axis, False) for axis in AXES), ("days", True), ("early", True)]
)
def test_change_points_read_back_from_every_format(axis, lazy, tmp_path):
    x = xhurst.simulate.ito_mbm(1024, lambda u: np.where(u < 0.5, 0.8, 0.2), seed=1)
    x = x.isel(time=slice(1024)).assign_coords(time=AXES[axis])
    x = xr.concat([x, x * np.nan], "series")
    row = int(x[0].drop_vars("time").hurst.changes().change_point[0])
    x = x.chunk(series=1) if lazy else x
    found = xr.Dataset({"all": x, "none": x[1]}).hurst.constancy_test()
    result = found[["all_change_point", "none_change_point"]].assign(x[0].hurst.changes())
    computed = result.compute()
    assert np.array(computed.change_point.values[0], AXES[axis].dtype) == AXES[axis][row]
    for engine in "scipy", "netcdf4", "zarr":
        path, options = tmp_path / engine, {"consolidated": False} if engine == "zarr" else {}
        result.to_zarr(path, **options) if options else result.to_netcdf(path, engine=engine)
        back = xr.load_dataset(path, engine=engine, decode_timedelta=True, **options)
        xr.testing.assert_equal(back, computed)


@pytest.mark.parametrize("call", [xhurst.dfa, xhurst.rescaled_range, xhurst.scaling])
def test_a_generator_of_scales_is_not_in_the_graph(call):
    lazy = call(walk().chunk(100), scales=(2**i for i in (3, 4)), gaps="close")
    expected = call(walk(), scales=[8, 16], gaps="close")
    xr.testing.assert_allclose(pickle.loads(cloudpickle.dumps(lazy)).compute(), expected)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (xhurst.dfa, {"scales": range(4, 10**12)}),
        (xhurst.scaling, {"scales": range(1, HUGE)}),
        (xhurst.dfa, {"q": np.linspace(-5, 5, 10**6)}),
        (xhurst.anomalies, {"periods": range(2, 2002)}),
        (xhurst.anomalies, {"periods": list(range(30, 430))}),
    ],
)
def test_too_many_values_are_refused_with_the_limit(call, options):
    with pytest.raises(ValueError, match="at most"):
        call(walk(), **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: xhurst.despike(walk(), threshold=HUGE),
        lambda: xhurst.anomalies(walk(), periods=HUGE),
        lambda: xhurst.local(walk(), HUGE),
        lambda: xhurst.goodness_of_fit(walk(), HUGE),
        lambda: xhurst.local(walk(), window=f"{HUGE}D"),
        lambda: xhurst.overall([*walk().values, HUGE]),
        lambda: xhurst.Stream(window=100, freq=HUGE),
    ],
)
def test_an_integer_beyond_all_floats_is_refused(call):
    with pytest.raises((ValueError, TypeError)):
        call()


@pytest.mark.slow
def test_a_stream_that_cannot_fit_in_memory_is_refused_at_its_first_block():
    with quiet(), pytest.raises(ValueError, match="of memory"):
        xhurst.Stream(window=10**8).update(np.zeros((10**5, 1)))
