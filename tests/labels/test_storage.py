"""How values were stored, and what a result needs in order to be stored."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.support import assert_same, no_compute, walk
from xhurst.labels.values import read_values


@pytest.mark.parametrize(
    ("stored", "meant", "unsigned"), [("i2", "u2", "true"), ("u2", "i2", "false")]
)
def test_unsigned_values_are_as_decoded(run, stored, meant, unsigned):
    limits, x = np.iinfo(meant), walk().values
    counts = np.interp(x, [x.min(), x.max()], [limits.min, limits.max - 1]).astype(meant)
    counts[50] = limits.max
    raw = counts.view(stored)
    attrs = {"_Unsigned": unsigned, "_FillValue": raw[50], "scale_factor": 0.01}
    x = xr.DataArray(raw, dims="time", attrs=attrs)
    assert_same(run(x), run(xr.decode_cf(x.to_dataset(name="x")).x.rename(None)))


@pytest.mark.parametrize(
    ("attrs", "expected"),
    [
        ({}, None),
        ({"valid_range": "wide"}, None),
        ({"valid_range": [0, 100]}, (0, 100)),
        ({"valid_min": 0}, (0, np.inf)),
        ({"valid_range": np.int16([0, 100]), "scale_factor": 0.5, "add_offset": 7.0}, (7, 57)),
        ({"valid_max": np.int16(100), "scale_factor": -0.5}, (-50, np.inf)),
        ({"valid_range": [150.0, 350.0], "scale_factor": 0.5, "add_offset": 7.0}, (150, 350)),
        ({"valid_range": np.int16([0, -6]), "_Unsigned": "true"}, (0, 65530)),
    ],
)
def test_the_valid_range_is_in_decoded_units_and_masks_nothing(attrs, expected):
    raw = xr.DataArray(np.int16([-5, 20, 900]), dims="time", attrs=attrs)
    for form in raw, xr.decode_cf(raw.to_dataset(name="x")).x:
        values = read_values(form)
        assert values.valid_range == expected
        assert np.isfinite(values.data).all()


@pytest.mark.parametrize(
    ("units", "text"), [(1, "1"), (np.int32(1), "1"), (1e-3, "0.001"), ([1], "1"), (b"m", "m")]
)
def test_units_that_are_no_text_become_text(units, text):
    assert walk().assign_attrs(units=units).hurst.overall(full=True).sigma.units == text


@pytest.mark.parametrize("lazy", [False, True])
def test_sigma_has_one_unit_and_converts(lazy):
    import pint_xarray  # noqa: F401

    x = walk().assign_attrs(units="m")
    sigma = (x.chunk(70) if lazy else x).pint.quantify().hurst.overall(full=True).compute().sigma
    converted = sigma.pint.to("km").pint.dequantify()
    assert "units" not in sigma.attrs
    assert converted.units == "kilometer"
    assert converted.item() == pytest.approx(x.hurst.overall(full=True).sigma.item() / 1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chunk", "options", "rows"),
    [(50, {"step": 7}, np.s_[:]), (20, {}, np.s_[:]), (20, {"step": 3, "full": True}, np.s_[::-1])],
)
def test_a_lazy_coordinate_along_time_is_written(chunk, options, rows, tmp_path):
    x = walk(time=np.arange(240)[rows]).assign_coords(day=("time", np.arange(240) % 30))
    xr.Dataset({"a": x, "b": -x}).chunk(chunk).to_zarr(tmp_path / "in", consolidated=False)
    opened = xr.open_zarr(tmp_path / "in", consolidated=False)
    for i, data in enumerate([opened.a, opened]):
        with no_compute():
            result = data.hurst.local(window=51, **options)
        result.to_zarr(tmp_path / f"{i}", consolidated=False)
        read = xr.open_zarr(tmp_path / f"{i}", consolidated=False)
        xr.testing.assert_equal(read.H if isinstance(result, xr.DataArray) else read, result)
    assert opened.day.encoding["chunks"] == (chunk,)


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["360_day", "standard"])
def test_a_drawn_seed_and_lazy_dates_go_into_classic_netcdf(calendar, tmp_path):
    time = xr.date_range("0850-01-01 03:00", periods=240, calendar=calendar, use_cftime=True)
    x = walk(series=2, time=time).chunk(time=70)
    result = x.hurst.constancy_test(draws=50, seed=np.random.default_rng(0))
    result.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    read = xr.load_dataset(
        tmp_path / "a.nc", decode_times=xr.coders.CFDatetimeCoder(use_cftime=True)
    )
    xr.testing.assert_identical(read, result)
    xr.testing.assert_identical(x.hurst.constancy_test(draws=50, seed=read.attrs["seed"]), result)


def test_long_integers_as_stamps_go_into_classic_netcdf(tmp_path):
    result = walk(time=10**12 + np.arange(240)).hurst.constancy_test()
    result.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("decode", [True, "all"])
def test_no_attribute_names_a_variable_that_is_gone(decode):
    x = walk(series=2, time=("time", np.arange(240.0), {"bounds": "edges"}))
    x = x.assign_coords(series=("series", [0, 1], {"bounds": "sides", "units": "m"}))
    ds = xr.Dataset(
        {"x": x, "edges": (("time", "b"), np.ones((240, 2))), "sides": (("series", "b"), np.eye(2))}
    )
    ds = xr.decode_cf(ds, decode_coords=decode)
    before = ds.copy(deep=True)
    for result in ds.hurst.local(), ds.x.hurst.overall(), xhurst.Stream(window=30).update(ds.x):
        assert all("bounds" not in c.attrs | c.encoding for c in result.coords.values())
        assert result.series.units == "m"
    xr.testing.assert_identical(ds, before)
    assert ds.time.encoding == before.time.encoding


def test_a_result_shares_no_attributes_with_its_input():
    x = walk(time=pd.date_range("2020", periods=240)).assign_attrs(units="m")
    x.encoding["dtype"] = "int16"
    H = x.hurst.local()
    H.time.attrs["changed"] = 1
    assert (x.attrs, x.time.attrs, x.name, H.encoding) == ({"units": "m"}, {}, None, {})


def test_chunks_of_unknown_size_are_refused_with_the_remedy():
    values = da.from_array(walk().values, 70)
    known = values[values < 1e9]
    for form in known, xr.DataArray(known, dims="time"), xr.Dataset({"x": ("time", known)}):
        with no_compute(), pytest.raises(ValueError, match="compute_chunk_sizes"):
            xhurst.local(form)


def test_chunks_of_another_library_are_refused_with_the_remedy():
    class Foreign:
        shape, ndim, dtype, chunks = (240,), 1, np.dtype(float), ((120, 120),)

        def __array_namespace__(self):
            return np

    with pytest.raises(TypeError, match=r"not Dask's.*compute\(\)"):
        xr.DataArray(Foreign(), dims="time").hurst.local()
