import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pint
import pytest

import xhurst
from tests.support import quiet, walk

CALLS = {
    "dfa": xhurst.dfa,
    "one q": lambda x: xhurst.dfa(x, q=[3]),
    "several q": lambda x: xhurst.dfa(x, q=[-2, 0, 2]),
    "range": xhurst.rescaled_range,
}


@pytest.fixture(autouse=True)
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_each_q_has_its_points_and_its_line_of_least_squares(ax):
    result = walk(2000).hurst.dfa(q=[-2, 2])
    artists = xhurst.plot.fluctuation(result, ms=3)
    for points, fit, q in zip(artists[::2], artists[1::2], result.q, strict=True):
        x, y = np.log(points.get_xydata().T)
        np.testing.assert_allclose(np.exp(y), result.fluctuation.sel(q=q))
        np.testing.assert_allclose(np.log(fit.get_ydata()), np.polyval(np.polyfit(x, y, 1), x))
        assert f"α = {result.alpha.sel(q=q):.3f} from 10 to 422" in fit.get_label()
    assert ax.get_xscale() == ax.get_yscale() == "log"


@pytest.mark.slow
def test_the_corrected_fit_bends_as_white_noise_does():
    x, misses = walk(200_000), []
    for corrected in True, False:
        result = x.hurst.rescaled_range(scales=[4, 8, 16, 64, 256], corrected=corrected)
        points, fit = xhurst.plot.fluctuation(result)
        misses.append(abs(np.log(points.get_ydata() / fit.get_ydata())).max())
    assert misses[0] < min(0.02, misses[1] / 2)


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_container_is_drawn_alike(call):
    x = walk(400, time=pd.date_range("2020", periods=400)).rename("x")
    series, expected = x.to_series(), xhurst.plot.fluctuation(call(x))
    forms = x.to_dataset(), x.expand_dims(site=1).chunk(), x.copy(data=pint.Quantity(x.values, "m"))
    for form in *forms, series, series.to_frame(), pd.concat({"A": series}):
        for line, same in zip(xhurst.plot.fluctuation(call(form)), expected, strict=True):
            np.testing.assert_allclose(line.get_xydata(), same.get_xydata())
    for form in x.expand_dims(site=2), pd.DataFrame({"a": series, "b": series}):
        with pytest.raises(ValueError, match="select one"):
            xhurst.plot.fluctuation(call(form))


@pytest.mark.slow
def test_no_fit_is_drawn_without_a_slope(ax):
    with quiet():
        for result in (walk() * 0).hurst.dfa(), walk().hurst.dfa(scales=[10]):
            assert len(xhurst.plot.fluctuation(result)) == 1
    ax.figure.canvas.draw()


def test_other_results_are_refused():
    for result in walk().hurst.scaling(full=True), walk().hurst.dfa().fluctuation:
        with pytest.raises(ValueError, match="whole result of dfa"):
            xhurst.plot.fluctuation(result)
