"""The figure of H(t) names its band, and says whether H changes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import xhurst
from tests.support import quiet, walk


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("container", [lambda x: x, lambda x: x.to_pandas()])
@pytest.mark.parametrize(
    ("band", "name"),
    [
        ("pointwise", "pointwise interval"),
        ("simultaneous", "simultaneous band"),
        ("change", "change band"),
    ],
)
def test_the_legend_names_the_band(band, name, container):
    line, *_ = xhurst.plot.local(xhurst.local(container(walk()), full=True, band=band, level=0.9))
    assert f"90 % {name}" in legend(line.axes)


@pytest.mark.slow
def test_a_level_line_is_drawn_inside_the_band_if_one_fits():
    result = walk(2000).hurst.local(full=True, band="change")
    *_, level = xhurst.plot.local(result)
    first, last = level.get_ydata()
    assert result.lower.max() <= first == last <= result.upper.min()
    assert "a constant H fits" in legend(level.axes)


def test_each_time_marked_as_higher_differs_from_each_marked_as_lower():
    x = xhurst.simulate.ito_mbm(3000, lambda u: np.where(u < 0.5, 0.7, 0.3), seed=1)
    result = x.hurst.local(full=True, band="change", method="multiscale")
    _, _, higher, lower = xhurst.plot.local(result)
    assert higher.get_xdata().max() < 0.5 <= lower.get_xdata().min()
    high, low = (result.sel(time=marks.get_xdata()) for marks in (higher, lower))
    assert high.lower.min() > low.upper.max()


def test_an_empty_series_gets_no_verdict():
    with quiet():
        result = (walk() * np.nan).hurst.local(full=True, band="change")
    assert len(xhurst.plot.local(result)) == 2


@pytest.mark.slow
def test_the_overview_shows_the_change_band():
    assert {"95 % change band", "a constant H fits"} <= set(legend(walk(2000).hurst.plot().axes[2]))


def test_a_drift_is_not_drawn_as_a_step():
    with pytest.raises(ValueError, match="no change point"):
        xhurst.plot.constancy(walk().hurst.constancy_test(alternative="trend"))
