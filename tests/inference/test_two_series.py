"""`compare`: do two series have the same H?"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests.distortions import fgn, simulate
from tests.support import assert_same, flagged, no_compute, quiet, walk

METHODS = ["ratio", "log", "block", "multiscale", "nugget", "auto"]
DAYS = pd.date_range("2001", periods=1000)


@pytest.fixture(autouse=True)
def _no_advice():
    with quiet():
        yield


def correlated(count, n, rho):
    rng = np.random.default_rng(0)
    a, other = (fgn(rng, count, n, 0.5).cumsum(axis=1) for _ in range(2))
    b = rho * a + np.sqrt(1 - rho**2) * other
    return (xr.DataArray(y, {"time": np.arange(n)}, ["pair", "time"]) for y in (a, b))


@pytest.mark.parametrize("method", METHODS)
def test_series_without_common_times_have_the_errors_of_overall(method):
    a, b = walk(1000, 0, 3, time=DAYS), walk(1000, 1, 3, time=DAYS + pd.Timedelta(days=2000))
    result = a.hurst.compare(b, method=method)
    first, second = (x.hurst.overall(method=method, full=True, clip=False) for x in (a, b))
    assert list(result) == [
        "H_a",
        "H_b",
        "difference",
        "stderr",
        "lower",
        "upper",
        "pvalue",
        "flag",
    ]
    np.testing.assert_allclose([result.H_a, result.H_b], [first.H, second.H])
    np.testing.assert_allclose(result.difference, first.H - second.H)
    np.testing.assert_allclose(result.stderr, np.hypot(first.stderr, second.stderr))
    # The interval ends at 0 where its level is that of the p-value.
    at_edge = a[0].hurst.compare(b[0], method=method, level=1 - result.pvalue[0].item())
    assert min(abs(at_edge.lower), abs(at_edge.upper)) < 1e-7


@pytest.mark.slow
def test_both_are_read_at_the_lags_of_the_shorter():
    long, short = walk(4000, 0), walk(300, 1)
    expected = long.hurst.overall(method="auto", max_scale=64, clip=False)
    assert xhurst.compare(long, short).H_a.item() == pytest.approx(expected.item())
    padded = short.pad(time=(0, 3700))
    assert xhurst.compare(long, padded).H_a.item() == pytest.approx(expected.item(), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "log", "block", "multiscale"])
@pytest.mark.parametrize("shift", [0, 500])
def test_the_error_is_the_spread_of_correlated_pairs(method, shift):
    a, b = correlated(200, 1500 + shift, 0.9)
    result = xhurst.compare(a[:, :1500], b[:, shift:], method=method)
    assert result.stderr.mean() / result.difference.std() == pytest.approx(1, abs=0.15)
    assert (result.pvalue < 0.05).mean() <= 0.09


@pytest.mark.slow
def test_auto_tells_another_distortion_from_another_H():
    walks, remembering, smooth = (
        simulate(name, 4000, 40, seed)[0]
        for seed, name in enumerate(["walk + noise 1", "AR(1) 0.6", "fBm 0.9"])
    )
    assert (xhurst.compare(walks, remembering).pvalue < 0.05).mean() <= 0.1
    assert (xhurst.compare(walks, smooth).pvalue < 0.05).mean() > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_series_does_not_differ_from_its_multiple(method):
    x = walk(1000)
    assert xhurst.compare(x, 3 * x + 1, method=method).pvalue > 0.999


def test_series_are_aligned_and_broadcast():
    a = walk(1000, 0, 3, time=DAYS).assign_coords(series=["p", "q", "r"])
    b = xr.concat([a[[2, 0], 100:] + walk(900, i, 2) for i in (1, 2)], "model").rename(time="date")
    result = xhurst.compare(a, b, method="multiscale")
    assert dict(result.sizes) == {"series": 2, "model": 2}
    one = xhurst.compare(a.sel(series="r"), b.sel(series="r", model=1), method="multiscale")
    assert_same(result.sel(series="r", model=1), one)
    turned = xhurst.compare(b, a[:, ::-1], method="multiscale").sel(series=result.series)
    np.testing.assert_allclose(turned.difference.T, -result.difference)
    np.testing.assert_allclose(turned.pvalue.T, result.pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["auto", "close", "uneven"])
@pytest.mark.parametrize("method", ["multiscale", "auto"])
def test_chunks_and_absent_rows(method, gaps):
    a, b = correlated(3, 1000, 0.9)
    b = b[0, np.random.default_rng(0).random(1000) > 0.05].drop_vars("pair", errors="ignore")
    options = {"method": method, "gaps": gaps}
    expected = xhurst.compare(a, b, **options)
    apart = xhurst.compare(a, b.assign_coords(time=b.time + 5000), **options)
    assert expected.stderr[0] < apart.stderr[0]
    with no_compute():
        lazy = xhurst.compare(a.chunk(pair=2, time=300), b, **options)
        turned = xhurst.compare(b.chunk(time=450), a, **options)
    assert_same(lazy, expected, 1e-7)
    np.testing.assert_allclose(turned.pvalue, expected.pvalue, 1e-6)


@pytest.mark.slow
def test_containers():
    a, b = (walk(1000, i, 2, time=DAYS).assign_coords(series=["p", "q"]) for i in (0, 1))

    def difference(x, y):
        result = xhurst.compare(x, y, method="ratio")
        return result.get("difference", result)

    expected, to_one = difference(a, b).values, difference(a[0], b).values
    A, B = a.to_pandas().T, b.to_pandas().T
    np.testing.assert_allclose(difference(A, B[["q", "p"]]), expected)
    np.testing.assert_allclose(difference(A.stack(), B.stack()), expected)
    np.testing.assert_allclose(difference(A.p, B), to_one)
    np.testing.assert_allclose(difference(A[["p"]], B[["q"]]), to_one[1])
    np.testing.assert_allclose(difference(A.p, B.p), expected[0])
    np.testing.assert_allclose(difference(a.values, b.values), expected)
    np.testing.assert_allclose(difference(a.values[:1], b.values), to_one)
    np.testing.assert_allclose(difference(a.values, np.stack([b, b])), [expected] * 2)
    np.testing.assert_allclose(difference(A.p, b), to_one)
    np.testing.assert_allclose(difference(A, b), expected)
    np.testing.assert_allclose(difference(A, B.stack()), expected)
    np.testing.assert_allclose(difference(A.rename_axis(columns=None), b)["p"], to_one)
    datasets = difference(a.to_dataset("series"), b.to_dataset("series")[["q"]])
    assert "p_difference" not in datasets
    np.testing.assert_allclose(datasets.q_difference, expected[1])
    against_one = difference(a[0].drop_vars("series"), b.to_dataset("series"))
    np.testing.assert_allclose(against_one.q_difference, to_one[1])


def test_polars():
    pl = pytest.importorskip("polars")
    a, b = walk(1000, 0, 2), walk(1000, 1)
    table = pl.DataFrame({"date": DAYS.values, "p": a.values[0], "q": a.values[1]})
    result = xhurst.compare(table, pl.Series(b.values), method="ratio")
    np.testing.assert_allclose(result["pvalue"], xhurst.compare(a, b, method="ratio").pvalue)


@pytest.mark.slow
def test_different_steps_need_a_duration():
    daily = walk(4000, time=pd.date_range("2001", periods=4000))
    with pytest.warns(xhurst.HurstWarning, match="different steps"):
        xhurst.compare(daily, daily[::7], method="ratio")
    result = xhurst.compare(daily, daily[::7], method="ratio", scale="7D")
    assert result.H_a.item() == pytest.approx(daily.hurst.overall(scale=7).item())


def test_an_empty_series_is_flagged():
    a, b = walk(1000, 0, 2), walk(1000, 1)
    a[0] = np.nan
    result = xhurst.compare(a, b)
    assert flagged(result, "too_few_pairs").tolist() == result.pvalue.isnull().values.tolist()
    assert result.pvalue.isnull().values.tolist() == [True, False]
    assert result.H_b.notnull().all()


def test_errors():
    a = walk(300, series=2).assign_coords(series=["p", "q"])
    with pytest.raises(ValueError, match="share no label along 'series'"):
        xhurst.compare(a, a.assign_coords(series=["r", "s"]))
    with pytest.raises(ValueError, match="give them the same names"):
        xhurst.compare(a.to_dataset("series"), a.to_dataset("series").rename(p="r", q="s"))
    with pytest.raises(ValueError, match="does not take"):
        xhurst.compare(a, a, method="linearized")
