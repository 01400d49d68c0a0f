"""pandas objects, arrays and lists, through every analysis."""

import decimal
import io

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import xhurst
from tests.support import no_compute, quiet, walk
from xhurst.labels.containers import members, rebuild

N = 240
DAYS = pd.bdate_range("2020-01-01", periods=N, name="date")
CALLS = {
    "local": lambda x, **kw: xhurst.local(x, window=41, full=True, **kw),
    "overall": lambda x, **kw: xhurst.overall(x, full=True, **kw),
    "scaling": lambda x, **kw: xhurst.scaling(x, scales=[3, 1], full=True, **kw),
    "integrated": lambda x, **kw: xhurst.integrated(x, full=True, **kw),
    "constancy": lambda x, **kw: xhurst.constancy_test(x, **kw),
    "goodness": lambda x, **kw: xhurst.goodness_of_fit(x, "linear", **kw),
}
INDEXES = {
    "range": pd.RangeIndex(N),
    "floats": pd.Index(np.arange(N) / 4, name=("a", 1)),
    "dates": DAYS,
    "newest first": DAYS[::-1],
    "zoned": DAYS.tz_localize("Asia/Tokyo").rename(None),
    "periods": pd.period_range("2001", periods=N, freq="M"),
    "durations": pd.to_timedelta(np.arange(N), "s"),
    "text": DAYS.strftime("%Y-%m-%d"),
    "date objects": pd.Index(DAYS.date),
    "arrow": pd.Index(DAYS, dtype="timestamp[us][pyarrow]"),
    "arrow dates": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "nullable": pd.Index(np.arange(N), dtype="Int64"),
    "categories": pd.CategoricalIndex(DAYS),
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def table(columns="ab", index=DAYS):
    columns = list(columns) if isinstance(columns, str) else columns
    return pd.DataFrame(walk(len(index), series=len(columns)).values.T, index, columns)


def assert_fields(result, expected):
    for name in set(expected.keys()) - {"change_point"}:
        np.testing.assert_allclose(np.asarray(result[name], float), expected[name], 1e-12, 1e-12)


@pytest.mark.parametrize("analysis", ["local", "scaling", "constancy"])
@pytest.mark.parametrize("name", INDEXES)
def test_a_series_is_answered_on_its_own_index(analysis, name):
    call = CALLS[analysis]
    index, rows = INDEXES[name], np.s_[:: -1 if name == "newest first" else 1]
    result, expected = call(pd.Series(walk().values[rows], index)), call(walk())
    assert isinstance(result, pd.DataFrame if expected.dims else pd.Series)
    assert list(result.keys()) == list(expected)
    assert_fields(result, expected.isel(time=rows, missing_dims="ignore"))
    if "time" in expected.dims:
        pd.testing.assert_index_equal(result.index, index)
    if "change_point" in expected:
        assert result.change_point == index[rows][int(expected.change_point)]
        assert result.flag & 1 == 0


def test_a_column_takes_the_estimate_of_another():
    frame = np.exp(table(["Close", "Open"]) / 100)
    frame["H"] = xhurst.local(frame.Close, kind="price")
    np.testing.assert_array_equal(frame.H, frame.Close.to_xarray().hurst.local(kind="price"))


def test_single_results_have_the_simplest_shape():
    frame = table()
    assert isinstance(xhurst.overall(frame.a), float)
    by_column = pd.Series({name: xhurst.overall(frame[name]) for name in frame}, name="H")
    pd.testing.assert_series_equal(xhurst.overall(frame), by_column)
    by_scale = xhurst.scaling(frame, scales=[1, 4])
    assert (by_scale.index.name, list(by_scale.index)) == ("scale", [1, 4])
    pd.testing.assert_series_equal(by_scale.b.rename("H"), xhurst.scaling(frame.b, scales=[1, 4]))
    H = xhurst.local(frame, window="28D", step=7)
    pd.testing.assert_frame_equal(H, xhurst.local(frame, window=20)[::7], check_freq=False)
    assert H.attrs["window"] == 20
    assert xhurst.select_window(frame) == frame.to_xarray().hurst.select_window()


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index([3, 0, 1]),
        pd.Index(["a", "a", "H"]),
        pd.Index(["date", "scale", None], dtype=object),
        pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]], names=["field", "ticker"]),
        pd.RangeIndex(40),
    ],
    ids=["numbers", "repeated", "reserved", "levels", "wide"],
)
def test_each_column_gets_what_it_would_alone(call, columns):
    frame = table(columns)
    frame.isetitem(1, frame.iloc[:, 1].astype(np.float32))
    result = call(frame)
    for place in 0, 1, -1:
        for name, expected in call(frame.iloc[:, place]).items():
            field = result[name]
            pd.testing.assert_index_equal(field.axes[-1], columns, exact=False)
            own = field.iloc[place] if field.ndim == 1 else field.iloc[:, place]
            if name == "change_point":
                assert own == expected
            else:
                np.testing.assert_allclose(own, expected, rtol=1e-6)


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize(
    "dtype",
    ["Int64", "Float64", "Float32", "int64[pyarrow]", "float[pyarrow]", "Sparse[float]", object],
)
def test_missing_values_of_any_type_are_missing(dtype, copies):
    plain = (table("a").a * 100).round().mask(np.arange(N) == 50)
    typed = plain.astype("Int64").astype(dtype) if dtype is object else plain.astype(dtype)
    H = xhurst.local(pd.concat([typed] * copies, axis=1), window=41).iloc[:, -1]
    np.testing.assert_allclose(H, xhurst.local(plain, window=41), rtol=1e-6)
    assert H.dtype == (np.float32 if dtype in ("Float32", "float[pyarrow]") else np.float64)


