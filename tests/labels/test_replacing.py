"""`anomalies` and `despike` return data like their input."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xhurst
from tests.support import no_compute, walk

DAYS = pd.date_range("2000", periods=1200)
UNITS = pint.UnitRegistry()


@pytest.fixture(params=["anomalies", "despike"])
def clean(request):
    return getattr(xhurst, request.param)


def grid():
    x = walk(1200, series=3, time=DAYS).assign_coords(series=list("abc"), height=2.0)
    x[1, 600] = 500
    return x.rename("level").assign_attrs(units="m", long_name="water level")


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("chunks", [None, (100, 700, 1, 399), 600])
def test_labels_and_type_stay_and_the_input_is_untouched(clean, dtype, chunks, tmp_path):
    x = grid().astype(dtype)
    x = x if chunks is None else x.chunk(time=chunks, series=(1, 2))
    before = x.copy(deep=True).compute()
    with no_compute():
        found = clean(x)
    assert bool(found.chunks) == bool(chunks)
    assert found.dtype == found.values.dtype == ("f4" if dtype == "f4" else "f8")
    xr.testing.assert_identical(found.copy(data=before.values), before)
    xr.testing.assert_identical(x.compute(), before)
    if chunks:
        found.drop_vars("series").to_zarr(tmp_path / "x", consolidated=False)


@pytest.mark.parametrize("decoded", [False, True])
def test_packing_does_not_cling(clean, decoded, tmp_path):
    x = (grid() / 100 + 280).assign_attrs(valid_range=[-9000, 9000])
    x[0, 5] = np.nan
    x.encoding = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 280.0, "_FillValue": -32768}
    x.to_netcdf(tmp_path / "in.nc")
    found = clean(xr.load_dataarray(tmp_path / "in.nc", mask_and_scale=decoded))
    assert not found.encoding.keys() - {"coordinates"}
    assert not found.attrs.keys() - {"units", "long_name"}
    found.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "out.nc"), found)
    xr.testing.assert_allclose(found, clean(x), atol=2e-3)


def test_datasets_and_trees_keep_all_else(clean):
    others = {
        "crs": 0,
        "note": ("time", ["a"] * 1200),
        "time_bnds": (("time", "b"), np.eye(1200, 2)),
    }
    data = xr.Dataset({"level": grid(), **others}, attrs={"title": "gauges"})
    expected = data.assign(level=clean(data.level))
    xr.testing.assert_identical(clean(data), expected)
    assert list(clean(data)) == list(data)

    def tree(node):
        return xr.DataTree.from_dict({"/": node, "a/b": node, "c": xr.Dataset({"n": 1})}, name="t")

    given = tree(data)
    xr.testing.assert_identical(clean(given), tree(expected))
    xr.testing.assert_identical(clean(given["a"])["b/level"], expected.level)
    xr.testing.assert_identical(given, tree(data))


@pytest.mark.parametrize("nesting", ["memory", "around", "inside"])
def test_pint_units_stay_where_they_were(clean, nesting):
    x = grid().drop_attrs()
    wrap, lazy = partial(UNITS.Quantity, units="degC"), da.from_array(x.values, 600)
    inside = lazy.map_blocks(wrap, meta=wrap(lazy._meta))
    data = {"memory": wrap(x.values), "around": wrap(lazy), "inside": inside}[nesting]
    found = clean(x.copy(data=data))
    assert type(found.data) is type(data)
    values = found.compute().data
    assert values.units == UNITS.Unit("delta_degC" if clean is xhurst.anomalies else "degC")
    np.testing.assert_allclose(values.magnitude, clean(x), atol=1e-10)


def test_standardized_values_have_no_unit():
    for x in grid(), grid().copy(data=UNITS.Quantity(grid().values, "m")):
        found = x.assign_attrs(standard_name="height").hurst.anomalies(standardize=True)
        assert found.attrs == {"units": "1", "long_name": "water level"}
        assert isinstance(found.data, np.ndarray)


def test_pandas_is_answered_in_kind(clean):
    frame, expected = grid().to_pandas().T, clean(grid()).to_pandas().T
    frame.attrs = {"source": "gauges"}
    pd.testing.assert_series_equal(clean(frame["b"]), expected["b"])
    for table in frame, expected:
        table.insert(1, "note", "fine")
    pd.testing.assert_frame_equal(clean(frame), expected)
    pd.testing.assert_frame_equal(clean(frame.reset_index()), expected.reset_index())
    assert clean(frame).attrs == frame.attrs


def test_arrays_and_lists_are_answered_in_xarray():
    x = walk(300)
    xr.testing.assert_equal(xhurst.despike(x.values.tolist()), x)
    xr.testing.assert_equal(xhurst.anomalies(x.values, periods=12), x.hurst.anomalies(periods=12))


def test_no_series_give_an_empty_result(clean):
    for x in grid()[:0], grid().chunk(time=600)[:0]:
        assert clean(x).compute().shape == (0, 1200)
