"""Numbers left as text, and flat tables of several series: each remedy is run as it is given."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import xhurst
from tests.analysis.daily import heard, said
from tests.support import walk

N = 240
DAYS = pd.bdate_range("2020-01-01", periods=N, name="date")
VALUES = (walk(N).values * 300).round(2)
EUROPEAN = str.maketrans(",.", ".,")
SPELLINGS = {
    "percent": "{:.2f}%".format,
    "dollars": "${:,.2f}".format,
    "accounts": lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
    "euros": lambda x: f"{x:,.2f} €".translate(EUROPEAN),
    "francs": lambda x: f"{x:,.2f}".replace(",", "'"),
    "typeset": lambda x: f"{x:,.2f}".replace(",", "\N{NO-BREAK SPACE}").replace("-", "−"),
    "thousands": lambda x: f"{x / 1000:.5f}K" if abs(x) >= 1000 else f"{x:.2f}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_remedy_for_text_gives_the_numbers(spelling):
    # One rare value has other marks than the rest, in a row that a sample would skip.
    values = np.r_[VALUES[0], -123456.5, np.tile(abs(VALUES) % 900, 3)]
    column = pd.Series(values, name="close").map(SPELLINGS[spelling])
    column[5], column[7], values[[5, 7]] = "n/a", None, np.nan
    texts = [said(xhurst.overall, column.to_frame().assign(x=walk(len(values)).values))]
    for form in column, column.to_frame(), column.astype(object).to_xarray():
        with pytest.raises((TypeError, ValueError), match="'close'") as caught:
            xhurst.overall(form)
        texts.append(str(caught.value))
    for text in texts:
        assert "thousands=" not in text
        remedy = re.search(r'pandas\.to_numeric.*"coerce"\)', text)[0]
        np.testing.assert_allclose(eval(remedy, {"pandas": pd, "column": column}), values, 0, 0.006)


def test_a_reader_is_named_where_it_can_read_the_numbers():
    file = pd.Series(VALUES + 5000, name="close").map("{:,.2f}".format).to_csv(index=False)
    with pytest.raises(ValueError, match="thousands="):
        xhurst.overall(pd.read_csv(io.StringIO(file)))
    H = xhurst.overall(pd.read_csv(io.StringIO(file), thousands=",")).close
    assert H == pytest.approx(xhurst.overall(VALUES))


def panel(time=DAYS, keys="ABC", name="ticker"):
    keys = pd.Index(list(keys), name=name)
    return pd.DataFrame(walk(N, series=len(keys)).values.T, time, keys)


def flat(wide):
    return wide.stack().dropna().rename("x").reset_index()


FRAMES = panel(pd.RangeIndex(N, name="frame"), range(3), "particle")
FLAT = {
    "by date": lambda: flat(panel()),
    "by ticker": lambda: flat(panel()).sort_values(["ticker", "date"]),
    "shuffled": lambda: flat(panel()).sample(frac=1, random_state=0),
    "text dates": lambda: flat(panel(DAYS.strftime("%Y-%m-%d").rename("day"))),
    "numbered": lambda: flat(panel(keys=[10107, 14593, 93436], name="permno")),
    "categories": lambda: flat(panel()).astype({"ticker": "category"}),
    "with a sector": lambda: flat(panel()).assign(sector=lambda t: t.ticker.replace("B", "A")),
    "particles": lambda: flat(FRAMES),
    "by particle": lambda: flat(FRAMES).sort_values(["particle", "frame"]),
    "seconds": lambda: flat(panel(pd.Index(np.arange(N) / 4, name="time"), name="sensor")),
}


def mended(table, text):
    """Follow the advice, and return the data and the options."""
    dim = re.search(r"dim='(\w+)'", text)
    steps = re.search(r"set_index\(.*?\)(\.unstack\(.*?\))?", text)[0]
    return eval(f"table.{steps}", {"table": table}), {"dim": dim[1]} if dim else {}


@pytest.mark.slow
@pytest.mark.parametrize("form", FLAT)
def test_a_flat_table_is_told_how_to_part_its_series(form):
    table, expected = FLAT[form](), xhurst.overall(panel())
    plain = table.astype({name: object for name in table if table[name].dtype.kind == "O"})
    for data in table, plain.reset_index(drop=True).to_xarray():
        text = said(xhurst.overall, data)
        assert f"told apart by {table.columns[1]!r}," in text
        assert text.count(":") == 1 + (data is not table), "no other advice"
        data, options = mended(data, text)
        H, text = heard(xhurst.overall, data, **options)
        assert not text
        np.testing.assert_allclose(H.x, expected)


@pytest.mark.parametrize("call", [xhurst.despike, xhurst.dfa, xhurst.select_window])
def test_other_calls_say_the_same_of_a_flat_table(call):
    assert said(call, flat(panel())) == said(xhurst.overall, flat(panel()))


@pytest.mark.slow
def test_an_index_of_dates_that_repeat_is_told_the_column_too():
    table = flat(panel()).set_index("date")
    with pytest.raises(ValueError, match="'ticker'") as caught:
        xhurst.overall(table)
    for text in str(caught.value), said(xhurst.overall, table, gaps="ignore"):
        H = xhurst.overall(mended(table, text)[0])
        np.testing.assert_allclose(H.x, xhurst.overall(panel()))


def test_a_series_may_take_two_columns_and_so_may_a_date():
    table = flat(panel(keys=range(4), name="cell"))
    grid = table.assign(lat=table.cell // 2 * 2.5, lon=table.pop("cell") % 2 * 2.5)
    assert "set_index(['date', 'lat', 'lon'])" in said(xhurst.overall, grid)
    table = flat(panel(pd.date_range("2000", periods=N, freq="MS", name="date"), name="station"))
    dates = table.pop("date").dt
    text = said(xhurst.overall, table.assign(year=dates.year, month=dates.month))
    assert "join 'year', 'month' into" in text
    assert "set_index(['date', 'station'])" in text


@pytest.mark.slow
def test_one_series_with_categories_is_no_flat_table():
    rng, hours = np.random.default_rng(0), pd.date_range("2020", periods=N, freq="h")
    one = pd.DataFrame({"x": VALUES, "weekday": DAYS.day_name(), "ok": rng.choice(list("ABC"), N)})
    ticks = pd.to_datetime(np.sort(rng.integers(0, N, N)), unit="s")
    for table in (
        one,
        one.set_index(DAYS),
        one.assign(date=DAYS, ticker="A"),
        one.assign(date=DAYS[:1].repeat(N)),
        one.assign(year=np.arange(N) // 12, month=np.arange(N) % 12),
        one.assign(date=hours.normalize(), hour=hours.hour),
        one.assign(date=hours.normalize(), time=hours.strftime("%H:%M")),
        one.assign(time=ticks, side=rng.choice(["buy", "sell"], N), size=rng.integers(1, 25, N)),
        one.assign(date=DAYS[: N // 2].repeat(2), notes=[[i] for i in range(N)]),
    ):
        assert "told apart" not in said(xhurst.overall, table)


def test_messages_about_a_long_table_name_its_series():
    steps = panel(keys="ABCD").diff()
    steps.iloc[:20, 2] = steps.iloc[:40, 3] = np.nan
    text = said(xhurst.overall, steps.stack().dropna().rename("close"), kind="price")
    assert text.startswith("In 'close' of 'A', 'B', 'close' of 'C', 'close' of 'D', ")
