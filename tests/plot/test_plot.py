import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xhurst
from tests.labels.test_time_axis import EVEN
from tests.support import quiet, walk


@pytest.fixture(autouse=True)
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def extent(band):
    heights = band.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


@pytest.mark.slow
def test_local_draws_h_and_its_band_on_the_given_axes(ax):
    x = walk(time=("time", np.arange(240), {"long_name": "age", "units": "ka"}))
    result = x.hurst.local(full=True)
    plt.subplots()
    line, band = xhurst.plot.local(result, ax=ax, color="k")
    np.testing.assert_array_equal(line.get_ydata(), result.H)
    assert extent(band) == (result.lower.min(), result.upper.max())
    assert (line.axes, line.get_color()) == (ax, "k")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age [ka]", "Hurst exponent")


def test_results_of_a_dataset_or_a_stream_can_be_drawn():
    ds = walk().to_dataset(name="sea_level")
    assert len(xhurst.plot.local(ds.hurst.local())) == 1
    assert len(xhurst.plot.local(ds.hurst.local(full=True))) == 2
    assert len(xhurst.plot.constancy(ds.hurst.constancy_test())) == 2
    assert len(xhurst.plot.integrated(ds.hurst.integrated())) == 2
    assert len(xhurst.plot.local(xhurst.Stream(window=50).update(walk()))) == 1


def test_integrated_has_a_simultaneous_band_and_the_line_of_constant_h():
    result = walk(1000).hurst.integrated(full=True)
    _, band, line = xhurst.plot.integrated(result)
    assert extent(band)[1] == pytest.approx(
        (result.integral.max() + 2.2414 * result.stderr[-1]).item(), rel=1e-5
    )
    np.testing.assert_allclose(line.get_ydata(), result.integral[-1].item() * result.coverage)


def test_constancy_marks_the_change_point():
    test = walk(1000).hurst.constancy_test()
    levels, mark = xhurst.plot.constancy(test)
    assert list(levels.get_xdata()) == [0, test.change_point, test.change_point, 999]
    assert list(levels.get_ydata()[1:3]) == [test.H_before, test.H_after]
    assert mark.get_xdata()[0] == test.change_point
    with pytest.warns(xhurst.HurstWarning, match="too short"):
        assert xhurst.plot.constancy(walk(30).hurst.constancy_test()) == []


def test_scaling_has_a_logarithmic_axis(ax):
    line, _ = xhurst.plot.scaling(walk(1000).hurst.scaling(full=True))
    assert list(line.get_xdata()) == [1, 2, 4, 8, 16]
    assert ax.get_xscale() == "log"


@pytest.mark.slow
def test_a_long_series_is_thinned_but_keeps_its_spike():
    x = walk(300_000)
    x[123_457] = 1e4
    (line,) = xhurst.plot.local(x.chunk(time=100_000).hurst.local())
    assert len(line.get_xdata()) <= 4001
    with pytest.warns(xhurst.HurstWarning, match="10000 at 123457"):
        data, _, local, _ = x.hurst.plot().axes
    assert len(data.lines[0].get_ydata()) <= 8000
    assert data.lines[0].get_ydata().max() == 1e4
    assert local.lines[0].get_xdata()[-1] > 299_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "integers",
        "milliseconds",
        "hours across a clock change",
        "noleap months",
        "periods",
        "timedeltas",
        "ISO strings",
    ],
)
def test_every_kind_of_time_is_drawn_on_one_axis(name, ax):
    x = walk(time=EVEN[name])[::-1]
    xhurst.plot.local(x.hurst.local(full=True), ax=ax)
    limits = ax.dataLim.intervalx.copy()
    xhurst.plot.constancy(x.hurst.constancy_test(), ax=ax)
    np.testing.assert_allclose(ax.dataLim.intervalx, limits, rtol=1e-9)
    figure = x.copy(data=pint.Quantity(x.values, "m")).hurst.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_ylabel() == " [m]"


