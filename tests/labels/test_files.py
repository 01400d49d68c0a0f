"""Containers and files, as users have them."""

import os

import iris_sample_data
import netCDF4
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xhurst
from tests import oracles
from tests.support import ANALYSES, LABELS, assert_same, no_compute, walk

LABELLED = [name for name in ANALYSES if name not in ("select", "local plain")]
TIMES = {
    "numbers": ("time", np.arange(240.0), {"units": "s"}),
    "dates": pd.date_range("2001", periods=240, freq="6h"),
    "durations": pd.to_timedelta(np.arange(240), "s"),
    "cftime": xr.date_range("2001", periods=240, calendar="360_day", use_cftime=True),
}


@pytest.fixture(params=LABELLED)
def analysis(request):
    return ANALYSES[request.param]


@pytest.mark.slow
@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("lazy", [False, True])
def test_results_go_through_netcdf_and_zarr_unchanged(analysis, time, lazy, tmp_path):
    x = walk(series=4, time=time).assign_attrs(units="K")
    x[[0, 1]] = np.nan
    result = analysis(x.chunk(series=2, time=100) if lazy else x)
    result.to_netcdf(tmp_path / "a.nc")
    result.to_zarr(tmp_path / "a.zarr", consolidated=False)
    result = result.compute()  # or each comparison would compute it anew for each variable
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)
    stored = xr.open_zarr(tmp_path / "a.zarr", consolidated=False, chunks=None)
    xr.testing.assert_identical(stored.load(), result)


@pytest.mark.parametrize("lazy", [False, True])
def test_sigma_from_pint_is_written_with_its_unit(lazy, tmp_path):
    x = walk().chunk(time=100) if lazy else walk()
    import pint_xarray  # noqa: F401

    result = x.copy(data=pint.Quantity(x.data, "degC")).hurst.local(full=True)
    result = result.compute().pint.dequantify()
    result.to_netcdf(tmp_path / "a.nc")
    result.to_zarr(tmp_path / "a.zarr", consolidated=False)
    for read in (
        xr.load_dataset(tmp_path / "a.nc"),
        xr.open_zarr(tmp_path / "a.zarr", consolidated=False),
    ):
        assert read.sigma.units == "delta_degree_Celsius"
        assert_same(read[list(result)], x.hurst.local(full=True))


def test_an_undefined_change_point_on_cftime_is_the_first_stamp():
    x = walk(series=2, time=TIMES["cftime"])
    x[0] = np.nan
    result = x.hurst.constancy_test()
    assert list(result.change_point == x.time[0]) == list(result.pvalue.isnull()) == [True, False]


def noleap(start, freq):
    return xr.date_range(start, periods=240, freq=freq, calendar="noleap", use_cftime=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "unit"),
    [
        (pd.date_range("1999-12-31 12:00", periods=240, unit="ns"), "days"),
        (pd.date_range("1700", periods=240, freq="2YS", unit="ns"), "days"),
        (pd.date_range("2001", periods=240, freq="7h", unit="ns", tz="Asia/Kolkata"), "hours"),
        (pd.date_range("2001", periods=240, freq="7min", unit="us"), "minutes"),
        (pd.date_range("2001", periods=240, freq="7ms", unit="ns"), "milliseconds"),
        (noleap("0001-01-01 12:00", "D"), "days"),
        (noleap("2100", "7s"), "seconds"),
    ],
)
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_64BIT"])
def test_dates_of_changes_are_stored_in_the_coarsest_exact_unit(time, unit, format, tmp_path):
    x = walk(time=time)
    result = xhurst.changes(x.chunk() if "CLASSIC" in format else x, alpha=0.9, max_changes=3)
    result.to_netcdf(tmp_path / "a.nc", format=format)
    result = result.compute()
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        for name in LABELS:
            stored = file[name]
            assert stored.units.split()[0] == unit
            date = netCDF4.num2date(stored[0], stored.units, stored.calendar)
            assert np.datetime64(str(date)) == np.datetime64(str(result[name].values[0]))


@pytest.mark.parametrize(
    ("mapping", "pool", "kept"),
    [
        ("crs: y", None, "crs: y"),
        ("crs: y wgs84: lat", None, "crs: y wgs84: lat"),
        ("gone: y wgs84: lat lon", None, "wgs84: lat"),
        ("crs: y", "y", None),
        ("crs", "y", "crs"),
    ],
)
def test_a_grid_mapping_is_kept_for_the_coordinates_that_are_left(mapping, pool, kept):
    x = walk(series=2).rename(series="y").assign_attrs(grid_mapping=mapping)
    x = x.assign_coords(y=[0.0, 9.0], lat=("y", [50, 51]), crs=0, wgs84=0)
    assert x.hurst.overall(pool=pool).attrs.get("grid_mapping") == kept
    if not pool:
        dataset = x.to_dataset(name="x").reset_coords(["crs", "wgs84"])
        assert dataset.hurst.local(window=41).x.grid_mapping == kept


