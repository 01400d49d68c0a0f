"""Labels that are no plain time: a table's row labels, dates as digits, and shared stamps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.analysis.daily import heard, said
from tests.support import ANALYSES, LABELS, assert_same, walk

N = 240
X = walk(N).values
DAYS = pd.bdate_range("2015", periods=N)
ROW_LABELS = {
    "falling": np.arange(N)[::-1],
    "shuffled": np.random.default_rng(0).permutation(5 * N)[:N],
    "one of a growing panel": np.cumsum(1 + np.arange(N) // 30),
    "alone at first": np.cumsum(1 + (np.arange(N) > 160)),
    "late in a panel": 1000 + np.cumsum(2 + np.arange(N) // 100),
    "concatenated": np.arange(N) % 100,
}


@pytest.mark.parametrize("labels", ROW_LABELS.values(), ids=ROW_LABELS)
def test_row_labels_leave_the_rows_in_their_order(labels):
    column = pd.Series(X, labels)
    for call in xhurst.local, xhurst.overall, xhurst.integrated, xhurst.despike:
        np.testing.assert_array_equal(call(column), call(X))
    np.testing.assert_allclose(xhurst.anomalies(column, periods=7), xhurst.anomalies(X, periods=7))
    np.testing.assert_array_equal(xhurst.local(xr.DataArray(column)), xhurst.local(X))
    row = int(xhurst.constancy_test(X).change_point)
    assert xhurst.constancy_test(column).change_point == labels[row]
    suspected = xhurst.constancy_test(column, at=labels[90])
    assert suspected.pvalue == xhurst.constancy_test(X, at=90).pvalue


def test_holes_from_dropna_stay_gaps():
    holed = pd.Series(X).drop([50, 51, 120, 200])
    assert xhurst.overall(holed) == xhurst.overall(holed.rename_axis("time"))
    assert xhurst.overall(holed) != xhurst.overall(holed.values)


@pytest.mark.parametrize("labels", [1780 + np.arange(N), 1_700_000_000 + 60 * np.arange(N)])
def test_years_or_an_epoch_are_sorted_with_a_warning_that_ends(labels):
    forwards = pd.Series(X, labels)
    expected, backwards = xhurst.local(forwards), forwards[::-1]
    H, text = heard(xhurst.local, backwards)
    assert "unnamed index" in text
    assert "unnamed index" in said(xhurst.despike, backwards)
    np.testing.assert_array_equal(H[::-1], expected)
    np.testing.assert_array_equal(xhurst.local(backwards.rename_axis("time")), H)
    assert not said(xhurst.local, backwards.reset_index(drop=True))


def test_dates_without_hyphens_in_a_text_column_are_the_time():
    table = pd.DataFrame({"day": DAYS.strftime("%Y%m%d"), "x": X})[::-1].reset_index(drop=True)
    for data in table, table.to_xarray(), table.assign(date=DAYS[::-1]).astype({"day": object}):
        H, _ = heard(xhurst.local, data)
        np.testing.assert_array_equal(H.x[::-1], xhurst.local(X))


@pytest.mark.parametrize(
    ("freq", "written_as"), [("B", "%Y%m%d"), ("MS", "%Y%m"), ("10min", "%Y%m%d%H%M")]
)
def test_dates_as_integers_are_said_to_need_parsing(freq, written_as):
    numbers = pd.date_range("2015", periods=N, freq=freq).strftime(written_as).astype(int)
    remedy, table = f'format="{written_as}"', pd.DataFrame({"stamp": numbers, "x": X})[::-1]
    for data in pd.Series(X, numbers), table, table.to_xarray(), walk(N, time=numbers).chunk():
        assert remedy in said(xhurst.local, data)
    assert remedy in said(xhurst.anomalies, pd.Series(X, numbers), periods=[])
    parsed = table.assign(stamp=pd.to_datetime(table.stamp.astype(str), format=written_as))
    np.testing.assert_array_equal(xhurst.local(parsed).x[::-1], xhurst.local(X))


def test_a_count_is_not_taken_for_dates():
    assert not said(xhurst.local, walk(N, time=np.delete(20150101 + np.arange(N + 1), 99)))


SHARED = {
    "bars": pd.to_datetime(np.random.default_rng(0).exponential(3, N).cumsum().round(), unit="s"),
    "autumn": pd.date_range("2021-10-30", periods=N, freq="15min", tz="CET").tz_localize(None),
}


@pytest.mark.parametrize("time", SHARED.values(), ids=SHARED)
def test_rows_that_share_a_stamp_keep_their_order(name, time):
    assert time.has_duplicates
    found = ANALYSES[name](walk(N, time=time), gaps="ignore")
    assert_same(found, ANALYSES[name](walk(N)), skip=LABELS)


@pytest.mark.parametrize("time", SHARED.values(), ids=SHARED)
def test_shared_stamps_newest_first_shuffled_and_in_a_stream(time):
    x = pd.Series(X, time)
    np.testing.assert_array_equal(xhurst.local(x[::-1], gaps="ignore")[::-1], xhurst.local(X))
    streamed = xhurst.Stream(window=50, gaps="ignore").update(x).H
    np.testing.assert_allclose(streamed, xhurst.local(X, window=50, side="past"))
    with pytest.raises(ValueError, match="repeated stamp"):
        xhurst.local(x.sample(frac=1, random_state=0), gaps="ignore")
    with pytest.raises(ValueError, match='gaps="ignore"'):
        xhurst.local(x)


@pytest.mark.parametrize("time", SHARED.values(), ids=SHARED)
def test_shared_stamps_in_a_long_table(time):
    x = pd.Series(X, time)
    H, _ = heard(xhurst.local, pd.concat({"a": x[::-1], "b": x[50:], "c": x[:3]}), gaps="ignore")
    np.testing.assert_array_equal(H["a"][::-1], xhurst.local(X))
    np.testing.assert_array_equal(H["b"], xhurst.local(X[50:]))


def test_bars_that_share_a_stamp_can_be_cleaned():
    bars = pd.Series(X + 99 * (np.arange(N) == 100), SHARED["bars"])
    np.testing.assert_array_equal(xhurst.despike(bars), xhurst.despike(bars.values))
    seconds = bars.index.astype("M8[s]").asi8
    line = np.polyval(np.polyfit(seconds, bars, 1), seconds)
    np.testing.assert_allclose(xhurst.anomalies(bars), bars - line, atol=1e-6)
