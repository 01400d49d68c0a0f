import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import xhurst
from tests.support import quiet, walk

FORMS = {
    "array": lambda x: x,
    "dataset": lambda x: x.to_dataset(name="x"),
    "series": lambda x: x.to_pandas(),
    "polars": lambda x: pytest.importorskip("polars").DataFrame(
        {"time": x.time.values, "x": x.values}
    ),
}


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_scaling_has_a_line_for_each_group(form, full):
    x, (figure, ax) = walk(1500, time=pd.date_range("2001", periods=1500)), plt.subplots()
    with quiet():
        expected = x.hurst.scaling(by="time.season")
        xhurst.plot.scaling(xhurst.scaling(FORMS[form](x), by="time.season", full=full), ax=ax)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["DJF", "JJA", "MAM", "SON"]
    assert len(ax.collections) == 4 * full
    plt.close(figure)