def test_packing_does_not_reach_the_result(analysis, tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -32768}
    x = (walk() + 280).where(np.arange(240) != 50).rename("t")
    x.to_netcdf(tmp_path / "packed.nc", encoding={"t": packing})
    result = analysis(xr.load_dataarray(tmp_path / "packed.nc"))
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
    assert_same(
        analysis(xr.load_dataarray(tmp_path / "packed.nc", mask_and_scale=False)), result, 1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "opening", [{}, {"decode_times": False}, {"decode_coords": "all"}, {"chunks": {}}], ids=str
)
def test_a_cf_dataset_keeps_its_grid_mapping_and_drops_its_bounds(analysis, opening):
    with xr.open_dataset(
        os.path.join(iris_sample_data.path, "A1B_north_america.nc"), **opening
    ) as ds:
        ds = ds.isel(latitude=[0, 9], longitude=[3]).assign(area=("latitude", [1.0, 2.0]))
        result, single = analysis(ds, kind="noise"), analysis(ds.air_temperature, kind="noise")
        assert "latitude_longitude" in result.coords
        assert "time_bnds" not in result.variables
        assert_same(result.rename({f"air_temperature_{name}": name for name in single}), single)


def test_a_dataset_keeps_names_for_single_results_and_skips_the_rest():
    ds = xr.Dataset(
        {"a": walk(), "b": walk(seed=1, series=2), "note": ("time", ["x"] * 240), "c": 1.0}
    )
    ds.coords["depth"] = walk(seed=2)
    for data in ds, ds.chunk(time=100):
        with no_compute():
            result = data.hurst.local(window=41)
        assert list(result) == ["a", "b"]
        np.testing.assert_array_equal(result.b, ds.b.hurst.local(window=41))


@pytest.mark.slow
def test_a_tree_is_analysed_node_by_node(analysis):
    time = {"time": TIMES["dates"]}
    tree = xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords=time),
            "/sea": xr.Dataset({"t": walk()}),
            "/sea/deep": xr.Dataset({"t": walk(seed=1, series=2)}),
            "/grid": xr.Dataset({"area": ("cell", np.ones(20))}),
        }
    )
    result = analysis(tree)
    assert result.groups == tree.groups
    assert not result["grid"].data_vars
    for path in "sea", "sea/deep":
        assert_same(result[path].to_dataset(), analysis(tree[path].to_dataset()))
    assert_same(analysis(tree["sea"])["deep"].to_dataset(), result["sea/deep"].to_dataset())
    assert tree.hurst.local(step=7)["sea/deep"].sizes["time"] == 35
    assert (
        tree.hurst.select_window()
        == xr.concat([walk(), *walk(seed=1, series=2)], "s").hurst.select_window()
    )
    with pytest.raises(ValueError, match="Nothing to analyse"):
        analysis(tree, dim="depth")


@pytest.mark.slow
def test_400_files_of_one_step_with_a_land_mask(tmp_path):
    grid = walk(400, series=12).values.T.reshape(400, 3, 4).astype(np.float32)
    grid[:, 0, :2] = np.nan
    ds = xr.Dataset(
        {"sst": (("time", "lat", "lon"), grid)}, {"time": pd.date_range("2001", periods=400)}
    )
    for i in range(400):
        ds.isel(time=[i]).to_netcdf(tmp_path / f"{i:03}.nc")
    with xr.open_mfdataset(f"{tmp_path}/*.nc", combine="nested", concat_dim="time") as opened:
        with no_compute():
            H = opened.hurst.local(window="60D")
        assert 1 < len(H.chunks["time"]) < 10
        H.to_zarr(tmp_path / "H.zarr", consolidated=False)
        opened = opened.persist()
    xr.testing.assert_identical(
        xr.open_zarr(tmp_path / "H.zarr", consolidated=False), ds.hurst.local(window="60D")
    )
    for name in LABELLED:
        assert_same(ANALYSES[name](opened), ANALYSES[name](ds), 1e-6)


def test_a_frame_of_prices_with_late_listings():
    days = pd.bdate_range("2019", periods=500, name="Date").delete([40, 41, 300])
    frame = pd.DataFrame(walk(497, series=2, kind="price").values.T, days, ["OLD", "NEW"])
    frame.iloc[:200, 1] = np.nan
    frame["exchange"] = "X"
    result = frame.convert_dtypes().to_xarray().hurst.local(window="91D", kind="price", clip=False)
    assert list(result) == ["OLD", "NEW"]
    for name in result:
        expected = oracles.local(frame[name].values, 65, kind="price")["H"]
        np.testing.assert_allclose(result[name], expected, atol=1e-9)


@pytest.mark.slow
def test_minute_bars_ignore_the_jumps_overnight():
    opens = pd.bdate_range("2024-03-04 09:30", periods=10, normalize=False, tz="America/New_York")
    time = pd.DatetimeIndex(
        [t for day in opens for t in pd.date_range(day, periods=390, freq="min")], name="t"
    )
    prices = walk(3900, kind="price").values * 1.5 ** (np.arange(3900) // 390)
    result = xhurst.local(
        pd.Series(prices, time).to_xarray(), window="1h", kind="price", clip=False
    )
    expected = oracles.local(prices, 60, kind="price", breaks=range(390, 3900, 390))["H"]
    np.testing.assert_allclose(result, expected, atol=1e-9)
