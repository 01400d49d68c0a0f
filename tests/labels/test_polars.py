"""Polars goes in and comes out of every call, with the numbers that pandas gets."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import xhurst
from tests.analysis.daily import said
from tests.support import walk

N = 400
DAYS = pd.bdate_range("2020-01-01", periods=N, name="date")
VALUES = walk(N, series=2).values.copy()
VALUES[0, 50] = np.nan
PANDAS = pd.DataFrame({"a": VALUES[0], "b": VALUES[1]}, DAYS)
POLARS = pl.DataFrame(
    {"date": DAYS.to_numpy().astype("M8[D]"), "a": VALUES[0], "b": VALUES[1], "note": "x"},
    nan_to_null=True,
)
ALONG_ROWS = {
    "local": lambda x: xhurst.local(x, window=41, full=True),
    "integrated": lambda x: xhurst.integrated(x, full=True),
    "scaling": lambda x: xhurst.scaling(x, scales=[1, 3], full=True),
    "scaling map": lambda x: xhurst.scaling(x, scales=[1, 3], window=101, step=7, full=True),
    "stream": lambda x: xhurst.Stream(window=41, freq="B").update(x),
}
PER_SERIES = {
    "overall": lambda x: xhurst.overall(x, full=True),
    "constancy": xhurst.constancy_test,
    "goodness": lambda x: xhurst.goodness_of_fit(x, "linear"),
    "changes": xhurst.changes,
    "dfa": xhurst.dfa,
    "moments": lambda x: xhurst.dfa(x, q=[4, 2]),
    "rescaled range": xhurst.rescaled_range,
}


def assert_same_values(column, expected):
    expected = pd.Series(np.ravel(expected))
    values = pd.Series(np.ravel(column.to_list())).astype(expected.dtype)
    pd.testing.assert_series_equal(values, expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ALONG_ROWS)
def test_fields_with_rows_are_columns(name):
    call = ALONG_ROWS[name]
    one, both, expected = call(POLARS["a"]), call(POLARS), call(PANDAS)
    for field, key in expected:
        assert_same_values(both[f"{key}_{field}"], expected[field, key])
        assert_same_values(one[field], expected[field, "a"])
    for level in expected.index.names:
        assert_same_values(both[level], expected.index.get_level_values(level))
    assert both.attrs == call(PANDAS.reset_index()).attrs


@pytest.mark.slow
@pytest.mark.parametrize("name", PER_SERIES)
def test_each_series_has_a_row(name):
    call = PER_SERIES[name]
    one, both = call(POLARS["b"]), call(POLARS)
    assert both["column"].to_list() == ["a", "b"]
    for field, expected in call(PANDAS.b).items():
        assert_same_values(both[field][1:], expected)
    for field, expected in call(PANDAS.b.reset_index(drop=True)).items():
        assert_same_values(one[field], expected)


def test_lists_come_with_their_labels():
    curve = xhurst.dfa(POLARS["b"]).select("scale", "fluctuation").explode("scale", "fluctuation")
    assert dict(curve.rows()) == xhurst.dfa(PANDAS.b).fluctuation.to_dict()


@pytest.mark.slow
def test_single_results_have_the_simplest_shape():
    H = xhurst.local(POLARS["a"], window=41)
    assert (type(H), H.name, H.is_nan().any(), H[50]) == (pl.Series, "H", False, None)
    assert_same_values(H, xhurst.local(PANDAS.a, window=41))
    assert xhurst.local(POLARS, window=41).columns == ["date", "a", "b"]
    assert xhurst.overall(POLARS["a"]) == xhurst.overall(PANDAS.a)
    assert dict(xhurst.overall(POLARS).rows()) == xhurst.overall(PANDAS).to_dict()
    for options in {"pool": "columns"}, {"method": "auto", "borrow": True}:
        H = xhurst.overall(POLARS, **options)
        assert_same_values(
            pl.Series([H]) if np.isscalar(H) else H["H"], xhurst.overall(PANDAS, **options)
        )
    assert xhurst.select_window(POLARS) == xhurst.select_window(PANDAS)


def test_a_wide_table_keeps_its_names():
    wide = pl.DataFrame(walk(N, series=40).values.T)
    assert xhurst.local(wide, window=41).columns == wide.columns
    assert xhurst.overall(wide)["H"][39] == pytest.approx(xhurst.overall(wide["column_39"]))


@pytest.mark.slow
def test_dates_give_the_order_and_the_change_point_its_type():
    expected = xhurst.local(POLARS, window="56D", side="past")
    assert xhurst.local(POLARS.reverse(), window="56D", side="past").reverse().equals(expected)
    zoned = pl.col("date").cast(pl.Datetime("us")).dt.replace_time_zone("Asia/Tokyo")
    day = xhurst.constancy_test(PANDAS.a).change_point.date()
    assert xhurst.constancy_test(POLARS)["change_point"][0] == day
    point = xhurst.constancy_test(POLARS.with_columns(zoned))["change_point"]
    assert (point.dtype.time_zone, point[0].date()) == ("Asia/Tokyo", day)


@pytest.mark.parametrize("dtype", [pl.Int16, pl.Int64, pl.Float32, pl.Decimal(9, 1)])
def test_nulls_of_any_type_are_missing(dtype):
    x = (POLARS["a"] * 100).round()
    H = xhurst.local(x.cast(dtype), window=41)
    assert H.dtype == (pl.Float32 if dtype == pl.Float32 else pl.Float64)
    np.testing.assert_allclose(H, xhurst.local(x.to_numpy(), window=41), 1e-6)


def test_columns_of_other_types_are_left_out():
    others = {"list": [1], "struct": {"k": 1}, "clock": datetime.time(9), "bytes": b"x"}
    table = POLARS.hstack(pl.DataFrame({name: [value] * N for name, value in others.items()}))
    table = table.with_columns(pl.col("note").cast(pl.Categorical))
    assert xhurst.overall(table).equals(xhurst.overall(POLARS))


@pytest.mark.parametrize("call", [xhurst.despike, lambda x: xhurst.anomalies(x, periods=[5])])
def test_cleaned_data_is_like_the_input(call):
    before, cleaned = POLARS.clone(), call(POLARS)
    assert POLARS.equals(before)
    assert cleaned.schema == POLARS.schema
    assert cleaned.drop("a", "b").equals(POLARS.drop("a", "b"))
    assert_same_values(cleaned["a"], call(PANDAS).a)
    assert call(POLARS["a"]).equals(call(POLARS.select("a"))["a"], check_names=True)


@pytest.mark.slow
def test_local_serves_in_an_expression_over_tickers():
    long = POLARS.unpivot(["a", "b"], index="date", variable_name="ticker").sort("date", "ticker")
    H = pl.col("value").map_batches(lambda x: xhurst.local(x, window=41), return_dtype=pl.Float64)
    result = long.lazy().select(H.over("ticker")).collect()
    assert_same_values(result["value"], xhurst.local(PANDAS, window=41))
    advice = "pivot(['ticker'], index='date', values=...)"
    assert advice in said(xhurst.overall, long)
    wide = long.pivot(["ticker"], index="date", values="value")
    assert xhurst.overall(wide).equals(xhurst.overall(POLARS))


@pytest.mark.slow
def test_a_stream_takes_row_after_row():
    stream, table = xhurst.Stream(window=41, freq="B"), POLARS[:60]
    live = pl.concat([stream.update(table[:57]), *map(stream.update, table[57:].iter_slices(1))])
    np.testing.assert_allclose(live["b_H"], xhurst.local(table, window=41, side="past")["b"])
    with pytest.raises(ValueError, match="replayed"):
        stream.update(table[-1:])


def test_pvalues_and_curves():
    p = pl.DataFrame({"p": [0.01, 0.04, None, 0.6]})
    for adjusted in xhurst.adjust_pvalues(p["p"]), xhurst.adjust_pvalues(p)["p"]:
        assert (adjusted.name, adjusted.round(9).to_list()) == ("p", [0.03, 0.06, None, 0.6])
    curve = np.linspace(0.2, 0.9, N)
    expected = xhurst.goodness_of_fit(PANDAS.b, pd.Series(curve, DAYS)).statistic
    assert xhurst.goodness_of_fit(POLARS, pl.Series(curve))["statistic"][1] == expected


@pytest.mark.parametrize(
    ("data", "dim", "message"),
    [
        (POLARS.lazy(), None, r"collect\(\) first"),
        (POLARS.select("a", "b"), "columns", "transpose"),
        (POLARS["note"], None, "'note' are not real numbers"),
        (POLARS[:0], None, "0 samples"),
    ],
)
def test_what_cannot_be_read_is_refused(data, dim, message):
    with pytest.raises((TypeError, ValueError), match=message):
        xhurst.local(data, dim)


def drawn(plot, result):
    plot(result, ax=(ax := Figure().subplots()))
    return [line.get_xydata() for line in ax.lines] or [ax.collections[0].get_array()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plot"),
    {
        "local": xhurst.plot.local,
        "integrated": xhurst.plot.integrated,
        "scaling": xhurst.plot.scaling,
        "scaling map": xhurst.plot.scaling,
        "constancy": xhurst.plot.constancy,
        "changes": xhurst.plot.changes,
        "dfa": xhurst.plot.fluctuation,
    }.items(),
)
def test_results_are_drawn_as_in_pandas(name, plot):
    call = (ALONG_ROWS | PER_SERIES)[name]
    for data, same in (POLARS.select("date", "b"), PANDAS.b), (POLARS["b"], pd.Series(VALUES[1])):
        np.testing.assert_equal(drawn(plot, call(data)), drawn(plot, call(same)))


def test_a_column_of_a_result_is_drawn():
    H, expected = xhurst.local(POLARS, window=41), xhurst.local(PANDAS.b, window=41)
    np.testing.assert_equal(
        *(drawn(xhurst.plot.local, x) for x in (H.select("date", "b"), expected))
    )


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "panels"), [(["b"], 4), (["a", "b"], 2)])
def test_an_overview_is_as_in_pandas(columns, panels):
    figures = [
        xhurst.plot.overview(data, ax=Figure().subplots(panels))
        for data in (POLARS.select("date", *columns), PANDAS[columns])
    ]
    np.testing.assert_equal(*([x.get_xydata() for ax in f.axes for x in ax.lines] for f in figures))


@pytest.mark.slow
def test_polars_is_never_imported_first_and_needs_no_pyarrow():
    program = """
import sys
sys.modules["pyarrow"] = None
import datetime, xhurst
x = xhurst.simulate.fbm(300, 0.5, seed=0).values
xhurst.local(x)
assert "polars" not in sys.modules
import polars as pl
days = pl.date_range(datetime.date(2020, 1, 1), datetime.date(2020, 12, 31), eager=True)[: len(x)]
table = pl.DataFrame({"date": days, "x": x, "note": "n"})
assert xhurst.local(table)["x"].count() and xhurst.constancy_test(table)["column"][0] == "x"
"""
    subprocess.run([sys.executable, "-c", program], check=True)
