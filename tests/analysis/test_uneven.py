"""`gaps="uneven"` through the public calls: known truths, labels, chunks and bad input."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests import uneven
from tests.support import assert_same, no_compute, quiet

AUTO = {"gaps": "uneven", "method": "auto"}
GRID = 1 << 16
START = np.datetime64("2024-03-04T09:30", "ns")


def walk(times, seed=0, series=1):
    """Brownian motion, which is exact at any times."""
    steps = np.diff(times, prepend=times[0]).astype(float)
    normal = np.random.default_rng(seed).standard_normal((series, len(times)))
    x = uneven.labelled(np.cumsum(normal * np.sqrt(steps), axis=1), times)
    return x if series > 1 else x.squeeze("series")


def poisson(n, seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(size=n))


def as_dates(x):
    return x.assign_coords(time=START + (x.time.values * 1e9).astype("m8[ns]"))


def calls(window):
    return {
        "overall": lambda x, **o: xhurst.overall(x, full=True, **AUTO | o),
        "nugget": lambda x, **o: xhurst.overall(x, full=True, **AUTO | o | {"method": "nugget"}),
        "local": lambda x, **o: xhurst.local(x, window=window, full=True, **AUTO | o),
        "future": lambda x, **o: xhurst.local(
            x,
            window=window,
            side="future",
            degree=1,
            step=3,
            full=True,
            **AUTO | o | {"method": "multiscale"},
        ),
        "test": lambda x, **o: xhurst.constancy_test(x, **AUTO | o),
        "changes": lambda x, **o: xhurst.changes(x, gaps="uneven", **o),
        "scaling": lambda x, **o: xhurst.scaling(x, gaps="uneven", full=True, **o),
        "map": lambda x, **o: xhurst.scaling(x, gaps="uneven", window=window, full=True, **o),
    }


CALLS = calls(window=300)


@pytest.fixture(scope="module", params=[0.2, 0.8])
def paths(request):
    return uneven.fine_paths(request.param, 24, 1, GRID), request.param


@pytest.mark.slow
@pytest.mark.parametrize("spacing", uneven.STEPS)
def test_clean_paths_give_their_h_and_no_change(paths, spacing):
    x, H = uneven.sampled(paths[0], uneven.places(spacing, 2000, 2, GRID)), paths[1]
    for method in "auto", "nugget", "multiscale":
        found = xhurst.overall(x, gaps="uneven", method=method, full=True)
        assert found.H.mean() == pytest.approx(H, abs=0.02)
        assert ((found.lower < H) & (H < found.upper)).sum() >= 18  # of 24; under 1 in 1000 at 95 %
    assert (xhurst.constancy_test(x, **AUTO).pvalue < 0.05).sum() <= 4
    assert (xhurst.changes(x, gaps="uneven")["count"] > 0).sum() <= 4
    by_scale = xhurst.scaling(x, gaps="uneven").mean("series")
    assert by_scale[1:5].values == pytest.approx(H, abs=0.06)


@pytest.mark.slow
def test_noise_is_allowed_for_by_auto_and_warned_of_by_multiscale():
    fine = uneven.fine_paths(0.6, 16, 3, GRID)
    x = uneven.sampled(fine, uneven.places("Poisson", 4000, 3, GRID), "bounce")
    assert xhurst.overall(x, **AUTO).mean() == pytest.approx(0.6, abs=0.04)
    with pytest.warns(xhurst.HurstWarning, match='depends on the scale.*method="auto"'):
        assert xhurst.overall(x, gaps="uneven", method="multiscale").mean() < 0.5


@pytest.mark.slow
def test_slices_of_a_core_give_the_h_of_their_noise(paths):
    x, H = uneven.slices(paths[0], uneven.places("growing 10", 2000, 4, GRID)) + 100, paths[1]
    x[:, 500:503] = np.nan
    for core in x, x.drop_isel(time=np.arange(900, 960)):
        assert xhurst.overall(core, kind="noise", **AUTO).mean() == pytest.approx(H, abs=0.025)


def test_noise_at_erratic_times_is_refused():
    with pytest.raises(ValueError, match=r"too erratic.*running sum"):
        xhurst.overall(walk(poisson(500)).diff("time"), kind="noise", **AUTO)
    core = uneven.slices(uneven.fine_paths(0.7, 1, 0, GRID), uneven.places("Poisson", 500, 0, GRID))
    with pytest.raises(ValueError, match="too erratic"):
        xhurst.overall(core, kind="noise", **AUTO)


@pytest.mark.slow
def test_returns_that_are_given_as_a_path_are_warned_of(paths):
    x = uneven.sampled(paths[0], uneven.places("Poisson", 2000, 8, GRID))
    with pytest.warns(xhurst.HurstWarning, match="read as noise"):
        xhurst.overall(x.diff("time"), **AUTO)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "multiscale"])
@quiet()  # the variogram of a whole series with two exponents is bent
def test_a_step_is_followed_found_and_placed(method):
    fine = xhurst.simulate.ito_mbm(GRID, lambda u: np.where(u < 0.4, 0.3, 0.7), seed=5)
    x, options = fine[uneven.places("growing 10", 4000, 5, GRID)], AUTO | {"method": method}
    H = xhurst.local(x, window=0.2, **options)
    assert H.sel(time=slice(0.3)).mean() == pytest.approx(0.3, abs=0.06)
    assert H.sel(time=slice(0.5, 1)).mean() == pytest.approx(0.7, abs=0.08)
    found = xhurst.changes(x, **options).isel(change=0)
    assert found["count"] == 1
    assert found.earliest < 0.4 < found.latest
    test = xhurst.constancy_test(x, at=0.4, **options)
    assert test.pvalue < 1e-3
    assert test.H_after - test.H_before == pytest.approx(0.4, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["path", "noise"])
@pytest.mark.parametrize("method", ["auto", "nugget", "multiscale"])
def test_even_samples_agree_with_the_usual_call(method, kind):
    x = xhurst.simulate.fgn(3000, 0.7, size={"series": 8}, seed=6)
    x = x if kind == "noise" else x.cumsum("time")
    usual = xhurst.overall(x, method=method, kind=kind, full=True)
    found = xhurst.overall(x, method=method, kind=kind, full=True, gaps="uneven")
    assert (abs(found.H - usual.H) < 0.4 * usual.stderr).all()
    assert found.stderr.values == pytest.approx(usual.stderr.values, rel=0.3)
    assert found.sigma.values == pytest.approx(usual.sigma.values, rel=0.1)


@pytest.mark.slow
@settings(max_examples=16)
@given(
    name=st.sampled_from(list(CALLS)),
    spacing=st.sampled_from(list(uneven.STEPS)),
    chunk=st.integers(40, 2500),
    order=st.sampled_from(["rising", "falling", "shuffled"]),
    seed=st.integers(0, 99),
)
def test_chunks_order_and_other_series_change_nothing(name, spacing, chunk, order, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(uneven.STEPS[spacing](rng, 3000))
    kind = "noise" if "growing" in spacing and seed % 2 else "path"
    x = walk(times / np.median(np.diff(times)), seed, series=3)
    x = x.copy(data=rng.standard_normal(x.shape)) if kind == "noise" else x
    x[1, rng.random(3000) < 0.05] = np.nan
    rows = {"rising": np.s_[:], "falling": np.s_[::-1], "shuffled": rng.permutation(3000)}[order]
    if name in ("future", "map") and order != "rising":
        rows = np.s_[:]  # `step` keeps other rows of another order
    with quiet():
        expected = CALLS[name](x[1], kind=kind)
        with no_compute():
            lazy = CALLS[name](x[:, rows].chunk(time=chunk, series=2), kind=kind)
    found = lazy.compute().isel(series=1)
    assert_same(found.sortby("time") if "time" in found.dims else found, expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["path", "noise"])
@pytest.mark.parametrize("method", ["auto", "nugget", "multiscale"])
def test_the_past_does_not_depend_on_later_rows(method, kind):
    times = np.cumsum(
        uneven.STEPS["bursts" if kind == "path" else "growing 10"](np.random.default_rng(7), 3000)
    )
    x = walk(times.round(1) if kind == "path" else times, 7)
    x = x.diff("time") if kind == "noise" else x
    options = {"gaps": "uneven", "method": method, "kind": kind, "side": "past", "window": 400}
    with quiet():
        whole = xhurst.local(x, scale=2.0, full=True, **options)
        for n in 700, 1501, 2302:
            assert_same(
                xhurst.local(x[:n], scale=2.0, full=True, **options),
                whole.isel(time=slice(n)),
                1e-9,
            )
    assert whole.H.count() > 2500
    with pytest.warns(xhurst.HurstWarning, match=r"later samples decide the scale.*scale=\d"):
        xhurst.local(x, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_dates_numbers_and_quantities_give_the_same(name):
    x, units = walk(poisson(2000).round(3)), pint.UnitRegistry()
    expected = CALLS[name](x)
    metres = x.drop_vars("time").assign_coords(
        xr.Coordinates({"time": xr.Variable("time", x.time.values * units.metre)}, indexes={})
    )
    for data, window in (as_dates(x), "5min"), (metres, 0.3 * units.kilometre):
        found = calls(window)[name](data)
        first, other = (next(iter(y.values())) for y in (found, expected))
        assert first.values == pytest.approx(other.values, abs=2e-3, nan_ok=True)


@pytest.mark.slow
def test_scales_are_spans_of_the_coordinate(tmp_path):
    x = walk(poisson(3000))
    x.time.attrs["units"] = "yr"
    found = xhurst.overall(x, scale=2, max_scale=70, full=True, **AUTO)
    assert (found.scale_max, found.scale_max.units) == (64, "yr")
    assert (found.scale, found.max_scale) == (2, 64)
    assert xhurst.overall(x, **AUTO).scale == pytest.approx(np.log(2), rel=0.1)
    assert xhurst.overall(x, scale=1.0, **AUTO).scale == 1
    assert xhurst.scaling(x, scales=[1.5, 10], gaps="uneven").scale.values == pytest.approx(
        [1.5, 10]
    )

    dated = xhurst.overall(
        as_dates(x).chunk(time=999), scale="2s", max_scale="70s", full=True, **AUTO
    )
    assert dated.scale_max.compute() == np.timedelta64(64, "s")
    assert (
        xhurst.overall(as_dates(x), scale=dated.scale, max_scale=dated.max_scale, **AUTO) == dated.H
    )
    by_scale = xhurst.scaling(as_dates(x), scales=["3s"], gaps="uneven")
    assert by_scale.scale.values == [np.timedelta64(3, "s")]
    for i, result in enumerate([dated, by_scale.to_dataset()]):
        result.to_netcdf(path := tmp_path / f"{i}.nc", engine="scipy")
        xr.testing.assert_equal(xr.load_dataset(path, decode_timedelta=True), result)


@pytest.mark.slow
def test_a_shared_stamp_counts_once():
    x = walk(np.unique(poisson(2000).round(2)))
    earlier = (x + np.random.default_rng(0).normal(0, 50, x.size))[::3]
    twice = xr.concat([earlier, x], "time")
    assert xhurst.overall(twice, scale=0.7, **AUTO) == pytest.approx(
        xhurst.overall(x, scale=0.7, **AUTO)
    )
    assert xhurst.local(twice, window=500, **AUTO).time.equals(twice.time)

    noise = xhurst.simulate.fgn(2000, 0.7, seed=1)
    halves = xr.concat([noise + noise[::-1].values, noise - noise[::-1].values], "time")
    expected = xhurst.overall(noise, kind="noise", **AUTO)
    assert xhurst.overall(halves, kind="noise", **AUTO) == pytest.approx(expected)


def test_nan_rows_are_as_if_absent():
    x = walk(poisson(3000))
    kept = np.random.default_rng(1).random(3000) < 0.6
    kept[[0, -1]] = True
    expected = xhurst.overall(x[kept], scale=1.5, full=True, **AUTO)
    assert_same(xhurst.overall(x.where(kept), scale=1.5, full=True, **AUTO), expected, 1e-9)
    found = xhurst.local(x.where(kept), window=600, full=True, **AUTO)
    assert (found.H.notnull() == kept).all()
    assert found.flag[~kept].all()


def test_no_triple_spans_a_night():
    seconds = poisson(6000) * 10
    x = as_dates(walk(seconds + seconds // 6000 * (86400 - 6000)))
    overnight = 1e4 * np.cos(seconds // 6000)
    assert_same(CALLS["overall"](x + overnight), CALLS["overall"](x), 1e-6)


@pytest.mark.slow
def test_each_ticker_of_a_long_table_has_its_own_times():
    each = {
        name: as_dates(walk(poisson(1500, i).round(1) * (i + 1), i)) for i, name in enumerate("AB")
    }
    table = pd.concat({name: x.to_series() for name, x in each.items()}, names=["ticker"])
    table = table.swaplevel().sort_index(level=0, sort_remaining=False, kind="stable")
    whole, curve = (
        xhurst.overall(table, full=True, **AUTO),
        xhurst.local(table, window="10min", **AUTO),
    )
    assert curve.index.equals(table.index)
    for name, x in each.items():
        assert whole.H[name] == pytest.approx(xhurst.overall(x, **AUTO).item())
        expected = xhurst.local(x, window="10min", **AUTO).values
        assert curve.xs(name, level="ticker").values == pytest.approx(expected)
    assert set(xhurst.scaling(table, gaps="uneven").index.get_level_values("ticker")) == {"A", "B"}


@pytest.mark.slow
def test_series_pool_and_borrow():
    x = walk(poisson(400), series=40)
    alone, pooled = (xhurst.overall(x, full=True, pool=pool, **AUTO) for pool in (None, "series"))
    assert pooled.H == pytest.approx(0.5, abs=0.03)
    assert pooled.stderr < alone.stderr.min() / 2
    assert abs(xhurst.overall(x, borrow=True, **AUTO) - 0.5).mean() < abs(alone.H - 0.5).mean()


def test_trades_in_pairs_and_a_stray_stamp_cost_nothing():
    times = np.sort(np.concatenate([own := poisson(3000) * 1000, own + 1e-3, [1e15]]))
    x = walk(times)
    with pytest.warns(xhurst.HurstWarning, match="in row 6000 lies far from all the others"):
        overall, H = xhurst.overall(x, **AUTO), xhurst.local(x, **AUTO)
    assert overall == pytest.approx(0.5, abs=0.06)
    assert H[:-1].mean(skipna=False) == pytest.approx(0.5, abs=0.06)
    assert H[-1].isnull()


@pytest.mark.parametrize("name", CALLS)
def test_series_without_an_h_give_a_flagged_nan(name):
    x = walk(times := poisson(600), series=5)
    x[0], x[1], x[2], x[3, 5:] = np.nan, 7.0, 3 * times, np.nan
    with quiet():
        found = CALLS[name](x)
    first = next(iter(found.values()))
    assert first[:4].isnull().all()
    assert first[4].notnull().any()
    assert found.flag[:4].all()


@pytest.mark.parametrize("n", [8, 12, 30])
def test_a_short_series_gives_a_result_or_a_flag(n):
    with quiet():
        for name in "overall", "nugget", "local", "scaling":
            found = CALLS[name](walk(poisson(n)))
            assert (found.H.notnull() | (found.flag > 0)).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_missing_stamp_is_refused(bad):
    times = poisson(300)
    x = walk(times).assign_coords(time=np.where(np.arange(300) == 17, bad, times))
    with pytest.raises(ValueError, match="missing stamp, first in row 17"):
        xhurst.overall(x, **AUTO)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        ("overall", {}, 'pass method="auto"'),
        ("local", {"method": "log"}, 'pass method="auto"'),
        ("constancy_test", {}, 'pass method="auto"'),
        ("changes", {"scale": "auto"}, 'pass method="auto"'),
        ("integrated", {}, 'pass method="auto"'),
        ("select_window", {}, 'because .*gaps="ignore"'),
        ("dfa", {}, 'because .*gaps="ignore"'),
        ("rescaled_range", {}, 'because .*gaps="ignore"'),
        ("local", {"method": "auto", "window": 200}, "not a count"),
        ("local", {"method": "auto", "window": "10s"}, "at least 0 days .* 64 times the scale"),
        ("overall", {"method": "nugget", "max_scale": "1s"}, "needs lags up to 0 days"),
        ("scaling", {"scales": ["2s", "2000ms"]}, "only once"),
    ],
)
def test_what_does_not_suit_is_refused_with_a_remedy(call, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(xhurst, call)(as_dates(walk(poisson(300))), gaps="uneven", **options)


def test_other_refusals_name_what_to_do():
    x = walk(poisson(300))
    with pytest.raises(ValueError, match='gaps="uneven" with method="auto"'):
        xhurst.overall(x)
    with pytest.raises(ValueError, match=r'because .*gaps="ignore"'):
        xhurst.Stream(window=100, gaps="uneven")
    with pytest.raises(ValueError, match="same stamp"):
        xhurst.overall(x.assign_coords(time=np.zeros(300)), **AUTO)
    with pytest.raises(ValueError, match="at least 132"):
        xhurst.changes(x[:100], **AUTO)