def test_decimals_are_numbers():
    plain = table("a").a.round(2)
    exact = pd.Series([decimal.Decimal(f"{v:.2f}") for v in plain], DAYS)
    for form in exact, exact.astype(pd.ArrowDtype(pa.decimal128(9, 2))):
        assert xhurst.overall(form) == pytest.approx(xhurst.overall(plain))


@pytest.mark.slow
def test_time_may_run_along_the_columns():
    frame = table()
    for dim in None, 1, "columns", "date":
        H = xhurst.local(frame.T, dim, window=41)
        pd.testing.assert_frame_equal(H, xhurst.local(frame, window=41).T)
        pd.testing.assert_series_equal(xhurst.overall(frame.T, dim), xhurst.overall(frame))


def tickers():
    """Two on one calendar, a late listing, and one that also trades at weekends."""
    calendars = {"A": DAYS, "B": DAYS, "C": DAYS[90:], "D": pd.date_range("2020", periods=N)}
    return {
        name: pd.Series(walk(len(days), seed).values, days.rename("date"), name="x")
        for seed, (name, days) in enumerate(calendars.items())
    }


LONG = {
    "ticker first": lambda long: long,
    "date first": lambda long: long.swaplevel().sort_index(),
    "shuffled": lambda long: long.sample(frac=1, random_state=0),
    "unnamed": lambda long: long.rename_axis([None, None]),
}


@pytest.mark.parametrize(
    ("analysis", "form"), [*zip(CALLS, [*LONG] * 2, strict=False), ("local", "shuffled")]
)
def test_each_ticker_of_a_long_table_gets_what_it_would_alone(analysis, form):
    call = CALLS[analysis]
    long = LONG[form](pd.concat(tickers(), names=["ticker"]))
    result = call(long)
    if along_time := len(result) == len(long):
        pd.testing.assert_index_equal(result.index, long.index)
        result = (result.swaplevel() if form == "date first" else result).sort_index()
    for name, series in tickers().items():
        expected = call(series)
        assert_fields(result.loc[name], expected)
        assert along_time or result.loc[name].get("change_point") == expected.get("change_point")


@pytest.mark.slow
def test_a_long_frame_has_a_row_for_each_series():
    long = pd.concat(tickers(), names=["ticker"]).to_frame().assign(y=lambda t: -t.x, note="n")
    expected = pd.Series({name: xhurst.overall(x) for name, x in tickers().items()})
    by_column = long.reset_index("date")
    for form in long, by_column, pd.concat({"NYSE": long}, names=["market"]):
        H = xhurst.overall(form)
        assert list(H) == ["x", "y"]
        np.testing.assert_allclose(H.y, expected)
    assert list(H.index.names) == ["market", "ticker"]
    thinned = xhurst.local(long, window=41, step=7).x
    pd.testing.assert_series_equal(thinned, xhurst.local(long, window=41).x[thinned.index])
    assert len(thinned["A"]) == len(DAYS[::7])


