"""Units and attributes, with pint and without."""

import subprocess
import sys
from functools import partial

import dask.array as da
import numpy as np
import pint
import pytest
import xarray as xr

import xhurst
from tests.support import ANALYSES, LABELS, assert_same, walk

UNITS = pint.UnitRegistry()


@pytest.mark.parametrize("nesting", ["numpy", "around dask", "inside dask"])
@pytest.mark.parametrize(("unit", "difference"), [("degC", "delta_degC"), ("m", "m")])
def test_pint_gives_plain_h_and_sigma_as_a_difference(name, nesting, unit, difference):
    values = walk().values
    data = {
        "numpy": lambda: UNITS.Quantity(values, unit),
        "around dask": lambda: UNITS.Quantity(da.from_array(values, 9), unit),
        "inside dask": lambda: da.from_array(values, 9).map_blocks(
            UNITS.Quantity, unit, meta=UNITS.Quantity(np.empty(0), unit)
        ),
    }[nesting]()
    result = ANALYSES[name](xr.DataArray(data, dims="time")).compute()
    if "sigma" in result:
        assert result.sigma.data.units == UNITS(difference).units
        result["sigma"] = result.sigma.copy(data=result.sigma.data.magnitude)
    assert all(type(variable.data) is np.ndarray for variable in result.values())
    assert_same(result, ANALYSES[name](walk()))


@pytest.mark.slow
def test_quantified_coordinates_work(name):
    import pint_xarray

    x = walk(series=2, time=("time", np.delete(np.arange(241) * 0.5, 220), {"units": "minute"}))
    x = x.assign_coords(series=("series", [1, 2], {"units": "m"})).assign_attrs(units="degC")
    quantified = x.pint.quantify()
    for data in (
        quantified,
        quantified.pint.chunk({"time": 70}),
        quantified.isel(time=slice(None, None, -1)),
    ):
        result = ANALYSES[name](data).compute().pint.dequantify()
        assert_same(result.sortby("time") if "time" in result.dims else result, ANALYSES[name](x))
    for window in 1 * pint_xarray.unit_registry.hour, 60 * UNITS.minute, "1h":
        assert quantified.hurst.local(window=window, step=3).window == 120
    profile = x.assign_coords(time=x.time.assign_attrs(units="m")).pint.quantify()
    assert profile.hurst.local(window=0.02 * UNITS.km).window == 40


@pytest.mark.slow
def test_pint_works_without_pint_xarray():
    code = """
import sys, numpy, xarray, xhurst
assert "pint" not in sys.modules
import pint
u = pint.UnitRegistry()
time = numpy.arange(99).astype("m8[s]")
x = xarray.DataArray(u.Quantity(numpy.random.default_rng(0).normal(size=99), "degF"), {"t": time})
result = x.hurst.local(window=1 * u.minute, kind="noise", full=True)
print(result.sigma.data.units, result.window, "pint_xarray" in sys.modules)
"""
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert out.stdout.split() == ["delta_degree_Fahrenheit", "60", "False"]


def test_attributes_are_fresh_and_units_are_copied_unparsed(run):
    result = run(walk().assign_attrs(units="psu", standard_name="salinity", valid_range=[0, 1]))
    for key, variable in result.drop_vars("window", errors="ignore").items():
        assert variable.attrs["xhurst_version"] == xhurst.__version__
        assert not {"standard_name", "valid_range"} & variable.attrs.keys()
        assert variable.attrs.get("units") == {
            "sigma": "psu",
            "flag": None,
            **dict.fromkeys(LABELS),
        }.get(key, "1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "difference"),
    [("dBm", "dB"), ("dBW", "dB"), ("dBV", "dB"), ("dB", "dB"), ("Np", "Np"), ("pitch", "octave")],
)
def test_a_difference_of_levels_is_logarithmic_too(unit, difference):
    units, x = pint.UnitRegistry(), walk()
    units.define("dBV = volt; logbase: 10; logfactor: 20")
    units.define("pitch = 440 hertz; logbase: 2; logfactor: 1")
    level = x.copy(data=units.Quantity(x.data, unit))
    for call, field in (partial(xhurst.overall, full=True), "sigma"), (xhurst.dfa, "fluctuation"):
        found = call(level)[field].data
        assert found.units == units.Unit(difference)
        np.testing.assert_array_equal(found.magnitude, call(x)[field])
    assert level.hurst.anomalies(periods=[]).data.units == units.Unit(difference)


def test_a_compound_of_a_level_keeps_its_unit():
    level = xr.DataArray(UNITS.Quantity(walk().data, "dBm/Hz"), dims="time")
    assert level.hurst.overall(full=True).sigma.data.units == level.data.units