@pytest.mark.slow
def test_the_overview_of_a_grid_maps_where_h_changed():
    steady = xhurst.simulate.fbm(4000, 0.5, size={"y": 3, "x": 4}, seed=1)
    steady[0, 0] = xhurst.simulate.ito_mbm(4000, lambda u: np.where(u < 0.5, 0.2, 0.8), seed=2)
    steady[2, 3] = np.nan
    figure = steady.chunk(x=2).to_dataset().hurst.plot()
    change = figure.axes[1].collections[-1].get_array()
    assert change[0, 0] == pytest.approx(0.6, abs=0.15)
    assert "1 of 11 series" in figure.axes[1].get_title()
    given = plt.subplots(2)[1]
    assert steady[0].hurst.plot(ax=given) is given[0].figure
    assert "1 of 4 series" in given[1].get_title()


@pytest.mark.slow
@pytest.mark.parametrize(
    "arrange",
    [
        lambda g: g.stack(cell=["y", "x"]),
        lambda g: g.groupby_bins("y", [-1, 0, 5]).mean(),
        lambda g: g.assign_coords(x=pd.CategoricalIndex(list("abcd"))),
        lambda g: g.assign_coords(x=list("dcab")),
        lambda g: g.assign_coords(x=[180, 270, 0, 90]),
    ],
)
def test_any_labels_of_the_series_can_be_mapped(arrange):
    grid = arrange(
        xhurst.simulate.fbm(300, 0.5, size={"y": 3, "x": 4}, seed=1).assign_coords(y=[0, 1, 2])
    )
    assert f"of {grid.size // 300} series" in grid.hurst.plot().axes[1].get_title()


@pytest.mark.slow
def test_the_overview_warns_once():
    with pytest.warns(xhurst.HurstWarning, match="kind=") as caught:
        walk(3000, kind="noise").hurst.plot()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xhurst.plot.local(xhurst.simulate.fbm(99, 0.5)), "run the analysis"),
        (lambda: xhurst.plot.local(walk(series=2).hurst.local()), "select one series"),
        (lambda: xhurst.plot.scaling(walk().hurst.local()), "not a result of scaling"),
        (lambda: xhurst.plot.constancy(walk().hurst.goodness_of_fit(0.5)), "not a result"),
        (lambda: xr.Dataset({"a": walk(), "b": walk()}).hurst.plot(), "'a', 'b'"),
        (lambda: walk(series=2).hurst.plot(window=50), "no window"),
    ],
)
def test_what_cannot_be_drawn_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for call in walk().hurst.plot, lambda: xhurst.plot.local(walk().hurst.local()):
        with pytest.raises(ImportError, match="`plot` extra"):
            call()


@pytest.mark.slow
def test_change_points_that_are_stored_as_text_are_drawn():
    x = xhurst.simulate.ito_mbm(1024, lambda u: np.where(u < 0.5, 0.8, 0.2), seed=1)
    x = x.assign_coords(time=pd.date_range("1000", periods=x.size, freq="MS", unit="s"))
    with quiet():
        stairs, *_ = xhurst.plot.changes(x.hurst.changes())
        xhurst.plot.overview(x).draw_without_rendering()
    assert str(stairs.get_xdata()[1]).startswith("104")


@pytest.mark.slow
def test_dollar_signs_in_names_stay_text():
    name = "$SPY_$QQQ"
    series = walk().rename(name).rename(time=f"{name}_time")
    labels = {name: [f"{name}_{i}" for i in range(2)], "x": [0, 1]}
    grid = xr.DataArray(walk(series=4).values.reshape(2, 2, -1), labels, [name, "x", "time"])
    for data in series, grid:
        with quiet():
            figure = xhurst.plot.overview(data)
        figure.draw_without_rendering()
        named = [t for t in figure.findobj(plt.Text) if t.get_visible() and "SPY" in t.get_text()]
        assert named
        for text in named:
            assert not text.get_parse_math() or r"\$SPY_\$QQQ" in text.get_text()