def test_a_very_short_ticker_stops_no_other():
    each = tickers()
    each |= {"E": each["A"][:3], "F": each["D"][2:6]}
    with quiet():
        H, scales = xhurst.local(pd.concat(each), window=41), xhurst.scaling(pd.concat(each))
    assert H[["E", "F"]].isna().sum() == 7
    np.testing.assert_allclose(H["A"], xhurst.local(each["A"], window=41))
    assert list(scales["A"].index) == [1, 2, 4]


@pytest.mark.parametrize(
    ("data", "dim", "error", "message"),
    [
        (
            lambda: table().iloc[[0, *range(N)]],
            None,
            ValueError,
            "repeated stamp, first 2020-01-01",
        ),
        (lambda: table().stack().iloc[[1, *range(N)]], None, ValueError, "'b' has a repeated"),
        (lambda: table(range(9), range(N)).stack(), None, ValueError, "none could be time.*dim="),
        (lambda: table(), "day", ValueError, r"dim='day'.*'date'"),
        (lambda: table(), 250, ValueError, "window=250"),
        (lambda: table().a, "30D", ValueError, "window='30D'"),
        (lambda: walk(), 250, ValueError, "window=250"),
        (lambda: walk().values, 250, ValueError, "window=250"),
        (lambda: table()[[]], None, ValueError, "Nothing to analyse"),
        (lambda: table()[:0], None, ValueError, "0 samples"),
        (lambda: table().stack()[:0], None, ValueError, "0 samples"),
        (lambda: table().a.astype(str), None, TypeError, "'a'.*thousands="),
        (lambda: table().astype(str), None, ValueError, "'a', 'b' are text.*decimal="),
        (lambda: table().values, None, ValueError, "dim=0"),
        (lambda: [[1.0] * 9, [1.0] * 8], None, ValueError, "differ in length"),
        (lambda: 250, None, TypeError, "not int: give the series first"),
        (lambda: pa.table(table()), None, TypeError, r"pyarrow\.Table.*to_pandas\(\)"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_remedy(data, dim, error, message):
    with pytest.raises(error, match=message):
        xhurst.local(data(), dim)


@pytest.mark.parametrize("spelling", ["{:,.2f}", "${:,.0f}", "{:.1f} %", "comma", "placeholder"])
def test_numbers_read_as_text_are_named(spelling):
    frame = table(["level", "x"]).assign(station=[f"{i:05}" for i in range(N)], name="north")
    words = (frame.level * 10 + 2000).map(spelling.format if "{" in spelling else str)
    words = words.str.replace(".", ",") if spelling == "comma" else words
    frame["level"] = words.mask((np.arange(N) == 9) & (spelling == "placeholder"), "-")
    read = pd.read_csv(io.StringIO(frame.to_csv()), index_col=0, dtype={"station": str})
    for form in read, read.to_xarray(), read.astype({"level": object}).to_xarray().chunk():
        with pytest.warns(xhurst.HurstWarning, match="in 'level' are text, and left out"):
            assert list(xhurst.overall(form).keys()) == ["x"]


@pytest.mark.slow
def test_arrays_and_lists_are_answered_in_xarray(call):
    x = walk(series=3)
    expected = call(x).rename(series="dim_0")
    for form in x.values, x.values.tolist(), np.ma.masked_invalid(x.values):
        xr.testing.assert_identical(call(form), expected)
    for dim in 0, -2:
        result = call(x.values.T, dim=dim).rename(dim_1="dim_0").transpose("dim_0", ...)
        xr.testing.assert_allclose(result, expected)
    with no_compute():
        lazy = call(da.from_array(x.values, 70))
    xr.testing.assert_allclose(lazy, expected)


def test_an_array_shaped_like_a_table_gives_a_warning():
    with pytest.warns(xhurst.HurstWarning, match="240 series of 20 samples: pass dim=0"):
        xhurst.overall(table(range(20)).values)


@pytest.mark.slow
def test_fields_with_dimensions_of_their_own_keep_their_shapes():
    def analyse(data):
        found = members(data, None)

        def fields(i):
            mean = found[i].data.mean(found[i].dim)
            grid = xr.DataArray([[1, 2, 3], [4, 5, 6]], {"q": [2, 4], "scale": [8, 16, 32]})
            return xr.Dataset(
                {"mean": mean, "by": mean * xr.DataArray([1, 2], dims="regime")}
            ).assign(grid=mean * grid)

        return rebuild(data, found, fields)

    frame = table()
    one, both, long = analyse(frame.b), analyse(frame), analyse(frame.stack())
    mean = pytest.approx(frame.b.mean())
    assert one["mean"] == both["mean"].b == mean
    assert long["mean"].b == mean
    assert one.by[1] / 2 == both.by.b[1] / 2 == mean
    assert long.grid["b", 4, 16] / 5 == mean
    assert list(both.grid.index.names) == ["q", "scale"]


def test_data_like_the_input_keeps_its_name_and_dates():
    def doubled(data):
        found = members(data, None)
        return rebuild(data, found, lambda i: 2 * found[i].data)

    frame = table(["H", "b"])
    pd.testing.assert_series_equal(doubled(frame.b), 2 * frame.b)
    pd.testing.assert_frame_equal(doubled(frame.reset_index()), (2 * frame).reset_index())
    assert "date" in doubled(frame.reset_index().to_xarray()).coords


def test_pvalues_are_adjusted_in_their_container():
    frame = pd.DataFrame([[0.01, 0.2], [0.04, np.nan], [0.6, 0.03]], list("xyz"), list("ab"))
    cells = xr.DataArray(frame.values)
    for dims, own in (None, [None]), ("dim_0", [0, "index"]), ("dim_1", [-1, ["columns"]]):
        expected = pd.DataFrame(xhurst.adjust_pvalues(cells, dims), frame.index, frame.columns)
        for dim in own:
            pd.testing.assert_frame_equal(xhurst.adjust_pvalues(frame, dim), expected)
        np.testing.assert_array_equal(
            xhurst.adjust_pvalues(frame.values.tolist(), own[0]), expected
        )
    adjusted = xhurst.adjust_pvalues(frame.b.astype("Float64"))
    pd.testing.assert_series_equal(adjusted, pd.Series([0.2, np.nan, 0.06], frame.index, name="b"))
    with pytest.raises(TypeError, match=r"result\.pvalue"):
        xhurst.adjust_pvalues(xhurst.constancy_test(table()))
    with pytest.raises(ValueError, match="dim='rows'"):
        xhurst.adjust_pvalues(frame, "rows")


def test_a_curve_to_test_may_be_a_table_too():
    frame, curve = table(), pd.Series(np.linspace(0.2, 0.9, N), DAYS)
    expected = xhurst.goodness_of_fit(frame.b.to_xarray(), curve.to_xarray()).statistic.item()
    curves = pd.DataFrame({"b": curve, "a": 0.5})
    for data, null in (frame, curve), (frame, curves), (frame.stack(), curves[["a", "b"]].stack()):
        assert xhurst.goodness_of_fit(data, null).statistic["b"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="reindex_like"):
        xhurst.goodness_of_fit(frame, curve[1:])


@pytest.mark.slow
def test_columns_and_tickers_can_be_pooled():
    frame = table().rename_axis(columns="member")
    expected = walk(series=2).hurst.overall(pool="series").item()
    for data, pool in (frame, "columns"), (frame, "member"), (frame.stack(), "member"):
        assert xhurst.overall(data, pool=pool) == pytest.approx(expected)
    long = frame.stack().to_frame("x").assign(y=lambda t: -t.x).iloc[1:]
    expected = long.to_xarray().hurst.overall(pool="member").x.item()
    assert xhurst.overall(long, pool="member").y == pytest.approx(expected)
    by_member = xhurst.overall(long, pool="columns")
    pd.testing.assert_series_equal(by_member, xhurst.overall(long.x))


@pytest.mark.slow
def test_fields_of_different_shapes_print_whole():
    path = xhurst.simulate.ito_mbm(4000, lambda u: 0.3 + 0.4 * (u > 0.5), seed=1).values
    series = pd.Series(path, pd.date_range("2000", periods=4000))
    found = xhurst.changes(series, max_changes=2)
    for result in found, xhurst.changes(series.to_frame("a"), max_changes=2):
        assert "..." not in repr(result)
        assert str(found.latest[0].date()) in repr(result)
        assert f"{found.H[1]:.6f}" in repr(result)
