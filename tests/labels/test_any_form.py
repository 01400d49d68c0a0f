"""Any time axis in any container gives the clean form's result, or a message with the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.support import walk

N = 160
STAMPS = {
    "numbers": lambda days: pd.Index((days - days[0]).days),
    "floats": lambda days: pd.Index((days - days[0]).days / 8),
    "dates": lambda days: days,
    "nanoseconds": lambda days: days.as_unit("ns"),
    "zoned": lambda days: days.tz_localize("America/New_York"),
    "periods": lambda days: days.to_period("D"),
    "hourly periods": lambda days: (days[0] + (days - days[0]) / 24).to_period("h"),
    "durations": lambda days: days - days[0],
    "text": lambda days: days.strftime("%Y-%m-%d"),
    "objects": lambda days: pd.Index(days.date),
    "arrow": lambda days: pd.Index(days, dtype="timestamp[s][pyarrow]"),
    "cftime": lambda days: xr.date_range("2001", periods=400, calendar="noleap", use_cftime=True)[
        (days - days[0]).days
    ],
}
FAULTS = {
    None: "",
    "repeated": "repeated stamp",
    "missing": "missing stamp",
    "uneven": "mostly uneven",
}


def _long(frame):
    return pd.concat({"A": frame, "B": frame.assign(x=frame.x[::-1].values)}, names=["ticker"])


def _coordinate(frame):
    return xr.DataArray(frame.x.values, {"time": ("row", frame.index)}, "row")


# From a frame of x by time to a container, and from a field of its result to that of x.
CONTAINERS = {
    "Series": (lambda f: f.x, lambda r, key: r[key]),
    "frame": (lambda f: f.assign(y=-f.x, note="a"), lambda r, key: r[key]["x"]),
    "frame with a column": (lambda f: f.reset_index(), lambda r, key: r[key]["x"]),
    "long frame": (_long, lambda r, key: r[key]["x"]["A"]),
    "long frame with a column": (
        lambda f: _long(f).reset_index("time"),
        lambda r, key: r[key]["x"]["A"],
    ),
    "DataArray": (lambda f: xr.DataArray(f.x.values, {"time": f.index}), lambda r, key: r[key]),
    "coordinate": (_coordinate, lambda r, key: r[key]),
    "chunked": (
        lambda f: _coordinate(f).copy(data=walk(N).copy(data=f.x.values).chunk(50).data),
        lambda r, key: r[key],
    ),
    "Dataset with a column": (
        lambda f: xr.Dataset({"x": ("row", f.x.values), "time": ("row", f.index)}),
        lambda r, key: r[f"x_{key}"],
    ),
    "tree": (
        lambda f: xr.DataTree.from_dict(
            {"a": _coordinate(f).swap_dims(row="time").to_dataset(name="x")}
        ),
        lambda r, key: r["a"][f"x_{key}"],
    ),
}
CALLS = {
    "H": lambda x: xhurst.local(x, window=31, side="past", full=True),
    "stderr": lambda x: xhurst.overall(x, full=True),
    "integral": lambda x: xhurst.integrated(x, full=True),
    "H_before": xhurst.constancy_test,
    "statistic": lambda x: xhurst.goodness_of_fit(x, lambda u: 0.2 + 0.6 * u),
}
ORDERS = st.sampled_from(
    [np.arange(N), np.arange(N)[::-1], np.random.default_rng(0).permutation(N)]
)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    stamps=st.sampled_from(list(STAMPS)),
    container=st.sampled_from(list(CONTAINERS)),
    key=st.sampled_from(list(CALLS)),
    order=ORDERS,
    gaps=st.dictionaries(st.integers(1, N - 1), st.integers(1, 40), max_size=3),
    fault=st.sampled_from([None, None, None, *FAULTS]),
    row=st.integers(1, N - 1),
)
def test_each_form_gives_the_clean_result_or_the_cause(
    stamps, container, key, order, gaps, fault, row
):
    steps = np.ones(N, int)
    steps[list(gaps)] += np.array(list(gaps.values()), int)
    if fault == "uneven":
        steps = np.resize([1, 2, 4, 1, 3], N)
    steps[row] *= fault != "repeated"
    counted = steps.cumsum()
    time = STAMPS[stamps](pd.Timestamp("2001") + pd.to_timedelta(counted, "D"))
    if fault == "missing":
        time = pd.Index(time, object) if stamps == "cftime" else time
        time = time.where(np.arange(N) != row)
    frame = pd.DataFrame({"x": walk(N).values}, time.rename("time")).iloc[order]
    build, pick = CONTAINERS[container]
    data = build(frame)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xhurst.HurstWarning)
        try:
            result, said = CALLS[key](data), " ".join(str(w.message) for w in caught)
        except ValueError as error:
            if not fault:
                raise
            said = str(error)
        if fault:
            assert FAULTS[fault] in said
            return
        expected = CALLS[key](walk(N, time=counted))[key].isel(time=order, missing_dims="ignore")
    assert "as they come" not in said
    np.testing.assert_allclose(np.asarray(pick(result, key), float), expected, 1e-10, 1e-10)
