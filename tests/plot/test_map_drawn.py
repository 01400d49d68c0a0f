"""The map that `plot.scaling` draws of H by time and scale."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.support import walk

pytestmark = pytest.mark.filterwarnings("ignore::xhurst.HurstWarning")
DAYS = pd.date_range("2000", periods=1000)


@pytest.fixture(autouse=True)
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def cells(mesh):
    """Return H and the opacity, without the spacers between the columns."""
    return mesh.get_array()[:, ::2].filled(np.nan), mesh.get_alpha()[:, ::2]


def test_only_the_lags_that_change_stand_out():
    x = walk(20_000) + walk(20_000, seed=1, kind="noise") * (np.arange(20_000) < 10_000)
    result = x.hurst.scaling(window=2001, scales=[1, 32, 64], full=True)
    H, opacity = cells(*xhurst.plot.scaling(result))
    np.testing.assert_array_equal(H, result.H.T)
    assert (opacity[0] == 1).mean() > 0.8
    assert (opacity[1:] == 1).mean() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("full", [False, True])
def test_every_container_and_order_gives_the_same_map(full):
    x, options = walk(1000, time=DAYS), {"window": 200, "step": 27, "full": full}
    result = x.hurst.scaling(**options)
    (expected,) = xhurst.plot.scaling(result)
    others = [
        xhurst.scaling(data, **options)
        for data in (x[::-1].chunk(300), x.to_series(), x.to_dataset(name="v"), x.values)
    ]
    for other in result.transpose(), result.isel(scale=[2, 0, 1]), *others:
        (mesh,) = xhurst.plot.scaling(other, ax=plt.subplots()[1])
        np.testing.assert_allclose(cells(mesh), cells(expected), atol=1e-9)


def test_one_time_is_a_curve_and_several_series_are_refused():
    result = walk(1000, series=2).hurst.scaling(window=200)
    (line,) = xhurst.plot.scaling(result.isel(series=0, time=5))
    assert list(line.get_xdata()) == [1, 2, 4]
    with pytest.raises(ValueError, match="select one series first"):
        xhurst.plot.scaling(result)


def test_a_gap_stays_blank():
    x = walk(1000, time=np.arange(1000) + 5000 * (np.arange(1000) >= 500))
    (mesh,) = xhurst.plot.scaling(x.hurst.scaling(window=200))
    widths = np.diff(mesh.get_coordinates()[0, :, 0])
    np.testing.assert_allclose(widths[::2], 25)
    assert widths[1::2].sum() == pytest.approx(5000)


@pytest.mark.slow
def test_other_calendars_and_empty_series_are_drawn(ax):
    time = xr.date_range("0800", periods=300, calendar="noleap", use_cftime=True)
    result = (walk(300, time=time) * np.nan).hurst.scaling(window=50, full=True)
    (mesh,) = xhurst.plot.scaling(result)
    ax.figure.canvas.draw()
    assert mesh.get_array().mask.all()
    assert mesh.get_clim() == (0, 1)
    assert any("0800" in label.get_text() for label in ax.get_xticklabels())
