"""A stream's blocks in any container, and with any form of time."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same, walk
from xhurst import HurstWarning, Stream
from xhurst.stream._state import _checksum

N = 240
DAYS = pd.date_range("2020-01-01", periods=N + 9, name="Date").delete(range(95, 104))
FRAME = pd.DataFrame(walk(series=2).values.T, DAYS, ["b", "a"])
EXPECTED = walk(series=2, time=DAYS.values)[0].hurst.local(window=30, side="past")


def resumed(stream):
    return Stream.from_state(stream.state())


@pytest.mark.parametrize(
    ("form", "pick"),
    [
        (lambda f: f.b, lambda r: r.H),
        (lambda f: f, lambda r: r.H.b),
        (lambda f: f.to_period("D").rename_axis(None), lambda r: r.H.b),
        (lambda f: f.reset_index(), lambda r: r.H.b),
        (lambda f: f.stack(), lambda r: r.H[:, "b"]),
        (
            lambda f: f.reset_index().rename_axis("time").to_xarray().drop_vars("time"),
            lambda r: r.b_H,
        ),
    ],
    ids=["Series", "frame", "periods", "column", "long", "Dataset"],
)
def test_a_table_is_fed_in_blocks(form, pick):
    stream, parts = Stream(window="30D", freq="D"), []
    for rows in np.s_[:1], np.s_[1:95], np.s_[95:95], np.s_[95:]:
        if len(block := FRAME[rows]) or isinstance(form(block), pd.DataFrame):
            parts.append(pick(stream.update(form(block))))
        stream = resumed(stream)
    np.testing.assert_allclose(np.concatenate(parts), EXPECTED)


def test_the_answer_is_on_the_index_of_the_block():
    stream = Stream(window=30, freq="D")
    pd.testing.assert_index_equal(stream.update(FRAME[:200]).index, DAYS[:200])
    assert stream.update(FRAME.iloc[200]).H.b.item() == pytest.approx(EXPECTED[200])
    assert stream.update(FRAME[["a", "b"]][201:]).H.b.iloc[-1] == pytest.approx(EXPECTED[-1])
    with pytest.raises(ValueError, match="replayed"):
        stream.update(FRAME[200:].reset_index())


@pytest.mark.parametrize("form", [np.asarray, list, pd.Series])
def test_values_without_a_time_are_consecutive(form):
    stream, x = Stream(window=30), walk()
    parts = [stream.update(form(x.values[rows])).H for rows in (np.s_[:100], np.s_[100:-1])]
    parts.append(stream.update(x.values[-1]).H)
    np.testing.assert_allclose(np.concatenate(parts), x.hurst.local(window=30, side="past"))


def test_dates_beside_the_index_that_run_backwards_give_a_warning():
    block = walk().assign_coords(date=("time", DAYS.values[::-1]))
    with pytest.warns(HurstWarning, match="out of order"):
        Stream(window=30).update(block[:20])


def test_a_stream_that_began_on_its_index_stays_on_it():
    x, stream = walk(time=np.arange(N)), Stream(window=30)
    stream.update(x[:100])
    later = resumed(stream).update(x.assign_coords(date=("time", DAYS.values))[100:])
    np.testing.assert_allclose(later.H, x.hurst.local(window=30, side="past")[100:])


def test_a_change_of_rate_is_named_in_any_block():
    stream = Stream(window=30, freq="D")
    stream.update(FRAME[:20])
    with pytest.warns(HurstWarning, match="From 2020-01-24 .* by 3 d in place of 1 d"):
        stream.update(FRAME[23::3])


def since(rows, date, unit="hours", calendar="standard", first=0):
    x = walk()[rows]
    counts = (first + np.arange(x.size)) * {"hours": 1, "minutes": 60}[unit]
    attrs = {"units": f"{unit} since {date}", "calendar": calendar}
    return x.assign_coords(time=("time", counts, attrs))


@pytest.mark.parametrize(
    ("calendar", "early", "late"),
    [
        ("standard", "2020-02-27", "2020-03-01 00:00:00"),
        ("standard", "2020-02-27", "2020-03-01T01:00+01:00"),
        ("noleap", "2020-02-26", "2020-03-01"),
        ("360_day", "0001-02-28", "0001-03-01"),
        ("proleptic_gregorian", "1500-02-26", "1500-03-01"),
    ],
)
@pytest.mark.parametrize("unit", ["hours", "minutes"])
def test_the_next_block_may_count_from_another_date(calendar, early, late, unit):
    stream = Stream(window=30, freq="1h")
    stream.update(first := since(np.s_[:72], early, calendar=calendar))
    expected = Stream(window=30).update(walk()).isel(time=np.s_[72:])
    assert_same(resumed(stream).update(since(np.s_[72:], late, unit, calendar)), expected)
    assert resumed(stream).update(since(np.s_[72:], late, unit, calendar, 5)).pairs[5] < 30
    for replay in first, since(np.s_[72:], late, unit, calendar, -1):
        with pytest.raises(ValueError, match="replayed"):
            stream.update(replay)


def test_a_state_without_the_reference_date_goes_on():
    stream = Stream(window=30, freq="1h")
    stream.update(since(np.s_[:72], "2020-01-01"))
    state = stream.state()
    header = json.loads(state.header)
    header["ages"][0]["clock"] = {"kind": "numbers", "last": str(71 * 3600)}
    state.attrs["header"] = json.dumps(header)
    stream = Stream.from_state(state.assign_attrs(checksum=_checksum(state)))
    stream.update(since(np.s_[72:96], "2020-01-01", first=72))
    result = stream.update(since(np.s_[96:], "2020-01-05"))
    xr.testing.assert_equal(result.H.variable, Stream(window=30).update(walk()).H[96:].variable)
