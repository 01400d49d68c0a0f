import cftime
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.scenarios import stepped
from tests.support import quiet, walk

PATH = stepped(3000, [0.2, 0.8, 0.4], [1000, 2000], 1, seed=0)[0]
DAYS = pd.date_range("2020", periods=3000)


@pytest.fixture(autouse=True)
def _figure():
    with quiet():
        yield
    plt.close("all")


def test_the_staircase_and_the_intervals():
    found = PATH.hurst.changes(alpha=0.001)
    stairs, _, *spans = xhurst.plot.changes(found)
    a, b = found.change_point.values[:2]
    assert list(stairs.get_xdata()) == [0, a, a, b, b, 2999]
    assert list(stairs.get_ydata()) == list(found.H.values[:3].repeat(2))
    assert [span.get_x() for span in spans] == list(found.earliest[:2])
    assert [span.get_x() + span.get_width() for span in spans] == list(found.latest[:2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.assign_coords(time=DAYS).chunk(time=1000),
        lambda x: x.assign_coords(time=DAYS - DAYS[0]),
        lambda x: x.assign_coords(time=DAYS.strftime("%Y-%m-%d")),
        lambda x: x.assign_coords(time=xr.date_range("2000", periods=3000, calendar="noleap")),
        lambda x: x.expand_dims("station").to_dataset(name="level"),
        lambda x: pd.Series(x.values),
        lambda x: pd.Series(x.values, DAYS.tz_localize("CET")),
        lambda x: pd.DataFrame({"a": x.values}, DAYS.to_period()),
    ],
)
@pytest.mark.parametrize(("path", "count"), [(PATH, 2), (walk(3000), 0)])
def test_any_form(form, path, count):
    stairs, _, *spans = xhurst.plot.changes(xhurst.changes(form(path), alpha=0.001))
    assert len(spans) == count
    assert (np.diff(stairs.get_xydata()[::2, 0]) > 0).all()
    stairs.figure.canvas.draw()


def test_nothing_to_draw_and_wrong_results():
    assert xhurst.plot.changes((PATH * np.nan).hurst.changes()) == []
    for several in walk(series=2), walk(series=2).to_pandas().T:
        with pytest.raises(ValueError, match="one"):
            xhurst.plot.changes(xhurst.changes(several))
    for other in PATH, PATH.hurst.constancy_test(), xhurst.constancy_test(PATH.to_series()):
        with pytest.raises(ValueError, match="result of changes"):
            xhurst.plot.changes(other)


@pytest.mark.parametrize("first", [1, -900])
def test_years_of_six_digits(first):
    time = [cftime.DatetimeNoLeap(first + 200 * i, 7, 1) for i in range(4000)]
    xhurst.plot.changes(walk(4000, time=time).hurst.changes())
    low, high = plt.gca().get_xlim()
    assert high - low >= 200 * 3999
