"""`by`: H for each group of times."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.distortions import simulate
from tests.support import assert_same, flagged, no_compute, quiet, walk

METHODS = ["ratio", "log", "block", "multiscale", "nugget", "auto"]
DAYS = pd.date_range("2001", periods=1500)
SEASONS = ["DJF", "JJA", "MAM", "SON"]


@pytest.fixture(autouse=True)
def _no_advice():
    with quiet():
        yield


def seasonal(years, series=1, seed=0):
    """Noise with H = 0.8 in winter, when it is also ten times as loud, and 0.4 otherwise."""
    time = pd.date_range("1970", periods=365 * years)
    rough, smooth = (
        xhurst.simulate.fgn(len(time), H, size={"series": series}, seed=seed + i).assign_coords(
            time=time
        )
        for i, H in enumerate([0.4, 0.8])
    )
    return rough.where(rough.time.dt.season != "DJF", 10 * smooth)


def ratio_by_hand(x, labels, group, scale=1):
    """From the pairs whose samples all lie in one run of the group."""
    t = np.arange(4 * scale, len(x))
    t = t[[(labels[i - 4 * scale : i + 1] == group).all() for i in t]]
    fine, coarse = (x[t] - 2 * x[t - a] + x[t - 2 * a] for a in (scale, 2 * scale))
    valid = np.isfinite(fine + coarse)
    return np.log2((coarse[valid] ** 2).sum() / (fine[valid] ** 2).sum()) / 2


def test_a_group_has_the_increments_within_its_runs():
    x = walk(1500, time=DAYS)
    x[::37] = np.nan
    labels = x.time.dt.season.values
    result = x.hurst.overall(by="time.season")
    assert result.dims == ("season",)
    assert result.season.values.tolist() == SEASONS
    np.testing.assert_allclose(result, [ratio_by_hand(x.values, labels, s) for s in SEASONS])
    curves = x.hurst.scaling(by="time.season")
    assert curves.dims == ("season", "scale")
    assert curves.scale.values.tolist() == [1, 2, 4, 8]
    expected = [[ratio_by_hand(x.values, labels, s, k) for k in (1, 2, 4, 8)] for s in SEASONS]
    np.testing.assert_allclose(curves, expected)
    np.testing.assert_allclose(x.hurst.scaling(by="time.season", full=True).H, expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_loud_season_does_not_leak_into_the_others(method):
    result = seasonal(40).hurst.overall(kind="noise", method=method, by="time.season", full=True)
    error = abs(result.H - xr.where(result.season == "DJF", 0.8, 0.4))
    assert (error < np.minimum(4 * result.stderr, 0.12)).all()
    if "scale_max" in result:
        assert (result.scale_max == 32).all()


@pytest.mark.slow
def test_the_record_teaches_its_seasons_the_distortion():
    paths, H = simulate("AR(1) 0.85", 365 * 40, 12, seed=0)
    x = xr.DataArray(paths, {"time": pd.date_range("1970", periods=365 * 40)}, ["series", "time"])
    taught = x.hurst.overall(method="auto", by="time.season").sel(season="JJA")
    alone = x.sel(time=x.time.dt.season == "JJA").hurst.overall(method="auto")
    assert ((taught - H) ** 2).mean() < min(0.06**2, ((alone - H) ** 2).mean())


@pytest.mark.slow
def test_labels_may_come_in_any_form():
    x = walk(1500, time=DAYS, series=2)
    labels, expected = x.time.dt.season, x.hurst.overall(by="time.season").values
    shuffled = np.random.default_rng(0).permutation(1500)
    with_coordinate = x.assign_coords(part=labels)
    results = {
        "season": [
            x.hurst.overall(by=labels),
            x.hurst.overall(by=labels[shuffled]),
            x[:, shuffled].hurst.overall(by="time.season"),
            x[:, ::-1].hurst.overall(by=labels),
            x.convert_calendar("julian", align_on="date").hurst.overall(by="time.season"),
            x.rename(time="date").hurst.overall(by="date.season"),
        ],
        "part": [
            with_coordinate.hurst.overall(by="part"),
            xr.Dataset({"x": x, "part": labels}).hurst.overall(by="part").x,
        ],
        "group": [xhurst.overall(x.values, by=list(labels.values))],
    }
    for name, found in results.items():
        for result in found:
            assert result.dims[-1] == name == result.attrs["by"]
            np.testing.assert_allclose(result, expected)


def test_rows_without_a_label_are_left_out():
    x = walk(1500, time=DAYS)
    labels = x.time.dt.year.where(x.time.dt.year != 2002)
    result = x.hurst.overall(by=labels)
    assert result.year.values.tolist() == [2001, 2003, 2004, 2005]
    np.testing.assert_allclose(result[1], x.sel(time="2003").hurst.overall())


@pytest.mark.slow
def test_tables():
    x = walk(1500, time=DAYS, series=2).assign_coords(series=["p", "q"])
    expected, wide = x.hurst.overall(by="time.season").to_pandas().T, x.to_pandas().T
    labels = pd.Series(x.time.dt.season.values, DAYS, name="season")
    for result in (
        xhurst.overall(wide.rename_axis(index="date"), by="time.season"),
        xhurst.overall(wide.assign(season=labels), by="season"),
        xhurst.overall(wide.reset_index(), by=labels.rename_axis("time").to_numpy()),
        xhurst.overall(wide.stack(), by="time.season").unstack("series"),
        xhurst.overall(wide.stack(), by=labels[::-1]).unstack("series"),
        xhurst.overall(wide.stack(), by=labels.repeat(2).to_numpy()).unstack("series"),
    ):
        assert result.index.tolist() == SEASONS
        np.testing.assert_allclose(result[["p", "q"]], expected)


def test_polars():
    pl = pytest.importorskip("polars")
    x = walk(1500, time=DAYS)
    table = pl.DataFrame({"date": DAYS.values, "x": x.values})
    expected = x.hurst.overall(by="time.month")
    with_months = table.with_columns(month=pl.col("date").dt.month())
    for result in xhurst.overall(table, by="date.month"), xhurst.overall(with_months, by="month"):
        assert result["month"].to_list() == list(range(1, 13))
        np.testing.assert_allclose(result["x"], expected)


def test_hours_are_those_of_the_local_clock_and_a_closing_price_stops_nothing():
    days = pd.bdate_range("2024-03-01", periods=20)  # summer time begins among them
    minutes = pd.timedelta_range("9:30:00", "16:00:00", freq="min")
    time = pd.DatetimeIndex(np.add.outer(days.values, minutes.values).ravel())
    prices = pd.Series(walk(len(time), kind="price").values, time.tz_localize("America/New_York"))
    with pytest.warns(xhurst.HurstWarning, match="hour 16 are too few"):
        result = xhurst.overall(
            prices, kind="price", method="multiscale", by="time.hour", full=True
        )
    assert result.index.tolist() == list(range(9, 17))
    assert (abs(result.H - 0.5) < 4 * result.stderr)[:-1].all()
    assert np.isnan(result.H[16])
    assert result.flag[16] == 1
    assert result.attrs["max_scale"] == 8  # which the half hour from 9:30 allows


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "block", "auto"])
def test_chunks_absent_rows_and_pooling(method):
    x = walk(1500, time=DAYS, series=3, kind="noise")
    x = x.isel(time=np.random.default_rng(1).random(1500) > 0.05).T
    for more in {}, {"pool": "series"}, *[{"borrow": True}] * (method == "auto"):
        options = {"kind": "noise", "method": method, "by": "time.season", "full": True} | more
        with no_compute():
            lazy = x.chunk(time=400, series=2).hurst.overall(**options)
        assert lazy.H.dims == (("season",) if "pool" in more else ("season", "series"))
        assert lazy.H.notnull().all()
        assert_same(lazy, x.hurst.overall(**options), 1e-8)


def test_absent_rows_are_bridged_as_missing_values_are():
    x = walk(1500, time=DAYS, kind="noise")
    # Rows at the ends of runs stay, since an absent one has no label.
    kept = (np.random.default_rng(1).random(1500) > 0.2) | DAYS.is_month_end | DAYS.is_month_start
    kept[-1] = True
    options = {"kind": "noise", "method": "auto", "by": "time.season", "full": True}
    assert_same(x[kept].hurst.overall(**options), x.where(kept).hurst.overall(**options), 1e-8)


def test_each_series_is_closed_up_alone():
    x = walk(1500, time=DAYS, series=2)
    x = x.where(np.random.default_rng(1).random(x.shape) > 0.2)
    alone = [own.dropna("time").hurst.overall(by="time.season", gaps="ignore") for own in x]
    for data in x, x.chunk(time=500):
        np.testing.assert_allclose(data.hurst.overall(by="time.season", gaps="close"), alone)


@pytest.mark.parametrize("method", ["multiscale", "auto"])
def test_uneven_samples(method):
    x = seasonal(40)[0].cumsum()
    x = x[np.random.default_rng(2).random(x.size) < 0.6]
    result = x.hurst.overall(gaps="uneven", method=method, by="time.season", full=True)
    assert (abs(result.H - xr.where(result.season == "DJF", 0.8, 0.4)) < 3 * result.stderr).all()
    curves = x.hurst.scaling(gaps="uneven", by="time.season", scales=["4D"])
    np.testing.assert_allclose(curves[:, 0], [0.8, 0.4, 0.4, 0.4], atol=0.15)


def test_an_empty_series_is_flagged():
    x = walk(1500, time=DAYS, series=2)
    x[0] = np.nan
    result = x.hurst.overall(method="auto", by="time.season", full=True)
    assert flagged(result, "too_few_pairs").tolist() == [[True] * 4, [False] * 4]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"by": "time.day"}, "runs that are too short"),
        ({"by": "time"}, "runs that are too short"),
        ({"by": "time.month", "scale": 10}, "span 40 samples"),
        ({"by": "time.era"}, "Dates have no 'era'"),
        ({"by": "region"}, "not among the coordinates"),
        ({"by": [1, 2]}, "2 labels for 1,500 rows"),
        ({"by": 3}, "must run along 'time'"),
        ({"by": xr.DataArray([1, 2], dims="series")}, "which is not time"),
        ({"by": np.full(1500, np.nan)}, "Every label"),
        ({"by": "time.year", "pool": True, "gaps": "close"}, "share no groups"),
    ],
)
def test_errors(options, text):
    with pytest.raises(ValueError, match=text):
        walk(1500, time=DAYS, series=2).hurst.overall(**options)


def test_what_has_no_groups():
    with pytest.raises(ValueError, match="does not hold dates"):
        walk(300, time=np.arange(300)).hurst.overall(by="time.season")
    with pytest.raises(ValueError, match="only one of the two"):
        walk(1500, time=DAYS).hurst.scaling(by="time.season", window=300)


def test_a_level_of_stacked_time():
    coords = {"year": np.arange(1950, 2000), "month": np.arange(1, 13)}
    x = xr.DataArray(walk(600).values.reshape(50, 12), coords).stack(time=["year", "month"])
    result = x.hurst.overall(by="year")
    np.testing.assert_allclose(result.sel(year=1951), xhurst.overall(x.values[12:24]))
