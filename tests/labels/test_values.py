"""Every form of values, through every analysis, in memory and chunked."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhurst
from tests import oracles
from tests.support import ANALYSES, LABELS, assert_same, flagged, no_compute, quiet, walk

ESTIMATES = ["H", "integral", "pvalue"]


def estimate(result):
    return next((result[key] for key in ESTIMATES if key in result), None)


@pytest.mark.slow
def test_all_marks_of_a_missing_value_are_alike(run):
    x = walk().round(2)
    gone = np.isin(np.arange(240), [20, 100, 101, 180])
    expected = run(x.where(~gone))
    masked = np.ma.masked_array(x.values, gone)
    forms = [x.where(~gone, np.inf), x.where(~gone, -np.inf), xr.DataArray(masked, dims="time")]
    forms += [xr.DataArray(da.from_array(masked, 70, asarray=False), dims="time")]
    forms += [
        x.where(~gone, -999).assign_attrs({key: -999}) for key in ("_FillValue", "missing_value")
    ]
    for form in forms:
        assert_same(run(form), expected)
    single = x.astype(np.float32)
    assert_same(
        run(single.where(~gone, 1e20).assign_attrs(missing_value=1e20)), run(single.where(~gone)), 0
    )
    if "pairs" in expected and not expected.pairs.dims:
        assert expected.pairs <= 236 - 4 * 3


def test_land_a_late_start_and_an_empty_chunk_are_nan_just_there(run):
    x = walk(series=4)
    x[0], x[1, :100], x[2, 70:140] = np.nan, np.nan, np.nan
    result = run(x)
    if (values := estimate(result)) is None:
        assert result.window == run(x[1:]).window
        return
    assert values[0].isnull().all()
    assert_same(result.isel(series=3), run(x[3]))
    if "time" not in values.dims:
        assert values[1:].isel(regime=0, missing_dims="ignore").notnull().all()
    elif values.name == "H":
        np.testing.assert_array_equal(values.isnull(), x.isnull())
    else:
        np.testing.assert_array_equal(values.isnull().sum("time")[1:], [104, 4, 4])


def strided(values):
    wide = np.zeros((2 * len(values), 3))
    wide[::2, 1] = values
    return wide[::2, 1]


def read_only(values):
    values = values.astype(float)
    values.flags.writeable = False
    return values


FORMS = {
    "uint8": lambda v: (v - v.min()).astype(np.uint8),
    "int16 at full range": lambda v: np.interp(v, [v.min(), v.max()], [-32768, 32767]).astype(
        np.int16
    ),
    "uint64": lambda v: (v - v.min()).astype(np.uint64),
    "float16": lambda v: v.astype(np.float16),
    "big-endian": lambda v: v.astype(">f8"),
    "read-only": read_only,
    "strided": strided,
    "objects": lambda v: v.astype(object),
    "nullable": lambda v: pd.array([None, *v[1:].astype(int)], "Int64"),
    "bool": lambda v: np.diff(v, prepend=0) > 0,
}


@pytest.mark.parametrize("form", FORMS)
def test_other_types_are_the_same_numbers_in_float64(run, form):
    values = FORMS[form](walk().values * 8)
    plain = (
        pd.Series(values).to_numpy(float, na_value=np.nan)
        if form == "nullable"
        else values.astype(float)
    )
    kind = "noise" if form == "bool" else "path"
    result, expected = (run(xr.DataArray(v, dims="time"), kind=kind) for v in (values, plain))
    assert_same(result, expected)
    assert result.dtypes == expected.dtypes


@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_float32_gives_float32_from_float64_sums(run, dtype):
    x = (walk() + 280).astype(dtype)
    result = run(x)
    assert all(
        v.dtype == np.float32 for k, v in result.items() if v.dtype.kind == "f" and k not in LABELS
    )
    assert_same(result, run(x.astype(float)), 1e-6)


@pytest.mark.parametrize(
    "values",
    [
        np.array(["1.5"] * 240),
        np.array(["1.5"] * 240, object),
        np.ones(240, complex),
        pd.date_range("2000", periods=240).values,
        pd.to_timedelta(np.arange(240)).values,
        xr.date_range("2000", periods=240, use_cftime=True).values,
    ],
    ids=["text", "text objects", "complex", "dates", "durations", "cftime"],
)
def test_what_is_not_a_real_number_is_refused_or_skipped(run, values):
    bad = xr.DataArray(values, dims="time", name="bad")
    with pytest.raises(TypeError, match=r"'bad'.*not real numbers"):
        run(bad)
    with pytest.raises(ValueError, match="Nothing to analyse"):
        run(bad.to_dataset())


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1e-100,
        lambda x: x * 1e100,
        lambda x: x + 1e6,
        lambda x: x + 50 * np.arange(240),
    ],
    ids=["tiny", "huge", "offset", "trend"],
)
def test_size_offset_and_trend_change_nothing(run, change):
    assert_same(run(change(walk())), run(walk()), 1e-7, skip=["sigma"])


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (np.full(240, 0.1), "path"),
        (np.full(240, 0.1), "noise"),
        (np.zeros(240), "noise"),
        (np.linspace(-3, 7.7, 240), "path"),
        (np.linspace(280, 290, 240, dtype=np.float32), "path"),
        (1.0001 ** np.arange(240), "price"),
        ((1e20 * 1.01 ** np.arange(240)).astype(np.float32), "price"),
    ],
)
def test_a_constant_or_a_line_is_nan_and_flagged_flat(run, name, values, kind):
    x = xr.DataArray(values, dims="time")
    if name == "select":
        with pytest.warns(xhurst.HurstWarning, match="too few"):
            run(x, kind=kind)
        return
    result = run(x, kind=kind).isel(time=slice(4, None), missing_dims="ignore")
    assert estimate(result).isnull().all()
    assert "flag" not in result or flagged(result, "flat").all()


@pytest.mark.parametrize("method", ["ratio", "log", "multiscale"])
def test_a_gap_filled_by_a_line_is_flat(method):
    x = walk(600, time=np.arange(600))
    filled = x.where((x.time < 200) | (x.time > 400)).interpolate_na("time")
    with pytest.warns(xhurst.HurstWarning, match="filled with lines, as from 200 to 401"):
        result = filled.hurst.local(window=61, method=method, full=True)
    assert result.H[235:365].isnull().all()
    assert flagged(result, "flat")[235:365].all()
    assert result.H[:205].notnull().all()


@pytest.mark.parametrize("method", ["ratio", "log", "multiscale"])
@pytest.mark.parametrize("kernel", ["epanechnikov", "triangular"])
@pytest.mark.parametrize(("kind", "degree"), [("path", 0), ("path", 2), ("noise", 0)])
def test_a_spike_changes_nothing_outside_its_windows(method, kernel, kind, degree):
    x = walk(900, kind=kind)
    options = {
        "window": 101,
        "method": method,
        "kernel": kernel,
        "kind": kind,
        "degree": degree,
        "scale": 3,
    }
    spiked, away = x.where(np.arange(900) != 450, 1e9), np.r_[:400, 513:900]
    for full in False, True:
        with quiet():
            a, b = (data.hurst.local(full=full, **options).isel(time=away) for data in (x, spiked))
        xr.testing.assert_equal(a, b)


def test_prices_rounded_to_a_tick_give_finite_results(run):
    ticks = (10 + walk() / 100).round(2)
    assert np.isfinite(
        run(ticks)
        .drop_vars(LABELS, errors="ignore")
        .isel(time=slice(30, None), regime=0, missing_dims="ignore")
        .to_dataarray()
    ).all()


@pytest.mark.filterwarnings("ignore:.*zero increment")
def test_log_flags_the_zeros_that_it_drops():
    cents = (walk() + 1000).round()
    result = (cents / 100).hurst.local(window=61, method="log", full=True, clip=False)
    # Whole cents have exact increments.
    np.testing.assert_allclose(result.H, oracles.local(cents.values, 61, "log")["H"], atol=1e-9)
    assert flagged(result, "zeros_dropped").all()
    assert flagged((cents / 100).hurst.overall(method="log", full=True), "zeros_dropped")
    assert flagged((cents / 100).hurst.integrated(method="log", full=True), "zeros_dropped")[-1]


def test_a_price_that_is_not_positive_is_missing(name):
    x, analysis = walk(kind="price"), ANALYSES[name]
    x[[50, 120]] = [0, -3]
    with pytest.warns(xhurst.HurstWarning, match="≤ 0"):
        result = analysis(x, kind="price")
    assert_same(result, analysis(np.log(x.where(x > 0))), 1e-10)
    assert_same(result, analysis(x.chunk(time=70), kind="price"))


@pytest.mark.parametrize(("true", "given"), [("noise", "path"), ("path", "noise")])
def test_the_wrong_kind_gives_one_warning_and_a_flag(name, true, given):
    x = walk(3000, series=5, kind=true)
    with pytest.warns(xhurst.HurstWarning, match=f'kind="{true}"') as caught:
        ANALYSES[name](xr.Dataset({"a": x, "b": x}) if name != "local plain" else x, kind=given)
    assert len(caught) == 1
    assert caught[0].filename.endswith("support.py")
    result = ANALYSES[name](x.chunk(time=1000), kind=given)
    if "flag" in result and "time" not in result.dims:
        assert flagged(result, "other_kind").all()
        assert not flagged(ANALYSES[name](x, kind=true), "other_kind").any()


def test_a_spike_is_not_taken_for_noise():
    with pytest.warns(xhurst.HurstWarning, match="despike") as caught:
        assert walk(3000).where(np.arange(3000) != 1500, 1e9).hurst.local()[0] > 0.2
    assert "noise" not in str(caught[0].message)


@pytest.mark.slow
def test_a_very_rough_path_is_not_taken_for_noise():
    result = xhurst.simulate.fbm(50_000, 0.06, size={"path": 20}, seed=1).hurst.overall(full=True)
    assert not flagged(result, "other_kind").any()


@pytest.mark.slow
def test_empty_weekends_give_a_warning_with_the_remedy(name):
    x = walk(1000, time=pd.bdate_range("2000", periods=1000))
    padded = x.resample(time="D").last()
    with pytest.warns(xhurst.HurstWarning) as caught:
        ANALYSES[name](padded)
    assert "such as weekends" in str(caught[0].message)
    assert_same(ANALYSES[name](padded.dropna("time")), ANALYSES[name](x))


def test_too_short_is_an_error_that_states_the_minimum(name):
    with no_compute(), pytest.raises(ValueError, match=r"7 samples.*at least 8"):
        ANALYSES[name](walk(7).chunk())
    if name != "scaling":
        with pytest.raises(ValueError, match="at least 16"):
            ANALYSES[name](walk(15), scale=3)
        with quiet():
            assert ANALYSES[name](walk(8))


def test_shorter_than_the_window_gives_what_it_can_with_a_warning():
    with pytest.warns(xhurst.HurstWarning, match="shorter than the window"):
        H = walk(100).hurst.local(window=10**8, min_periods=4, kernel="uniform")
    np.testing.assert_allclose(H, walk(100).hurst.overall().item(), rtol=1e-12)


def test_no_series_gives_an_empty_result(run, name):
    with quiet():
        result = run(walk(series=0))
    assert result.window > 0 if name == "select" else result.sizes["series"] == 0
