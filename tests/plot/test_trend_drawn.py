"""`plot.trend` draws the numbers of its result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst

Figure = pytest.importorskip("matplotlib.figure").Figure
YEARS = np.arange(1800, 2000)


def drawn(data, **options):
    ax, result = Figure().subplots(), xhurst.trend(data, **options)
    return ax, result, xhurst.plot.trend(data, result, ax=ax)


def rising(slopes):
    slopes = xr.DataArray(slopes, dims=["y", "x"][: np.ndim(slopes)])
    noise = xhurst.simulate.fgn(200, 0.6, size=dict(slopes.sizes), seed=1).drop_attrs()
    noise = noise.assign_coords(time=YEARS)
    return noise + slopes * (noise.time - 1900)


@pytest.mark.parametrize(
    "form", [lambda x: x, lambda x: x[::-1].chunk(70), xr.DataArray.to_series], ids=range(3)
)
def test_the_line_is_that_of_least_squares_and_the_band_spans_the_interval(form):
    x = rising(0.01).where(YEARS % 9 > 0).where(YEARS > 1820)
    _, result, (_, line, band) = drawn(form(x))
    years, heights = line.get_data()
    valid = x.dropna("time")
    assert (years[0], years[-1]) == (1821, 1999)
    np.testing.assert_allclose(heights, np.polyval(np.polyfit(valid.time, valid, 1), years))
    corners, reach = band.get_paths()[0].vertices, 1999 - valid.time.mean().item()
    width = np.ptp(corners[corners[:, 0] == 1999, 1])
    assert width == pytest.approx(reach * float(result["upper"] - result["lower"]))


def test_a_price_has_an_exponential_line_per_year():
    dates = pd.date_range("2000", periods=200, freq="MS")
    prices = pd.Series(np.exp(rising(0.0).values.cumsum() / 50), dates)
    ax, result, (_, line, _) = drawn(prices, kind="price")
    assert np.log(line.get_ydata()[-1] / line.get_ydata()[0]) == pytest.approx(
        result["slope"] * 199 / 12
    )
    assert ax.get_yscale() == "log"
    assert "per year" in line.get_label()


def test_a_map_marks_the_significant_cells():
    x = rising([[0.1, 0, 0], [0, np.nan, -0.1]]).assign_coords(y=[10, 20], x=[1, 2, 3])
    ax, result, (mesh, dots) = drawn(x.to_dataset(name="sst"))
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), result.sst_slope)
    assert dots.get_xydata().tolist() == [[1, 10], [3, 20]]
    assert "2 of 5" in ax.get_title()


def test_a_table_marks_the_significant_columns():
    table = rising([0, 0.1, 0]).transpose("time", ...).to_pandas().set_axis(list("abc"), axis=1)
    ax, result, (marked, others, *_) = drawn(table)
    assert marked.get_xydata().tolist() == [[1, result.slope["b"]]]
    assert others.get_xdata().tolist() == [0, 2]
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abc")


def test_a_series_without_a_result_is_drawn_alone():
    assert len(drawn(np.ones(50))[2]) == 1


def test_a_result_that_does_not_suit_is_refused():
    x, ax = rising([0, 0.1]), Figure().subplots()
    with pytest.raises(ValueError, match="select that one"):
        xhurst.plot.trend(x, x.hurst.trend().isel(y=0), ax=ax)
    with pytest.raises(ValueError, match="'slope'"):
        xhurst.plot.trend(x, x.hurst.overall(kind="noise", full=True), ax=ax)
