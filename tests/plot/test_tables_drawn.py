"""Results in pandas, and results on dates that are no index, are drawn as any other."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import xhurst
from tests.support import walk

DAYS = pd.bdate_range("2020", periods=240, name="date")
SERIES = pd.Series(walk().values, DAYS, name="x")
CALLS = {
    "local": lambda x: xhurst.local(x, full=True, level=0.9),
    "integrated": lambda x: xhurst.integrated(x, full=True),
    "constancy": xhurst.constancy_test,
    "scaling": xhurst.scaling,
}


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def drawn(name, result):
    ax = plt.figure().add_subplot()
    labels = [artist.get_label() for artist in getattr(xhurst.plot, name)(result, ax=ax)]
    return [line.get_xydata() for line in ax.lines], labels


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_table_is_drawn_as_its_dataset_is(name):
    lines, labels = drawn(name, CALLS[name](SERIES.to_xarray()))
    dated = SERIES.reset_index()[::-1].reset_index(drop=True).to_xarray().set_coords("date").x
    forms = SERIES.tz_localize("UTC"), SERIES.to_period("D").to_frame(), pd.concat({"A": SERIES})
    for form in *forms, dated:
        own, named = drawn(name, CALLS[name](form))
        assert named == labels
        for line, expected in zip(own, lines, strict=True):
            np.testing.assert_allclose(line, expected)


@pytest.mark.parametrize("name", CALLS)
def test_several_series_are_refused_with_the_remedy(name):
    frame = pd.DataFrame({"a": SERIES, "b": -SERIES})
    for form in frame, frame.stack():
        with pytest.raises(ValueError, match="select one first"):
            drawn(name, CALLS[name](form))


def test_a_column_of_estimates_is_drawn():
    frame = SERIES.to_frame().assign(H=xhurst.local(SERIES))
    for form in frame, frame.H:
        np.testing.assert_array_equal(drawn("local", form)[0][0][:, 1], frame.H)


@pytest.mark.slow
def test_the_overview_goes_by_a_column_of_dates():
    figures = SERIES.reset_index()[::-1].to_xarray().hurst.plot(), SERIES.to_xarray().hurst.plot()
    for one, other in zip(*(figure.axes for figure in figures), strict=True):
        np.testing.assert_allclose(one.lines[0].get_xydata(), other.lines[0].get_xydata())
