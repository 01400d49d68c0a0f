"""DFA and the rescaled range, against their definitions written out slowly."""

import math

import dask
import mpmath
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.support import (
    KINDS,
    assert_same,
    chunkings,
    damaged,
    flagged,
    no_compute,
    quiet,
    walk,
)

BOTH = pytest.mark.parametrize("call", [xhurst.dfa, xhurst.rescaled_range])
Q = [-2, 0, 2, 4]


def windows(x, kind, breaks, starts, span):
    """Yield the complete windows, with prices as their logarithms."""
    x = np.log(x) if kind == "price" else x
    for start in starts:
        inside = range(start + (kind != "noise"), start + span)
        if np.isfinite(own := x[start : start + span]).all() and not set(inside) & set(breaks):
            yield own


def plain_dfa(x, s, order=2, qs=(2,), kind="path", breaks=()):
    """Return F_q for each q, and the number of windows."""
    n, F = len(x), []
    starts = [v * s for v in range(n // s)] + [n - (v + 1) * s for v in range(n // s)]
    for own in windows(x, kind, breaks, starts, s):
        Y, u = np.cumsum(own) if kind == "noise" else own, np.linspace(-1, 1, s)
        F.append(np.std(Y - np.polyval(np.polyfit(u, Y, order), u)))
    F = np.array(F)
    if not (varying := F[F > 1e-11]).size:
        return [np.nan] * len(qs), len(F)
    means = [
        np.mean((F if q > 0 else varying) ** q) ** (1 / q) if q else np.exp(np.log(varying).mean())
        for q in qs
    ]
    return means, len(F)


def plain_range(x, s, kind="noise", breaks=()):
    span, ratios = s + (kind != "noise"), []
    found = list(windows(x, kind, breaks, range(0, len(x) - span + 1, s), span))
    for own in found:
        steps = own if kind == "noise" else np.diff(own)
        if steps.std() > 1e-11:
            ratios.append(np.ptp(np.cumsum(steps - steps.mean())) / steps.std())
    return np.mean(ratios) if ratios else np.nan, len(found)


def anis_lloyd(s):
    factor = mpmath.gamma((s - 1) / 2) / mpmath.sqrt(mpmath.pi) / mpmath.gamma(s / 2)
    return float(factor) * sum(math.sqrt((s - i) / i) for i in range(1, s))


def slope(scales, values):
    known = np.isfinite(values)
    x, y = np.log(scales)[known], np.log(values)[known]
    return np.polyfit(x, y, 1)[0] if known.sum() > 1 else np.nan


@pytest.mark.slow
@settings(max_examples=40)
@given(st.data(), st.sampled_from(KINDS), st.integers(1, 3))
def test_both_equal_their_formulas_on_damaged_data_in_any_chunks(data, kind, order):
    x, breaks = data.draw(damaged(kind, data.draw(st.sampled_from([1, 3, 9]))))
    n = x.sizes["time"]
    scales = data.draw(
        st.lists(st.integers(order + 2, n // 2), min_size=1, max_size=4, unique=True)
    )
    y = x.T if data.draw(st.booleans()) else x
    y = y.chunk(time=data.draw(chunkings(n)), series=5) if data.draw(st.booleans()) else y
    with quiet():
        own = y.hurst.dfa(scales=scales, order=order, q=Q, kind=kind).compute()
        ranges = y.hurst.rescaled_range(scales=scales, corrected=False, kind=kind).compute()
    for i in {0, len(x) - 1}:
        row, dfa, rs = x.values[i], own.isel(series=i), ranges.isel(series=i)
        F, counts = zip(*(plain_dfa(row, s, order, Q, kind, breaks) for s in scales), strict=True)
        np.testing.assert_array_equal(dfa.windows, counts)
        np.testing.assert_allclose(dfa.fluctuation, F, rtol=1e-7)
        np.testing.assert_allclose(dfa.alpha, [slope(scales, f) for f in np.array(F).T], atol=1e-6)
        RS, counts = zip(*(plain_range(row, s, kind, breaks) for s in scales), strict=True)
        np.testing.assert_array_equal(rs.windows, counts)
        np.testing.assert_allclose(rs.rescaled_range, RS, rtol=1e-9)
        np.testing.assert_allclose(rs.H, slope(scales, np.array(RS)), atol=1e-8)
        for result, values in (dfa, F), (rs, RS):
            lacking = flagged(result, "too_few_pairs") | flagged(result, "flat")
            assert lacking == (np.isnan(values).any() or len(scales) == 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["path", "noise"])
@pytest.mark.parametrize("series", [1, 3])
def test_long_series_whose_stretches_share_a_vector(kind, series):
    x, scales = walk(41_003, 1, series, kind), [97, 256, 1001]
    x[-1, 20_000] = np.nan
    for y in x, x.chunk(time=17_000):
        F = [plain_dfa(x.values[-1], s, kind=kind)[0][0] for s in scales]
        RS = [plain_range(x.values[-1], s, kind)[0] for s in scales]
        np.testing.assert_allclose(y.hurst.dfa(scales=scales, kind=kind).fluctuation[-1], F, 1e-10)
        found = y.hurst.rescaled_range(scales=scales, kind=kind).rescaled_range[-1]
        np.testing.assert_allclose(found, RS, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["path", "noise"])
def test_long_windows_far_from_zero_keep_their_precision(kind):
    # On a grid of 2⁻²⁰, so that the offset and the trend are added exactly.
    x, scales = np.round(walk(600_000, 2, kind=kind) * 2**20) / 2**20, [50_000, 290_000]
    far = x + 2.0**30 + (kind == "path") * 1024.0 * np.arange(x.size)
    F = [plain_dfa(x.values, s, 3, kind=kind)[0][0] for s in scales]
    with quiet():
        found = far.hurst.dfa(scales=scales, order=3, kind=kind).fluctuation
        ranges = far.hurst.rescaled_range(scales=scales, kind=kind).rescaled_range
    np.testing.assert_allclose(found, F, 1e-10)
    np.testing.assert_allclose(ranges, [plain_range(x.values, s, kind)[0] for s in scales], 1e-10)


@pytest.mark.parametrize("size", [1e-140, 1e110])
@pytest.mark.parametrize("kind", ["path", "noise"])
def test_any_size_and_any_power(size, kind):
    x, q = walk(2000, kind=kind), [-40, -2, 0, 0.5, 2, 40]
    usual, sized = (y.hurst.dfa(q=q, kind=kind) for y in (x, size * x.chunk(time=700)))
    assert_same(usual, sized.assign(fluctuation=sized.fluctuation / size), 1e-11)
    assert_same(*(y.hurst.rescaled_range(kind=kind) for y in (x, size * x)))
    assert (usual.fluctuation.diff("q") > 0).all()


def test_a_rounded_zero_is_zero():
    q = np.arange(-1, 1, 0.1)
    assert 0 not in q
    np.testing.assert_allclose(*(walk().hurst.dfa(q=p).alpha for p in (q[10], 0)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_interpolated_stretch_does_not_decide_negative_powers(kind, dtype):
    x = walk(4000, kind=kind)
    spaced = np.geomspace if kind == "price" else np.linspace
    x[1000:1600] = spaced(x.values[1000], x.values[1599], 600)
    with quiet():
        result = x.astype(dtype).hurst.dfa(scales=[20, 40, 100, 200], q=[-4, 2], kind=kind)
        holed = x.where((x.time < 1000) | (x.time >= 1600))
        expected = holed.hurst.dfa(scales=result.scale, q=-4, kind=kind)
    np.testing.assert_allclose(result.fluctuation.sel(q=-4), expected.fluctuation, 1e-3)
    assert flagged(result, "zeros_dropped")


@BOTH
def test_a_bad_series_is_flagged_and_stops_no_other(call):
    x = walk(401, series=4)
    x[1], x[2], x[3] = 0.1, np.nan, 0.1 * np.arange(401)
    with quiet():
        result = call(x)
    assert_same(result.isel(series=0), call(x[0]))
    assert list(result[list(result)[1]].isnull()) == [False, True, True, True]
    assert list(flagged(result, "flat")) == [False, True, False, True]
    assert list(flagged(result, "too_few_pairs")) == [False, False, True, False]
    assert call(x[:0]).windows.shape == (0, 9)


@BOTH
def test_a_path_a_price_and_their_steps_agree(call):
    path = walk(1000)
    steps = path.diff("time") if call is xhurst.rescaled_range else walk(1000, kind="noise")
    assert_same(call(path, scales=[10, 77]), call(steps, scales=[10, 77], kind="noise"), 1e-11)
    assert_same(call(path), call(np.exp(path), kind="price"), 1e-11)


def test_the_correction_is_that_of_anis_and_lloyd():
    x, scales = walk(5000, kind="noise"), [3, 10, 340, 341, 2000]
    ratios = np.array([plain_range(x.values, s)[0] / anis_lloyd(s) for s in scales])
    result = x.hurst.rescaled_range(scales=scales, kind="noise")
    assert result.H == pytest.approx(0.5 + slope(scales, ratios), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("n", [256, 1000, 9000])
def test_white_noise_reads_a_half(n):
    x = walk(n, series=200, kind="noise")
    assert x.hurst.rescaled_range(kind="noise").H.mean() == pytest.approx(0.5, abs=0.03)
    assert x.hurst.rescaled_range(kind="noise", corrected=False).H.mean() > 0.53


@pytest.mark.slow
@pytest.mark.parametrize("H", [0.3, 0.5, 0.8])
def test_alpha_estimates_h(H):
    paths = xhurst.simulate.fbm(8000, H, size={"member": 40}, seed=1)
    assert paths.hurst.dfa().alpha.mean() == pytest.approx(H, abs=0.02)


@BOTH
def test_default_scales_are_bounded_and_nothing_is_computed(call):
    assert list(call(walk(401)).scale) == [10, 13, 18, 24, 32, 42, 56, 75, 100]
    with no_compute():
        result = call(xr.DataArray(dask.array.zeros(10**8, chunks=10**6), dims="time"))
    assert result.scale.max() == 31_623
    assert all(field.chunks is not None for field in result.values())


@BOTH
@pytest.mark.parametrize("chunks", [None, {"time": 150}])
def test_closed_series_get_what_they_get_alone(call, chunks):
    x = walk(600, series=3)
    x[1, ::7], x[2, :400] = np.nan, np.nan
    with quiet():
        together = call(x.chunk(chunks) if chunks else x, gaps="close").compute()
        for i, row in enumerate(x):
            alone = call(row.dropna("time"))
            assert_same(together.isel(series=i).sel(scale=alone.scale), alone, skip=["flag"])


@BOTH
def test_bridged_rows_are_missing_samples(call):
    x = walk(500, time=np.arange(500))
    holed = x.drop_isel(time=[100, 101, 333])
    assert_same(call(holed, gaps="bridge"), call(holed.reindex_like(x)), skip=["flag"])
    assert_same(call(holed, gaps="ignore"), call(holed.drop_vars("time")))


@BOTH
def test_scales_longer_than_a_session_are_warned_of(call):
    x = walk(1000, time=np.arange(1000) + 500 * (np.arange(1000) // 100))
    assert call(x).scale.max() == (100 if call is xhurst.dfa else 75)
    with pytest.warns(xhurst.HurstWarning, match="no window at the longer scales"):
        result = call(x, scales=[10, 20, 150])
    assert result.windows[-1] == 0


@BOTH
def test_default_scales_that_absent_rows_cut_short_are_warned_of(call):
    kept = np.flatnonzero(np.random.default_rng(0).random(20_000) > 0.1)
    x = walk(20_000, time=np.arange(20_000)).isel(time=kept)
    with pytest.warns(xhurst.HurstWarning, match='gaps="close"'):
        short = call(x)
    assert call(x, gaps="close").scale.max() > 10 * short.scale.max()


@BOTH
def test_a_wrong_kind_is_flagged_and_warned_of(call):
    with pytest.warns(xhurst.HurstWarning, match='kind="noise"'):
        assert flagged(call(walk(3000, kind="noise")), "other_kind")


@pytest.mark.slow
@BOTH
def test_tables_and_durations(call):
    x = walk(400, series=2, time=pd.date_range("2020", periods=400))
    expected, (curve, exponent, *_) = call(x, scales=[7, 28]), call(x)
    frame = x.T.to_pandas()
    result = call(frame, scales=["7D", pd.Timedelta(weeks=4)])
    assert list(result[curve].index) == [7, 28]
    np.testing.assert_allclose(result[curve], expected[curve].T)
    np.testing.assert_allclose(result[exponent], expected[exponent])
    assert call(frame[1], scales=[7, 28])[exponent] == pytest.approx(expected[exponent][1].item())
    with quiet():
        long = call(pd.concat({"old": frame[0], "new": frame[1][:30]}), scales=[7, 28, 56])
    assert list(long[curve].index[long[curve].isna()]) == [("new", 56)]


@pytest.mark.slow
def test_labels_and_units(tmp_path):
    x = walk(series=2).T.assign_attrs(units="m").astype(np.float32)
    result = x.hurst.dfa(q=[1, 2])
    assert result.fluctuation.dims == ("scale", "q", "series")
    assert (result.alpha.dims, result.windows.dims) == (("q", "series"), ("scale", "series"))
    assert (result.fluctuation.units, result.alpha.units) == ("m", "1")
    assert (result.alpha.dtype, result.windows.dtype) == (np.float32, np.int64)
    assert np.exp(x / 99).hurst.dfa(kind="price").fluctuation.units == "1"
    result.to_netcdf(tmp_path / "dfa.nc")
    assert_same(xr.load_dataset(tmp_path / "dfa.nc"), result)
    for y in x, x.chunk(time=100):
        warm = y.copy(data=pint.Quantity(y.data, "degC")).hurst.dfa().compute()
        assert str(warm.fluctuation.data.units) == "delta_degree_Celsius"
    assert "sst_alpha" in x.to_dataset(name="sst").hurst.dfa()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.hurst.dfa(order=0), "from 1 to 3"),
        (lambda x: x.hurst.dfa(order=3, scales=[4, 8]), "at least 5"),
        (lambda x: x.hurst.dfa(scales=[8, 241]), "need at least 241"),
        (lambda x: x.hurst.dfa(scales=[8, 8]), "only once"),
        (lambda x: x.hurst.dfa(scales=8), "must list"),
        (lambda x: x[:51].hurst.dfa(), "default scales need at least 52"),
        (lambda x: x.hurst.dfa(q=np.nan), "must be a number"),
        (lambda x: x.hurst.dfa(q="2"), "must be a number"),
        (lambda x: x.hurst.dfa(q=[2, 2.0]), "once each"),
        (lambda x: x.hurst.dfa(q=[]), "must list"),
        (lambda x: x.assign_coords(q=1).hurst.dfa(q=[2]), "coordinate 'q'"),
        (lambda x: x.expand_dims("scale").hurst.rescaled_range(), "coordinate 'scale'"),
        (lambda x: x.hurst.rescaled_range(scales=[2, 8]), "at least 3"),
        (lambda x: x.hurst.rescaled_range(corrected="no"), "True or False"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(walk())
