"""Series are known by their labels, may come and go, and in a long table keep their own rows."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.scenarios import missing
from tests.support import assert_same, quiet, walk
from xhurst import HurstWarning, Stream

LOCAL = ["H", "stderr", "pairs", "flag"]
N, EDGES = 400, [0, 90, 91, 150, 151, 152, 200, 290, 400]
DAYS = pd.date_range("2020", periods=N + 3, name="time").delete([60, 61, 230])


def panel(series=4, kind="path"):
    """The second series is listed late, the third is suspended, and the fourth is delisted."""
    names = pd.Index([f"s{i}" for i in range(series)], name="ticker")
    frame = pd.DataFrame(walk(N, 0, series, kind).values.T, DAYS, names)
    frame.iloc[:150, 1] = frame.iloc[150:200, 2] = frame.iloc[290:, 3] = np.nan
    return frame


def blocks(frame):
    """Yield the columns that have data in each block, in a new order every time."""
    for start, stop in pairwise(EDGES):
        yield frame[start:stop].dropna(axis=1, how="all").sample(frac=1, axis=1, random_state=start)


def feed(stream, each):
    for i, block in enumerate(each):
        stream = Stream.from_state(stream.state()) if i % 2 else stream
        with quiet():
            result = stream.update(block)
        yield result


def trailing(data, **options):
    with quiet():
        return xhurst.local(data, side="past", full=True, **options)


def assert_tables_agree(result, whole):
    expected = whole.loc[result.index]
    for name in LOCAL:
        own = expected[name] if result[name].ndim == 1 else expected[name][result[name].columns]
        np.testing.assert_allclose(result[name], own, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "multiscale"},
        {"gaps": "close"},
        pytest.param({"method": "auto", "kind": "noise"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_columns_come_and_go_in_any_order(options):
    frame = panel(kind=options.get("kind", "path"))
    whole = trailing(frame, window=80, **options)
    results = feed(Stream(window=80, freq="D", **options), blocks(frame))
    for block, result in zip(blocks(frame), results, strict=True):
        assert result.H.columns.equals(block.columns)
        assert_tables_agree(result, whole)


@pytest.mark.slow
def test_a_table_may_grow_too_wide_to_be_read_column_by_column():
    frame = panel(33).astype({"s5": np.float32})
    whole = trailing(frame, window=80)
    for result in feed(Stream(window=80, freq="D"), blocks(frame)):
        assert_tables_agree(result, whole)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", [xr.DataArray, lambda f: xr.DataArray(f).T, xr.Dataset], ids=["array", "T", "Dataset"]
)
def test_xarray_is_aligned_as_a_table_is(form):
    options = {"window": 80, "freq": "D", "alarm": 10}
    whole = next(feed(Stream(**options), [form(panel())]))
    for result in feed(Stream(**options), map(form, blocks(panel()))):
        expected = whole[list(result)].sel(result.indexes)
        assert_same(result, expected)


def test_a_grid_may_be_cut_and_turned():
    coords = {"lat": [0.0, 0.5, 1.0], "lon": [10, 20]}
    x = xr.DataArray(walk(90, series=6).values.reshape(3, 2, 90), coords, ["lat", "lon", "time"])
    stream = Stream(window=30)
    stream.update(x[:2, :, :40])
    later = x[::-1, 1:, 40:].transpose("lon", "time", "lat").assign_coords(lon=[20.0])
    whole = trailing(x.where((x.lat < 1) | (x.time >= 40)), window=30).H
    expected = whole[::-1, 1:, 40:].transpose(*later.dims)
    np.testing.assert_allclose(Stream.from_state(stream.state()).update(later).H, expected)


def test_series_with_the_same_label_are_told_apart_by_their_order():
    x, stream = walk(series=3).assign_coords(series=["a", "b", "a"]), Stream(window=30)
    stream.update(x[:, :100])
    later = stream.update(x[[1, 0, 2], 100:]).H
    np.testing.assert_allclose(later, trailing(x, window=30).H[[1, 0, 2], 100:])


def test_a_block_of_other_series_is_refused_by_name():
    frame, stream = panel(), Stream(window=30)
    stream.update(frame.iloc[:50, [0, 2]])
    with pytest.raises(ValueError, match="it has 'S0', 'S2', and the stream has 's0', 's2'"):
        stream.update(frame.iloc[50:, [0, 2]].rename(columns=str.upper))


@pytest.mark.slow
@pytest.mark.parametrize("form", [xr.DataArray, pd.DataFrame.stack], ids=["wide", "long"])
def test_a_series_that_has_left_takes_no_room(form):
    stream, sizes, x = Stream(window=30), set(), walk(600, series=2).values.T
    days = pd.date_range("2020", periods=600, name="time")
    for i in range(100, 700, 100):
        frame = pd.DataFrame(x, days, pd.Index(["index", f"s{i}"], name="ticker"))
        with quiet():
            last = stream.update(form(frame[i - 100 : i]))
        state = stream.state()
        sizes.add(state.nbytes)
        assert f"s{i}" in state.header
        assert f"s{i - 100}" not in state.header
    assert len(sizes) == 1
    H = last.H.unstack() if isinstance(last, pd.DataFrame) else last.H
    np.testing.assert_allclose(np.asarray(H)[:, 0], trailing(x[:, 0], window=30).H[500:])


def long_table(kind="path"):
    frame = panel(kind=kind)
    frame.iloc[:, 1:] = frame.iloc[:, 1:].mask(missing((3, N), 0.03, 1, 0).T)
    return frame.stack().dropna().rename("close")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "auto", "kind": "price"}, {"method": "nugget", "gaps": "ignore"}],
    ids=str,
)
def test_in_a_long_table_each_series_keeps_its_own_rows(options):
    long = long_table(options.get("kind", "path"))
    whole = trailing(long, window=80, **options)
    # These cuts fall within a day, so that some of its series come later than others.
    cuts = [0, 200, 201, 203, 441, 442, 450, 700, 1001, None]
    each = (long.iloc[start:stop] for start, stop in pairwise(cuts))
    result = pd.concat(feed(Stream(window=80, freq="D", **options), each))
    assert result.index.equals(long.index)
    assert_tables_agree(result, whole)


@pytest.mark.slow
def test_a_long_table_of_several_columns_is_closed_up_series_by_series():
    long = long_table().to_frame().assign(open=lambda f: f.close.mask(np.arange(len(f)) % 7 == 0))
    whole = trailing(long, window=40, gaps="close")
    for result in feed(Stream(window=40, gaps="close"), [long[:500], long[500:501], long[501:]]):
        assert_tables_agree(result, whole)


@pytest.mark.slow
def test_series_that_take_turns_are_not_forgotten():
    """Between two rows of a series, the table has more stamps than the stream remembers."""
    x, count = walk(24, series=20).values.T.ravel(), 20
    stamps = pd.date_range("2020", periods=len(x), freq="s", name="time")
    long = pd.Series(x, pd.MultiIndex.from_arrays([stamps, np.arange(len(x)) % count]))
    stream = Stream(window=8, segment=4)
    with quiet():
        stream.update(long.iloc[: 20 * count])
        result = pd.concat(stream.update(long.iloc[i : i + 2]) for i in range(400, len(x), 2))
    assert_tables_agree(result, trailing(long, window=8))


@pytest.mark.slow
def test_a_past_that_is_given_late_makes_no_series_absent():
    long, stream = long_table(), Stream(window=30, freq="D")
    by_ticker = long[: DAYS[279]].sort_index(level=["ticker", "time"])
    each = [
        *(by_ticker.iloc[i : i + 200] for i in range(0, len(by_ticker), 200)),
        long[DAYS[280] :],
    ]
    whole = trailing(long, window=30)
    for result in feed(stream, each):
        assert_tables_agree(result, whole)


def test_a_row_of_a_long_table_cannot_be_replayed():
    long, stream = long_table(), Stream(window=30)
    stream.update(long.iloc[:100])
    with pytest.raises(ValueError, match="replayed"):
        stream.update(long.iloc[99:110])


def test_only_a_gap_in_the_whole_of_a_long_table_raises():
    long, stream = panel()[["s0", "s2"]].stack(), Stream(window=30, freq="D", gaps="raise")
    stream.update(long.iloc[:40])
    with pytest.warns(HurstWarning, match="has a gap"):
        stream.update(long.iloc[41:60])
    with pytest.raises(ValueError, match="has a gap"):
        stream.update(long.iloc[62:80])
