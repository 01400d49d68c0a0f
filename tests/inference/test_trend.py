"""`trend`: its formulas against direct ones, its level, its units, and every form of the data."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import xhurst
from tests.chunks.holding import blocks_held, write
from tests.chunks.preparing import small_cluster
from tests.studies import trend as study
from tests.support import assert_same, flagged, no_compute, quiet
from xhurst.inference.trend import MIN_H_STDERR

RATES = ["slope", "stderr", "lower", "upper"]


def noise(n=320, H=0.75, series=None, time=None, seed=1):
    size = None if series is None else {"cell": series}
    x = xhurst.simulate.fgn(n, H, size=size, seed=seed).drop_vars("time").drop_attrs()
    return x if time is None else x.assign_coords(time=time)


def monthly(n=360):
    """Five cells with seasons, a trend, holes and absent rows. One is land, and one starts late."""
    x = noise(n, series=5, time=pd.date_range("1980", periods=n, freq="MS")).transpose("cell", ...)
    x = x + 4 * np.cos(np.pi / 6 * x.time.dt.month) + 0.05 * x.time.dt.year
    x[0], x[1, ::11], x[2, : n // 2] = np.nan, np.nan, np.nan
    return x.drop_isel(time=[40, 200, 201]).rename("sst").assign_attrs(units="K")


# The formulas


def direct_pvalue(x, kind):
    """By least squares on the blocks' means at each of many H, and with SciPy's laws."""
    time = np.arange(len(x))
    slope, intercept = np.polyfit(time, x, 1)
    residuals = x - intercept - slope * time
    memory = xhurst.overall(residuals, kind=kind, method="auto", full=True, clip=False)
    means, line = residuals.reshape(32, -1).mean(axis=1), np.vander(np.arange(32), 2)
    weights, free = np.linalg.pinv(line)[0] * 32 / len(x), scipy.linalg.null_space(line.T)
    z, tails, lags = np.linspace(-6, 9, 200), [], np.arange(32.0)
    for H in memory.H.item() + (kind == "path") + max(memory.stderr.item(), MIN_H_STDERR) * z:
        power = 2 * max(1.98 - 0.03 * np.logaddexp(0, (1.98 - H) / 0.03), 0.02)
        # Beyond H = 1 the sign is wrong, in both the factor and the variance.
        C = scipy.linalg.toeplitz((lags + 1) ** power - 2 * lags**power + abs(lags - 1) ** power)
        factor = means @ free @ np.linalg.solve(free.T @ C @ free, free.T @ means) / 30
        tails.append(
            2 * scipy.special.stdtr(30, -abs(slope) / (factor * weights @ C @ weights) ** 0.5)
        )
    return np.average(tails, weights=scipy.stats.norm.pdf(z))


@pytest.mark.parametrize(("H", "kind"), [(0.3, "noise"), (0.9, "noise"), (0.5, "path")])
@pytest.mark.parametrize("errors", [1, 4, 8, 15])
def test_pvalues_are_those_of_the_direct_formulas(H, kind, errors):
    x = noise(640, H).values
    x = x.cumsum() if kind == "path" else x
    first = xhurst.trend(x, kind=kind)
    x = x + (errors * first.stderr - first.slope).item() * np.arange(640)
    found = xhurst.trend(x, kind=kind).pvalue.item()
    assert found == pytest.approx(direct_pvalue(x, kind), rel=0.05, abs=0)
    assert errors < 15 or kind == "path" or 0 < found < 1e-8


@pytest.mark.parametrize("slope", [0, 0.002, 0.01, 0.03])
def test_the_interval_ends_at_zero_at_the_level_of_the_pvalue(slope):
    x = noise() + slope * np.arange(320)
    result = xhurst.trend(x, level=1 - xhurst.trend(x).pvalue.item())
    assert min(abs(result.lower), abs(result.upper)) < 1e-5 * abs(result.slope)


def test_the_slope_is_fitted_with_the_seasons_and_H_is_that_of_the_anomalies():
    x = monthly()
    result, own = x.hurst.trend(), x[1].dropna("time")
    years, months = own.time.dt.year.values, own.time.dt.month.values
    design = np.column_stack([years + months / 12, np.eye(12)[months - 1]])
    assert result.slope[1] == pytest.approx(np.linalg.lstsq(design, own.values)[0][0])
    memory = x.hurst.anomalies().hurst.overall(method="auto", kind="noise", full=True)
    assert_same(result[["H", "pairs"]], memory[["H", "pairs"]], 1e-9)
    assert list(result) == [*RATES, "pvalue", "H", "pairs", "flag"]


def test_a_price_has_the_drift_of_its_logarithm():
    path = (noise(H=0.5) + 0.2).cumsum() / 100
    prices = 50 * np.exp(path)
    prices[7], path[7] = 0, np.nan
    with pytest.warns(xhurst.HurstWarning, match="values ≤ 0"):
        result = prices.assign_attrs(units="USD").hurst.trend(kind="price")
    assert_same(result, path.hurst.trend(kind="path"), 1e-8)
    assert result.slope.units == "1 per sample"


@pytest.mark.parametrize("factor", [1e-100, -1, 1e100])
def test_the_size_of_the_values_does_not_matter(factor):
    result, scaled = noise().hurst.trend(), (factor * noise()).hurst.trend()
    assert scaled.pvalue.item() == pytest.approx(result.pvalue.item())
    assert (scaled.stderr / abs(factor)).item() == pytest.approx(result.stderr.item())


# The level and the power


@pytest.mark.slow
@pytest.mark.parametrize("name", ["white", "H = 0.95", "H = 0.8, a hole of 40 %"])
def test_false_trends_are_rare_and_true_ones_are_found(name):
    at_5, at_1, power = study.scores(study.simulate(name, 500, 1000)[0])
    assert 2 < at_5 < 8
    assert at_1 < 2
    assert power > 65


@pytest.mark.slow
def test_two_years_of_days_allow_for_what_the_seasons_take():
    x = noise(730, 0.8, 600, pd.date_range("2001", periods=730))
    result = x.hurst.trend()
    assert (result.pvalue < 0.05).mean() < 0.08
    assert 0.9 < np.median(result.stderr) / result.slope.values.std() < 1.4


@pytest.mark.slow
def test_uneven_samples_count_at_their_true_times():
    rng = np.random.default_rng(1)
    time = (rng.exponential(size=600) * np.linspace(1, 4, 600)).cumsum()
    walks = (rng.normal(size=(8, 600)) * np.diff(time, prepend=0) ** 0.5).cumsum(axis=1)
    x = xr.DataArray(walks + 0.1 * time, {"time": time}, ["cell", "time"])
    result = x.hurst.trend(kind="path", gaps="uneven")
    np.testing.assert_allclose(result.slope, np.polyfit(time, x.T, 1)[0], atol=1e-9)
    weights = np.linalg.pinv(np.vander(time, 2))[0]
    true_error = np.sqrt(weights @ np.minimum.outer(time, time) @ weights)
    assert 0.8 < np.median(result.stderr) / true_error < 1.6


# Units


def days(calendar):
    return xr.date_range("1900", periods=320, freq="5D", calendar=calendar, use_cftime=True)


def numbers(units):
    return xr.Variable("time", 5.0 * np.arange(320), {"units": units})


# Each axis, what its slope is per, and how many samples that holds.
AXES = {
    "none": (None, "sample", 1),
    "months": (pd.date_range("1900", periods=320, freq="MS"), "year", 12),
    "quarters": (pd.period_range("1900", periods=320, freq="Q"), "year", 4),
    "years": (pd.date_range("1900", periods=320, freq="YS"), "year", 1),
    "weeks": (pd.date_range("1900", periods=320, freq="7D"), "year", 365.2425 / 7),
    "zoned": (pd.date_range("2001-03-20", periods=320, freq="h", tz="CET"), "year", 8765.82),
    "360 days": (days("360_day"), "year", 72),
    "no leap": (days("noleap"), "year", 73),
    "julian": (days("julian"), "year", 73.05),
    "undecoded": (numbers("days since 1900-01-01"), "year", 365.2425 / 5),
    "durations": (pd.timedelta_range(0, periods=320, freq="min"), "second", 1 / 60),
    "metres": (numbers("m"), "m", 0.2),
    "numbers": (5 * np.arange(320), "unit of time", 0.2),
    "range": (pd.RangeIndex(1600, 0, -5), "unit of time", -0.2),
}


@pytest.mark.parametrize("name", AXES)
def test_the_slope_is_per_year_or_per_unit_of_the_coordinate(name):
    time, per, samples = AXES[name]
    result = noise(time=time).assign_attrs(units="K").hurst.trend(periods=[])
    plain = noise()[:: int(np.sign(samples))].hurst.trend()
    assert result.slope.item() == pytest.approx(abs(samples) * plain.slope.item())
    assert result.stderr.item() == pytest.approx(abs(samples) * plain.stderr.item())
    assert [result[field].units for field in RATES] == [f"K per {per}"] * 4
    assert result.pvalue.units == result.H.units == "1"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axis", "unit", "expected"),
    [("months", "degC", "delta_degC / year"), ("metres", "Pa", "Pa / m"), ("none", "K", "K")],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_pint_gives_the_unit_of_a_rate(axis, unit, expected, lazy):
    units = pytest.importorskip("pint").UnitRegistry()
    x = noise(time=AXES[axis][0])
    values = units.Quantity(x.chunk(100).data if lazy else x.values, unit)
    result = x.copy(data=values).hurst.trend().compute()
    assert [result[field].data.units for field in RATES] == [units.Unit(expected)] * 4
    assert result.slope.data.magnitude == pytest.approx(x.hurst.trend().slope.item())


# Series without a result, and wrong options


def test_empty_short_and_constant_series_get_a_flagged_nan():
    x = noise(series=5).transpose("cell", ...)
    x[0], x[1, 19:], x[2], x[3, 1:] = np.nan, np.nan, 273.15, np.nan
    with quiet():
        result, short = x.hurst.trend(), noise(12).hurst.trend()
    for name in *RATES, "pvalue", "H":
        assert result[name].isnull().values.tolist() == [True] * 4 + [False]
        assert short[name].isnull()
    assert flagged(result, "too_few_pairs").tolist() == [True] * 4 + [False]
    assert flagged(result, "flat")[2]
    assert flagged(short, "too_few_pairs")


def test_a_slope_that_the_cycle_could_explain_is_nan():
    x = noise(200, series=2).transpose("cell", ...)
    x[0, 40:] = np.nan
    with quiet():
        assert x.hurst.trend(periods=100).slope.isnull().values.tolist() == [True, False]


@pytest.mark.parametrize(
    "wrong", [{"level": 1}, {"kind": "level"}, {"gaps": "fill"}, {"periods": 1}, {"periods": "1D"}]
)
def test_wrong_options_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong)).rstrip("s")):
        noise().hurst.trend(**wrong)


def test_a_path_given_as_noise_is_warned_of():
    with pytest.warns(xhurst.HurstWarning, match='pass kind="path"'):
        result = noise(2000, 0.5).cumsum().hurst.trend()
    assert flagged(result, "clipped_high")


def test_faults_are_sought_in_the_data_and_not_in_the_residuals():
    x = noise(2000, time=pd.date_range("1850", periods=2000, freq="MS"))
    x = x + 5 * np.cos(np.pi / 6 * x.time.dt.month) + 280
    x.hurst.trend()  # no warning of the seasons
    with pytest.warns(xhurst.HurstWarning, match="yearly cycle"):
        x.hurst.trend(periods=[])
    x[500:800] = x[499]
    with pytest.warns(xhurst.HurstWarning, match="filled"):
        x.hurst.trend()


def test_an_axis_of_ages_is_warned_of():
    with pytest.warns(xhurst.HurstWarning, match="age"):
        noise(time=np.arange(320.0)).rename(time="age").hurst.trend()


# Forms of the data


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["auto", "ignore", "close"])
@pytest.mark.parametrize("rows", ["forwards", "backwards", "shuffled"])
def test_chunks_and_the_order_of_rows_change_nothing(rows, gaps):
    x = monthly()
    order = np.random.default_rng(0).permutation(x.sizes["time"])
    other = x.isel(time={"forwards": np.s_[:], "backwards": np.s_[::-1], "shuffled": order}[rows]).T
    before, expected = other.copy(), x.hurst.trend(gaps=gaps)
    with no_compute():
        lazy = other.chunk(time=(3, 150, 1, 203), cell=3).hurst.trend(gaps=gaps)
    assert_same(lazy, expected, 1e-7)
    assert_same(other.hurst.trend(gaps=gaps), expected, 1e-7)
    np.testing.assert_allclose(expected.slope, x.hurst.trend().slope)
    xr.testing.assert_identical(other, before)


@pytest.mark.slow
def test_absent_rows_are_missing_values_and_padding_counts_for_nothing():
    x = noise(640, time=np.arange(640))
    holed = x.where((x.time < 200) | (x.time >= 400))
    assert_same(holed.dropna("time").hurst.trend(), holed.hurst.trend(), 1e-9)
    padded, alone = x.reindex(time=np.arange(-5000, 3192)).hurst.trend(), x.hurst.trend()
    assert padded.slope.item() == pytest.approx(alone.slope.item())
    assert padded.stderr.item() == pytest.approx(alone.stderr.item(), rel=0.25)


@pytest.mark.slow
def test_every_container_gives_the_same():
    x = monthly()[1:]
    expected, wide = x.hurst.trend().pvalue.values, x.to_pandas().T
    tree = xr.DataTree.from_dict({"ocean": x.to_dataset()}).hurst.trend()
    assert tree["ocean/sst_slope"].units == "K per year"
    np.testing.assert_allclose(tree["ocean/sst_pvalue"], expected)
    np.testing.assert_allclose(xhurst.trend(wide).pvalue, expected)
    np.testing.assert_allclose(xhurst.trend(wide.stack(future_stack=True)).pvalue, expected)
    assert xhurst.trend(wide[0]).attrs["per"] == "year"
    assert x.astype("f4").hurst.trend().slope.dtype == np.float32
    assert x[:0].hurst.trend().slope.shape == (0,)
    table = pytest.importorskip("polars").DataFrame({"date": x.time.values, "sst": x[0].values})
    np.testing.assert_allclose(xhurst.trend(table)["pvalue"], expected[0])


@pytest.mark.slow
def test_a_cluster_gives_the_same():
    x = monthly()
    with small_cluster():
        assert_same(x.chunk(time=100, cell=3).persist().hurst.trend(), x.hurst.trend(), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "columns", "way"), [(48, 1, 1), (24, 2, -1)])
def test_few_blocks_are_held(length, columns, way):
    block = 8192
    values = da.random.default_rng(0).normal(size=(length * block, columns), chunks=(block, 1))
    x = xr.DataArray(values, {"time": np.arange(len(values))[::way]}, ["time", "cell"])
    assert blocks_held(lambda: write([x.hurst.trend(periods=4)]), block) <= 12


def test_stamps_may_mostly_repeat():
    rng = np.random.default_rng(0)
    time, x = np.sort(rng.integers(0, 150, 600)), rng.normal(size=600).cumsum()
    with quiet():
        result = xhurst.trend(xr.DataArray(x, {"time": time}), kind="path", gaps="uneven")
    assert result.slope.item() == pytest.approx(np.polyfit(time, x, 1)[0])


def test_a_slope_on_numbered_years_is_per_year():
    x = xr.DataArray(np.random.default_rng(0).normal(size=99), {"year": np.arange(1900, 1999)})
    assert x.assign_attrs(units="K").hurst.trend().slope.units == "K per year"
